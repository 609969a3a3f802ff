"""A store on any bus: a tank of gas in kg, or a store of heat or cold in MWh."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.assets.asset import Inventory, Offer, Signals, hours_between
from h2twin.assets.buses import HYDROGEN, MASS, Port, Units
from h2twin.assets.commodity import Commodity
from h2twin.assets.context import Horizon, Measurement, Operation, Rows
from h2twin.blocks.checks import Excess, gain_of, level_excess
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.quota import clip
from h2twin.blocks.simulated import Meter, Room, Simulated, Values
from h2twin.blocks.storage import Levels, add_store, check_level, check_levels, levels_of
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, added
from h2twin.schema.varying import VaryingAmount, highest, in_words
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear
    from h2twin.plant import Plant

LEVEL, FILL, FILLED, MOST_DRAW = (
    "level_{amount}",
    "fill_{rate}",
    "filled_{amount}",
    "most_draw_{rate}",
)
CAPACITY, MIN, MAX_FILL, MAX_DRAW = (
    "capacity_{amount}",
    "min_{amount}",
    "max_fill_{rate}",
    "max_draw_{rate}",
)

APPROACH_H = 30 / 3600
"""A store nears a limit with this time constant, so that noise in its level shakes no valve."""
LEVEL_MARGIN, MOST_LEVEL_MARGIN = 1e-4, 0.1
"""What it keeps clear of its limits for the error in its level: a share of its capacity, and the
most in kg or MWh."""
LEVEL_GAIN = 0.01
"""The weight of each level reading against the level that the flow meter implies."""
LEVEL_NOISE, MOST_LEVEL_NOISE = 2e-4, 0.25
"""The standard deviation of a simulated level reading, likewise as a share and at most."""


class Storage(Commodity):
    """Give the keys in kg, or those in MWh."""

    KIND = "storage"
    ENERGY_KEYS = ("capacity_mwh",)
    REQUIRED = (CAPACITY, "initial_{amount}")
    SIZES = {
        f"capacity_{unit}": (f"initial_{unit}", f"min_{unit}", f"final_{unit}")
        for unit in ("kg", "mwh")
    }
    LIMITS = ("max_fill_kg_per_h", "max_draw_kg_per_h", "max_fill_mw", "max_draw_mw")
    MAY_FEED_IN = False

    capacity_kg: VaryingAmount | None
    """The highest level."""
    initial_kg: Amount | None
    """The level before the first step."""
    min_kg: VaryingAmount = 0.0
    """The lowest level: cushion gas or a reserve."""
    final_kg: Amount | None = None
    """The least level after the last step. Left out: `initial_kg`."""
    max_fill_kg_per_h: VaryingAmount | None = None
    """How fast the level may rise."""
    max_draw_kg_per_h: VaryingAmount | None = None
    """How fast the level may fall."""
    capacity_mwh: VaryingAmount | None = added(None)
    """As `capacity_kg`, on a bus in MW."""
    initial_mwh: Amount | None = added(None)
    """As `initial_kg`."""
    min_mwh: VaryingAmount = added(0.0)
    """As `min_kg`."""
    final_mwh: Amount | None = added(None)
    """As `final_kg`."""
    max_fill_mw: VaryingAmount | None = added(None)
    """As `max_fill_kg_per_h`."""
    max_draw_mw: VaryingAmount | None = added(None)
    """As `max_draw_kg_per_h`."""
    loss_per_h: Annotated[float, Field(strict=True, ge=0, le=0.5)] = added(0.0)
    """The share of the level that is lost in an hour."""

    @model_validator(mode="after")
    def _holds_its_levels(self) -> Self:
        check_levels(self, self.units.amount)
        return self

    @property
    def capacity(self) -> float:
        """The most that it ever holds."""
        return highest(self.given(CAPACITY))

    @property
    def target(self) -> float:
        """The least level after the last step."""
        final = self.given("final_{amount}")
        return float(self.given("initial_{amount}") if final is None else final)

    @property
    def gauge_range(self) -> float:
        """Its capacity, or a stand-in where only a file has that."""
        return (
            self.capacity
            if self.capacity < math.inf
            else max(2 * self.given("initial_{amount}"), 1.0)
        )

    def ports(self) -> Sequence[Port]:
        return [Port(self.on_bus, self.units, gives=True, takes=True)]

    def describe(self, currency: str) -> str:
        capacity = in_words(self.given(CAPACITY), self.units.amount_symbol)
        return f"storage{self._where}, {capacity}, holding {self.given('initial_{amount}'):g}"

    def stock_value(self, horizon: Horizon) -> float | None:
        """Of each kg that is left at the end, which then takes the place of the final level."""
        is_hydrogen = horizon.carrier(self.on_bus) == HYDROGEN
        return horizon.problem.stock_value_per_kg if is_hydrogen else None

    def levels(self, horizon: Horizon) -> Levels:
        low, high = (horizon.value(self.key(key)) for key in (MIN, CAPACITY))
        final = self.target if self.stock_value(horizon) is None else 0.0
        return levels_of(horizon.state, low, high, final, self.loss_per_h, horizon.step_h)

    def level_limits(self, horizon: Horizon) -> Mapping[str, Levels]:
        return {self.key(LEVEL): self.levels(horizon)}

    def add_rows(self, rows: Rows) -> Linear:
        """Returns the level."""
        levels = self.levels(rows)
        store = add_store(rows, self.key(LEVEL), levels, self.units.amount_symbol)
        filling = store.gain * (1 / rows.step_h)
        most = max(float(levels.high.max()), levels.initial) / rows.step_h
        draw, fill = (rows.value(self.key(key)) for key in (MAX_DRAW, MAX_FILL))
        if np.isfinite(fill).any():
            rows.model.at_most(filling, fill, "max_fill")
        if np.isfinite(draw).any():
            rows.model.at_most(-filling, draw, "max_draw")
        rows.flow(self.on_bus, -filling, (-most, most))
        if value := self.stock_value(rows):
            rows.pay((store.level[-1:] - levels.initial) * -value)
        rows.site.stocks.append(store.level)
        return store.level

    def bus_flows(self, operation: Operation) -> Mapping[str, Floats]:
        gain = gain_of(operation[self.key(LEVEL)], self.levels(operation))
        return {self.on_bus: -gain / operation.step_h}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        if (value := self.stock_value(operation)) is None:
            return {}
        money = np.zeros(operation.steps)
        money[-1] = value * (operation.state - operation[self.key(LEVEL)][-1])
        return {"stock": money}

    def check(self, operation: Operation) -> Excess:
        yield from level_excess(operation[self.key(LEVEL)], self.levels(operation))
        drawn = self.bus_flows(operation)[self.on_bus]
        yield "fill rate", -drawn - operation.value(self.key(MAX_FILL))
        yield "draw rate", drawn - operation.value(self.key(MAX_DRAW))

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer]:
        return ()

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        kept = self.levels(horizon).kept ** np.arange(1, horizon.steps + 1)
        return {self.key(LEVEL): horizon.state * kept}

    @property
    def state_key(self) -> str:
        return self.key(LEVEL)

    def complete_state(self, given: float | None) -> float:
        return check_level(
            self.given("initial_{amount}") if given is None else given, self.capacity
        )

    def state_after(self, operation: Operation, steps: int) -> float:
        return clip(float(operation[self.key(LEVEL)][steps - 1]), 0.0, self.capacity)

    def measured_state(self, now: Measurement) -> float:
        """The estimator's, carried on to the sample by the flow; without one, the gauge's."""
        level = now.read[self.key(LEVEL)]
        if estimate := now.estimate("mass_kg"):
            level = estimate[0] + now.read.get(self.key(FILL), 0.0) * estimate[1]
        return clip(level, 0.0, self.capacity)

    def state_later(self, state: float, read: Values, since: datetime, until: datetime) -> float:
        hours = hours_between(since, until)
        level = state * (1 - self.loss_per_h) ** hours + read.get(self.key(FILL), 0.0) * hours
        return clip(level, 0.0, self.capacity)

    def state_steadied(
        self, measured: float, planned: float, noise: Mapping[Units, float]
    ) -> float:
        band = max(
            noise.get(self.units, 0.0),
            5 * LEVEL_NOISE * self.gauge_range * (self.units is not MASS),
        )
        return planned if abs(measured - planned) <= band else measured

    def signals(self) -> Signals:
        draw, fill = (highest(self.given(key)) for key in (MAX_DRAW, MAX_FILL))
        return Signals(
            setpoints=(self.key(LEVEL), *self.varying()),
            commands={self.key(FILL): (-draw, fill), self.key(MOST_DRAW): (0.0, draw)},
            levels={self.key(LEVEL): self.capacity},
            readings=(self.key(LEVEL), self.key(FILLED)),
        )

    def follow(self, view: View) -> Flow:
        """The flow that leads it to its planned level, and those that its limits allow."""
        amount, rate = self.units[:2]
        gauge, filled = view.read[f"level_{amount}"], view.read[f"filled_{amount}"]
        before = view.memory or _Level(0.0, 0.0, 0)
        implied = before.level * (1 - self.loss_per_h) ** view.period_h + filled - before.filled
        level = implied + max(LEVEL_GAIN, 1 / (before.readings + 1)) * (gauge - implied)
        capacity = self.limit(view, f"capacity_{amount}")
        margin = min(LEVEL_MARGIN * capacity, MOST_LEVEL_MARGIN)
        room, stock = capacity - margin - level, level - margin - self.limit(view, f"min_{amount}")
        high = clip(room / APPROACH_H, 0.0, self.limit(view, f"max_fill_{rate}"))
        low = -clip(stock / APPROACH_H, 0.0, self.limit(view, f"max_draw_{rate}"))
        wanted = (view.planned[f"level_{amount}"] - level) / max(view.left_h, APPROACH_H)
        wanted += self.loss_per_h * level
        memory = _Level(level, filled, before.readings + 1)
        return Flow(Role.BUFFER, clip(wanted, low, high), low, high, {self.on_bus: -1.0}, memory)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        rate = self.units.rate
        return {f"fill_{rate}": flow.rate, f"most_draw_{rate}": -flow.low}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedStore(self, state.of(self.state_key, name), noise)

    def inventory(self) -> Inventory | None:
        return None if self.initial_kg is None else Inventory(self.gauge_range, self.initial_kg)


class _Level(NamedTuple):
    """From the flow meter in the short run, and from the gauge in the long."""

    level: float
    filled: float
    readings: int


class SimulatedStore(Simulated):
    KEPT = ("level", "meter")

    def __init__(self, store: Storage, level: float, noise: random.Random) -> None:
        self.level, self.meter = level, Meter(noise)
        """The true level, which a controller never sees."""
        self._noise, self._bus, self._loss_per_h = noise, store.on_bus, store.loss_per_h
        self._capacity = store.capacity
        self._deviation = min(LEVEL_NOISE * store.gauge_range, MOST_LEVEL_NOISE)
        self._draw, self._fill = (highest(store.given(key)) for key in (MAX_DRAW, MAX_FILL))
        self._names = [store.key(name) for name in (FILL, FILLED, LEVEL, MOST_DRAW)]

    def room(self, commands: Values, seconds: float) -> Room:
        hours, (fill, _, _, most_draw) = seconds / 3600, self._names
        least = -min(self.level / hours, commands[most_draw], self._draw)
        most = min((self._capacity - self.level) / hours, self._fill)
        return Room(self._bus, least, clip(commands[fill], least, most), most)

    def absorb(self, flow: float, seconds: float) -> None:
        hours = seconds / 3600
        level = self.level * (1 - self._loss_per_h) ** hours + flow * hours
        self.level = clip(level, 0.0, self._capacity)
        self.meter.record(flow, hours)

    def read(self) -> dict[str, float]:
        fill, filled, level, _ = self._names
        gauge = self._noise.gauss(self.level, self._deviation)
        return {fill: self.meter.rate, filled: self.meter.total, level: gauge}
