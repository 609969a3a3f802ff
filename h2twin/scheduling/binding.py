"""Which limits make a request impossible, and how far they would have to be lifted.

The linear relaxation of the least shortfall comes first, and its duals rule out most limits. Each
of the others is lifted as far as it goes. Where that ends the shortfall, bisection on the
relaxation finds a value below which no plan exists, and the search for a plan goes on from there.
If no limit does it alone, the one that helps most stays lifted, and all begins again.
"""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from h2twin.errors import OutOfTime
from h2twin.milp.highs import Budget, Solution, relaxed, solve
from h2twin.milp.model import Model, Program
from h2twin.scheduling.limits import Limit, limits_of
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.shortfall import NEGLIGIBLE, has_plan, weighted
from h2twin.scheduling.site import Site

MOST_ALTERNATIVES, MOST_TOGETHER = 3, 4
LEAST_S, RELAXATIONS = 10.0, 100
"""The search ends after this long, or after the time of so many relaxations if that is longer."""
PLAN_SHARE = 0.2
"""Of that time, for one search for a plan."""
_STRIDES = (32, 0, 256, 1024)
"""How many of a limit's values beyond that of the relaxation a first plan is looked for. One with
room to spare is found soonest."""

Lifts = Mapping[Limit, int]
"""How many of its values each limit is lifted by. Zero leaves it as it is."""


def binding_limits(
    problem: Problem,
    budget: Budget,
    model_of: Callable[[Site], Model] = lambda site: site.model,
    verify: Callable[[Problem, Budget], bool | None] = has_plan,
) -> list[str]:
    """Sentences about a problem that has no plan. Where its rows are not those of `Site` alone,
    `model_of` adds the others, and `verify` stands in for `has_plan`."""
    search = _Search(problem, budget, model_of, verify)
    with suppress(OutOfTime):
        search.find_remedies()
        for remedy in search.remedies:
            search.shrink(remedy)
    # To let a product go to waste is the last thing to advise.
    if found := sorted(search.remedies, key=lambda each: all(x.is_switch for x in each.enough)):
        return [_sentence(remedy, is_first=not at) for at, remedy in enumerate(found)]
    sentences = []
    if limit := search.lessening:
        sentences += [
            f"{_upper(limit.subject)} binds, but lifting it can only lessen the shortfall."
        ]
    if search.is_undecided or not search.budget.left_s:
        return [*sentences, "Time ran out before a change that meets the request was found."]
    return [*sentences, "No sizes or limits were found whose lifting meets the request."]


@dataclass
class _Remedy:
    least: dict[Limit, int]
    """With less of any, there is no plan."""
    enough: dict[Limit, int]
    """With these a plan was found."""


