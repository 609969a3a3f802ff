"""A gas turbine, under either of its tables.

`[generator.NAME]` states it by a curve of fuel against power, and lets it burn hydrogen and capture
CO2. `[chp.gas_turbine.NAME]` states it by its thermodynamic cycle, with an inlet cooler and a
heat-recovery boiler. Both are committed by the same rows, and burn fuel for the bus `power`.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from h2twin.assets.asset import Offer, Quantities, Signals, Trend, hours_between
from h2twin.assets.buses import ENERGY, HYDROGEN, MASS, POWER, Port, Units
from h2twin.assets.chp.producer import (
    CHILLED,
    DISPATCH,
    HEADER,
    Physics,
    ProducerTerms,
    Turbine,
    share_outside,
)
from h2twin.assets.chp.region import FUEL_MW, Region, region
from h2twin.assets.chp.train import Settings, Train, excess, setting_ranges, train
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.assets.electrolyzer import RATE
from h2twin.assets.unit import SimulatedRun, Unit, planned_flow
from h2twin.blocks.checks import Excess, cycling_excess, outside, starts_of, unchanged_h
from h2twin.blocks.commitment import (
    Commitment,
    CommitmentRules,
    Earlier,
    History,
    StartType,
    in_a_line,
)
from h2twin.blocks.curve import add_curve
from h2twin.blocks.flow import Flow, View
from h2twin.blocks.quota import clip
from h2twin.blocks.ramp import LoadRange, limit_load
from h2twin.blocks.simulated import Simulated, Values
from h2twin.blocks.timing import ROUNDING_H, finite, or_never
from h2twin.models.fuel_blend import GAS_CO2_T_PER_MWH, HYDROGEN_MWH_PER_KG, heat_share
from h2twin.schema.state import GeneratorState, PlantState
from h2twin.schema.table import Amount, Efficiency, Flag, Positive, Share, Table, added
from h2twin.schema.varying import VaryingAmount
from h2twin.series.series import Flags, Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear, Model
    from h2twin.plant import Plant

HYDROGEN_RATE, CAPTURED = "hydrogen_kg_per_h", "captured_t_per_h"
METERS = {
    "power_mw": "generated_mwh",
    HYDROGEN_RATE: "burned_kg",
    "gas_mw": "gas_mwh",
    CAPTURED: "captured_t",
    "capture_mw": "capture_mwh",
    "released_t_per_h": "released_t",
}
CYCLE_FLOWS = ("power_mw", "steam_kg_per_s", "fuel_mw", "cooling_mw")
"""Those of `region`."""
Angle = Annotated[float, Field(strict=True, ge=30, le=90)]
HoursOfDay = Annotated[float, Field(strict=True, gt=0, le=25)]
FuelCurve = tuple[tuple[Positive, Positive], ...]


def rising(curve: FuelCurve) -> FuelCurve:
    for (power, fuel), (next_power, next_fuel) in pairwise(curve):
        if next_power <= power or next_fuel <= fuel:
            raise ValueError(
                f"power and fuel must rise from point to point, but [{next_power:g}, "
                f"{next_fuel:g}] follows [{power:g}, {fuel:g}]"
            )
    for power, fuel in curve:
        if fuel <= power:
            raise ValueError(
                f"{fuel:g} MW of fuel cannot give {power:g} MW; a point is [power MW, fuel MW]"
            )
    return curve


class Capture(Table):
    """CO2 capture that can be turned down or bypassed in any step."""

    capacity_t_per_h: Amount
    """The most CO2 that it stores."""
    max_share: Efficiency = 0.95
    """The most that it takes of the CO2 in the flue gas."""
    mwh_per_t: Amount
    """Power used or lost for each tonne: steam, pumps, compression and drying."""
    cost_per_t: Amount = 0.0
    """Money for each tonne: solvent, transport and storage."""


@dataclass(frozen=True, eq=False)
class Firing:
    on: Linear
    power: Linear
    hydrogen: Linear
    """In kg/h."""
    captured: Linear
    """In t/h."""
    net_power: Linear
    """Less what the capture takes."""
    cost: Linear
    """Of each step, without the starts."""
    gas: Linear
    """In MW."""


class GasTurbine(Unit):
    """What the two tables share."""

    IS_POWER_PLANT = True

    def ports(self) -> Sequence[Port]:
        return [Port(POWER, ENERGY, gives=True)]


class CurveTurbine(GasTurbine):
    """A turbine or a combined cycle that burns natural gas, hydrogen from a bus, or both."""

    KIND = "generator"
    SIZES = {
        "capacity_mw": (
            *("curve", "start_cost", "max_ramp_mw_per_h"),
            *("capture.capacity_t_per_h", "initial.power_mw"),
        )
    }
    LIMITS = ("max_ramp_mw_per_h",)

    curve: Annotated[FuelCurve, Field(min_length=1, max_length=100)]
    """Points `[power MW, fuel MW]` from minimum load to capacity, joined by lines. Fuel counts by
    its lower heating value."""
    min_hydrogen_share: Share = 0.0
    """Of the fuel, by volume, whenever it runs."""
    max_hydrogen_share: Share = 1.0
    """Likewise. The rest is natural gas."""
    gas_price_per_mwh: VaryingAmount | None = None
    """Of natural gas, by its lower heating value. Required unless it burns only hydrogen."""
    gas_co2_t_per_mwh: Amount = GAS_CO2_T_PER_MWH
    """CO2 from each MWh of natural gas."""
    co2_price_per_t: VaryingAmount = 0.0
    """Money for each tonne released."""
    wear_per_mwh: Amount = 0.0
    """Money for each MWh generated."""
    start_cost: Amount = 0.0
    """Money for each start."""
    min_up_h: Amount = 0.0
    """The shortest run."""
    min_down_h: Amount = 0.0
    """The shortest pause."""
    max_ramp_mw_per_h: Positive | None = None
    """How fast its power may rise or fall. It can always start to minimum load and stop from it."""
    max_h_per_day: HoursOfDay | None = None
    """The longest that it may run in a local day."""
    burns_while_making: Flag = False
    """Whether it may burn hydrogen in a step in which an electrolyzer runs."""
    capture: Capture | None = None
    """Left out: all CO2 is released."""
    initial: GeneratorState = GeneratorState()
    """Its state before the first step."""
    bus: str = added(HYDROGEN)
    """Where its hydrogen comes from."""

    _rises = field_validator("curve")(rising)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_hydrogen_share > self.max_hydrogen_share:
            raise ValueError("min_hydrogen_share is above max_hydrogen_share")
        if self.gas_price_per_mwh is None and self.min_hydrogen_share < 1:
            raise ValueError("give gas_price_per_mwh, or min_hydrogen_share = 1 for no natural gas")
        self.check_state(self.initial, "initial.")
        return self

    def check_state(self, state: GeneratorState, prefix: str = "") -> None:
        low, high = self.min_load_mw, self.capacity_mw
        if state.running and not low * (1 - 1e-6) <= state.power_mw <= high * (1 + 1e-6):
            raise ValueError(
                f"{prefix}power_mw is {state.power_mw:g}, but the curve runs from {low:g} "
                f"to {high:g} MW"
            )

    @property
    def min_load_mw(self) -> float:
        return self.curve[0][0]

    @property
    def capacity_mw(self) -> float:
        return self.curve[-1][0]

    @property
    def hydrogen_heat_shares(self) -> tuple[float, float]:
        """The least and the most of the fuel's heat that hydrogen brings."""
        return heat_share(self.min_hydrogen_share), heat_share(self.max_hydrogen_share)

    def fuel_mw(self, power_mw: ArrayLike) -> Floats:
        """Fuel on the curve; none without power."""
        power = np.asarray(power_mw, dtype=float)
        return np.where(power > 0, np.interp(power, *np.transpose(self.curve)), 0.0)

    @property
    def load_range(self) -> LoadRange:
        ramp = self.max_ramp_mw_per_h
        return LoadRange(self.min_load_mw, self.capacity_mw, ramp, ramp)

    @property
    def most_hydrogen_kg_per_h(self) -> float:
        return self.curve[-1][1] * self.hydrogen_heat_shares[1] / HYDROGEN_MWH_PER_KG

    def ports(self) -> Sequence[Port]:
        return [*super().ports(), Port(self.bus, MASS, takes=True)]

    def describe(self, currency: str) -> str:
        power, fuel = self.curve[-1]
        span = f"{self.min_load_mw:.5g} to {power:.5g} MW, {power / fuel:.1%} at capacity"
        shares = f"{self.min_hydrogen_share:.0%} to {self.max_hydrogen_share:.0%}"
        return f"generator, {span}, {shares} hydrogen by volume"

    def check_in(self, plant: Plant, name: str) -> None:
        if plant.bus_named(self.ports()[-1]).carrier != HYDROGEN:
            raise ValueError(f"{self.path(name)}.bus: {self.bus} does not carry hydrogen")

    def resized(self, size: str, factor: float) -> Self:
        return self._times(factor, self.SIZES[size])

    def tolerance_scale(self) -> float:
        return self.capacity_mw

    def commitment_rules(self, step_h: float) -> CommitmentRules:
        return CommitmentRules(
            {"": StartType(self.start_cost, min_up_h=self.min_up_h)}, self.min_down_h
        )

    def history(self, state: GeneratorState, step_h: float) -> History:
        return History("on" if state.running else "off", or_never(state.since_h))

    def firing(
        self,
        model: Model,
        commitment: Commitment,
        step_h: float,
        value: Callable[[str, float], Floats],
        before_mw: float = 0.0,
        earlier: Earlier = in_a_line,
    ) -> Firing:
        """The turbine by itself, as a design study needs it too. `value` is `Horizon.value`."""
        point = add_curve(model, commitment.on, len(self.curve))
        # Even on a convex curve: burning more hydrogen than the curve's would make room in a tank.
        point.keep_on_curve()
        power, fuel = (point.total(values) for values in np.transpose(self.curve))
        available = value("available", 1.0)
        limit_load(model, commitment, power, before_mw, self.load_range, step_h, available, earlier)

        hydrogen = model.variable(0.0, self.most_hydrogen_kg_per_h, name=HYDROGEN_RATE)
        heat, (least_share, most_share) = hydrogen * HYDROGEN_MWH_PER_KG, self.hydrogen_heat_shares
        model.at_most(heat, fuel * most_share, "max_hydrogen_share")
        if least_share:
            model.at_most(fuel * least_share, heat, "min_hydrogen_share")
        flue = (fuel - heat) * self.gas_co2_t_per_mwh
        hourly = (fuel - heat) * value("gas_price_per_mwh", 0.0) + power * self.wear_per_mwh
        captured, net_power = model.constant(), power
        if capture := self.capture:
            captured = model.variable(0.0, capture.capacity_t_per_h, name=CAPTURED)
            model.at_most(captured, flue * capture.max_share, "max_capture")
            net_power = power - captured * capture.mwh_per_t
            hourly += captured * capture.cost_per_t
        hourly += (flue - captured) * value("co2_price_per_t", 0.0)
        cost = hourly * step_h
        return Firing(commitment.on, power, hydrogen, captured, net_power, cost, fuel - heat)

    def add_rows(self, rows: Rows) -> Firing:
        commitment = self.add_commitment(rows, self.min_load_mw / self.capacity_mw)
        firing = self.firing(rows.model, commitment, rows.step_h, rows.value, rows.state.power_mw)
        if self.max_h_per_day is not None:
            most_steps = np.floor((self._hours_left(rows) + ROUNDING_H) / rows.step_h)
            days = [(day.first, day.end) for day in rows.problem.days]
            rows.model.at_most(firing.on.sums(days), most_steps, "daily_hours")
        rows.decide(
            "power_mw", Decision(firing.power, self.min_load_mw, self.capacity_mw, firing.on)
        )
        rows.decide(HYDROGEN_RATE, Decision(firing.hydrogen, on=firing.on))
        rows.decide(CAPTURED, Decision(firing.captured, on=firing.on))
        rows.decide("gas_mw", Decision(firing.gas))
        rows.decide("capture_mw", Decision(firing.power - firing.net_power))
        released = firing.gas * self.gas_co2_t_per_mwh - firing.captured
        rows.decide("released_t_per_h", Decision(released))
        capture_mw = self.capture.capacity_t_per_h * self.capture.mwh_per_t if self.capture else 0.0
        rows.flow(POWER, firing.net_power, (-capture_mw, self.capacity_mw))
        rows.flow(self.bus, -firing.hydrogen)
        rows.pay(firing.cost)
        return firing

    def add_site_rows(self, rows: Rows) -> None:
        own = rows.site.terms[rows.name]
        for name in () if self.burns_while_making else rows.problem.plant.electrolyzer:
            making, rule = rows.site.terms[name].commitment.on, f"not_while_{name}"
            if self.min_hydrogen_share > 0:
                rows.model.at_most(own.on + making, 1.0, rule)
            else:
                rows.model.at_most(own.hydrogen, (1 - making) * self.most_hydrogen_kg_per_h, rule)

    def _ran_before_h(self, horizon: Horizon) -> float:
        return float(min(horizon.state.ran_today_h, horizon.problem.days[0].passed_h))

    def _hours_left(self, horizon: Horizon) -> Floats:
        """How long it may run in each of the problem's days."""
        hours = np.full(len(horizon.problem.days), self.max_h_per_day or math.inf)
        hours[0] = max(0.0, hours[0] - self._ran_before_h(horizon))
        return hours

    def burning(self, decided: Quantities) -> dict[str, Any]:
        """The rates that follow from its power, the hydrogen burned and the CO2 captured."""
        power, hydrogen, captured = (decided[key] for key in ("power_mw", HYDROGEN_RATE, CAPTURED))
        gas_mw = np.maximum(self.fuel_mw(power) - hydrogen * HYDROGEN_MWH_PER_KG, 0.0)
        capture_mw = captured * (self.capture.mwh_per_t if self.capture else 0.0)
        released = gas_mw * self.gas_co2_t_per_mwh - captured
        return dict(
            zip(METERS, (power, hydrogen, gas_mw, captured, capture_mw, released), strict=True)
        )

    def derive(self, decided: Operation) -> dict[str, Floats]:
        starts = starts_of(decided["power_mw"], decided.state.power_mw)
        return self.burning(decided) | {"starts": starts.astype(float)}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        capture_mw = own[CAPTURED] * (self.capture.mwh_per_t if self.capture else 0.0)
        return {POWER: own["power_mw"] - capture_mw, self.bus: -own[HYDROGEN_RATE]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        hours = operation.step_h
        costs = {
            "natural_gas": operation.value("gas_price_per_mwh", 0.0) * operation["gas_mw"] * hours,
            "co2": operation.value("co2_price_per_t") * operation["released_t_per_h"] * hours,
            "generator_wear": self.wear_per_mwh * operation["power_mw"] * hours,
            "starts": self.start_cost * operation["starts"],
        }
        if self.capture:
            costs["capture"] = self.capture.cost_per_t * operation[CAPTURED] * hours
        return costs

    def check(self, operation: Operation) -> Excess:
        state, power, implied = operation.state, operation["power_mw"], self.derive(operation)
        times_h, available = (self.min_up_h, self.min_down_h), operation.value("available")
        since_h, limits, hours = or_never(state.since_h), self.load_range, operation.step_h
        yield from cycling_excess(power, state.power_mw, since_h, limits, times_h, hours, available)
        yield "curve", np.max([abs(operation[key] - implied[key]) for key in implied], axis=0)
        least, most = (self.fuel_mw(power) * share for share in self.hydrogen_heat_shares)
        yield "hydrogen share", outside(least, operation[HYDROGEN_RATE] * HYDROGEN_MWH_PER_KG, most)
        if not self.burns_while_making:
            made = sum(operation.of(name)[RATE] for name in operation.problem.plant.electrolyzer)
            yield "burning while making", np.minimum(operation[HYDROGEN_RATE], made)
        most = np.zeros(operation.steps)
        if self.capture:
            flue = implied["gas_mw"] * self.gas_co2_t_per_mwh
            most = np.minimum(flue * self.capture.max_share, self.capture.capacity_t_per_h)
        yield "capture", outside(0.0, operation[CAPTURED], most)
        yield "daily hours", operation.by_day(np.sign(power)) - self._hours_left(operation)

    def totals(self, operation: Operation) -> Mapping[str, float]:
        amounts = {total: operation.amount(rate) for rate, total in METERS.items()}
        return amounts | {"generator_starts": float(operation["starts"].sum())}

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer] | None:
        return None if self.max_hydrogen_share else ()

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        return dict.fromkeys(("power_mw", HYDROGEN_RATE, CAPTURED), np.zeros(horizon.steps))

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        return {each.name: each.asset.at_rest(each) for each in planned if idles_plants}

    @property
    def state_key(self) -> str:
        return "generators"

    def complete_state(self, given: GeneratorState | None) -> GeneratorState:
        self.check_state(state := given or self.initial)
        return state

    def state_after(self, operation: Operation, steps: int) -> GeneratorState:
        power, before, hours = operation["power_mw"][:steps], operation.state, operation.step_h
        since_h, ran_h = unchanged_h(power, before.power_mw, or_never(before.since_h), hours), 0.0
        if day := operation.problem.day_under_way(steps):
            ran_h = float((power[day.first :] > 0).sum()) * hours
            ran_h += self._ran_before_h(operation) * (day.first == 0)
        return GeneratorState(
            power_mw=float(power[-1]), since_h=finite(since_h[-1]), ran_today_h=round(ran_h, 9)
        )

    def measured_state(self, now: Measurement) -> GeneratorState:
        power = clip(now.read.get("power_mw", 0.0), self.min_load_mw, self.capacity_mw)
        return GeneratorState(
            power_mw=power if now.read["running"] else 0.0,
            since_h=now.read.get("since_h"),
            ran_today_h=round(
                now.metered_today("running_h", (now.before or self.initial).ran_today_h), 9
            ),
        )

    def state_later(
        self, state: GeneratorState, read: Values, since: datetime, until: datetime
    ) -> GeneratorState:
        hours = hours_between(since, until)
        ran_h = (state.ran_today_h + hours * state.running) * (since.date() == until.date())
        since_h = finite(or_never(state.since_h) + hours)
        return GeneratorState(power_mw=state.power_mw, since_h=since_h, ran_today_h=round(ran_h, 9))

    def state_stopped(self, state: GeneratorState) -> GeneratorState:
        return (
            GeneratorState(since_h=0.0, ran_today_h=state.ran_today_h) if state.running else state
        )

    def state_steadied(
        self, measured: GeneratorState, planned: GeneratorState, noise: Mapping[Units, float]
    ) -> GeneratorState:
        follows = measured.running and planned.running
        return measured.model_copy(update={"power_mw": planned.power_mw}) if follows else measured

    def signals(self) -> Signals:
        commands = {
            "power_mw": (0.0, self.capacity_mw),
            HYDROGEN_RATE: (0.0, self.most_hydrogen_kg_per_h),
            CAPTURED: (0.0, self.capture.capacity_t_per_h if self.capture else 0.0),
        }
        return Signals(
            setpoints=(*commands, *self.varying("available")),
            commands=commands,
            meters=METERS,
            counters=("starts",),
            readings=("running",),
            can_trip=True,
        )

    def follow(self, view: View) -> Flow:
        """It may be turned down, but never burns more than was planned."""
        power = view.planned["power_mw"]
        ports = {
            bus: flow / power for bus, flow in self.flows(view.planned).items() if power and flow
        }
        limits = self.load_range._replace(high=0.0 if view.is_halted else power)
        return planned_flow(view, power, limits, self.min_down_h, ports)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        """The fuel keeps its blend, and the capture its share."""
        planned = view.planned
        share = (
            1.0
            if flow.rate == planned["power_mw"]
            else self.fuel_mw(flow.rate) / self.fuel_mw(planned["power_mw"])
        )
        return {"power_mw": flow.rate} | {
            key: planned[key] * float(share) for key in (HYDROGEN_RATE, CAPTURED)
        }

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedTurbine(self, state.generators[name], noise)

    def trends(self, name: str) -> Sequence[Trend]:
        captured = [Trend("CO2, t/h", f"{name}, captured", CAPTURED)] * bool(self.capture)
        return [*captured, Trend("CO2, t/h", f"{name}, released", "released_t_per_h")]


