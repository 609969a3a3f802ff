"""A combined heat and power plant: the site's loads, its steam let-down, chillers and store of
chilled water, and emergency response service. Its turbines and boilers are assets of their own."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator, model_validator

from h2twin.assets.asset import Asset, Input, Offer, Signals, hours_between
from h2twin.assets.buses import ENERGY, POWER, Port
from h2twin.assets.chp.boiler import Boiler
from h2twin.assets.chp.capability import capability_limits
from h2twin.assets.chp.emergency import Duty, Emergency, duty
from h2twin.assets.chp.producer import (
    CHILLED,
    DISPATCH,
    HEADER,
    PROCESS,
    TOLERANCE,
    Producer,
    model_excess,
    share_outside,
)
from h2twin.assets.chp.region import full_load
from h2twin.assets.chp.simulation import SimulatedChp
from h2twin.assets.chp.steam_turbine import SteamTurbine
from h2twin.assets.context import Horizon, Measurement, Operation, Rows
from h2twin.assets.gas_turbine import CycleTurbine
from h2twin.assets.grid import GRID
from h2twin.blocks.checks import Excess, gain_of, level_excess
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.quota import clip
from h2twin.blocks.simulated import Simulated, Values
from h2twin.blocks.storage import Levels, add_store, check_level, levels_of
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, Positive, Table
from h2twin.schema.varying import NUMBER, Span, Varying, VaryingAmount, VaryingTable, form_of
from h2twin.series.series import Floats, Series
from h2twin.series.synthetic import synthetic_loads

if TYPE_CHECKING:
    from h2twin.milp.model import Linear
    from h2twin.plant import Plant
    from h2twin.scheduling.problem import Problem

CHP = "chp"
LOADS = {
    "power_mw": "load_mw",
    "steam_kg_per_s": "steam_load_kg_per_s",
    "cooling_mw": "cooling_load_mw",
    "ambient_c": "ambient_c",
}
"""The keys of `[chp.loads]`, and their columns."""
AMBIENT_SPAN, LOAD_SPAN, RATING_C = Span(-40.0, 55.0), Span(0.0, 1e6), 15.0
LETDOWN, LEVEL = "letdown_kg_per_s", "chilled_water_mwh"
FuelPrice = Annotated[
    Annotated[Positive, Tag(NUMBER)] | VaryingTable, Discriminator(form_of), AfterValidator(Span())
]


class Synthetic(Table):
    """Made-up loads and weather for any date, for whatever has no source of its own."""

    power_mw: Amount
    """The mean of the year."""
    steam_kg_per_s: Amount
    """Likewise."""
    cooling_mw: Amount = 0.0
    """Likewise."""
    ambient_c: Annotated[float, Field(strict=True, ge=-15, le=30)] = 20.0
    """Likewise. July is the warmest month."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Another seed gives other weather."""


class SyntheticLoad(Varying):
    """Its `default` is the mean of the year."""

    load: str
    seed: int

    def generated(self, steps: Series) -> Floats:
        shapes = synthetic_loads(steps.start, steps.step, len(steps), steps.timezone, self.seed)
        mean = super().generated(steps)
        return mean + shapes["warmth_k"] if self.load == "ambient_c" else mean * shapes[self.load]


class Loads(Table):
    power_mw: Varying | None = None
    """The site's own power, without the chillers. Left out: synthetic, or none."""
    steam_kg_per_s: Varying | None = None
    """Steam at the pressure of the extraction. Likewise."""
    cooling_mw: Varying | None = None
    """Chilled water, as heat. Likewise."""
    ambient_c: Varying | None = None
    """The air's temperature. Left out: synthetic, or 15 °C."""
    synthetic: Synthetic | None = None

    @field_validator(*LOADS, mode="before")
    @classmethod
    def _may_be_a_number(cls, given: object) -> object:
        return {"value": given} if isinstance(given, int | float) else given

    def source(self, key: str) -> Varying | float:
        if (given := getattr(self, key)) is not None:
            assert isinstance(given, Varying)
            return given
        if self.synthetic is None:
            return RATING_C if key == "ambient_c" else 0.0
        return SyntheticLoad(
            default=getattr(self.synthetic, key), load=key, seed=self.synthetic.seed
        )

    @property
    def is_synthetic(self) -> bool:
        return self.synthetic is not None and any(
            getattr(self, name) is None and (name == "ambient_c" or getattr(self.synthetic, name))
            for name in LOADS
        )


class ChilledWater(Table):
    """A store of chilled water. Every plan leaves it as full as `initial_mwh`."""

    capacity_mwh: Amount
    """As heat."""
    power_mw: Amount
    """The fastest that it fills or empties."""
    initial_mwh: Amount = 0.0
    """The level before the first step."""
    loss_per_h: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    """The share of the level that is lost in an hour."""

    @model_validator(mode="after")
    def _holds_its_level(self) -> Self:
        if self.initial_mwh > self.capacity_mwh:
            raise ValueError("initial_mwh is above capacity_mwh")
        return self


