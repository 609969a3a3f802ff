"""What a backtest found."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from h2twin.scheduling import accounts
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

STRATEGIES = {
    "": "Day by day",
    "flat_": "Flat operation",
    "threshold_": "Threshold rule",
    "foresight_": "Perfect foresight",
}
"""Their titles, by the prefix of their keys."""
MEASURES = ("cost", "starts", "wear")


class Operation(NamedTuple):
    problem: Problem
    """With the prices at which it is settled."""
    columns: Columns

    def measures(self) -> dict[str, Floats]:
        """`MEASURES`, for each step."""
        costs, nothing = accounts.costs_by_step(*self), np.zeros(len(self.problem))
        starts = (v for name, v in self.columns.items() if name.endswith(("_starts", ".starts")))
        return {
            "cost": sum(costs.values(), nothing),
            "starts": sum(starts, nothing),
            "wear": sum((v for cause, v in costs.items() if cause.endswith("_wear")), nothing),
        }


@dataclass(frozen=True, eq=False)
class Backtest:
    """Every figure is worked out from an operation's columns, at the real prices."""

    plan: Plan
    """What was done, day by day."""
    flat: Operation
    threshold: Operation
    foresight: Plan
    foresight_bound: float | None
    """No operation costs less. None where the foresight plan is made in pieces, or misses."""
    missed_days: tuple[date, ...]
    """Those on which `plan` left a contract or a load short."""
    seconds: float
    notes: tuple[str, ...]

    @property
    def operations(self) -> dict[str, Operation]:
        """In the order and by the prefixes of `STRATEGIES`."""
        done, best = (Operation(p.problem, p.columns) for p in (self.plan, self.foresight))
        return dict(zip(STRATEGIES, (done, self.flat, self.threshold, best), strict=True))

    @cached_property
    def by_step(self) -> dict[str, Floats]:
        """Each measure of each strategy, under keys like `flat_cost`."""
        measured = {prefix: each.measures() for prefix, each in self.operations.items()}
        return {p + key: each[key] for key in MEASURES for p, each in measured.items()}

    @property
    def cost(self) -> float:
        return float(self.by_step["cost"].sum())

    @property
    def flat_cost(self) -> float:
        return float(self.by_step["flat_cost"].sum())

    @property
    def threshold_cost(self) -> float:
        return float(self.by_step["threshold_cost"].sum())

    @property
    def foresight_cost(self) -> float:
        return float(self.by_step["foresight_cost"].sum())

    @property
    def captured_share(self) -> float | None:
        """Of the saving that foresight has over flat operation. None if it has none."""
        return self.share_at(self.cost)

    def share_at(self, cost: float) -> float | None:
        possible = self.flat_cost - self.foresight_cost
        is_real = possible > 1e-6 * max(1.0, abs(self.flat_cost))
        return (self.flat_cost - cost) / possible if is_real else None

    @cached_property
    def months(self) -> dict[str, dict[str, float]]:
        """The sums of `by_step` in each local month, like `2024-05`."""
        names = np.array([f"{time:%Y-%m}" for time in self.plan.problem.local_times])
        return {str(month): _sums(self.by_step, names == month) for month in np.unique(names)}

    def summary(self) -> dict[str, object]:
        """The figures, as `backtest --json` prints them."""
        problem = self.plan.problem
        return {
            "plant": problem.plant.name,
            "currency": problem.plant.currency,
            "first_start_utc": f"{problem.start:%Y-%m-%dT%H:%M:%SZ}",
            "steps": len(problem),
            "step_minutes": problem.step_h * 60,
            **_sums(self.by_step, slice(None)),
            "foresight_bound": self.foresight_bound,
            "captured_share": self.captured_share,
            "method": str(self.plan.method),
            "costs": self.plan.costs,
            "max_violation": self.plan.max_violation,
            "missed_days": [day.isoformat() for day in self.missed_days],
            "months": [{"month": month, **sums} for month, sums in self.months.items()],
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def months_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["month", *self.by_step])
        for month, sums in self.months.items():
            writer.writerow([month, *(f"{round(value, 4) + 0.0:.12g}" for value in sums.values())])
        return text.getvalue()


def _sums(by_step: Mapping[str, Floats], steps: Any) -> dict[str, float]:
    sums = {key: float(values[steps].sum()) for key, values in by_step.items()}
    return {key: round(value) if key.endswith("starts") else value for key, value in sums.items()}