class SimulatedTurbine(SimulatedRun):
    KEPT = (*SimulatedRun.KEPT, "running_h")

    def __init__(self, turbine: CurveTurbine, state: GeneratorState, noise: random.Random) -> None:
        super().__init__(turbine.flows, METERS, noise, state.power_mw, state.since_h)
        self._turbine, self.running_h = turbine, 0.0

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        rates = {key: float(rate) for key, rate in self._turbine.burning(commands).items()}
        super().advance(rates, share, seconds)
        self.running_h += self.is_running * seconds / 3600

    def read(self) -> dict[str, float]:
        return super().read() | {"running_h": self.running_h}


class Cycle(Physics):
    model: Literal["gas-turbine-cycle"] = "gas-turbine-cycle"


class InletCooler(Physics):
    model: Literal["inlet-cooler"] = "inlet-cooler"
    max_water_kg_per_s: Annotated[float, Field(strict=True, gt=0, le=2000)]
    """The most chilled water."""
    min_air_c: Amount = 7.0
    """It cools no further, lest ice form. In colder weather it is shut."""


class HeatRecovery(Physics):
    model: Literal["heat-recovery-boiler"] = "heat-recovery-boiler"
    max_steam_kg_per_s: Positive
    """The most steam."""
    max_duct_fuel_kg_per_s: Annotated[float, Field(strict=True, ge=0, le=20)] = 0.0
    """The most fuel for the duct burner."""
    min_gas_c: Positive = 408.0
    """The gas behind the duct burner must be this hot, to superheat the steam."""


