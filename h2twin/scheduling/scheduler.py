"""The scheduler's front door."""

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import replace

from h2twin.assets.buses import MASS
from h2twin.assets.unit import Unit
from h2twin.errors import H2TwinError, Infeasible, InputError, OutOfTime
from h2twin.milp.budget import Budget, Progress
from h2twin.plant import Plant, PlantState
from h2twin.scheduling import rules
from h2twin.scheduling.dp.search import better_of, plan_by_levels
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem, currency_notes
from h2twin.series.series import Prices, Series

DEFAULT_GAP = 5e-4
DEFAULT_CHP_GAP = 5e-3
MOST_STEPS = 120_000
LIMITS_SHARE = 0.5
"""Of the time that is left, for the search for the limits that bind."""


def schedule(
    plant: Plant,
    prices: Prices,
    *,
    state: PlantState | None = None,
    profiles: Mapping[str, Series] | None = None,
    position: Series | None = None,
    deviation_prices: Prices | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    best_effort: bool = False,
    cancel: threading.Event | None = None,
) -> Plan:
    """The cheapest operation of `plant` over the steps of `prices`.

    `state` overrides the plant file's initial state. `profiles` override its numbers and files,
    under keys like `contract.pipeline.kg_per_h`, or for capacity factors a renewable's name.
    `position` is power in MW already bought at `prices`; what differs from it is settled at
    `deviation_prices`. The search ends once the cost is proven to be within `gap` of the optimum,
    or after `time_limit_s`. A request that cannot be met raises `Infeasible`, unless `best_effort`
    asks for the plan that misses least. Setting `cancel` raises `Cancelled`.
    """
    problem = Problem.of(
        plant,
        prices,
        state=state,
        profiles=profiles,
        position=position,
        deviation_prices=deviation_prices,
    )
    plan = solve(
        problem,
        gap=gap,
        time_limit_s=time_limit_s,
        best_effort=best_effort,
        cancel=cancel,
        names_limits=True,
    )
    return replace(plan, notes=plan.notes + currency_notes(plant, prices, deviation_prices))


def solve(
    problem: Problem,
    *,
    gap: float | None = None,
    time_limit_s: float | None = None,
    best_effort: bool = False,
    cancel: threading.Event | None = None,
    progress: Progress = lambda _: None,
    names_limits: bool = False,
) -> Plan:
    """`schedule`, for inputs that are already checked and aligned.

    With `names_limits`, a refusal or a plan of best effort also names the limits that bind. That
    search takes seconds, which those who plan many windows or designs do not wait for.
    """
    began = time.monotonic()
    time_limit_s = default_time_limit_s(problem) if time_limit_s is None else time_limit_s
    gap = default_gap(problem) if gap is None else gap
    _check_request(problem, gap, time_limit_s)
    budget = Budget(began + time_limit_s, cancel)
    try:
        plan = _plan(problem, gap, budget, progress, best_effort=best_effort)
    except Infeasible as refusal:
        if not names_limits:
            raise
        limits = _binding_limits(problem, budget, progress)
        raise Infeasible(" ".join([str(refusal), *limits])) from None
    if plan is None:
        raise OutOfTime(
            f"No plan was found in {time_limit_s:g} s. Allow more time (--time-limit), or plan "
            "fewer days or longer steps (--step-minutes)."
        )
    if plan.status is not Status.BEST_EFFORT:
        verify(plan)
    elif names_limits:
        plan = replace(plan, notes=(*plan.notes, *_binding_limits(problem, budget, progress)))
    return replace(plan, seconds=time.monotonic() - began)


def _binding_limits(problem: Problem, budget: Budget, progress: Progress) -> list[str]:
    from h2twin.scheduling.binding import binding_limits

    progress("Looking for the limit that binds")
    if not is_nonlinear(problem.plant):
        return binding_limits(problem, budget.share(LIMITS_SHARE))
    from h2twin.scheduling.chp.rolling import chp_limits

    return chp_limits(problem, budget.share(LIMITS_SHARE))


