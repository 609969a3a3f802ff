"""From a design to counts, and from counts to a schedule for each block."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from h2twin.design.hub.counted import Counted, buy, windows
from h2twin.design.hub.operation import BlockRun
from h2twin.design.hub.problem import Hub
from h2twin.design.study import Job
from h2twin.errors import H2TwinError, InputError
from h2twin.milp import highs
from h2twin.milp.model import Linear, Model
from h2twin.series.series import Flags, Floats, Ints

WINDOW_STEPS = 48
WINDOW_LIMIT_S = 2.0
MOST_BLOCKS = 5000


def commit(hub: Hub, built: Ints, lcoh: float, slack_per_h: float, job: Job) -> dict[int, Ints]:
    """How many blocks of each type run in each step.

    The windows need not agree where they meet: a block may always start, stay and stop at its
    minimum load, so any counts whose minimum loads fit the supply can be run.
    """
    fleets = {int(index): float(built[index]) for index in np.flatnonzero(built)}
    parts = []
    for steps, kept in windows(hub, built, WINDOW_STEPS):
        job.tell(steps.start / len(hub.supply), "Deciding how many blocks run")
        part = hub.during(steps)
        counted = Counted.of(Model(len(part.supply)), part, fleets, integer=True)
        deadline = min(job.budget.deadline, time.monotonic() + WINDOW_LIMIT_S)
        values = highs.solve(
            counted.program(lcoh),
            replace(job.budget, deadline=deadline),
            absolute_gap=slack_per_h * len(part.supply),
        ).values
        counts = _all_that_fit(part, built, lcoh) if values is None else counted.counts(values)
        parts.append({index: count[kept] for index, count in counts.items()})
    return {index: np.concatenate([part[index] for part in parts]) for index in fleets}


def _all_that_fit(hub: Hub, built: Ints, lcoh: float) -> dict[int, Ints]:
    """Without time to solve: the largest blocks first, as long as power is worth buying."""
    supply, counts = hub.supply, {}
    taken_mw = np.zeros(len(supply))
    for index in sorted(np.flatnonzero(built).tolist(), key=lambda index: -hub.sizes_mw[index]):
        block = hub.types[index]
        least = (block.capacity_mw, block.min_load * block.capacity_mw)
        each_mw = block.draw_mw(*least) / hub.converter_efficiency
        pays = supply.price_per_mwh < lcoh * block.hydrogen_kg_per_h(*least) / each_mw
        left_mw = (supply.available_mw * pays).sum(axis=0) - taken_mw
        counts[index] = np.clip(left_mw // each_mw, 0, built[index]).astype(np.int64)
        taken_mw += counts[index] * each_mw
    return counts


def dispatch(
    hub: Hub, built: Ints, counts: Mapping[int, Ints], lcoh: float, budget: highs.Budget
) -> list[BlockRun]:
    """The best power for each block, if the last to start is always the first to stop."""
    if built.sum() > MOST_BLOCKS:
        raise InputError(
            f"The best design has {built.sum():,} blocks, and at most {MOST_BLOCKS:,} can be "
            "scheduled. Group the stacks into larger blocks."
        )
    model = Model(len(hub.supply))
    spells = {index: _Spells(hub, index, count) for index, count in counts.items()}
    loads = {index: each.loads(model) for index, each in spells.items()}
    made = drawn = model.constant()
    for index, each in spells.items():
        block = hub.types[index]
        running_mw = model.constant(counts[index] * block.capacity_mw)
        power_mw = each.summed(loads[index]) * block.capacity_mw
        made += block.hydrogen_kg_per_h(running_mw, power_mw)
        drawn += block.draw_mw(running_mw, power_mw)
    values = highs.solve(model.minimising([buy(model, hub, drawn) - made * lcoh]), budget).values
    if values is None:
        raise H2TwinError("The solver found no power for the blocks that it had started.")
    return [
        BlockRun(index, load * hub.sizes_mw[index])
        for index, each in spells.items()
        for load in each.by_block(each.evened(loads[index].value(values), budget), built[index])
    ]


class _Spells:
    """One type's unbroken spells of running. Blocks that start and stop together share one.

    A vector of loads has an entry for each step of each spell.
    """

    def __init__(self, hub: Hub, index: int, count: Ints) -> None:
        self._limits, self._count = hub.types[index].limits(hub.supply.step_h), count
        self._levels = np.unique(count[count > 0])
        blocks = Counter[tuple[int, int]]()
        for level, number in zip(self._levels, np.diff(self._levels, prepend=0), strict=True):
            blocks.update(dict.fromkeys(_spells(count >= level), int(number)))
        lengths = np.array([end - first for first, end in blocks], np.int64)
        ends = np.cumsum(lengths)
        self._place = dict(zip(blocks, (ends - lengths).tolist(), strict=True))
        self._step = np.concatenate([np.arange(0), *(np.arange(*spell) for spell in blocks)])
        self._blocks = np.repeat(np.array([*blocks.values()], float), lengths)
        self._is_first, self._is_last = np.zeros((2, len(self._step)), bool)
        self._is_first[ends - lengths], self._is_last[ends - 1] = True, True

    def loads(self, model: Model) -> Linear:
        limits, step = self._limits, self._step
        highest = np.minimum(
            np.where(self._is_first & (step > 0), limits.first, 1.0),
            np.where(self._is_last & (step < model.steps - 1), limits.last, 1.0),
        )
        load = model.variable(limits.least, highest, at=step)
        if min(limits.rise, limits.fall) < 1 - limits.least and len(step):
            model.within(-limits.fall, (load - load.earlier())[~self._is_first], limits.rise)
        return load

    def summed(self, loads: Linear) -> Linear:
        """Over the blocks, for each step."""
        if not len(loads):
            return Linear.of(0.0, len(self._count))
        order = np.argsort(self._step, kind="stable")
        edges = np.searchsorted(self._step[order], np.arange(len(self._count) + 1)).tolist()
        return (loads * self._blocks)[order].sums(list(pairwise(edges)))

    def evened(self, loads: Floats, budget: highs.Budget) -> Floats:
        """The same sums, shared as equally as the ramps allow. The straight lines do not care,
        but real stacks make more that way, and are not swung about for nothing."""
        if len(self._levels) < 2:
            return loads
        sums = np.bincount(self._step, loads * self._blocks, len(self._count)).astype(float)
        model = Model(len(self._count))
        even, excess = self.loads(model), model.variable(at=self._step)
        model.at_most(even - excess, sums[self._step] / self._count[self._step])
        model.equal(self.summed(even), sums)
        values = highs.solve(model.minimising([excess * self._blocks]), budget).values
        return loads if values is None else even.value(values)

    def by_block(self, loads: Floats, built: int) -> list[Floats]:
        each: list[Floats] = []
        for level in self._levels.tolist():
            load = np.zeros(len(self._count))
            for first, end in _spells(self._count >= level):
                place = self._place[first, end]
                load[first:end] = loads[place : place + end - first]
            each += [load] * (level - len(each))
        return each + [np.zeros(len(self._count))] * (built - len(each))


def _spells(is_on: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
