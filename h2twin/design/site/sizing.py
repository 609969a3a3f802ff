"""Choosing the sizes: on a sample of weeks, then on the whole period, then by the scheduler."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from h2twin.design.site.period import Period
from h2twin.design.site.relaxation import Relaxation
from h2twin.design.site.search import Search
from h2twin.design.site.sizes import Size
from h2twin.design.site.valuation import Scheduled, Valuation, rounded
from h2twin.design.study import Job
from h2twin.errors import Cancelled, Infeasible, OutOfTime
from h2twin.milp.budget import Budget
from h2twin.series.series import Floats

ROUGH_GAP, LONG_GAP, BOUND_GAP, SHORT_GAP = 2e-3, 1e-3, 1e-4, 1e-8
"""Where the search ends: before a long period is scheduled, afterwards and meanwhile; and on a
short one."""
WORTH_A_NEW_PLAN = 2e-3
LONG_STEPS = 1000
SEVERITIES = (30.0, 1000.0)
"""Tried in turn while it is cheaper to miss a demand than to build for it."""


@dataclass(frozen=True, eq=False)
class Choice:
    scheduled: Scheduled
    relaxed_cost: float | None
    """Of the same sizes. None if time ran out, like the bound."""
    bound: float | None
    sample_days: int | None


def choose(period: Period, sizes: Sequence[Size], job: Job) -> Choice:
    """Every size must have a largest value above zero."""
    start = np.array([max(size.usual, size.invest.min) for size in sizes])
    is_long = len(period.prices) > LONG_STEPS
    sample = period.sample(job.days) if is_long and job.days else []
    sample_days = round(sum(each.days for each in sample)) or None
    if sample:
        job.tell(0.0, "Sizing on a sample of weeks")
        rough = Search([Relaxation(each, sizes) for each in sample], sizes)
        rough.at(start, job.budget)
        start = rough.minimise(ROUGH_GAP, job.budget.share(0.15), _teller(job, 0.0, 0.1)).values
    job.tell(0.1, "Solving the relaxation of the whole period")
    search = Search([Relaxation(period, sizes)], sizes)
    try:
        search.at(start, job.budget.share(0.4) if sample else job.budget)
    except OutOfTime:
        if not sample:
            raise
        scheduled = _valuation(period, sizes, rough, job).first_feasible(rounded(sizes, start))
        return Choice(scheduled, None, None, sample_days)

    budget, tell = job.budget.share(0.35), _teller(job, 0.2, 0.55)
    if budget.left_s == math.inf:
        budget = Budget(time.monotonic() + 60 + 0.02 * len(period.prices), budget.cancel)
    if not sample or search.minimise(ROUGH_GAP, budget, tell, counts=start).penalty:
        _meet_demands(search, ROUGH_GAP if is_long else SHORT_GAP, budget, tell)
    start, valuation = rounded(sizes, search.best.values), _valuation(period, sizes, search, job)
    if is_long:
        with _bounding(search, start):
            scheduled = valuation.first_feasible(start)
        search.minimise(LONG_GAP, budget, _teller(job, 0.9, 0.95))
        scheduled = _reconsidered(scheduled, search, valuation)
    else:
        scheduled = valuation.improved(valuation.first_feasible(start), search)
    relaxed_cost = None
    with suppress(OutOfTime):
        relaxed_cost = search.known_at(scheduled.values, job.budget).annual_cost
    return Choice(scheduled, relaxed_cost, search.bound, sample_days)


def _valuation(period: Period, sizes: Sequence[Size], search: Search, job: Job) -> Valuation:
    running_cost = search.best.annual_cost - float(search.annual_costs @ search.best.values)
    return Valuation(period, sizes, search.scale, running_cost, job.stage(0.55, 0.9))


def _reconsidered(scheduled: Scheduled, search: Search, valuation: Valuation) -> Scheduled:
    """The search for the bound may have met clearly better sizes."""
    best, gain = search.best, WORTH_A_NEW_PLAN * search.scale
    if scheduled.is_enlarged or best.penalty:
        return scheduled
    if best.annual_cost < search.least_cost(scheduled.values) - gain:
        with suppress(Infeasible, OutOfTime):
            other = valuation.first_feasible(rounded(valuation.sizes, best.values))
            return min(scheduled, other, key=lambda each: each.annual_cost)
    return scheduled


def _teller(job: Job, begin: float, end: float) -> Callable[[float], None]:
    def tell(gap: float) -> None:
        part = min(max(-math.log10(max(gap, 1e-9)) / 3, 0.0), 1.0)
        job.tell(begin + part * (end - begin), f"Searching the sizes, {min(gap, 1):.2%} to go")

    return tell


def _meet_demands(
    search: Search, gap: float, budget: Budget, tell: Callable[[float], None]
) -> None:
    """Minimise, with a penalty that is raised until nothing is missed."""
    best = search.minimise(gap, budget, tell)
    for severity in SEVERITIES:
        if not best.penalty or not budget.left_s:
            return
        search.severity = severity
        if best.penalty * severity > 10 * gap * search.scale:
            largest = search.at(search.high, Budget(cancel=budget.cancel))
            if 0 < largest.penalty <= 1.001 * min(trial.penalty for trial in search.trials):
                missed = "; ".join(search.parts[0].shortfalls()) or "an asset's own rule is broken"
                raise Infeasible(
                    "No design meets the demands. At the largest sizes, "
                    f"{missed}. Raise a max under invest, or a "
                    "limit that is no decision."
                )
        best = search.minimise(gap, budget, tell)


@contextmanager
def _bounding(search: Search, chosen: Floats) -> Iterator[None]:
    """Raise the bound on another core, for as long as the scheduler takes."""
    stop = threading.Event()

    def work() -> None:
        with suppress(Cancelled):
            search.known_at(chosen, Budget(cancel=stop))
            search.minimise(BOUND_GAP, Budget(cancel=stop))

    with ThreadPoolExecutor(1, "site-bound") as pool:
        future = pool.submit(work)
        try:
            yield
        finally:
            stop.set()
    future.result()
