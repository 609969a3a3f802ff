"""NPV against emissions, by Mavrotas's augmented ε-constraint method.

Each point is the cheapest plan within a limit on emissions. A small price on emissions settles
ties in favour of the cleaner plan. The two ends are found first, and the limits lie between them.
"""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from h2twin.design.network.descent import Candidate, Descent, Flows
from h2twin.design.network.plan import emissions_t
from h2twin.design.network.problem import Problem
from h2twin.design.network.search import Outcome, best_of, search
from h2twin.design.network.supply import Goal
from h2twin.design.study import Job
from h2twin.errors import H2TwinError
from h2twin.milp.highs import Budget

AUGMENTATION = 1e-4
"""The whole range of emissions weighs as much as this share of the cost."""
CLEAN_MARGIN = 0.5
"""The last limit lies this many gaps of the range above the least emissions found, since the very
last tonnes can cost any amount."""
SAME = 1e-2
"""Plans whose emissions differ by less than this, in thousandths of the range, are one point."""
MOST_REFILLS = 3
R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Point:
    candidate: Candidate
    least_cost: float
    """No plan that emits as little costs less."""

    @property
    def gap(self) -> float:
        found = self.candidate
        return max(0.0, found.cost - self.least_cost) / max(found.gross_cost, 1e-9)


@dataclass(frozen=True, eq=False)
class Pareto:
    points: list[Point]
    """From the best NPV to the least emissions."""
    least_ghg_t: float | None
    """No plan emits less. None if that was not sought."""
    nodes: int


def pareto(problem: Problem, job: Job, workers: int | None = None) -> Pareto:
    """Unless time runs out, the result is the same for any number of `workers`."""
    wanted, gap = problem.study.front.points, problem.study.front.gap

    def run(
        tasks: Sequence[Callable[[Budget], R]], begin: float, end: float, doing: str
    ) -> list[R]:
        stage = replace(job.stage(begin, end), budget=job.budget.share((end - begin) / (1 - begin)))
        return _in_parallel(tasks, stage, doing, workers or _cores())

    ((cheap, clean, known),) = run([lambda _: first_plans(problem)], 0.0, 0.01, "First plans")
    tasks = [partial(search, problem, cheap, known)]
    if wanted == 1:
        (only,) = run(tasks, 0.01, 1.0, "Best NPV")
        return Pareto(_efficient([only.best], [only], wanted), None, only.nodes)
    tasks.append(partial(search, problem, clean, known, slack=1000 * gap * CLEAN_MARGIN))
    part = 2 / (wanted + 2)
    cheapest, cleanest = run(tasks, 0.01, part, "Ends of the front")

    outcomes, found = [cheapest], [cheapest.best, cleanest.best]
    highest, lowest = cheapest.best.ghg_t, cleanest.best.ghg_t
    limits = np.linspace(highest, lowest + gap * CLEAN_MARGIN * (highest - lowest), wanted)[
        1:
    ].tolist()
    for attempt in range(1 + MOST_REFILLS):
        if (
            not limits
            or highest - lowest < SAME * cheap.unit_t
            or (attempt and not job.budget.left_s)
        ):
            break
        goals = [replace(cheap, limit_t=limit) for limit in limits]
        tasks = [partial(search, problem, goal, _around(found, goal)) for goal in goals]
        begin, end = (0.97, 0.98) if attempt else (part, 0.97)
        outcomes += run(tasks, begin, end, "Points of the front")
        found += [outcome.best for outcome in outcomes]
        trials = [partial(_borrow, problem, o.goal, _around(found, o.goal)) for o in outcomes]
        found += [each for trial in run(trials, end, end, "Neighbours' plans") for each in trial]
        limits = _refills(_efficient(found, outcomes, wanted), outcomes, wanted)
    nodes = sum(each.nodes for each in (cleanest, *outcomes))
    return Pareto(_efficient(found, outcomes, wanted), cleanest.bound / clean.per_t, nodes)


