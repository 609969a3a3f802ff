"""The way to a Pyomo model, which loads Pyomo only when it is taken."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING

from h2twin.errors import H2TwinError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.problem import Problem, currency_notes
from h2twin.series.series import Prices, Series

if TYPE_CHECKING:
    from h2twin.scheduling.pyomo_model import ScheduleModel


def to_pyomo(
    plant: Plant,
    prices: Prices,
    *,
    state: PlantState | None = None,
    profiles: Mapping[str, Series] | None = None,
    position: Series | None = None,
    deviation_prices: Prices | None = None,
) -> "ScheduleModel":
    """The problem that `schedule` solves for these arguments, as a Pyomo `ConcreteModel`.

    Add constraints on `model.column[name, step]` or terms to `model.objective`, and solve it with
    any solver. `model.to_plan()` then checks the solution against the plant's rules.
    """
    problem = Problem.of(
        plant,
        prices,
        state=state,
        profiles=profiles,
        position=position,
        deviation_prices=deviation_prices,
    )
    return pyomo_model_of(problem, currency_notes(plant, prices, deviation_prices))


def pyomo_model_of(problem: Problem, notes: tuple[str, ...] = ()) -> "ScheduleModel":
    if find_spec("pyomo") is None:
        raise H2TwinError("to_pyomo needs Pyomo. Install it with: pip install 'h2twin[pyomo]'")
    from h2twin.scheduling.pyomo_model import schedule_model

    return schedule_model(problem, notes)
