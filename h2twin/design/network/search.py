"""One point of the front, by branch and price.

The best blend of the sites' lives gives a bound, and a guess from which to descend to a real plan.
While the two are far apart, the plans are split, and the part with the lowest bound is taken next.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from h2twin.design.network.blend import Blend, Blended, Prices
from h2twin.design.network.branching import Limits, mean_capacity, split
from h2twin.design.network.descent import Candidate, Descent, Flows
from h2twin.design.network.lives import Lives, Sites
from h2twin.design.network.problem import Problem
from h2twin.design.network.study import HYDROGEN
from h2twin.design.network.supply import Goal
from h2twin.milp.highs import Budget
from h2twin.series.series import Floats

CLOSE = 0.1
"""A node's bound is settled to this share of what it still lacks."""


@dataclass(frozen=True, eq=False)
class Outcome:
    goal: Goal
    best: Candidate
    bound: float
    """No plan within the goal's limit has a lower value."""
    nodes: int


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    number: int
    limits: Limits = field(compare=False)
    prices: Prices | None = field(compare=False)


def search(
    problem: Problem,
    goal: Goal,
    known: Sequence[Candidate],
    budget: Budget,
    slack: float | None = None,
) -> Outcome:
    """One of the `known` plans must meet the goal's limit. Stops when the best value is proven
    to within `slack`, or without one, to within the study's gap."""
    front, sites, descent = problem.study.front, Sites(problem), Descent(Flows(problem), goal)
    found = [*known, *(descent.run(each.plan.capacity) for each in known)]
    best = best_of(goal, *found)
    blend = Blend(sites, goal, _lives_of(problem, best))
    waiting = [_Node(-math.inf, 0, Limits.none(sites), None)]
    settled, nodes, tried = math.inf, 0, set()

    def allowed() -> float:
        if slack is not None:
            return slack
        # The bound has fractions of vehicles, so no search can close what rounding costs.
        return goal.per_cost * max(
            front.gap * best.gross_cost, best.rounding + front.gap * best.gross_cost / 4
        )

    while waiting and waiting[0].bound < (enough := best.value(goal) - allowed()):
        if nodes >= front.most_nodes or (nodes and not budget.left_s):
            break
        node, nodes = heapq.heappop(waiting), nodes + 1
        close = CLOSE * max(allowed(), enough - node.bound if nodes > 1 else 0)
        blended = blend.solve(node.limits, node.prices, enough, close, budget)
        bound = max(node.bound, blended.bound)
        if bound < enough:
            failed = False
            for guess in _guesses(problem, blended):
                if (pattern := (problem.changes(guess)[0] > 0).tobytes()) not in tried:
                    tried.add(pattern)
                    best = best_of(goal, best, found_here := descent.run(guess))
                    failed = found_here is None
            if failed:  # under a tight limit, only the blend's mean capacities may be enough
                mean = mean_capacity(sites, blended.lives, blended.weights)
                best = best_of(goal, best, descent.run(_by_period(problem, mean)))
        if bound >= enough or not (
            parts := split(sites, blended.lives, blended.weights, node.limits)
        ):
            if bound < enough:  # the blend is a plan itself
                best = best_of(
                    goal,
                    best,
                    descent.run(
                        _by_period(problem, mean_capacity(sites, blended.lives, blended.weights))
                    ),
                )
            settled = min(settled, bound)
            continue
        for side, limits in enumerate(parts):
            heapq.heappush(waiting, _Node(bound, 2 * nodes + side, limits, blended.prices))

    bound = min([settled, *(node.bound for node in waiting[:1])])
    missed = best.value(goal) - bound > goal.per_cost * front.gap * best.gross_cost
    if (
        slack is None
        and missed
        and best.rounding > front.gap * best.gross_cost / 2
        and budget.left_s
    ):
        routing = Descent(Flows(problem, whole_vehicles=True), goal)
        best = best_of(goal, best, routing.with_whole_vehicles(best, budget))
    return Outcome(goal, best, bound, nodes)


def best_of(goal: Goal, *found: Candidate | None) -> Candidate:
    return min((each for each in found if each and each.meets(goal)), key=lambda c: c.value(goal))


def _lives_of(problem: Problem, candidate: Candidate) -> Lives:
    """A region's plants share its deliveries in proportion to their output."""
    plan, periods = candidate.plan, problem.shape[0]
    share = plan.made / np.maximum(plan.made.sum(axis=2, keepdims=True), 1e-12)
    delivered = share[..., None] * plan.hauled[HYDROGEN][:, :, None, :]
    capacity = plan.capacity.reshape(periods, -1).T
    by_site = delivered.reshape(periods, len(capacity), -1).swapaxes(0, 1)
    return Lives(np.arange(len(capacity)), capacity, by_site)


def _by_period(problem: Problem, by_site: Floats) -> Floats:
    return by_site.T.reshape(problem.shape)


def _guesses(problem: Problem, blended: Blended) -> Iterator[Floats]:
    """The weightiest life of each site that is mostly open, and of each that is open at all."""
    lives, weights = blended.lives, blended.weights * blended.lives.capacity.any(axis=1)
    heaviest = np.zeros((problem.existing.size, problem.shape[0]))
    for life in np.argsort(weights, kind="stable"):
        heaviest[lives.site[life]] = lives.capacity[life]
    opened = np.bincount(lives.site, weights, len(heaviest))[:, None]
    for least in (0.4, 0.0):
        yield _by_period(problem, heaviest * (opened > least))
