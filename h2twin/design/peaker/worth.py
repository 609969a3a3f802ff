"""What stored hydrogen is worth in each step, and the ceiling that this puts on any design.

If the peaker could buy and sell hydrogen at some worth in each step, the steps would not depend on
each other, and it could earn no less than it does with its store. That ceiling holds for any
series of worths and any sizes (Lagrangian duality). It is lowest for the worths that
`lowest_ceiling` finds, where it equals the best operation that may share one step between several
modes.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from h2twin.blocks.timing import ROUNDING_H
from h2twin.clustering.days import Days
from h2twin.design.peaker.equipment import Equipment, Modes, Sizes
from h2twin.series.series import Floats, Ints

PROHIBITIVE = 1e12
TOLL_ROUNDS = 14


@dataclass(frozen=True, eq=False)
class Market:
    """A price for each real step; with representative days, that of the day's representative."""

    equipment: Equipment
    days: Days
    price: Floats

    @cached_property
    def most_steps(self) -> int | None:
        """In which the turbine may run in a day; None if that is every step."""
        hours = self.equipment.study.turbine.max_h_per_day
        steps = int(((hours or 25) + ROUNDING_H) / self.days.step_h)
        return steps if steps < self._table.shape[1] else None

    @cached_property
    def _table(self) -> Ints:
        """The steps of each day in a row; a short day is filled up with −1."""
        counts = np.bincount(self.days.day)
        places = np.arange(counts.max())
        return np.where(places < counts[:, None], (counts.cumsum() - counts)[:, None] + places, -1)

    def ranked(self, gain: Floats) -> Floats:
        """Each day's values from the largest down; a short day is filled up with zeros."""
        return -np.sort(-np.append(gain, 0.0)[self._table], axis=1)

    def best_cash(self, modes: Modes, worth: Floats) -> Floats:
        """For each MW and hour, with hydrogen at its worth; nothing if it is better to rest."""
        cash = modes.cash(self.price) + np.outer(modes.stored_kg_per_h, worth)
        return np.asarray(cash.max(axis=0, initial=0.0))

    @cached_property
    def on_gas(self) -> Floats:
        """What each MW of turbine earns in an hour beside a running electrolyzer."""
        nothing = np.zeros(len(self.price))
        may = self.equipment.heat_shares[0] == 0
        return self.best_cash(self.equipment.burning(0.0), nothing) if may else nothing


@dataclass(frozen=True, eq=False)
class Ceiling:
    market: Market
    worth: Floats

    @cached_property
    def _burning(self) -> Floats:
        equipment = self.market.equipment
        return self.market.best_cash(equipment.burning(*equipment.heat_shares), self.worth)

    def making(self, pressure_bar: float) -> Floats:
        return self.market.best_cash(self.market.equipment.making(pressure_bar), self.worth)

    def running_gain(self, turbine_mw: float, making: Floats) -> Floats:
        """What running the turbine adds to an hour in which the electrolyzer would earn this."""
        return np.maximum(turbine_mw * self._burning - making, turbine_mw * self.market.on_gas)

    def machines_by_day(self, turbine_mw: float, making: Floats) -> Floats:
        market, gain = self.market, self.running_gain(turbine_mw, making)
        if market.most_steps is None:
            return market.days.summed(making + gain) * market.days.step_h
        best = market.ranked(gain)[:, : market.most_steps].sum(axis=1)
        return np.asarray((market.days.summed(making) + best) * market.days.step_h)

    @cached_property
    def store_by_day(self) -> Floats:
        """What each kg of store earns by being full whenever the worth is about to rise."""
        return self.market.days.summed(np.maximum(np.diff(self.worth, append=0.0), 0.0))

    def by_day(self, sizes: Sizes) -> Floats:
        making = sizes.electrolyzer_mw * self.making(sizes.pressure_bar)
        return self.machines_by_day(sizes.turbine_mw, making) + sizes.store_kg * self.store_by_day


def lowest_ceiling(market: Market, sizes: Sizes) -> Ceiling:
    """Under a daily limit it is only nearly the lowest: each day gets a toll on running, which is
    moved until the turbine just keeps the limit."""
    most, day = market.most_steps, market.days.day
    if most is None:
        return Ceiling(market, _Choices.of(market, sizes, 0 * market.price).worths(sizes))

    # The first tolls are what a step would gain if the turbine kept to each day's highest prices.
    cheap = market.price < market.ranked(market.price)[day, max(most - 1, 0)]
    held = Ceiling(market, _Choices.of(market, sizes, cheap * PROHIBITIVE).worths(sizes))
    making = sizes.electrolyzer_mw * held.making(sizes.pressure_bar)
    gains = market.ranked(held.running_gain(sizes.turbine_mw, making))
    toll, stride = gains[:, most], (gains[:, 0] + gains[:, 0].mean()) / 16
    ceilings, last_way = [held], 0 * toll
    for _ in range(TOLL_ROUNDS):
        choices = _Choices.of(market, sizes, toll[day])
        ceilings.append(Ceiling(market, choices.worths(sizes)))
        running = choices.running(ceilings[-1].worth, sizes.store_kg)
        way = np.sign((market.days.summed(running) - most).round(6))
        way *= (toll > 0) | (way > 0)
        if not way.any():
            break
        stride = stride * np.select([way * last_way < 0, way * last_way > 0], [0.5, 1.2], 1.0)
        toll, last_way = np.maximum(toll + way * stride, 0.0), way
    return min(ceilings, key=lambda each: each.by_day(sizes).sum())