class Rolling(Table):
    """Plan one local day at a time, each from the state that the day before left."""

    look_ahead_h: Annotated[float, Field(strict=True, ge=0, le=168)] = 6.0
    """How much of the following days each day's plan sees."""


class Chp(Asset):
    """See [Combined heat and power](chp.md)."""

    KIND = CHP
    LIMITS = (LETDOWN,)
    IS_POWER_PLANT = True
    FOLLOWS_LOADS = True
    TOLERANCE = TOLERANCE

    fuel_price_per_mwh: FuelPrice
    """By the heating value below."""
    fuel_kj_per_kg: Positive = 54_167.0
    """The heating value by which all fuel is billed, and heat rates are given: 1,020 Btu/SCF."""
    chiller_cop: Positive = 6.0
    """The heat that the chillers remove, over their power."""
    letdown_kg_per_s: VaryingAmount | None = None
    """The most steam that may bypass the steam turbines."""
    loads: Loads
    gas_turbine: dict[str, CycleTurbine] = {}
    boiler: dict[str, Boiler] = {}
    steam_turbine: dict[str, SteamTurbine] = {}
    chilled_water: ChilledWater | None = None
    emergency: Emergency | None = None
    rolling: Rolling | None = None

    @model_validator(mode="after")
    def _makes_something(self) -> Self:
        if not (self.gas_turbine or self.boiler):
            raise ValueError("add a [chp.gas_turbine.NAME] or a [chp.boiler.NAME]")
        names = [*self.gas_turbine, *self.boiler, *self.steam_turbine]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"a unit has the same name as another, {twice!r}")
        return self

    @property
    def units(self) -> dict[str, Producer]:
        return {**self.gas_turbine, **self.boiler, **self.steam_turbine}

    @property
    def fuel_mw_per_kg_per_s(self) -> float:
        return self.fuel_kj_per_kg / 1000

    def path(self, name: str) -> str:
        return CHP

    @property
    def label(self) -> str:
        return "site's loads"

    def parts(self) -> Mapping[str, Asset]:
        return self.units

    @property
    def sells_capacity(self) -> bool:
        return self.emergency is not None

    def ports(self) -> Sequence[Port]:
        power, steam = Port(POWER, ENERGY, takes=True), PROCESS._replace(gives=True, takes=True)
        return [power, HEADER._replace(takes=True), steam, CHILLED._replace(gives=True)]

    def describe(self, currency: str) -> str:
        return "the site's loads" + ", with a store of chilled water" * bool(self.chilled_water)

    def check_in(self, plant: Plant, name: str) -> None:
        if self.emergency and plant.grid.market == "islanded":
            raise ValueError("chp.emergency needs the grid, but grid.market is islanded")

    def inputs(self) -> dict[str, Input]:
        spans = {key: AMBIENT_SPAN if key == "ambient_c" else LOAD_SPAN for key in LOADS}
        return super().inputs() | {
            f"loads.{k}": Input(self.loads.source(k), spans[k]) for k in LOADS
        }

    def is_synthetic(self) -> bool:
        return self.loads.is_synthetic

    def _levels(self, horizon: Horizon) -> Levels | None:
        if (store := self.chilled_water) is None:
            return None
        low, high = np.zeros(horizon.steps), np.full(horizon.steps, store.capacity_mwh)
        return levels_of(
            horizon.state, low, high, store.initial_mwh, store.loss_per_h, horizon.step_h
        )

    def level_limits(self, horizon: Horizon) -> Mapping[str, Levels]:
        return {LEVEL: levels} if (levels := self._levels(horizon)) else {}

    def add_rows(self, rows: Rows) -> None:
        """Its units have stated theirs."""
        model, steps, (_, called, payment) = (
            rows.model,
            np.arange(rows.steps),
            duty_of(rows.problem),
        )
        steam, load = rows.site.extremes(HEADER.bus)[1], rows.value("loads.steam_kg_per_s")
        letdown = rows.variable(LETDOWN, 0.0, np.minimum(rows.value(LETDOWN), steam))
        words = "{} kg/s of steam has no turbine or let-down to go to"
        rows.flow(HEADER.bus, -letdown - rows.miss(words, steps, steam, "kg/s"))
        rows.flow(
            PROCESS.bus,
            letdown - load + rows.miss("the site lacks {} kg/s of steam", steps, load, "kg/s"),
        )

        cooling = model.constant(rows.value("loads.cooling_mw"))
        if (store := self.chilled_water) and (levels := self._levels(rows)):
            filling = model.variable(-store.power_mw, store.power_mw, name="fill_mw")
            model.equal(
                add_store(rows, LEVEL, levels, "MWh").gain, filling * rows.step_h, "chilled_water"
            )
            cooling += filling
        most = model.extremes(cooling)[1] - rows.site.extremes(CHILLED.bus)[0]
        chillers = model.variable(0.0, most, name="chiller_cooling_mw")
        rows.flow(CHILLED.bus, chillers - cooling)
        rows.flow(POWER, -chillers * (1 / self.chiller_cop) - rows.value("loads.power_mw"))
        rows.pay(model.constant(called * rows.problem.deviation_price * rows.step_h - payment))

    def add_site_rows(self, rows: Rows) -> None:
        """See `_emergency_excess` for the rules."""
        problem, model, (sold, called, _) = rows.problem, rows.model, duty_of(rows.problem)
        if not sold.any():
            return
        terms, position = rows.site.terms, problem.position_mw
        least, most = rows.site.extremes(POWER)
        words = "the emergency response service lacks {} MW"
        short = rows.miss(words, np.arange(rows.steps), sold + most - least, "MW", 0.2)
        grid = terms[GRID]
        promised = grid + called if position is None else model.constant(position)
        due = 0.0 if position is None else position
        model.at_most((grid + called - due - short)[called > 0], 0.0, "emergency_delivery")
        extra = (grid - promised + sold - short)[sold > 0]
        dispatched = model.total(
            terms[n].flows["power_mw"] for n in (*self.gas_turbine, *self.steam_turbine)
        )
        dispatched -= model.total(terms[n].flows["cooling_mw"] for n in self.gas_turbine) * (
            1 / self.chiller_cop
        )
        for limit in self.capability(problem, {name: terms[name].on for name in self.units}):
            model.at_most(extra, (limit - dispatched)[sold > 0], "emergency_reserve")
        model.within(
            -math.inf,
            extra - grid[sold > 0],
            problem.grid_limits_mw[0][sold > 0],
            "emergency_export",
        )

    def capability(
        self, problem: Problem, dispatch: Mapping[str, Linear | Floats | float]
    ) -> list[Any]:
        return capability_limits(
            self, full_loads(problem), loads_of(problem)["steam_kg_per_s"], dispatch
        )

    def _filling_mw(self, operation: Operation) -> Floats:
        levels = self._levels(operation)
        return (
            gain_of(operation[LEVEL], levels) / operation.step_h
            if levels
            else np.zeros(operation.steps)
        )

    def derive(self, decided: Operation) -> dict[str, Floats]:
        own = {column: decided.value(f"loads.{key}") for key, column in LOADS.items()}
        cooling = own["cooling_load_mw"] + summed(decided, self.gas_turbine, "cooling_mw")
        own["chiller_mw"] = (cooling + self._filling_mw(decided)) / self.chiller_cop
        own |= {key: decided[key] for key in (LETDOWN, *[LEVEL] * bool(self.chilled_water))}
        if self.emergency:
            sold, called, _ = duty_of(decided.problem)
            own |= {"held_mw": sold - called, "called_mw": called}
        return own

    def bus_flows(self, operation: Operation) -> Mapping[str, Floats]:
        cooling = operation["chiller_mw"] * self.chiller_cop - operation["cooling_load_mw"]
        return {
            POWER: -operation["load_mw"] - operation["chiller_mw"],
            HEADER.bus: -operation[LETDOWN],
            PROCESS.bus: operation[LETDOWN] - operation["steam_load_kg_per_s"],
            CHILLED.bus: cooling - self._filling_mw(operation),
        }

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        if not self.emergency:
            return {}
        _, called, payment = duty_of(operation.problem)
        # Power delivered in an event earns nothing beyond the payment.
        energy = called * operation.problem.deviation_price * operation.step_h
        return {"emergency_payment": -payment, "emergency_energy": energy}

    def check(self, operation: Operation) -> Excess:
        """Its buses are checked here, since their breaches are relative too."""
        yield from model_excess(operation)
        letdown = operation[LETDOWN]
        made = summed(operation, [*self.gas_turbine, *self.boiler], "steam_kg_per_s")
        taken = letdown + summed(operation, self.steam_turbine, "throttle_kg_per_s")
        served = letdown + summed(operation, self.steam_turbine, "extraction_kg_per_s")
        size = np.maximum(made, 1.0)
        yield "steam header", abs(made - taken) / size
        yield "steam load", (operation.value("loads.steam_kg_per_s") - served) / size
        yield "let-down", np.maximum(-letdown, letdown - operation.value(LETDOWN)) / size
        if (store := self.chilled_water) and (levels := self._levels(operation)):
            for rule, excess in level_excess(operation[LEVEL], levels):
                yield rule, excess / max(store.capacity_mwh, 1.0)
            yield (
                "fill rate",
                share_outside(-store.power_mw, self._filling_mw(operation), store.power_mw),
            )
            yield "chillers", -operation["chiller_mw"] / max(store.power_mw, 1.0)
        yield from self._emergency_excess(operation)

    def _emergency_excess(self, operation: Operation) -> Excess:
        """The units in dispatch must be able to give what is sold, on top of what is promised.

        A day ahead, the whole plan is promised. In real time only the position is, so the reserve
        may be sold there. In an event the site feeds in what is called, beyond any position.
        """
        problem, (sold, called, _) = operation.problem, duty_of(operation.problem)
        if not sold.any():
            return
        grid, position, size = (
            operation.of(GRID)["power_mw"],
            problem.position_mw,
            max(sold.max(), 1.0),
        )
        promised = grid + called if position is None else position
        yield (
            "emergency delivery",
            (grid + called - (0 if position is None else position))[called > 0],
        )
        runs = {name: 1.0 * (operation.of(name)["phase"] == DISPATCH) for name in self.units}
        spare = np.min(self.capability(problem, runs), axis=0)
        for name in (*self.gas_turbine, *self.steam_turbine):
            spare -= runs[name] * operation.of(name)["power_mw"]
        spare += summed(operation, self.gas_turbine, "cooling_mw") / self.chiller_cop
        yield "emergency reserve", (grid - promised + sold - spare)[sold > 0] / size
        yield "emergency export", (sold - promised - problem.grid_limits_mw[0])[sold > 0] / size

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer]:
        return ()

    @property
    def state_key(self) -> str:
        return LEVEL

    def complete_state(self, given: float | None) -> float | None:
        if (store := self.chilled_water) is None:
            return None if given is None else check_level(given, 0.0)
        return check_level(store.initial_mwh if given is None else given, store.capacity_mwh)

    def _within_store(self, level: float) -> float:
        return clip(level, 0.0, self.chilled_water.capacity_mwh if self.chilled_water else 0.0)

    def state_after(self, operation: Operation, steps: int) -> float | None:
        return (
            self._within_store(float(operation[LEVEL][steps - 1])) if self.chilled_water else None
        )

    def measured_state(self, now: Measurement) -> float | None:
        return self._within_store(now.read[LEVEL]) if self.chilled_water else None

    def state_later(self, state: float, read: Values, since: datetime, until: datetime) -> float:
        return self._within_store(state + read.get("fill_mw", 0.0) * hours_between(since, until))

    def signals(self) -> Signals:
        store = self.chilled_water
        levels = {LEVEL: store.capacity_mwh} if store else {}
        return Signals(
            setpoints=(*LOADS.values(), "chiller_mw", *levels),
            commands={"fill_mw": (-store.power_mw, store.power_mw)} if store else {},
            levels=levels,
            sampled=(*LOADS.values(), "chiller_mw", LETDOWN, *["fill_mw"] * bool(store)),
            readings=tuple(levels),
            forecasts=tuple(LOADS.values()),
        )

    def follow(self, view: View) -> Flow:
        load_mw = view.planned["load_mw"] + view.planned["chiller_mw"]
        return Flow(Role.CONTRACT, 1.0, 1.0, 1.0, {POWER: -load_mw})

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        """Only the store of chilled water is corrected by its reading."""
        given = {name: view.planned[name] for name in LOADS.values()}
        if store := self.chilled_water:
            level = view.read[LEVEL]
            fill = (view.planned[LEVEL] - level) / view.left_h + store.loss_per_h * level
            given["fill_mw"] = clip(fill, -store.power_mw, store.power_mw)
        return given

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedChp(self, state, noise)


def chp_of(problem: Problem) -> Chp:
    assert problem.plant.chp is not None
    return problem.plant.chp


def loads_of(problem: Problem) -> dict[str, Floats]:
    """By the keys of `[chp.loads]`."""
    horizon = Horizon(problem, CHP)
    return problem.once("chp.loads", lambda: {key: horizon.value(f"loads.{key}") for key in LOADS})


def duty_of(problem: Problem) -> Duty:
    """That of emergency response service."""
    service, zone = chp_of(problem).emergency, problem.plant.timezone
    return problem.once(
        "chp.duty", lambda: duty(service, zone, problem.start, problem.step, len(problem))
    )


def full_loads(problem: Problem) -> dict[str, Floats]:
    """The flows of each gas turbine at its most power."""
    chp, ambient_c = chp_of(problem), loads_of(problem)["ambient_c"]
    units = chp.gas_turbine.items()
    return problem.once(
        "chp.full_load",
        lambda: {n: full_load(unit, ambient_c, chp.chiller_cop) for n, unit in units},
    )


def summed(operation: Operation, units: Iterable[str], quantity: str) -> Floats:
    return sum((operation.of(name)[quantity] for name in units), np.zeros(operation.steps))
