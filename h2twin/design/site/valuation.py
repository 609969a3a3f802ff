"""A design's annual cost by the scheduler, and designs near it that the scheduler runs for less."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from h2twin.design.site.period import Period
from h2twin.design.site.search import Search
from h2twin.design.site.sizes import MOST_GROWTH, Built, Size, built
from h2twin.design.study import Job
from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.budget import Budget
from h2twin.milp.windows import LARGEST_WHOLE_STEPS
from h2twin.scheduling import accounts, scheduler
from h2twin.scheduling.plan import Plan
from h2twin.series.series import Floats

SHORT_PLAN_GAP, LONG_PLAN_GAP = 2e-4, 7e-3
"""Asked of the scheduler, as shares of the annual cost. The windows of a long plan together stay
within a quarter of theirs."""
MARGINS = ((0.02, 0.0), (0.1, 0.0), (0.1, 0.25), (0.5, 1.0), (2.0, 4.0), (0.0, MOST_GROWTH))
"""Tried in turn where a design cannot be run: multiples of each size, and of the stated one."""
STEPS = (0.2, 0.05, 0.01)
"""Of the compass search, as shares of a size."""
WORTH_IMPROVING, IMPROVING_S, MOST_PLANS = 2.5e-3, 30.0, 60
NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Scheduled:
    values: Floats
    built: Built
    plan: Plan | None
    """For the problem that `schedule` makes of the plant file. None if nothing is built."""
    running_costs: dict[str, float]
    """A year's, by cause. Income is negative."""
    annual_cost: float
    is_enlarged: bool = False
    """The scheduler found no plan for the sizes of the relaxation."""


def rounded(sizes: Sequence[Size], values: Floats) -> Floats:
    """Up to four digits, so that rounding takes nothing that the demands need."""

    def tidy(size: Size, value: float) -> float:
        if value <= NEGLIGIBLE * size.usual:
            return size.invest.min
        digits = 0 if size.is_count else 3 - math.floor(math.log10(value))
        up = round(math.ceil(value * 10.0**digits - 1e-5) / 10.0**digits, digits)
        return min(max(up, size.invest.min), size.invest.max)

    return np.array([tidy(*each) for each in zip(sizes, values.tolist(), strict=True)])


@dataclass(frozen=True, eq=False)
class Valuation:
    period: Period
    sizes: Sequence[Size]
    scale: float
    """What gaps are a share of."""
    running_cost: float
    """A year's, roughly. The scheduler's gap is a share of this."""
    job: Job

    def scheduled(self, values: Floats, budget: Budget) -> Scheduled:
        period, design = self.period, built(self.period.plant, self.sizes, values.tolist())
        fixed = float(np.array([size.annual_cost for size in self.sizes]) @ values)
        if not design.plant.has_site:
            return Scheduled(values, design, None, {}, fixed)
        problem = period.prorated(*design)
        wanted = SHORT_PLAN_GAP if len(problem) <= LARGEST_WHOLE_STEPS else LONG_PLAN_GAP
        plan = scheduler.solve(
            problem,
            gap=wanted * min(self.scale / max(abs(self.running_cost), 1.0), 20.0),
            time_limit_s=max(budget.left_s, 1e-3) if budget.left_s < math.inf else None,
            cancel=budget.cancel,
            progress=lambda doing: self.job.tell(0.1, f"Scheduling the design. {doing}"),
        )
        costs = accounts.costs_by_cause(problem, plan.columns)
        costs = {cause: money / period.years for cause, money in costs.items()}
        scheduler.verify(plan := replace(plan, problem=period.problem(*design)))
        return Scheduled(values, design, plan, costs, fixed + sum(costs.values()))

    def first_feasible(self, values: Floats) -> Scheduled:
        """These sizes, or else the first larger ones that can be run."""
        self.job.tell(0.0, "Scheduling the design")
        tried, cause = list[list[float]](), ""
        for each in (values, *self._enlarged(values)):
            if each.tolist() not in tried:
                tried.append(each.tolist())
                try:
                    return replace(
                        self.scheduled(each, self.job.budget), is_enlarged=len(tried) > 1
                    )
                except Infeasible as error:
                    cause = cause or str(error)
        raise Infeasible(
            "No design was found that can be run. One would do if units had no minimum load and no "
            f"whole starts; a store under invest may help. With its sizes: {cause}"
        )

    def _enlarged(self, values: Floats) -> Iterator[Floats]:
        """An asset on no bus cannot help, and whole units are added last."""
        assets = self.period.plant.assets
        usual = np.array([size.usual for size in self.sizes])
        helps = np.array([bool(assets[size.asset].ports()) for size in self.sizes])
        is_count = np.array([size.is_count for size in self.sizes])
        for own, of_usual in MARGINS:
            grows = helps & (~is_count | (of_usual >= 1))
            larger = values + grows * (own * values + of_usual * usual)
            yield rounded(self.sizes, larger)

    def improved(self, best: Scheduled, search: Search) -> Scheduled:
        """By compass search, where a plan takes little time. The cuts rule out most neighbours."""
        if len(self.period.prices) > LARGEST_WHOLE_STEPS:
            return best
        deadline = min(self.job.budget.share(0.8).deadline, time.monotonic() + IMPROVING_S)
        budget, tried = replace(self.job.budget, deadline=deadline), [best.values.tolist()]
        steps = list(STEPS)
        with suppress(OutOfTime):
            while steps and best.annual_cost - search.bound > WORTH_IMPROVING * self.scale:
                target = best.annual_cost - SHORT_PLAN_GAP * self.scale
                for values in self._neighbours(best.values, steps[0], search, budget):
                    if len(tried) > MOST_PLANS or not budget.left_s:
                        return best
                    if values.tolist() not in tried and search.least_cost(values) < target:
                        tried.append(values.tolist())
                        self.job.tell(1 - budget.left_s / IMPROVING_S, "Scheduling designs nearby")
                        if cheaper := self._below(target, values, search, budget):
                            best = replace(cheaper, is_enlarged=best.is_enlarged)
                            break
                else:
                    del steps[0]
        return best

    def _below(
        self, target: float, values: Floats, search: Search, budget: Budget
    ) -> Scheduled | None:
        relaxed = search.known_at(values, budget)
        if relaxed.penalty or relaxed.annual_cost >= target:
            return None
        try:
            scheduled = self.scheduled(values, budget)
        except Infeasible:
            return None
        return scheduled if scheduled.annual_cost < target else None

    def _neighbours(
        self, values: Floats, step: float, search: Search, budget: Budget
    ) -> Iterator[Floats]:
        """Each size back at the relaxation's value, then larger and smaller. With a unit more or
        less, the relaxation chooses the other sizes again."""
        axes, relaxed = np.eye(len(values)), search.best.values
        for axis in axes:
            yield rounded(self.sizes, np.where(axis, relaxed, values))
        for axis, size in zip(axes, self.sizes, strict=True):
            for sign in (1, -1):
                length = 1 if size.is_count else step * (values @ axis or size.usual)
                moved = (values + sign * length * axis).clip(search.low, search.high)
                if size.is_count and step == STEPS[0] and not np.array_equal(moved, values):
                    again = search.minimise(WORTH_IMPROVING / 10, budget, counts=moved)
                    yield rounded(self.sizes, again.values)
                yield rounded(self.sizes, moved)
