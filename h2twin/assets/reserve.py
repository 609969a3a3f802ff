"""Reserve capacity that the electrolyzers offer to the grid's operator.

A call moves the running units along their curves; none starts or stops for it. The curve's
flattest segment turns MW into kg/h, which errs on the safe side for both tanks and ramps. All
offers share the same units and tanks, so the first reserve of a plant states the rules for all.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.assets.asset import Asset, Input, Quantities, Stage, Trend
from h2twin.assets.buses import POWER, Port
from h2twin.assets.context import Horizon, Operation, Rows
from h2twin.assets.electrolyzer import Electrolyzer, Terms
from h2twin.assets.grid import GRID
from h2twin.assets.storage import Storage
from h2twin.blocks.checks import Excess, outside
from h2twin.schema.table import FilePath, Positive
from h2twin.schema.varying import Span, Varying, VaryingAmount
from h2twin.series.series import Floats, Ints

if TYPE_CHECKING:
    from h2twin.milp.model import Linear
    from h2twin.plant import Plant
    from h2twin.scheduling.problem import Problem

PRICE = "price_per_mw_h"
DIRECTIONS = {"up": -1.0, "down": 1.0}
"""The sign of a call's change in the power drawn."""


class Reserve(Asset):
    """Capacity that the running electrolyzers hold ready, where that pays. Give either
    `price_per_mw_h` or `prices`."""

    KIND = "reserve"
    STAGE = Stage.SERVICE

    direction: Literal["up", "down", "both"]
    """`up` is drawing less, `down` drawing more, and `both` the same amount either way."""
    price_per_mw_h: VaryingAmount | None = None
    """Income for each MW and hour offered."""
    prices: FilePath | None = None
    """A price file of the same; the path is relative to the plant file."""
    column: str | None = None
    """Its column, if it has several."""
    timezone: str | None = None
    """The clock of its times, if it states none. Left out: the plant's."""
    duration_h: Positive
    """How long a full call must be borne, by hydrogen in the tanks or by room in them."""
    response_s: Positive = 300.0
    """The time in which a call must be met, within the units' ramp limits."""
    block_h: Annotated[int, Field(strict=True, ge=1, le=24)] | None = None
    """The offer is constant in blocks of so many hours from local midnight. Left out: a step."""
    max_mw: VaryingAmount | None = None
    """The largest offer."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.price_per_mw_h is None) == (self.prices is None):
            raise ValueError("give either price_per_mw_h or prices")
        if self.prices is None and (self.column or self.timezone):
            raise ValueError("column and timezone go with prices, a file")
        if self.block_h and 24 % self.block_h:
            raise ValueError(f"block_h must divide the 24 hours of a day; got {self.block_h}")
        return self

    def serves(self, direction: str) -> bool:
        return self.direction in (direction, "both")

    @property
    def sells_capacity(self) -> bool:
        return True

    def ports(self) -> Sequence[Port]:
        return ()

    def describe(self, currency: str) -> str:
        return f"reserve, {self.direction}, for calls of {self.duration_h:g} h"

    def check_in(self, plant: Plant, name: str) -> None:
        units = plant.electrolyzer
        if not (units and _tanks(plant)):
            raise ValueError(f"reserve.{name} needs an electrolyzer, and a storage for a call")
        if len({unit.bus for unit in units.values()}) > 1:
            raise ValueError(f"reserve.{name} needs all electrolyzers on one bus, with a storage")
        if plant.grid.market == "islanded":
            raise ValueError(f"reserve.{name} needs the grid, but grid.market is islanded")
        for each, unit in units.items():
            if len({power for _, power in unit.curve}) < len(unit.curve):
                raise ValueError(
                    f"reserve.{name} needs power to rise all along electrolyzer.{each}.curve"
                )

    def inputs(self) -> dict[str, Input]:
        price = self.price_per_mw_h
        if price is None:
            price = Varying.model_construct(
                file=self.prices, column=self.column, timezone=self.timezone
            )
        is_traded = not (isinstance(price, Varying) and price.when)
        return super().inputs() | {
            PRICE: Input(price, Span(-1e9), is_traded=is_traded, called="prices for reserve.{name}")
        }

    def series_key(self, name: str, key: str) -> str:
        return self.path(name) if key == PRICE else super().series_key(name, key)

    def _blocks(self, problem: Problem) -> Ints:
        """The number of each step's block."""
        if self.block_h is None or problem.step >= timedelta(days=1):
            return np.arange(len(problem))
        slots = [time.toordinal() * 24 + time.hour // self.block_h for time in problem.local_times]
        return np.asarray(np.unique(slots, return_inverse=True)[1])

    def _block_price(self, horizon: Horizon) -> Floats:
        """For each step, the sum of the prices in its block."""
        block = self._blocks(horizon.problem)
        return np.asarray(np.bincount(block, horizon.value(PRICE))[block], dtype=float)

    def add_rows(self, rows: Rows) -> Linear:
        """Returns the MW offered. A block that pays nothing gets no offer."""
        problem, plant = rows.problem, rows.problem.plant
        most_mw = rows.value("max_mw").clip(
            max=sum(u.capacity_mw for u in plant.electrolyzer.values())
        )
        offer = rows.variable(
            "offered_mw", 0.0, np.where(self._block_price(rows) > 0, most_mw, 0.0)
        )
        continues = np.diff(self._blocks(problem), prepend=-1) == 0
        rows.model.equal((offer - offer.earlier())[continues], 0.0, "block")
        rows.pay(offer * (-rows.value(PRICE) * rows.step_h))

        # Power drawn is headroom upward. In the step that limits a block, it earns the whole block.
        upward = (
            (each, Horizon(problem, n)) for n, each in plant.reserve.items() if each.serves("up")
        )
        worth = sum((each._block_price(at).clip(0) for each, at in upward), np.zeros(rows.steps))
        has_own = any(term.most.any() for term in rows.site.flows[POWER] if term.asset != GRID)
        fee = 0.0 if problem.deviation_fee_per_mwh is None else problem.deviation_fee_per_mwh
        rows.site.waste_pays |= (worth > 0) & (has_own | (problem.import_price <= fee + worth))
        rows.site.least_power_price = np.where(worth > 0, 0.0, rows.site.least_power_price)
        return offer

    def add_site_rows(self, rows: Rows) -> None:
        problem, model, terms, plant = rows.problem, rows.model, rows.site.terms, rows.problem.plant
        if rows.name != next(iter(plant.reserve)):
            return
        level, rate = model.total(terms[name] for name in _tanks(plant)), _kg_per_mwh(plant)
        before = level.earlier(before=sum(problem.state.level_kg[name] for name in _tanks(plant)))
        for way, sign in DIRECTIONS.items():
            if not (served := {n: each for n, each in plant.reserve.items() if each.serves(way)}):
                continue
            for response_s in sorted({each.response_s for each in served.values()}):
                due = model.total(terms[n] for n, r in served.items() if r.response_s <= response_s)
                shares = (_share(rows, n, terms[n], way, response_s) for n in plant.electrolyzer)
                model.at_most(due, model.total(shares), f"headroom_{way}")
            held = model.total(terms[name] for name in served)
            called_kg = model.total(terms[n] * (r.duration_h * rate) for n, r in served.items())
            limit_kg, limit_kg_per_h = _tank_limits(problem, way)
            for edge in (before, level):
                model.at_most(called_kg, (limit_kg - edge) * sign, f"tanks_{way}")
            if np.isfinite(limit_kg_per_h).any():
                flow = (level - before) * (sign / rows.step_h) + held * rate
                model.at_most(flow, limit_kg_per_h, f"tank_rate_{way}")
            if np.isfinite(limit_mw := problem.grid_limits_mw[sign > 0]).any():
                model.at_most(terms[GRID] * sign + held, limit_mw, f"grid_{way}")

    def derive(self, decided: Operation) -> dict[str, Floats]:
        return {PRICE: decided.value(PRICE)}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        return {"reserve_income": -operation[PRICE] * operation["offered_mw"] * operation.step_h}

    def check(self, operation: Operation) -> Excess:
        offer, plant = operation["offered_mw"], operation.problem.plant
        yield "offer", outside(0.0, offer, operation.value("max_mw"))
        yield "block", abs(np.diff(offer))[np.diff(self._blocks(operation.problem)) == 0]
        for way in filter(self.serves, DIRECTIONS):
            served = {n: each for n, each in plant.reserve.items() if each.serves(way)}
            quicker = (n for n, other in served.items() if other.response_s <= self.response_s)
            lacking = sum(operation.of(name)["offered_mw"] for name in quicker)
            for name, unit in plant.electrolyzer.items():
                own = operation.of(name)
                room_mw = DIRECTIONS[way] * (_end_mw(unit, own, way) - own["power_mw"])
                reach_mw = np.minimum(room_mw, _reach_mw(unit, way, self.response_s))
                lacking = lacking - reach_mw * unit.is_ready(own)
            yield f"headroom {way}", np.asarray(lacking)
            yield from _backing_excess(operation, served, way)

    def totals(self, operation: Operation) -> Mapping[str, float]:
        return {"mean_reserve_mw": float(operation["offered_mw"].mean())}

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        return {"offered_mw": np.zeros(horizon.steps)}

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        return {each.name: each.asset.at_rest(each) for each in planned}

    def caveat(self, name: str) -> str:
        return f"Every offer of {name} is taken as accepted. Its room is kept; no call is answered."

    def trends(self, name: str) -> Sequence[Trend]:
        label = f"{name}, {self.direction}"
        return [
            Trend("Reserve, MW", label, "offered_mw"),
            Trend("Reserve, {currency}/MW/h", label, PRICE),
        ]


def _tanks(plant: Plant) -> dict[str, Storage]:
    """Those on the electrolyzers' bus."""
    buses = {unit.bus for unit in plant.electrolyzer.values()}
    return {name: tank for name, tank in plant.storage.items() if tank.on_bus in buses}


def _mwh_per_kg(unit: Electrolyzer) -> float:
    slopes = ((p1 - p0) / (r1 - r0) for (r0, p0), (r1, p1) in pairwise(unit.curve))
    return min(slopes, default=math.inf)


def _kg_per_mwh(plant: Plant) -> float:
    """The most by which a MWh called changes production."""
    return 1 / min(map(_mwh_per_kg, plant.electrolyzer.values()), default=math.inf)


def _reach_mw(unit: Electrolyzer, way: str, response_s: float) -> float:
    """How far its ramp limit lets a unit move in this time."""
    ramp = unit.max_ramp_down_kg_per_h_per_h if way == "up" else unit.max_ramp_up_kg_per_h_per_h
    return (ramp or math.inf) * response_s / 3600 * _mwh_per_kg(unit)


def _end_mw(unit: Electrolyzer, horizon: Horizon, way: str) -> Floats:
    """The power to which a call can take a unit."""
    low = unit.min_load_kg_per_h
    high = np.maximum(unit.capacity_kg_per_h * horizon.value("available"), low)
    return unit.warm_power_mw(np.full(horizon.steps, low) if way == "up" else high)


def _tank_limits(problem: Problem, way: str) -> tuple[Floats, Floats]:
    """The level in kg towards which a call moves all tanks together, and their fastest kg/h."""
    level, rate = np.zeros((2, len(problem)))
    for name, tank in _tanks(problem.plant).items():
        levels = tank.levels(own := Horizon(problem, name))
        level += levels.low if way == "up" else levels.high
        rate += own.value("max_draw_kg_per_h" if way == "up" else "max_fill_kg_per_h")
    return level, rate


def _share(rows: Rows, name: str, terms: Terms, way: str, response_s: float) -> Linear:
    """What one unit can give in this time."""
    model, unit, own = (
        rows.model,
        rows.problem.plant.electrolyzer[name],
        Horizon(rows.problem, name),
    )
    powers = unit.warm_power_mw(unit.rates)
    reach = min(float(powers[-1] - powers[0]), _reach_mw(unit, way, response_s))
    share = model.variable(0.0, reach, name=f"{name}_{way}_mw")
    is_steady = terms.commitment.on - terms.commitment.start
    model.at_most(share, is_steady * reach, f"{name}_{way}_reach")
    room = terms.point.in_stage(-1) * _end_mw(unit, own, way) - terms.point.value(powers)
    model.at_most(share, room * DIRECTIONS[way], f"{name}_{way}_room")
    return share


def _backing_excess(operation: Operation, served: Mapping[str, Reserve], way: str) -> Excess:
    problem, sign, rate = operation.problem, DIRECTIONS[way], _kg_per_mwh(operation.problem.plant)
    offers = {name: operation.of(name)["offered_mw"] for name in served}
    tanks = [operation.of(name) for name in _tanks(problem.plant)]
    levels = np.sum(
        [np.append(tank.state, tank["level_kg"]) for tank in tanks]
        or np.zeros((1, operation.steps + 1)),
        axis=0,
    )
    held = np.sum(list(offers.values()), axis=0)
    called_kg = np.sum([offers[n] * each.duration_h * rate for n, each in served.items()], axis=0)
    limit_kg, limit_kg_per_h = _tank_limits(problem, way)
    room_kg = np.minimum(sign * (limit_kg - levels[:-1]), sign * (limit_kg - levels[1:]))
    yield f"tanks {way}", called_kg - room_kg
    yield f"tank rate {way}", sign * np.diff(levels) / problem.step_h + held * rate - limit_kg_per_h
    limit_mw = problem.grid_limits_mw[sign > 0]
    yield f"grid limit {way}", sign * operation.of(GRID)["power_mw"] + held - limit_mw
