"""The best sizes, by branch and bound under the ceilings of the designs tried so far.

A ceiling is convex in the sizes, so over a box of sizes it is highest at a corner. Each design
that is tried adds a ceiling which touches the truth there. Boxes are split until none can hold a
design that is better, by more than the tolerance, than the best one tried.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from h2twin.design.peaker.equipment import Equipment, Sizes
from h2twin.design.peaker.worth import Ceiling, Market, lowest_ceiling
from h2twin.design.study import Job
from h2twin.design.vessel.bank import bank_cost, least_cost_per_m3
from h2twin.series.series import Floats, Ints

TOLERANCE, LIMITED_TOLERANCE = 5e-4, 2e-3
"""Of the yearly value, or of the fixed costs if they are larger. Under a daily limit the
ceilings are less exact."""
MOST_TRIED, MOST_SPLITS, SPLIT_AT_ONCE = 200, 400, 128
_CORNERS = np.array(list(product((0, 1), repeat=3)), dtype=bool)
_NEARBY = np.exp(np.sinh(np.linspace(-5.5, 5.5, 37)) / 20)


class Found(NamedTuple):
    sizes: Sizes
    value: float
    """A year's margin less the fixed costs, if steps may be shared between modes."""
    bound: float
    """No design within the limits has more."""


class _Boxes(NamedTuple):
    low: Floats
    """Turbine, electrolyzer and store, in a row for each box."""
    high: Floats
    pressure: Ints
    """An index of `Equipment.pressures_bar`."""

    def part(self, chosen: Ints) -> "_Boxes":
        return _Boxes(self.low[chosen], self.high[chosen], self.pressure[chosen])

    @staticmethod
    def joined(parts: Sequence["_Boxes"]) -> "_Boxes":
        return _Boxes(*map(np.concatenate, zip(*parts, strict=True)))


class _Cut:
    """A ceiling as tables. It is proportional to the sizes, and convex in the electrolyzer's
    share and in the compressor's energy, so lines between its entries lie above it."""

    def __init__(self, ceiling: Ceiling, sizes: Sizes) -> None:
        equipment, years = ceiling.market.equipment, ceiling.market.days.years
        widest = equipment.study.electrolyzer.most_mw / equipment.study.turbine.least_mw
        near = max(sizes.electrolyzer_mw / sizes.turbine_mw, 0.01) * _NEARBY
        self.ratios = np.unique([0.0, *near[near < widest], widest])
        ends = [ceiling.making(equipment.pressures_bar[end]) for end in (0, -1)]
        self.machines = [
            np.array([ceiling.machines_by_day(1.0, r * making).sum() for r in self.ratios]) / years
            for making in ends
        ]
        self.store = float(ceiling.store_by_day.sum()) / years


class _Bounds:
    def __init__(self, equipment: Equipment) -> None:
        study, bars = equipment.study, equipment.pressures_bar
        self._equipment = equipment
        self._turbine = equipment.fixed_cost(Sizes(1.0, 0.0, 0.0, bars[0]))
        self._making = np.array([equipment.fixed_cost(Sizes(0.0, 1.0, 0.0, bar)) for bar in bars])
        self._charge = study.economics.capital_charge + study.store.upkeep_share
        self._m3_per_kg = np.array([equipment.volume_m3(1.0, bar) for bar in bars])
        per_m3 = np.array([least_cost_per_m3(study.vessel, bar) for bar in bars])
        self._least_per_kg = self._charge * per_m3 * self._m3_per_kg
        energy = np.array([equipment.compression_kwh_per_kg[bar] for bar in bars])
        self._mix = (energy - energy[0]) / (np.ptp(energy) or 1.0)

    def of(self, boxes: _Boxes, cuts: Sequence[_Cut]) -> Floats:
        """The most yearly value that a design in each box can have."""
        low, high, pressure = boxes
        turbine = np.array([low[:, 0], low[:, 0], high[:, 0], high[:, 0]])
        making = np.array([low[:, 1], high[:, 1], low[:, 1], high[:, 1]])
        fixed = turbine * self._turbine + making * self._making[pressure]
        ratio, mix, per_kg = making / turbine, self._mix[pressure], self._least_per_kg[pressure]
        smallest = np.zeros(len(low))
        for index in np.unique(pressure):
            rows, bar = pressure == index, self._equipment.pressures_bar[index]
            volume = low[rows, 2] * self._m3_per_kg[index]
            smallest[rows] = self._charge * bank_cost(self._equipment.study.vessel, volume, bar)
        bound = np.full(len(low), np.inf)
        for cut in cuts:
            first, last = (np.interp(ratio, cut.ratios, table) for table in cut.machines)
            machines = (turbine * (first + mix * (last - first)) - fixed).max(axis=0)
            # Vessels cost no less than the box's smallest bank, nor than the best price per kg.
            margin = cut.store - per_kg
            store = np.minimum(
                high[:, 2] * cut.store - smallest,
                margin * np.where(margin > 0, high[:, 2], low[:, 2]),
            )
            bound = np.minimum(bound, machines + store)
        return bound


def yearly_value(ceiling: Ceiling, sizes: Sizes) -> float:
    market = ceiling.market
    margin = float(ceiling.by_day(sizes).sum()) / market.days.years
    return margin - market.equipment.fixed_cost(sizes)