class _Choices(NamedTuple):
    """All that a design can do in a step, by mode and step."""

    stored_kg: Floats
    cash: Floats
    runs: NDArray[np.bool_]

    @classmethod
    def of(cls, market: Market, sizes: Sizes, toll: Floats) -> Self:
        """`toll` is charged for each hour that the turbine runs."""
        equipment, hours = market.equipment, market.days.step_h
        making = equipment.making(sizes.pressure_bar)
        burning = equipment.burning(*set(equipment.heat_shares))
        beside = np.maximum(sizes.turbine_mw * market.on_gas - toll, 0.0)
        flows = [sizes.turbine_mw * burning.stored_kg_per_h, np.zeros(1)]
        cash = [sizes.turbine_mw * burning.cash(market.price) - toll, beside[None]]
        flows.append(sizes.electrolyzer_mw * making.stored_kg_per_h)
        cash.append(sizes.electrolyzer_mw * making.cash(market.price) + beside)
        stored_kg = np.concatenate(flows) * hours
        burns = np.arange(len(stored_kg)) < len(burning.sold_mw)
        return cls(stored_kg, np.vstack(cash) * hours, burns[:, None] | (beside > 0))

    def worths(self, sizes: Sizes) -> Floats:
        """Of one more kg in each step."""
        return _marginal_worths(*_offers(self.stored_kg, self.cash), sizes.store_kg)

    def running(self, worth: Floats, store_kg: float) -> Floats:
        """The share of each step in which the turbine runs. The store is full where the worth
        rises and empty where it falls, which tells how the steps between split their ties."""
        low, high = (
            (self.cash + np.outer(self.stored_kg, worth + nudge)).argmax(axis=0)
            for nudge in (-1e-7, 1e-7)
        )
        change = np.diff(worth, append=-np.inf)
        stretch = np.append(0, (change != 0).cumsum()[:-1])
        needed = np.diff(store_kg * (change[change != 0] > 0), prepend=0.0)
        least, most = (np.bincount(stretch, self.stored_kg[mode]) for mode in (low, high))
        split = ((needed - least) / np.maximum(most - least, 1e-9)).clip(0, 1)[stretch]
        steps = np.arange(len(worth))
        return np.asarray(self.runs[low, steps] * (1 - split) + self.runs[high, steps] * split)


def _offers(kg: Floats, cash: Floats) -> tuple[Floats, Floats, float]:
    """Each step's upper hull of cash over kg stored, from the most that can be stored down.

    Returns what storing one kg less earns on each stretch, the stretches' lengths, and that most.
    """
    levels = np.unique(kg)[::-1]
    cash = np.array([cash[kg == level].max(axis=0) for level in levels])
    # The hull's slope on a stretch is the least, over the points before it, of the steepest
    # slope to a point beyond it.
    slopes = np.full((len(levels) - 1, cash.shape[1]), np.inf)
    for first in range(len(levels) - 1):
        onward = (cash[first + 1 :] - cash[first]) / (levels[first] - levels[first + 1 :, None])
        steepest = np.maximum.accumulate(onward[::-1])[::-1]
        np.minimum(slopes[first:], steepest, out=slopes[first:])
    return slopes.T, -np.diff(levels), float(levels[0])


def _marginal_worths(slopes: Floats, lengths: Floats, most_kg: float, store_kg: float) -> Floats:
    """The value of the rest of the year is concave in the level, so it is a sorted list of slopes.
    Going back a step merges that step's offers into the list, and cuts off both ends."""
    steps, burnable_kg = len(slopes), float(lengths.sum()) - most_kg
    if not len(lengths):
        return np.zeros(steps)
    is_last = np.append(slopes[:, 1:] != slopes[:, :-1], np.ones((steps, 1), bool), axis=1)
    ends = np.broadcast_to(lengths.cumsum(), slopes.shape)[is_last]
    firsts = np.append(0, is_last.sum(axis=1).cumsum())
    merged = np.diff(ends, prepend=0.0)
    merged[firsts[:-1]] = ends[firsts[:-1]]
    offered, amounts, edges = slopes[is_last].tolist(), merged.tolist(), firsts.tolist()

    # Rising: the first is the worth of the last kg in a full store. A sliver keeps the list alive.
    values, widths = [0.0], [store_kg + 1e-7 * (1 + float(lengths.sum()))]
    when_full, when_empty = [0.0] * steps, [0.0] * steps
    for step in range(steps - 1, -1, -1):
        for offer in range(edges[step], edges[step + 1]):
            place = bisect_left(values, offered[offer])
            values.insert(place, offered[offer])
            widths.insert(place, amounts[offer])
        for end, cut in ((0, burnable_kg), (-1, most_kg)):
            while widths[end] <= cut:
                cut -= widths.pop(end)
                del values[end]
            widths[end] -= cut
        when_full[step], when_empty[step] = values[0], values[-1]

    worth, last = [], np.inf
    for low, high in zip(when_full, when_empty, strict=True):
        last = low if last < low else high if last > high else last
        worth.append(last)
    return np.array(worth)
