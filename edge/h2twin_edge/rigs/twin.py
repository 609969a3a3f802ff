"""A `[rig]` of the plant file: one piece of equipment with a physical model."""

from collections.abc import Iterator
from functools import partial

from h2twin.blocks.quota import SECOND
from h2twin.plant import Plant, PlantState
from h2twin.schema.rig import Rig as RigTable
from h2twin_edge.rig import Driver, Inputs, Rig, Signals
from h2twin_edge.rigs.equipment import checked


def twin_rigs(plant: Plant) -> Iterator[Rig]:
    for name, table in plant.rig.items():
        inputs = table.configured().inputs
        held = {each.name: each.value for each in inputs}
        period_ns = round(table.period_s * SECOND)
        rig = Rig(
            name=name,
            period_ns=period_ns,
            sample_period_ns=period_ns,
            readings={name: ()},
            setpoints={},
            law=None if table.awaits_law else partial(_hold, {name: held}),
            safe_state={name: table.safe_state()},
            simulate=partial(_simulated, name, table),
            safety=table.safety,
            ranges={(name, each.name): (each.low, each.high) for each in inputs},
            model=table.model,
            sensors=table.sensed(),
            held=held,
        )
        yield checked(rig, tuple(table.device.readings if table.device else ()))


def _hold(commands: Signals, _inputs: Inputs, _memory: None) -> tuple[Signals, None]:
    return commands, None


def _simulated(name: str, table: RigTable, state: PlantState, seed: int) -> Driver:
    from h2twin_edge.drivers.simulated_twin import SimulatedTwin  # it loads CasADi

    return SimulatedTwin(name, table, state.rigs.get(name, {}), seed)
