"""Designing on representative days, and choosing them again where the full year disagrees."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.count import EXTREME_SHARE, extreme_days, grouped, standardised
from h2twin.clustering.days import Days
from h2twin.design.calendar import Calendar
from h2twin.design.study import Job
from h2twin.series.series import Floats

TOLERANCE = 0.005
MOST_ROUNDS = 6
D = TypeVar("D")


@dataclass(frozen=True, eq=False)
class Valuation:
    """What one design costs, by one model of the year. Income is negative."""

    annual_cost: float
    """With the capital charge. Infinite if the design cannot do its duty."""
    by_day: Floats
    """The running cost of each real day (`Calendar.by_day`). Credit a day with the worth of what
    it adds to storage, or a day that merely fills a tank will look like an error."""
    scale: float = 0.0
    """Errors are measured against this if it exceeds |annual_cost|: the costs before income."""


@dataclass(frozen=True, eq=False)
class Round(Generic[D]):
    calendar: Calendar
    design: D
    estimate: Valuation
    """On the calendar's days."""
    actual: Valuation
    """On the full year."""

    @property
    def error(self) -> float:
        """Above zero where the representative days overstate the cost."""
        actual = self.actual
        if not np.isfinite(actual.annual_cost):
            return -np.inf
        scale = max(abs(actual.annual_cost), actual.scale, 1.0)
        return (self.estimate.annual_cost - actual.annual_cost) / scale


def refine(
    days: Days,
    size: Callable[[Calendar], tuple[D, Valuation]],
    rerun: Callable[[D], Valuation],
    job: Job,
    *,
    tolerance: float = TOLERANCE,
) -> list[Round[D]]:
    """Each round that was tried; `best` picks among them. `job.days` must not be None.

    `size` finds the best design on a calendar, and `rerun` values a design on the full year. While
    the two differ by more than `tolerance`, the days that carry the error stand for themselves
    and the rest are clustered again, never into more than `job.days` in all.
    """
    assert job.days is not None
    features, rounds = standardised(days), list[Round[D]]()
    alone = extreme_days(days)[: int(job.days * EXTREME_SHARE)]
    for number in range(MOST_ROUNDS):
        job.tell(number / MOST_ROUNDS, f"Sizing on representative days, round {number + 1}")
        clusters = Clusters.of(days, grouped(features, job.days, alone), keep_spread=True)
        calendar = Calendar(days, clusters)
        design, estimate = size(calendar)
        rounds.append(last := Round(calendar, design, estimate, rerun(design)))
        room = min(2, job.days // 2 - len(alone))
        if abs(last.error) <= tolerance or room <= 0 or len(clusters) == len(days):
            break
        blame = np.sign(last.error) * (estimate.by_day - last.actual.by_day)
        alone += [int(day) for day in np.argsort(-blame) if day not in alone][:room]
    return rounds


def best(rounds: list[Round[D]]) -> Round[D]:
    """The round whose days tell the truth best."""
    return min(rounds, key=lambda each: abs(each.error))
