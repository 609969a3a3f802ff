"""Planning without the units that are tripped."""

from collections.abc import Collection
from dataclasses import replace

from h2twin.plant import PlantState
from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.problem import Problem


def without(problem: Problem, units: Collection[str]) -> Problem:
    if not units:
        return problem
    plant, before = problem.plant.without(units), problem.state
    entries = (entry for entry in before.entries() if entry[1] not in units)
    state = PlantState.from_entries(entries).model_copy(
        update={"chilled_water_mwh": before.chilled_water_mwh}
    )
    keys = inputs_of(plant)
    series = {key: each for key, each in problem.series.items() if key in keys}
    return replace(problem, plant=plant, state=state, series=series)
