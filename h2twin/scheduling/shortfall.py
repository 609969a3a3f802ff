"""An impossible request: what is missed and when, and the best plan that misses no more."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from h2twin.assets.buses import POWER
from h2twin.assets.context import Miss
from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.highs import Budget
from h2twin.milp.model import Linear, Program
from h2twin.milp.windows import Progress
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Floats

NEGLIGIBLE = 1e-5
HARD_LIMITS = ("surplus", "lack")
DELIVERIES = ("daily delivery", "delivery")
"""In the order in which they yield."""
DEMANDS = (*DELIVERIES, "min level", "final level")


def least_shortfall(problem: Problem, budget: Budget, progress: Progress) -> tuple[Site, Floats]:
    """The elastic site, and the solution of it that misses least."""
    site = Site(problem, elastic=True)
    solution = site.solve(site.model.minimising(_weighted(site)), budget, 1e-5, progress)
    if solution.infeasible:
        raise Infeasible("The units' initial states conflict with their limits.")
    if solution.values is None:
        raise OutOfTime("No plan meets the request, and time ran out before the cause was found.")
    if conflicts := list(describe(site, solution.values, HARD_LIMITS)):
        raise Infeasible(" ".join(conflicts))
    return site, solution.values


def missing_no_more(site: Site, solution: Floats) -> Program:
    """The least-cost program in which no miss is larger than in `solution`."""
    program = site.program()
    high = program.high.copy()
    for miss in site.misses:
        high[miss.amount.columns[:, 0]] = np.maximum(miss.amount.value(solution), 0.0)
    return replace(program, high=high)


def _weighted(site: Site) -> Iterator[Linear]:
    """Stores are emptied before a contract is cut, but not below their minimum, and a cut comes as
    late as it can. Daily contracts yield before hourly ones, and among equals the last in the
    file."""
    by_rank = [m.name for kind in DELIVERIES for m in reversed(site.misses) if m.kind == kind]
    for miss in site.misses:
        urgency = 1 - 0.01 * miss.due / len(site.problem)
        if miss.kind in DELIVERIES:
            yield miss.amount * (urgency + 0.1 * by_rank.index(miss.name) / len(by_rank))
        elif miss.kind == "final level":
            yield miss.amount * 0.01
        else:
            yield miss.amount * (urgency * (1e4 if miss.kind in HARD_LIMITS else 10))


def describe(site: Site, solution: Floats, kinds: tuple[str, ...] = DEMANDS) -> Iterator[str]:
    """One sentence for each demand of these kinds that the solution misses."""
    for miss in sorted(site.misses, key=lambda miss: miss.kind not in DELIVERIES):
        amounts = miss.amount.value(solution)
        if miss.kind in kinds and amounts.max() > NEGLIGIBLE:
            yield _sentence(site.problem, miss, amounts)


def _sentence(problem: Problem, miss: Miss, amounts: Floats) -> str:
    def time(step: int) -> str:
        return f"hour {_figure((step + 1) * problem.step_h)} ({problem.label(step + 1)})"

    missed = np.flatnonzero(amounts > NEGLIGIBLE)
    first, last = int(miss.due[missed[0]]), int(miss.due[missed[-1]])
    total, at_first = (f"{_figure(x)} {miss.unit}" for x in (amounts.sum(), amounts[missed[0]]))
    if miss.kind in HARD_LIMITS:
        cause = (
            f"From {problem.label(first)}, a minimum up time or a ramp limit keeps a unit running"
        )
        if miss.kind == "surplus":
            return f"{cause} at {at_first} more than the tanks and buyers on {miss.name} can take."
        limit = "grid.limit_mw allows" if miss.name == POWER else f"the bus {miss.name} can give"
        return f"{cause} at {at_first} more than {limit}."
    subject = f"{problem.assets[miss.name].label.capitalize()} {miss.name!r}"
    wanted = f"{_figure(miss.wanted[missed[0]])} {miss.unit}"
    if miss.kind == "final level":
        return f"{subject} ends {total} below the {wanted} that it must end with."
    if miss.kind == "min level":
        return f"{subject} is {at_first} below its minimum of {wanted} at {time(first)}."
    onset = f"; it first falls short, by {at_first}, at {time(first)}" * (first != last)
    return f"{subject} is {total} short at {time(last)}{onset}."


def _figure(value: float) -> str:
    digits = 2 if value >= 1 else 5
    return f"{value:.{digits}f}".rstrip("0").rstrip(".")