class CycleTurbine(GasTurbine, Turbine):
    """With its inlet cooler and its heat-recovery boiler, it starts and stops as one unit."""

    KIND = "chp.gas_turbine"
    LIMITS = ("max_mw",)

    max_exhaust_c: Positive
    """The limit of the exhaust's temperature."""
    max_firing_c: Positive
    """The limit at the turbine's inlet."""
    max_mw: Positive | None = None
    """The generator's limit. Left out: only the temperatures limit the power."""
    guide_vane_deg: tuple[Angle, Angle] = (52.2, 88.0)
    """The range of the inlet guide vanes."""
    cycle: Cycle = Cycle()
    inlet_cooler: InletCooler | None = None
    """Left out: it takes ambient air."""
    heat_recovery: HeatRecovery | None = None
    """Left out: it makes no steam."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.guide_vane_deg[0] > self.guide_vane_deg[1]:
            raise ValueError("guide_vane_deg is [lowest, highest]")
        if self.max_mw is not None and self.max_mw < self.min_mw:
            raise ValueError("max_mw is below min_mw")
        return self

    def ports(self) -> Sequence[Port]:
        return [*super().ports(), HEADER._replace(gives=True), CHILLED._replace(takes=True)]

    def describe(self, currency: str) -> str:
        parts = ", inlet cooler" * bool(self.inlet_cooler) + ", heat recovery" * bool(
            self.heat_recovery
        )
        return f"gas turbine, from {self.min_mw:g} MW{parts}"

    def files(self) -> list[Path]:
        twins = (self.cycle, self.inlet_cooler, self.heat_recovery)
        return super().files() + [file for twin in twins if twin for file in twin.files]

    def region(self, horizon: Horizon) -> Region:
        """What it can make in each step."""
        return horizon.problem.once(
            self.path(horizon.name), lambda: region(self, _ambient_c(horizon))
        )

    def _most_mw(self, horizon: Horizon) -> Floats:
        """Where it is derated: that share of the most that it could give in the step's weather."""
        if (available := horizon.value("available")).min() == 1:
            return np.full(horizon.steps, math.inf)
        return np.where(available < 1, available * self.region(horizon).box[1][:, 0], math.inf)

    def may_run(self, horizon: Horizon, min_share: float) -> Flags:
        return super().may_run(horizon, min_share) & (self._most_mw(horizon) >= self.min_mw)

    def add_rows(self, rows: Rows) -> ProducerTerms:
        """Its flows are only boxed here. `h2twin.scheduling.chp` ties them to the physics."""
        terms, possible = self.add_phases(rows), self.region(rows)
        rows.model.at_most(terms.on, possible.is_possible, "possible")
        low, high = possible.box[0], np.maximum(*possible.box)
        high[:, 0] = np.minimum(high[:, 0], self._most_mw(rows))
        power, steam, fuel, cooling = (
            terms.ranged(rows, name, low[:, k], high[:, k]) for k, name in enumerate(CYCLE_FLOWS)
        )
        rows.flow(
            POWER, power + terms.fixed_power, (0.0, high[:, 0].clip(max(self.phase_power_mw)))
        )
        rows.flow(HEADER.bus, steam)
        rows.flow(CHILLED.bus, -cooling)
        rows.pay(fuel * (self.fuel_price(rows) / FUEL_MW))
        return terms

    def _train(self, operation: Operation) -> Train:
        """Outside dispatch the values mean nothing."""
        runs, ranges = operation["phase"] == DISPATCH, setting_ranges(self)._asdict().items()
        settings = Settings(*(np.where(runs, operation[key], low) for key, (low, _) in ranges))
        return train(self, _ambient_c(operation), settings)

    def dispatched(self, decided: Operation, runs: Floats) -> dict[str, Floats]:
        own = {key: decided[key] for key in Settings._fields} | self._train(decided)._asdict()
        return {key: values * runs for key, values in own.items()}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {
            POWER: own["power_mw"],
            HEADER.bus: own["steam_kg_per_s"],
            CHILLED.bus: -own["cooling_mw"],
        }

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        return {
            "fuel": operation["fuel_kg_per_s"] * self.fuel_price(operation),
            **super().costs(operation),
        }

    def limits(self, operation: Operation) -> Excess:
        yield from excess(self, _ambient_c(operation), self._train(operation)).items()
        for key, (low, high) in setting_ranges(self)._asdict().items():
            yield key, share_outside(low, operation[key], high)
        yield "cooling", -operation["cooling_mw"]
        yield "derating", (operation["power_mw"] - self._most_mw(operation)) / max(self.min_mw, 1.0)

    def signals(self) -> Signals:
        highest = {key: high for key, (_, high) in setting_ranges(self)._asdict().items()}
        metered = Train._fields[:3]
        sampled = (*Settings._fields, *Train._fields[3:])
        return self.signals_with({"power_mw": math.inf, **highest}, metered, sampled)


def _ambient_c(horizon: Horizon) -> Floats:
    return Horizon(horizon.problem, "chp").value("loads.ambient_c")