def search(market: Market, job: Job, start: Sizes | None = None) -> Found:
    """If time runs out, the best so far; its bound holds all the same."""
    equipment, study = market.equipment, market.equipment.study
    bounds, count = _Bounds(equipment), len(equipment.pressures_bar)
    least = np.array([study.turbine.least_mw, study.electrolyzer.least_mw, study.store.least_kg])
    most = np.array([study.turbine.most_mw, study.electrolyzer.most_mw, study.store.most_kg])
    boxes = _Boxes(np.tile(least, (count, 1)), np.tile(most, (count, 1)), np.arange(count))
    ceilings = np.full(count, np.inf)
    guess = np.clip(most[0] * np.array([1.0, 0.2, 60.0]), least, most).tolist()
    trial = start or Sizes(guess[0], guess[1], guess[2], equipment.pressures_bar[count // 2])
    cuts: list[_Cut] = []
    tried: dict[Sizes, float] = {}
    closed, tolerance = -np.inf, TOLERANCE if market.most_steps is None else LIMITED_TOLERANCE
    for _ in range(MOST_SPLITS):
        if trial not in tried:
            job.tell(1 - 0.95 ** len(tried), f"Trying design {len(tried) + 1}")
            ceiling = lowest_ceiling(market, trial)
            cuts.append(_Cut(ceiling, trial))
            tried[trial] = yearly_value(ceiling, trial)
            ceilings = np.minimum(ceilings, bounds.of(boxes, cuts[-1:]))
            best = max(tried, key=tried.__getitem__)
            allowed = tolerance * max(abs(tried[best]), equipment.fixed_cost(best), 1.0)
        is_open = ceilings > tried[best] + allowed
        closed = ceilings[~is_open].max(initial=closed)
        order = np.flatnonzero(is_open)[np.argsort(-ceilings[is_open], kind="stable")]
        boxes, ceilings = boxes.part(order), ceilings[order]
        if not len(order) or len(tried) >= MOST_TRIED or job.budget.left_s == 0:
            break
        top = boxes.part(np.arange(min(len(order), SPLIT_AT_ONCE)))
        trial, promise = _best_corner(top, bounds, cuts, equipment)
        if trial in tried or promise < (tried[best] + ceilings[0]) / 2:
            # Between two ceilings a box's bound shrinks only slowly, so add one of its own.
            centre = _tidy((top.low[0] + top.high[0]) / 2).clip(least, most).tolist()
            trial = Sizes(centre[0], centre[1], centre[2], equipment.pressures_bar[top.pressure[0]])
            halves, halved = _halves(top, ceilings[: len(top.low)] + allowed, bounds, cuts)
            rest = np.arange(len(top.low), len(order))
            boxes = _Boxes.joined([halves, boxes.part(rest)])
            ceilings = np.append(halved, ceilings[rest])
    bound = float(ceilings.max(initial=max(closed, tried[best])))
    plain = _plain(best, least, most)
    value = yearly_value(lowest_ceiling(market, plain), plain)
    if value < tried[best] - allowed / 2:
        plain, value = best, tried[best]
    return Found(plain, value, bound)


def _plain(sizes: Sizes, least: Floats, most: Floats) -> Sizes:
    """Nearly the same, with four digits, and on a limit where it is close to one."""
    rounded = np.array([float(f"{size:.4g}") for size in sizes[:3]]).clip(least, most)
    rounded = np.select([rounded > 0.99 * most, rounded < 1.01 * least], [most, least], rounded)
    turbine, making, store = rounded.tolist()
    return Sizes(turbine, making, store, sizes.pressure_bar)


def _best_corner(
    boxes: _Boxes, bounds: _Bounds, cuts: Sequence[_Cut], equipment: Equipment
) -> tuple[Sizes, float]:
    points = np.where(_CORNERS[:, None], boxes.high, boxes.low).reshape(-1, 3)
    pressure = np.tile(boxes.pressure, len(_CORNERS))
    promise = bounds.of(_Boxes(points, points, pressure), cuts)
    best = int(promise.argmax())
    turbine, making, store = points[best].tolist()
    return Sizes(turbine, making, store, equipment.pressures_bar[pressure[best]]), promise[best]


def _tidy(sizes: Floats) -> Floats:
    return sizes.round(4)


def _halves(
    boxes: _Boxes, above: Floats, bounds: _Bounds, cuts: Sequence[_Cut]
) -> tuple[_Boxes, Floats]:
    """Each box cut in two, and the halves' ceilings. `above` lies a little over each box's own."""
    low, high, pressure = boxes
    # Sizes span orders of magnitude, so a wide range is cut near its geometric middle.
    middle = _tidy(np.sqrt(np.maximum(low, high / 50) * high)).clip(low, high)
    options = []
    for across in np.eye(3, dtype=bool):
        options.append(_Boxes(low, np.where(across, middle, high), pressure))
        options.append(_Boxes(np.where(across, middle, low), high, pressure))
    every = _Boxes.joined(options)
    ceilings = bounds.of(every, cuts)
    # The cut that lowers the ceilings most, unless its range is narrow already.
    gain = above - ceilings.reshape(3, 2, -1).mean(axis=1)
    width = ((high - low) / np.maximum(high, 1e-9)).T
    across = (gain * np.sqrt(width)).argmax(axis=0)
    lower = 2 * across * len(low) + np.arange(len(low))
    chosen = np.concatenate([lower, lower + len(low)])
    return every.part(chosen), ceilings[chosen]