@dataclass
class _Search:
    problem: Problem
    budget: Budget
    model_of: Callable[[Site], Model]
    verify: Callable[[Problem, Budget], bool | None]
    remedies: list[_Remedy] = field(default_factory=list)
    lessening: Limit | None = None
    is_undecided: bool = False
    """Some search for a plan ended without an answer."""
    _allowed_s: float = math.inf
    _answers: dict[frozenset[tuple[Limit, int]], bool | None] = field(default_factory=dict)

    def find_remedies(self) -> None:
        limits, held = limits_of(self.problem), dict[Limit, int]()
        self._answers[frozenset()] = False
        for _ in range(MOST_TOGETHER):
            began, program = time.monotonic(), self._shortfall(held)
            solution, left = self._solved(program), dict[Limit, float]()
            if not held:
                self._allow(max(LEAST_S, RELAXATIONS * (time.monotonic() - began)))
            is_short = solution.objective > NEGLIGIBLE
            for limit in _likeliest_first([x for x in limits if x not in held], is_short=is_short):
                lifts = {**held, limit: len(limit.values)}
                if is_short:
                    lifted = self._shortfall(lifts)
                    if _gain(program, solution, lifted) <= NEGLIGIBLE:
                        continue
                    left[limit] = self._solved(lifted).objective
                if left.get(limit, 0.0) <= NEGLIGIBLE:
                    self._look_for_remedy(lifts)
                if len(self.remedies) >= (1 if held else MOST_ALTERNATIVES):
                    return
            if self.remedies or not left:
                return
            best = min(left, key=lambda limit: left[limit])
            if not held and NEGLIGIBLE < left[best] < 0.99 * solution.objective:
                self.lessening = best
            held[best] = len(best.values)

    def shrink(self, remedy: _Remedy) -> None:
        """The least value is tried first, since the relaxation is often exact; then bisection."""
        least, enough = remedy.least, remedy.enough
        for limit in enough:
            count = untried = least[limit]
            while untried < enough[limit]:
                if answer := self._has_plan({**enough, limit: count}):
                    enough[limit] = count
                else:
                    untried = count + 1
                    least[limit] = least[limit] if answer is None else untried
                count = (untried + enough[limit]) // 2

    def _allow(self, seconds: float) -> None:
        self._allowed_s = min(seconds, self.budget.left_s)
        self.budget = replace(self.budget, deadline=time.monotonic() + self._allowed_s)

    def _look_for_remedy(self, furthest: Lifts) -> None:
        order = sorted(furthest, key=lambda limit: not limit.is_scale)
        is_enough = None if order[0].is_scale else self._has_plan(furthest)
        if is_enough is False:
            return
        remedy = _Remedy(dict.fromkeys(order, 0), {limit: furthest[limit] for limit in order})
        self.remedies += [remedy] * bool(is_enough)
        least = dict(remedy.enough)
        for limit in order:
            holds = partial(self._has_relaxed_plan, least, limit)
            least[limit] = bisect_left(range(least[limit]), True, key=holds)
        remedy.least = least
        tries = [{x: min(least[x] + more, furthest[x]) for x in order} for more in _STRIDES]
        if enough := next(filter(self._has_plan, [*tries, remedy.enough]), None):
            remedy.enough = enough
            self.remedies += [remedy] * (not is_enough)

    def _lifted(self, lifts: Lifts) -> Problem:
        if not self.budget.left_s:
            raise OutOfTime
        problem = self.problem
        for limit, count in lifts.items():
            problem = limit.lift(problem, float(limit.values[count - 1])) if count else problem
        return problem

    def _shortfall(self, lifts: Lifts) -> Program:
        site = Site(self._lifted(lifts), elastic=True)
        return relaxed(self.model_of(site).minimising(weighted(site)))

    def _solved(self, program: Program) -> Solution:
        solution = solve(program, self.budget)
        if solution.values is None and not solution.infeasible:
            raise OutOfTime
        return solution

    def _has_relaxed_plan(self, lifts: Lifts, limit: Limit, count: int) -> bool:
        model = self.model_of(Site(self._lifted({**lifts, limit: count})))
        return not self._solved(relaxed(model.minimising([]))).infeasible

    def _has_plan(self, lifts: Lifts) -> bool | None:
        if (key := frozenset(each for each in lifts.items() if each[1])) not in self._answers:
            deadline = min(self.budget.deadline, time.monotonic() + PLAN_SHARE * self._allowed_s)
            answer = self.verify(self._lifted(lifts), replace(self.budget, deadline=deadline))
            self._answers[key], self.is_undecided = answer, self.is_undecided or answer is None
        return self._answers[key]


def _likeliest_first(limits: list[Limit], *, is_short: bool) -> list[Limit]:
    """A shortfall that the relaxation does not show comes from a minimum load or time. One that it
    shows is best told by a switch, which takes one solve, and then by an upper limit."""
    if is_short:
        return sorted(limits, key=lambda x: (not x.is_switch, x.is_scale, x.is_minimum))
    return sorted(limits, key=lambda x: (not x.is_minimum, x.is_scale))


def _gain(program: Program, solution: Solution, lifted: Program) -> float:
    """By how much the optimum falls from `program` to `lifted`, to first order; infinite where the
    duals cannot tell."""
    duals, values = solution.duals, solution.values
    if duals is None or values is None or lifted.matrix.shape != program.matrix.shape:
        return math.inf
    rise = float(duals @ ((program.matrix - lifted.matrix) @ values))
    reduced = program.cost - duals @ program.matrix
    for prices, before, after in (
        (duals, program.row_low, lifted.row_low),
        (-duals, -program.row_high, -lifted.row_high),
        (reduced, program.low, lifted.low),
        (-reduced, -program.high, -lifted.high),
    ):
        binds = (prices > 1e-9) & np.isfinite(before)
        rise += float(prices[binds] @ (after[binds] - before[binds]))
    return -rise


def _sentence(remedy: _Remedy, *, is_first: bool) -> str:
    needed = {limit: count for limit, count in remedy.enough.items() if count}
    subjects = _upper(_listed([limit.subject for limit in needed]))
    changes = _listed([limit.change(count) for limit, count in needed.items()])
    if len(needed) > 1:
        return f"{subjects} bind together: {changes} meets the request."
    [(limit, count)], verdict = needed.items(), "meets the request"
    if (least := max(remedy.least[limit], 1)) < count:
        verdict += f"; the least that does lies between {limit.amount(least)} and that"
    elif not limit.is_switch:
        verdict = f"is the least change that {verdict}"
    return f"{subjects} {'binds' if is_first else 'also binds'}: {changes} {verdict}."


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _upper(text: str) -> str:
    return text[0].upper() + text[1:]
