"""An impossible request: what is missed and when, and the best plan that misses no more."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from h2twin.assets.buses import POWER
from h2twin.assets.context import Miss
from h2twin.milp.highs import Budget, Solution, relaxed, solve
from h2twin.milp.model import Linear, Program
from h2twin.milp.windows import Progress
from h2twin.scheduling.limits import free_to_stop
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Floats

NEGLIGIBLE = 1e-5
GAP, PROVEN_GAP = 1e-5, 1e-3
"""The search aims at the first, which also settles when each cut comes. Within the second, its
amounts count as the least."""
HARD_LIMITS = ("surplus", "lack")
DELIVERIES = ("daily delivery", "delivery")
"""In the order in which they yield."""
DEMANDS = (*DELIVERIES, "min level", "final level")
NO_PLAN = "No plan meets the request."
UNPROVEN = "Time ran out before the least shortfall was found; --time-limit allows more."
MAY_MISS_LESS = f"Another plan may miss less. {UNPROVEN}"


class Shortfall(NamedTuple):
    site: Site
    """An elastic one."""
    values: Floats | None
    """The solution that misses least of those found, with every bus in balance."""
    is_proven: bool
    """None misses less; without `values`, that there is none."""


def least_shortfall(problem: Problem, budget: Budget, progress: Progress) -> Shortfall:
    """At first a bus may be out of balance, at a high weight: HiGHS is often quicker so. If the
    solution makes use of that, or is not proven, the search goes on without it."""
    site = Site(problem, elastic=True)
    first = site.solve(site.model.minimising(weighted(site)), budget.share(0.6), GAP, progress)
    start = first.values
    if start is not None and any(
        miss.amount.value(start).max() > NEGLIGIBLE for miss in _hard_misses(site)
    ):
        start = None
    if first.infeasible or (start is not None and _is_proven(first)):
        return Shortfall(site, start, True)
    second = site.solve(_balanced(site, weighted(site)), budget, GAP, progress, start)
    if second.values is None and start is not None:
        return Shortfall(site, start, False)
    second = replace(second, bound=max(first.bound, second.bound))
    return Shortfall(site, second.values, _is_proven(second))


def has_plan(problem: Problem, budget: Budget, *, elastic: bool = False) -> bool | None:
    """None if time ran out. An elastic plan may miss any demand."""
    site = Site(problem, elastic=elastic)
    solution = site.solve(_balanced(site, []), budget, GAP, lambda _: None)
    return True if solution.values is not None else False if solution.infeasible else None


def explained(found: Shortfall, budget: Budget) -> Iterator[str]:
    """What is proven about a request that no plan meets."""
    if not found.is_proven:
        yield from _ranges(found, budget)
        yield UNPROVEN
    elif found.values is None:
        yield from _imbalances(found.site, budget)
    else:
        yield from describe(found.site, found.values)


def _is_proven(solution: Solution) -> bool:
    allowed = PROVEN_GAP * solution.objective + NEGLIGIBLE
    is_close = solution.values is not None and solution.objective - solution.bound <= allowed
    return is_close or solution.infeasible


def _balanced(site: Site, objective: Iterable[Linear]) -> Program:
    program = site.model.minimising(objective)
    for miss in _hard_misses(site):
        program.high[miss.amount.columns[:, 0]] = 0.0
    return program


def _hard_misses(site: Site) -> list[Miss]:
    return [miss for miss in site.misses if miss.kind in HARD_LIMITS]


def _ranges(found: Shortfall, budget: Budget) -> Iterator[str]:
    """The linear relaxation bounds the sum from below, and the solution from above."""
    site, values, _ = found
    counted = [miss for miss in site.misses if miss.kind in (*DELIVERIES, "final level")]
    for unit in dict.fromkeys(miss.unit for miss in counted):
        amounts = [miss.amount for miss in counted if miss.unit == unit]
        least = solve(relaxed(_balanced(site, amounts)), budget).bound
        most = 0.0 if values is None else sum(each.value(values).sum() for each in amounts)
        ends = [f"at least {_figure(least)} {unit}"] if NEGLIGIBLE < least < math.inf else []
        ends += [f"at most {_figure(most)} {unit}"] if most > NEGLIGIBLE else []
        if ends:
            yield f"Contracts and final levels together are {' and '.join(ends)} short."


def _imbalances(site: Site, budget: Budget) -> Iterator[str]:
    """For a site on which some bus does not balance, whatever is left undelivered."""
    problem, hard = site.problem, _hard_misses(site)
    program = site.model.minimising(x.amount * (x.weight * _urgency(site, x)) for x in hard)
    solution = site.solve(program, budget.share(0.5), GAP, lambda _: None)
    if solution.infeasible:
        yield "The state before the first step conflicts with the assets' own limits."
        return
    if solution.values is None or not _is_proven(solution):
        yield f"A bus does not balance even if nothing is delivered. {UNPROVEN}"
        return
    is_held = has_plan(free_to_stop(problem), budget, elastic=True)
    cause = "a minimum up time or a ramp limit keeps a unit running at"
    for miss in hard:
        amounts = miss.amount.value(solution.values)
        if len(steps := np.flatnonzero(amounts > NEGLIGIBLE)):
            verb, limit = "gives", f"the tanks and buyers on {miss.name} can take"
            if miss.kind == "lack":
                source = "the grid and own power" if miss.name == POWER else f"the bus {miss.name}"
                verb, limit = "needs", f"{source} can give"
            yield (
                f"From {problem.label(int(steps[0]))}, {cause if is_held else f'the site {verb}'} "
                f"{_figure(amounts[steps[0]])} {miss.unit} more than {limit}."
            )


def missing_no_more(site: Site, solution: Floats) -> Program:
    """The least-cost program in which no miss is larger than in `solution`."""
    program = site.program()
    high = program.high.copy()
    for miss in site.misses:
        high[miss.amount.columns[:, 0]] = np.maximum(miss.amount.value(solution), 0.0)
    return replace(program, high=high)


def weighted(site: Site) -> Iterator[Linear]:
    """Stores are emptied before a contract is cut, but not below their minimum, and a cut comes as
    late as it can. Daily contracts yield before hourly ones, and among equals the last in the
    file."""
    by_rank = [m.name for kind in DELIVERIES for m in reversed(site.misses) if m.kind == kind]
    for miss in site.misses:
        urgency = _urgency(site, miss)
        if miss.kind in DELIVERIES:
            yield miss.amount * (urgency + 0.1 * by_rank.index(miss.name) / len(by_rank))
        elif miss.kind == "final level":
            yield miss.amount * 0.01
        else:
            yield miss.amount * (urgency * (1e4 if miss.kind in HARD_LIMITS else 10 * miss.weight))


def _urgency(site: Site, miss: Miss) -> Floats:
    return 1 - 0.01 * miss.due / len(site.problem)


def describe(site: Site, solution: Floats) -> Iterator[str]:
    """One sentence for each miss of the solution."""
    for miss in sorted(site.misses, key=lambda x: (x.kind in DEMANDS, x.kind not in DELIVERIES)):
        amounts = miss.amount.value(solution)
        if miss.kind in DEMANDS and amounts.max() > NEGLIGIBLE:
            yield _sentence(site.problem, miss, amounts)
        elif amounts.max() > 10 * NEGLIGIBLE:
            yield _in_own_words(site.problem, miss, amounts)


def _in_own_words(problem: Problem, miss: Miss, amounts: Floats) -> str:
    steps = np.flatnonzero(amounts > 10 * NEGLIGIBLE)
    more = f", and so in {len(steps) - 1} later steps, by up to {amounts.max():.3g}"
    words = {
        "lack": f"the site lacks {{}} {miss.unit} of ",
        "surplus": f"the units make {{}} {miss.unit} more than can be taken of ",
    }
    what = words.get(miss.kind, miss.kind).format(f"{amounts[steps[0]]:.3g}")
    what += miss.name * (miss.kind in words)
    return f"At {problem.label(int(miss.due[steps[0]]))} {what}{more * (len(steps) > 1)}."


def _sentence(problem: Problem, miss: Miss, amounts: Floats) -> str:
    def time(step: int) -> str:
        return f"hour {_figure((step + 1) * problem.step_h)} ({problem.label(step + 1)})"

    missed = np.flatnonzero(amounts > NEGLIGIBLE)
    first, last = int(miss.due[missed[0]]), int(miss.due[missed[-1]])
    total, at_first = (f"{_figure(x)} {miss.unit}" for x in (amounts.sum(), amounts[missed[0]]))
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
