"""Planning without the units that are tripped."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

from h2twin.plant import Plant, PlantState
from h2twin.scheduling.problem import Problem

Value = TypeVar("Value")
_CHP_TABLES = ("gas_turbine", "boiler", "steam_turbine")


def plant_without(plant: Plant, units: Collection[str]) -> Plant:
    if not units:
        return plant
    chp = plant.chp
    if chp and any(name in chp.units for name in units):
        chp = chp.model_copy(update={key: _but(getattr(chp, key), units) for key in _CHP_TABLES})
    return plant.model_copy(update={"electrolyzer": _but(plant.electrolyzer, units), "chp": chp})


def without(problem: Problem, units: Collection[str]) -> Problem:
    state: PlantState = problem.state
    kept = {"units": _but(state.units, units), "producers": _but(state.producers, units)}
    plant = plant_without(problem.plant, units)
    return replace(problem, plant=plant, state=state.model_copy(update=kept))


def _but(tables: Mapping[str, Value], names: Collection[str]) -> dict[str, Value]:
    return {name: each for name, each in tables.items() if name not in names}
