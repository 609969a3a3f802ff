"""The plant file: what equipment a site has, what it must deliver, and the state it is in."""

from h2twin.plant.plant import Plant
from h2twin.plant.reader import load_plant, parse_plant
from h2twin.schema.state import PlantState, UnitState

__all__ = ["Plant", "PlantState", "UnitState", "load_plant", "parse_plant"]