def first_plans(problem: Problem) -> tuple[Goal, Goal, list[Candidate]]:
    """Least cost and least emissions, scaled by a first plan for each."""
    flows = Flows(problem)
    flows.refuse_shortage()
    made_t = float(problem.demand.sum()) * problem.period_days
    rough = Goal(1 / made_t, 0.0, made_t / 1000), Goal(0.0, 100 / made_t, made_t / 1000)
    cheap, clean = (Descent(flows, goal).anywhere() for goal in rough)
    if cheap is None or clean is None:
        raise H2TwinError("The solver found no first plan; look for a number far out of scale.")
    gross_t = sum(map(abs, emissions_t(problem, cheap.plan).values()))
    unit_t = max(cheap.ghg_t - clean.ghg_t, gross_t / 100, 1.0) / 1000
    per_cost = 1000 / max(cheap.gross_cost, 1.0)
    return (
        Goal(per_cost, AUGMENTATION / unit_t, unit_t),
        Goal(0.0, 1 / unit_t, unit_t),
        [cheap, clean],
    )


def _around(found: Sequence[Candidate], goal: Goal) -> list[Candidate]:
    """The plans whose emissions lie nearest to the limit, on either side."""
    ranked = sorted(dict.fromkeys(found), key=lambda each: (each.ghg_t, -each.cost))
    within = sum(each.meets(goal) for each in ranked)
    return ranked[max(0, within - 3) : within + 2]


def _borrow(
    problem: Problem, goal: Goal, plans: Sequence[Candidate], budget: Budget
) -> list[Candidate]:
    """What one point's search found may suit its neighbour better than that one's own."""
    descent = Descent(Flows(problem), goal)
    found = [descent.run(each.plan.capacity) for each in plans if not budget.cancelled]
    return sorted(filter(None, found), key=lambda each: each.value(goal))[:1]


def _efficient(found: Sequence[Candidate], outcomes: Sequence[Outcome], wanted: int) -> list[Point]:
    """For each limit the best of all plans found, so that none of them dominates another."""
    chosen = [best_of(outcome.goal, *found) for outcome in outcomes]
    kept: list[Candidate] = []
    for each in sorted(chosen, key=lambda each: (each.cost, each.ghg_t)):
        if not kept or each.ghg_t < kept[-1].ghg_t - SAME * outcomes[0].goal.unit_t:
            kept.append(each)
    while len(kept) > max(wanted, 2):  # a refill may have freed a point that had a twin
        room = [a.ghg_t - b.ghg_t for a, b in zip(kept, kept[2:], strict=False)]
        del kept[1 + int(np.argmin(room))]

    def least_cost(each: Candidate) -> float:
        proofs = (outcome for outcome in outcomes if each.meets(outcome.goal))
        return max((o.bound - o.goal.per_t * each.ghg_t) / o.goal.per_cost for o in proofs)

    return [Point(each, least_cost(each)) for each in kept]


def _refills(points: Sequence[Point], outcomes: Sequence[Outcome], wanted: int) -> list[float]:
    """Two limits can lead to one plan. Others are then tried where least is known: between a
    point and the highest limit that led to the next."""
    stretches = []
    for upper, lower in pairwise(point.candidate.ghg_t for point in points):
        known = [o.goal.limit_t for o in outcomes if lower < o.goal.limit_t < upper]
        bottom = max(known, default=lower)
        stretches.append((upper - bottom, (upper + bottom) / 2))
    return [limit for _, limit in sorted(stretches, reverse=True)[: wanted - len(points)]]


def _cores() -> int:
    mine = getattr(os, "sched_getaffinity", None)
    return len(mine(0)) if mine else os.cpu_count() or 1


def _in_parallel(
    tasks: Sequence[Callable[[Budget], R]], job: Job, doing: str, workers: int
) -> list[R]:
    """Always in new threads: HiGHS fixes its own number of them for each that calls it."""
    stop = threading.Event()

    def work(index: int) -> R:
        turns = math.ceil((len(tasks) - index) / workers)
        return tasks[index](replace(job.budget.share(1 / turns), cancel=stop))

    with ThreadPoolExecutor(workers, "network") as pool:
        futures = [pool.submit(work, index) for index in range(len(tasks))]
        try:
            while True:
                done, waiting = wait(futures, timeout=0.2)
                for future in done:
                    future.result()
                job.tell(len(done) / len(tasks), f"{doing}: {len(done)} of {len(tasks)}")
                if not waiting:
                    return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
