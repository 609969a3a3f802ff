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
MOST_ROUNDS = 8
REGROUPINGS = 2
"""Rounds in which days are added, before the spread is touched."""
DAYS_ADDED = 2
SPREAD_STEP = 0.35
NEAR_ZERO = 0.2
"""A value below this share of the fixed costs is measured against those."""
D = TypeVar("D")


def scale_of(value: float, fixed_cost: float) -> float:
    """What errors and gaps are a share of."""
    return max(1.0, abs(value) if abs(value) >= NEAR_ZERO * fixed_cost else fixed_cost)


@dataclass(frozen=True, eq=False)
class Valuation:
    """What one design costs, by one model of the year. Income is negative."""

    annual_cost: float
    """With the capital charge. Infinite if the design cannot do its duty."""
    by_day: Floats
    """The running cost of each real day (`Calendar.by_day`). Credit a day with the worth of what
    it adds to storage, or a day that merely fills a tank will look like an error."""
    scale: float = 0.0
    """Errors are measured against this if it exceeds |annual_cost|, as for a value near zero."""
    operation: Floats | None = None
    """Of a full year: a row for each day, in units like `standardised`'s. Days that were operated
    differently, one filling the store and one emptying it, are then kept apart."""


@dataclass(frozen=True, eq=False)
class Round(Generic[D]):
    calendar: Calendar
    design: D
    estimate: Valuation
    """On the calendar's days."""
    actual: Valuation
    """On the full year."""
    spread: float = 0.0
    """See `Clusters.of`."""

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
    spread: float = 1.0,
    operation: Floats | None = None,
    most_rounds: int = MOST_ROUNDS,
    regroupings: int = REGROUPINGS,
) -> list[Round[D]]:
    """Each round that was tried; `best` picks among them. `job.days` must not be None.

    `size` finds the best design on a calendar, and `rerun` values a design on the full year. While
    the two differ by more than `tolerance`, the days that carry the error stand for themselves
    and the rest are clustered again, never into more than `job.days` in all. An error that then
    remains lies in all days alike, and the `spread` of the representatives is moved against it.
    """
    assert job.days is not None
    series, rounds = standardised(days), list[Round[D]]()
    alone = extreme_days(days)[: int(job.days * EXTREME_SHARE)]
    on_these_clusters: list[Round[D]] = []
    for number in range(most_rounds):
        job.tell(number / most_rounds, f"Representative days, round {number + 1}")
        if not on_these_clusters:
            features = series if operation is None else np.hstack([series, operation])
            labels = grouped(features, job.days, alone)
        calendar = Calendar(days, Clusters.of(days, labels, spread=spread))
        design, estimate = size(calendar)
        rounds.append(last := Round(calendar, design, estimate, rerun(design), spread))
        on_these_clusters.append(last)
        if abs(last.error) <= tolerance or job.days >= len(days):
            break
        room, moved = min(DAYS_ADDED, job.days // 2 - len(alone)), _next_spread(on_these_clusters)
        if moved != spread and (number >= regroupings or room <= 0):
            spread = moved
        elif room > 0:
            blame = np.sign(last.error) * (estimate.by_day - last.actual.by_day)
            alone += [int(day) for day in np.argsort(-blame) if day not in alone][:room]
            operation, on_these_clusters = last.actual.operation, []
        else:
            break
    return rounds


def _next_spread(rounds: list[Round[D]]) -> float:
    """Wider swings make a flexible plant cheaper to run. By the secant, once there is one."""
    last = rounds[-1]
    if not np.isfinite(last.error):
        return last.spread
    low = max((each.spread for each in rounds if each.error > 0), default=-np.inf)
    high = min((each.spread for each in rounds if each.error < 0), default=np.inf)
    step = SPREAD_STEP * np.sign(last.error)
    if len(rounds) > 1:
        slope = (last.error - rounds[-2].error) / (last.spread - rounds[-2].spread)
        step = np.clip(-last.error / slope, -SPREAD_STEP, SPREAD_STEP) if slope < 0 else 0.0
    spread = last.spread + step
    if np.isfinite(high - low) and not low < spread < high:
        spread = (low + high) / 2
    return float(np.clip(spread, 0.0, 1.0))


def best(rounds: list[Round[D]]) -> Round[D]:
    """The round whose days tell the truth best."""
    return min(rounds, key=lambda each: abs(each.error))
