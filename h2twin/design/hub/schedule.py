"""From a design to counts, and from counts to a schedule for each block."""

import time
from collections.abc import Mapping
from dataclasses import replace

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
    fleets = {index: _Spells(model, hub, index, count) for index, count in counts.items()}
    made = model.total(hub.types[i].hydrogen_kg_per_h(*each.sums) for i, each in fleets.items())
    drawn = model.total(hub.types[i].draw_mw(*each.sums) for i, each in fleets.items())
    cost = buy(model, hub, drawn)
    values = highs.solve(model.minimising([cost - made * lcoh]), budget).values
    if values is None:
        raise H2TwinError("The solver found no power for the blocks that it had started.")
    return [
        BlockRun(index, power_mw)
        for index, spells in fleets.items()
        for power_mw in spells.by_block(values, int(built[index]))
    ]


class _Spells:
    """One type's unbroken spells of running. Blocks that start and stop together share one."""

    def __init__(self, model: Model, hub: Hub, index: int, count: Ints) -> None:
        block, self._count = hub.types[index], count
        limits = block.limits(hub.supply.step_h)
        self._levels = np.unique(count[count > 0])
        blocks: dict[tuple[int, int], int] = {}
        for level, number in zip(self._levels, np.diff(self._levels, prepend=0), strict=True):
            for spell in _spells(count >= level):
                blocks[spell] = blocks.get(spell, 0) + int(number)
        lengths = np.array([end - first for first, end in blocks], np.int64)
        ends = np.cumsum(lengths)
        self._place = dict(zip(blocks, (ends - lengths).tolist(), strict=True))
        step = np.concatenate([np.arange(0), *(np.arange(*spell) for spell in blocks)])
        is_first, is_last = np.zeros((2, len(step)), bool)
        is_first[ends - lengths], is_last[ends - 1] = True, True

        highest = np.minimum(
            np.where(is_first & (step > 0), limits.first, 1.0),
            np.where(is_last & (step < len(count) - 1), limits.last, 1.0),
        )
        load = model.variable(limits.least, highest, at=step)
        if min(limits.rise, limits.fall) < 1 - limits.least and len(step):
            model.within(-limits.fall, (load - load.earlier())[~is_first], limits.rise)
        self._power_mw = load * block.capacity_mw

        power_mw = model.constant()
        if len(step):
            weighted = self._power_mw * np.repeat(list(blocks.values()), lengths).astype(float)
            order = np.argsort(step, kind="stable")
            edges = np.searchsorted(step[order], np.arange(len(count) + 1)).tolist()
            power_mw = weighted[order].sums(list(zip(edges, edges[1:], strict=False)))
        self.sums: tuple[Linear, Linear] = (model.constant(count * block.capacity_mw), power_mw)
        """The capacity that runs, and its power."""

    def by_block(self, values: Floats, built: int) -> list[Floats]:
        solved, powers = self._power_mw.value(values), list[Floats]()
        for level in self._levels.tolist():
            power_mw = np.zeros(len(self._count))
            for first, end in _spells(self._count >= level):
                place = self._place[first, end]
                power_mw[first:end] = solved[place : place + end - first]
            powers += [power_mw] * (level - len(powers))
        return powers + [np.zeros(len(self._count))] * (built - len(powers))


def _spells(is_on: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(is_on, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
