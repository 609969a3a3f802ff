"""The example rigs, each synthesised once, and small rigs that take a fraction of a second."""

from functools import cache
from pathlib import Path

import numpy as np

from h2twin.control.synthesis import synthesize
from h2twin.plant import load_plant, parse_plant
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.simulated_twin import SimulatedTwin

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = ("pem-rig", "hydride-pod", "fuel-cell")

# A tank with no twin: level⁺ = 0.9 level + 0.2 valve − 0.1 draw.
TANK = """
name = "tank"
timezone = "UTC"
[rig.tank]
model = "none"
safe_inputs = { valve = -1.0 }
[rig.tank.mpc]
prediction_horizon = 8
control_horizon = 2
limit_points = 8
input.valve = { low = -1.0, high = 1.0, max_move = 0.4, move_weight = 400 }
disturbance.draw = { low = -1.0, high = 1.0 }
model = { a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]] }
validation.runs = 3
[rig.tank.mpc.output.level]
setpoint = 0.0
setpoint_range = [-1.0, 1.0]
tolerance = 0.05
high = 1.2
margin = 0.1
"""


def edited(text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def synthesis_of(text, *changes, **options):
    plant = parse_plant(edited(text, *changes))
    return synthesize(plant, next(iter(plant.rig)), **options)


@cache
def tank():
    return synthesis_of(TANK)


def example_text(name):
    return (EXAMPLES / f"{name}.toml").read_text()


@cache
def example(name):
    plant = load_plant(EXAMPLES / f"{name}.toml")
    return synthesize(plant, next(iter(plant.rig)))


def on_simulated_equipment(name, seed=7):
    """The example's law on the edge's own simulator, whose plant the synthesis never saw."""
    law = example(name).law
    rig = load_plant(EXAMPLES / f"{name}.toml").rig[law.rig]
    twin, controller, memory, rows = (
        SimulatedTwin(law.rig, rig, {}, seed),
        law.controller(),
        None,
        [],
    )
    for period in range(round(rig.simulation.duration_s / rig.period_s)):
        read = twin.read(round(period * rig.period_s * SECOND))[law.rig]
        applied = {each: read[each] for each in law.limits}
        move = controller.step({s: read[s] for s in law.signals}, law.setpoints, applied, memory)
        assert not move.is_fallback
        twin.write({law.rig: move.inputs})
        memory = move.memory
        rows.append(read)
    return {each: np.array([row[each] for row in rows]) for each in rows[0]}