def _plan(
    problem: Problem, gap: float, budget: Budget, progress: Progress, *, best_effort: bool
) -> Plan | None:
    """By dynamic programming where that proves the gap, else by the mixed-integer program."""
    if is_nonlinear(problem.plant):
        from h2twin.scheduling.chp.rolling import plan_chp

        return plan_chp(problem, gap, budget, progress, best_effort=best_effort)
    plan = plan_by_levels(problem, gap, budget.share(0.5), progress)
    if plan is None or plan.status is not Status.OPTIMAL:
        other = plan_by_program(problem, gap, budget, progress, best_effort=best_effort)
        plan = better_of(plan, other) if plan and other else plan or other
    if plan is None:
        return None
    if plan.status is not Status.BEST_EFFORT and plan.gap <= gap + 1e-7:
        plan = replace(plan, status=Status.OPTIMAL)
    return replace(plan, bound=min(plan.bound, plan.cost))


def plan_by_program(
    problem: Problem, gap: float, budget: Budget, progress: Progress, *, best_effort: bool = False
) -> Plan | None:
    """The mixed-integer program's plan, not yet checked; None if time ran out before any."""
    # Loading the solver takes longer than dynamic programming takes for a year.
    from h2twin.scheduling import shortfall
    from h2twin.scheduling.site import Site

    site = Site(problem)
    solution = site.solve(site.program(), budget, gap, progress)
    values, misses = solution.values, []
    if solution.infeasible:
        progress("No plan meets the request; looking for the cause")
        found = shortfall.least_shortfall(problem, budget.share(0.5), progress)
        site, values = found.site, found.values
        if values is None and best_effort and not found.is_proven:
            raise OutOfTime(f"{shortfall.NO_PLAN} {shortfall.UNPROVEN}")
        if values is None or not best_effort:
            facts = shortfall.explained(found, budget.share(0.5))
            raise Infeasible(" ".join([shortfall.NO_PLAN, *facts]))
        solution = site.solve(
            shortfall.missing_no_more(site, values), budget, gap, progress, values
        )
        values = values if solution.values is None else solution.values
        misses = list(shortfall.describe(site, values))
        misses += [shortfall.MAY_MISS_LESS] * (bool(misses) and not found.is_proven)
    if values is None:
        return None
    bound = solution.bound if math.isfinite(solution.bound) else site.plain_bound()
    columns = site.columns(site.steadied(values, budget))
    status = Status.BEST_EFFORT if misses else Status.FEASIBLE
    return Plan(problem, columns, status, bound, 0.0, tuple(misses))


def is_nonlinear(plant: Plant) -> bool:
    """Whether it is planned by outer approximation. That needs CasADi, which unlike HiGHS must not
    run in two threads."""
    return plant.chp is not None


def default_gap(problem: Problem) -> float:
    return DEFAULT_CHP_GAP if is_nonlinear(problem.plant) else DEFAULT_GAP


def default_time_limit_s(problem: Problem) -> float:
    """A minute, and more for a long horizon: about four for a year of hours."""
    each_s = 0.1 if is_nonlinear(problem.plant) else 0.02
    return 60 + each_s * len(problem) * _unit_count(problem)


def _unit_count(problem: Problem) -> int:
    return max(1, sum(isinstance(asset, Unit) for asset in problem.assets.values()))


def _check_request(problem: Problem, gap: float, time_limit_s: float) -> None:
    check_problem(problem)
    if not 0 <= gap < 1:
        raise InputError(f"The gap is a fraction from 0 to 1, such as 0.001; got {gap:g}.")
    if not time_limit_s > 0:
        raise InputError(f"The time limit must be above zero seconds; got {time_limit_s:g}.")


def check_problem(problem: Problem) -> None:
    if not problem.plant.has_site:
        raise InputError(f"{problem.plant.name} has only rigs, and so nothing to schedule.")
    most = MOST_STEPS // max(1, sum(MASS in each.throughput() for each in problem.assets.values()))
    if len(problem) > most:
        raise InputError(
            f"A plan for this plant has at most {most:,} steps, not {len(problem):,}. Choose "
            "dates (--from, --to) or longer steps (--step-minutes)."
        )


def verify(plan: Plan) -> None:
    """Never hand out a plan on the solver's word alone."""
    if breach := rules.worst_breach(plan.problem, plan.columns):
        raise H2TwinError(
            "The solver's plan breaks a rule ({}, by {:.3g}). ".format(*breach)
            + "Look for a number in the plant file that is far out of scale with the others."
        )
