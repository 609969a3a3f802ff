"""The example's turbine, with changes to the text of its plant file."""

import tomllib
from pathlib import Path

from h2twin.plant import Plant
from h2twin.schema.mistakes import validated

EXAMPLE = Path(__file__).parents[3] / "examples/gas-turbine.toml"
FUEL, VANES = "fuel_demand_pu", "guide_vane_demand_pu"
FIXED_SETPOINT = (", range = [0.99, 1.01]", "")


def turbine(*changes):
    text = EXAMPLE.read_text("utf-8")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return validated(Plant, tomllib.loads(text), "plant.toml")
