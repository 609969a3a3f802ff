"""An impossible request: what is missed and when, and the best plan that misses no more."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.highs import Budget
from h2twin.milp.model import Linear, Program
from h2twin.milp.windows import Progress
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Miss, Site
from h2twin.series.series import Floats

NEGLIGIBLE = 1e-5
HARD_LIMITS = ("surplus", "grid")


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
    """Tanks and batteries are emptied before a contract is cut, and a cut comes as late as it
    can. Daily contracts yield before hourly ones, and among equals the last in the file."""
    contracts = site.problem.plant.contract
    by_rank = sorted(contracts, key=lambda name: contracts[name].kg_per_h is None)[::-1]
    for miss in site.misses:
        urgency = 1 - 0.01 * miss.due / len(site.problem)
        if miss.kind in HARD_LIMITS:
            yield miss.amount * (1e4 * urgency)
        elif miss.kind == "contract":
            rank = by_rank.index(miss.asset) / len(by_rank)
            yield miss.amount * (urgency + 0.1 * rank)
        else:
            yield miss.amount * 0.01


def describe(
    site: Site, solution: Floats, kinds: tuple[str, ...] = ("contract", "storage", "battery")
) -> Iterator[str]:
    """One sentence for each demand of these kinds that the solution misses."""
    for kind in kinds:
        for miss in site.misses:
            amounts = miss.amount.value(solution)
            if miss.kind == kind and amounts.max() > NEGLIGIBLE:
                yield _sentence(site.problem, miss, amounts)


def _sentence(problem: Problem, miss: Miss, amounts: Floats) -> str:
    def time(step: int) -> str:
        return f"hour {_figure((step + 1) * problem.step_h)} ({problem.label(step + 1)})"

    missed = np.flatnonzero(amounts > NEGLIGIBLE)
    first, last = int(miss.due[missed[0]]), int(miss.due[missed[-1]])
    total, at_first = _figure(amounts.sum()), _figure(amounts[missed[0]])
    if miss.kind == "contract":
        onset = f"; it first falls short, by {at_first} kg, at {time(first)}" * (first != last)
        return f"Contract {miss.asset!r} is {total} kg short at {time(last)}{onset}."
    if miss.kind == "storage":
        level = _figure(problem.final_kg(miss.asset))
        return f"Storage {miss.asset!r} ends {total} kg below the {level} kg that it must end with."
    if miss.kind == "battery":
        level = _figure(problem.plant.battery[miss.asset].target_mwh)
        return f"Battery {miss.asset!r} ends {total} MWh below the {level} MWh it must end with."
    cause = f"From {problem.label(first)}, a minimum up time or a ramp limit keeps a unit running"
    if miss.kind == "grid":
        return f"{cause} at {at_first} MW more than grid.limit_mw allows."
    return f"{cause} at {at_first} kg/h more than the tanks and buyers can take."


def _figure(value: float) -> str:
    digits = 2 if value >= 1 else 5
    return f"{value:.{digits}f}".rstrip("0").rstrip(".")
