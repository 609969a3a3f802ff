"""The result of scheduling."""

import csv
import io
from dataclasses import asdict, dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from h2twin.errors import InputError
from h2twin.files import spreadsheet_text
from h2twin.plant import PlantState
from h2twin.plant.review import derived_curves
from h2twin.scheduling import accounts, rules
from h2twin.scheduling.accounts import Columns, Figures
from h2twin.scheduling.chp.accounts import chp_figures
from h2twin.scheduling.flat import flat_cost
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.released import in_released_order
from h2twin.series.series import Floats, When, instant

if TYPE_CHECKING:
    import pandas as pd


class Status(StrEnum):
    OPTIMAL = "optimal"
    """Every rule holds, and the cost is proven to be within the gap that was asked for."""
    FEASIBLE = "feasible"
    """Every rule holds, but the search ended with a wider gap."""
    BEST_EFFORT = "best_effort"
    """A contract or a final level is missed; `notes` says by how much."""
    FALLBACK = "fallback"
    """It serves the contracts without regard to cost, for want of prices or of a solution."""


class Method(StrEnum):
    """What made a plan."""

    DYNAMIC_PROGRAMMING = "dynamic_programming"
    MILP = "milp"
    """The mixed-integer program, solved by HiGHS."""
    OUTER_APPROXIMATION = "outer_approximation"
    """The same in turns with the nonlinear models of `[chp]`."""
    EXTERNAL = "external"
    """The same, solved by the user through Pyomo."""
    RULE = "rule"
    """The fallback, without a solver."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An operation, with every figure worked out from its columns and not taken from a solver."""

    problem: Problem
    columns: Columns
    """Named `<asset>.<quantity>`. Rates are means over the step; levels stand at its end."""
    status: Status
    bound: float
    """No plan that keeps the rules costs less. Best effort: none that misses no more.
    With `[chp.rolling]`, this holds for each day by itself, from the state that it begins in."""
    seconds: float
    notes: tuple[str, ...] = ()
    method: Method = field(default=Method.MILP, kw_only=True)

    @cached_property
    def costs(self) -> dict[str, float]:
        """`cost` by cause. Income is negative."""
        return accounts.costs_by_cause(self.problem, self.columns)

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    @cached_property
    def figures(self) -> Figures:
        return accounts.figures(self.problem, self.columns)

    @cached_property
    def flat_cost(self) -> float:
        """What the same hydrogen costs when it is made at a constant rate."""
        return flat_cost(self.problem, self.columns)

    @property
    def saving(self) -> float:
        return self.flat_cost - self.cost

    @cached_property
    def max_violation(self) -> float:
        """The largest breach of any rule, in the unit of that rule (kg, kg/h, MW, MWh or h)."""
        return max(rules.violations(self.problem, self.columns).values(), default=0.0)

    def state_at(self, when: When | None = None) -> PlantState:
        """The state at the start of a step; by default after the last step."""
        problem, steps = self.problem, len(self.problem)
        if when is not None:
            steps, rest = divmod(
                instant(when, problem.plant.timezone) - problem.start, problem.step
            )
            if rest or not 0 <= steps <= len(problem):
                raise InputError(f"No step of the plan begins or ends at {when}.")
        return rules.state_after(problem, self.columns, steps)

    def summary(self) -> dict[str, object]:
        """The figures, as `schedule --json` prints them."""
        problem = self.problem
        return {
            "plant": problem.plant.name,
            "status": str(self.status),
            "method": str(self.method),
            "cost": self.cost,
            "bound": self.bound,
            "gap": self.gap,
            "max_violation": self.max_violation,
            "seconds": self.seconds,
            "currency": problem.plant.currency,
            "first_start_utc": _iso(problem.start),
            "steps": len(problem),
            "step_minutes": problem.step_h * 60,
            "costs": self.costs,
            "flat_cost": self.flat_cost,
            "saving": self.saving,
            **asdict(self.figures),
            **accounts.generation(problem, self.columns),
            **_chp_summary(problem, self.columns),
            "derived_curves": derived_curves(problem.plant),
            "notes": list(self.notes),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row per step, indexed by `start_utc`."""
        import pandas as pd

        problem = self.problem
        index = pd.date_range(problem.start, periods=len(problem), freq=problem.step)
        return pd.DataFrame(self._table(), index=index.rename("start_utc"))

    def to_csv(self) -> str:
        table, text = self._table(), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["start_utc", *map(spreadsheet_text, table)])
        for step, row in enumerate(np.column_stack(list(table.values())).round(9) + 0.0):
            start = self.problem.start + step * self.problem.step
            writer.writerow([_iso(start), *(f"{value:.12g}" for value in row)])
        return text.getvalue()

    def _table(self) -> dict[str, Floats]:
        problem = self.problem
        market = {"price": problem.price}
        if problem.position_mw is not None:
            market["deviation_price"] = problem.deviation_price
            market["grid.position_mw"] = problem.position_mw
        cost = np.sum(list(accounts.costs_by_step(problem, self.columns).values()), axis=0)
        return {**market, **in_released_order(self.columns), "cost": cost}


def relative_gap(cost: float, bound: float) -> float:
    """(cost − bound) / |cost|. A cost nearer to zero than one unit of money counts as one."""
    return max(0.0, cost - bound) / max(abs(cost), 1.0)


def _chp_summary(problem: Problem, columns: Columns) -> dict[str, object]:
    if (chp := problem.plant.chp) is None:
        return {}
    return {"chp": chp_figures(problem, columns), "synthetic_loads": chp.loads.is_synthetic}


def _iso(when: datetime) -> str:
    return f"{when:%Y-%m-%dT%H:%M:%SZ}"
