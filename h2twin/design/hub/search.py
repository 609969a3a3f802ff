"""The least levelized cost, by Dinkelbach's iteration.

For a trial cost f, find the least cost − f · hydrogen; the ratio of that solution is the next f.
The iteration first runs on cuts with fractional counts, which for a large hub leaves a gap of a
fraction of a percent. Only if that is too much does it go on with whole counts for all types that
the cuts cannot rule out, and last with single blocks.
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from h2twin.design.hub.bounds import Cuts, relaxed_year
from h2twin.design.hub.counted import Counted, chosen_blocks
from h2twin.design.hub.operation import BlockRun, Operation
from h2twin.design.hub.problem import Hub
from h2twin.design.hub.schedule import commit, dispatch
from h2twin.design.study import Job
from h2twin.errors import Infeasible, InputError
from h2twin.milp import highs
from h2twin.milp.model import Model
from h2twin.series.series import Floats, Ints

MOST_ITERATIONS = 30
MOST_CUTS_EACH = 60
MOST_COUNTS = 20_000
"""Types times steps. A larger program with whole counts does not get past its root in minutes."""
SAMPLED_STEPS = 60
SAMPLE_LIMIT_S = 15.0
REFINING_LIMIT_S = 120.0
"""For closing the gap, if the caller sets no limit."""


class Iteration(NamedTuple):
    statement: str
    trial: float
    lcoh: float


class _Point(NamedTuple):
    built: Ints
    cost_per_h: float
    hydrogen_kg_per_h: float


@dataclass(frozen=True, eq=False)
class Outcome:
    operation: Operation
    bound: float
    """No design and schedule has a lower levelized cost."""
    iterations: list[Iteration]

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.bound / self.operation.lcoh)


def least_lcoh(hub: Hub, gap: float, job: Job) -> Outcome:
    search = _Search(hub, gap, job, Cuts(hub, replace(job.budget, deadline=math.inf)))
    built, lcoh = search.on_cuts()
    search.bound = search.cuts.least_lcoh(lcoh * (1 + gap))
    search.try_design(built, lcoh, job.stage(0.5, 0.8))
    if math.isinf(job.budget.deadline):
        budget = replace(job.budget, deadline=time.monotonic() + REFINING_LIMIT_S)
        search.job = replace(job, budget=budget)
    for refine in (search.on_a_sample, search.on_counts, search.on_single_blocks):
        if search.is_open:
            refine(built, lcoh)
    if search.best is None:
        raise Infeasible(
            "No schedule was found in which a block runs: the supply stays below the blocks' "
            "minimum load. Raise the tiers' limit_mw, or offer smaller blocks."
        )
    return Outcome(search.best, min(search.bound, search.best.lcoh), search.iterations)


def _positive(lcoh: float) -> float:
    if lcoh <= 0:
        raise InputError(
            "The hub would cost nothing or less, so it has no levelized cost. Check the costs of "
            "the site and the blocks, and the signs of the prices."
        )
    return lcoh


@dataclass(eq=False)
class _Search:
    hub: Hub
    gap: float
    job: Job
    cuts: Cuts
    bound: float = 0.0
    best: Operation | None = None
    iterations: list[Iteration] = field(default_factory=list)

    @property
    def is_open(self) -> bool:
        is_proven = self.best is not None and self.bound >= self.best.lcoh * (1 - self.gap)
        return not is_proven and self.job.budget.left_s > 0

    def on_cuts(self) -> tuple[Ints, float]:
        """The best design with fractional counts, and its levelized cost."""
        budget, points = self.job.budget.share(0.6), list[_Point]()
        trial = self._first_trial()
        # Designs lie much closer together than the gap asked for, and a cut is cheap.
        tolerance = min(self.gap / 5, 1e-4)
        for _ in range(MOST_ITERATIONS):
            point = self._cut(trial, points, tolerance, budget)
            if point.hydrogen_kg_per_h <= 0:
                if not budget.left_s:
                    break
                trial *= 4
                continue
            lcoh = _positive(point.cost_per_h / point.hydrogen_kg_per_h)
            self.iterations.append(Iteration("fractional counts", trial, lcoh))
            trial, change = lcoh, abs(lcoh / trial - 1)
            if change <= tolerance or not budget.left_s:
                break
        return point.built, trial

    def _first_trial(self) -> float:
        """The cost if the cheapest blocks took all the power there is. Also makes the first cut."""
        hub = self.hub
        index = int((hub.block_costs_per_h / hub.sizes_mw).argmin())
        draw = hub.types[index].draw_mw(1.0, 1.0) / hub.converter_efficiency
        kg_per_mwh = hub.types[index].hydrogen_kg_per_h(1.0, 1.0) / draw
        demand_mw = np.minimum(hub.supply.available_mw.sum(axis=0), draw * hub.capacity_mw)
        if not demand_mw.any():
            raise Infeasible("No tier of the supply ever has power. Raise a tier's limit_mw.")
        self.cuts.add(np.full(len(hub.supply), kg_per_mwh))
        blocks = hub.block_costs_per_h[index] * hub.capacity_mw / hub.sizes_mw[index]
        cost = hub.site_cost_per_h + blocks + hub.supply.cost_per_h(demand_mw)
        return _positive(float(cost / (kg_per_mwh * demand_mw.mean())))

    def _cut(
        self, trial: float, points: list[_Point], tolerance: float, budget: highs.Budget
    ) -> _Point:
        """Add cuts until they prove one of the points the best at this trial cost."""

        def excess(point: _Point) -> float:
            return point.cost_per_h - trial * point.hydrogen_kg_per_h

        years = {}
        for _ in range(MOST_CUTS_EACH):
            built, bound = self.cuts.best(trial)
            best = min(points, key=excess, default=None)
            if best and (excess(best) - bound <= tolerance * best.cost_per_h or not budget.left_s):
                break
            self.job.tell(0.5 - 0.5 * 0.85 ** len(points), f"Choosing blocks at {trial:.4g} a kg")
            key = self.hub.pooled(built).round(9).tobytes()
            if not (is_known := key in years):
                years[key] = relaxed_year(self.hub, built, trial, self.cuts.budget)
                self.cuts.add(years[key].price_kg_per_mwh)
            cost = self.hub.fixed_cost_per_h(built) + years[key].electricity_per_h
            points.append(_Point(built, cost, years[key].hydrogen_kg_per_h))
            if is_known:
                break
        return min(points, key=excess)

    def try_design(self, built: Ints, lcoh: float, job: Job) -> None:
        slack_per_h = self.gap / 10 * self.hub.fixed_cost_per_h(built)
        counts = commit(self.hub, built, lcoh, slack_per_h, job)
        job.tell(1.0, "Scheduling each block")
        self._offer(dispatch(self.hub, built, counts, lcoh, self.cuts.budget))

    def _offer(self, blocks: list[BlockRun]) -> float:
        operation = Operation(self.hub, blocks).verified()
        if _positive(operation.lcoh) < (self.best.lcoh if self.best else math.inf):
            self.best = operation
        return operation.lcoh

    def _candidates(self) -> Floats:
        """The most of each type that a better design can have."""
        return self.hub.most * (self.cuts.promising(self.best.lcoh) if self.best else 1.0)

    def on_a_sample(self, built: Ints, lcoh: float) -> None:
        """Fractional counts cannot see that small blocks use weak wind. Whole ones on a sample of
        the steps can, but see no ramps, so the capacity with each pair of ramps is kept."""
        hub, supply = self.hub, self.hub.supply
        if len(supply) <= 2 * SAMPLED_STEPS:
            return
        self.job.tell(0.8, "Choosing the blocks' sizes")
        worth_per_mwh = lcoh * max(each.hydrogen_kg_per_h(1.0, 1.0) for each in hub.types)
        usable_mw = (supply.available_mw * (supply.price_per_mwh < worth_per_mwh)).sum(axis=0)
        middles = (np.arange(SAMPLED_STEPS) + 0.5) * len(supply) / SAMPLED_STEPS
        sample = supply[np.argsort(usable_mw)[middles.astype(int)]]
        most, model = self._candidates(), Model(SAMPLED_STEPS)
        numbers, fixed = chosen_blocks(model, hub, most)
        limits = [each.limits(supply.step_h)[1:] for each in hub.types]
        for ramps in set(limits):
            sizes_mw = hub.sizes_mw * np.array([each == ramps for each in limits])
            model.equal((numbers * sizes_mw).sums([(0, len(most))]), float(sizes_mw @ built))
        fleets = {int(index): numbers[index : index + 1] for index in np.flatnonzero(most)}
        unhurried = replace(hub, supply=replace(sample, step_h=math.inf))
        program = Counted.of(model, unhurried, fleets, integer=True).program(lcoh, fixed)
        deadline = min(self.job.budget.share(0.3).deadline, time.monotonic() + SAMPLE_LIMIT_S)
        slack = self.gap / 5 * hub.fixed_cost_per_h(built) * SAMPLED_STEPS
        budget = replace(self.job.budget, deadline=deadline)
        values = highs.solve(program, budget, absolute_gap=slack).values
        if values is not None:
            proposed = numbers.value(values).round().astype(np.int64)
            if (proposed != built).any():
                self.try_design(proposed, lcoh, self.job.stage(0.82, 0.9))

    def on_counts(self, built: Ints, lcoh: float) -> None:
        most = self._candidates()
        origins = np.flatnonzero(most)
        self._iterate("whole counts", origins, most[origins], lcoh)

    def on_single_blocks(self, built: Ints, lcoh: float) -> None:
        """Counts of at most one are exact."""
        origins = np.repeat(np.arange(len(built)), self._candidates().astype(np.int64))
        self._iterate("single blocks", origins, np.ones(len(origins)), lcoh)

    def _iterate(self, statement: str, origins: Ints, most: Floats, trial: float) -> None:
        """Design and schedule in one program, with one fleet for each of the types `origins`."""
        steps = len(self.hub.supply)
        if not len(origins) and self.best:
            self.bound = self.best.lcoh
        if not 0 < len(origins) * steps <= MOST_COUNTS:
            return
        hub, model = replace(self.hub, types=[self.hub.types[i] for i in origins]), Model(steps)
        numbers, fixed = chosen_blocks(model, hub, most)
        twins = np.flatnonzero(np.diff(origins) == 0)
        model.at_most(numbers[twins + 1], numbers[twins])
        fleets = {index: numbers[index : index + 1] for index in range(len(origins))}
        counted = Counted.of(model, hub, fleets, integer=True)
        hopeless = 1000 * trial
        for _ in range(MOST_ITERATIONS):
            before = self.best
            trial = before.lcoh if before else trial
            self.job.tell(0.9, f"Closing the gap with {statement}, at {trial:.5g} a kg")
            least_kg_per_h = self._least_cost_per_h() / trial
            slack = 0.8 * self.gap * trial * max(least_kg_per_h, 0.0) * steps
            solution = highs.solve(
                counted.program(trial, fixed), self.job.budget, absolute_gap=slack
            )
            if least_kg_per_h > 0:
                # Whatever beats the trial makes at least this much hydrogen.
                proven = trial + min(solution.bound, 0.0) / steps / least_kg_per_h
                self.bound = max(self.bound, proven)
            if solution.values is None:
                return
            built = numbers.value(solution.values).round().astype(np.int64)
            counts = {i: count for i, count in counted.counts(solution.values).items() if built[i]}
            runs = dispatch(hub, built, counts, trial, self.cuts.budget)
            lcoh = self._offer([replace(run, type=int(origins[run.type])) for run in runs])
            if math.isinf(lcoh):
                if self.best or trial > hopeless:
                    return
                trial *= 4
                continue
            self.iterations.append(Iteration(statement, trial, lcoh))
            if not self.is_open or (before and lcoh >= trial * (1 - 1e-9)):
                return

    def _least_cost_per_h(self) -> float:
        hub, supply = self.hub, self.hub.supply
        blocks = (hub.block_costs_per_h / hub.sizes_mw).min() * hub.capacity_mw
        income = (supply.available_mw * np.minimum(supply.price_per_mwh, 0.0)).sum(axis=0).mean()
        return float(hub.site_cost_per_h + blocks + income)
