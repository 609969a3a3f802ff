"""A long horizon, one local day at a time."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from h2twin.blocks.timing import needed
from h2twin.errors import Infeasible
from h2twin.milp.highs import Budget
from h2twin.milp.windows import Progress
from h2twin.plant import Plant
from h2twin.scheduling import rules, shortfall
from h2twin.scheduling.binding import binding_limits
from h2twin.scheduling.chp.search import has_plan, outer_approximation, search
from h2twin.scheduling.plan import Method, Plan, Status, relative_gap
from h2twin.scheduling.problem import Problem


def plan_chp(
    problem: Problem, gap: float, budget: Budget, progress: Progress, *, best_effort: bool
) -> Plan:
    """Day by day, `bound` is the cost less what each day's search left unproven."""
    assert problem.plant.chp is not None
    rolling = problem.plant.chp.rolling
    ahead = needed(rolling.look_ahead_h, problem.step_h) if rolling else len(problem)
    state, kept, unproven, is_close = problem.state, [], 0.0, True
    notes: tuple[str, ...] = ()
    for number, day in enumerate(problem.days):
        end = min(day.end + ahead, len(problem))
        part = problem.part(day.first, end, state)
        is_last, left = end == len(problem), len(problem.days) - number
        if not is_last or number:
            progress(f"Planning {day.date}, day {number + 1} of {len(problem.days)}")
        share = budget.share(1.0 if is_last else min(0.5, 4 / left))
        plan = search(part, gap, share, progress if is_last and not number else lambda _: None)
        if plan.notes and not best_effort:
            facts = [shortfall.UNPROVEN] if shortfall.MAY_MISS_LESS in plan.notes else plan.notes
            raise Infeasible(" ".join([shortfall.NO_PLAN, *facts]))
        notes += plan.notes
        unproven += max(0.0, plan.cost - plan.bound)
        is_close &= relative_gap(plan.cost, plan.bound) <= gap + 1e-7
        steps = len(part) if is_last else day.end - day.first
        kept.append({name: values[:steps] for name, values in plan.columns.items()})
        if is_last:
            break
        state = rules.state_after(part, plan.columns, steps)
    columns = {name: np.concatenate([each[name] for each in kept]) for name in kept[0]}
    status = Status.OPTIMAL if is_close else Status.FEASIBLE
    whole = Plan(problem, columns, Status.BEST_EFFORT if notes else status, -math.inf, 0.0, notes)
    return replace(whole, bound=whole.cost - unproven, method=Method.OUTER_APPROXIMATION)


def chp_limits(problem: Problem, budget: Budget) -> list[str]:
    """None for a plan in pieces: a day may fail by the state that the day before has left."""
    if is_rolled(problem):
        return []
    return binding_limits(
        problem, budget, partial(outer_approximation, is_tightened=False), has_plan
    )


def stated_look_ahead_h(plant: Plant, otherwise: float) -> float:
    return plant.chp.rolling.look_ahead_h if plant.chp and plant.chp.rolling else otherwise


def in_one_piece(plant: Plant) -> Plant:
    """For a caller that goes day by day itself."""
    if plant.chp is None:
        return plant
    return plant.model_copy(update={"chp": plant.chp.model_copy(update={"rolling": None})})


def is_rolled(problem: Problem) -> bool:
    """Whether the plan is made in more than one piece."""
    rolling = problem.plant.chp.rolling if problem.plant.chp else None
    if rolling is None:
        return False
    return problem.days[0].end + needed(rolling.look_ahead_h, problem.step_h) < len(problem)
