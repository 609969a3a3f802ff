"""An electrolyzer, by its curve of production against power.

It is off, waits in standby, or makes a rate on its curve. A start is cold after a long pause; it
then delays production and multiplies the power for some hours. Each stage of that warm-up has its
own weights on the curve, so the energy factors stay linear.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from h2twin.assets.asset import Offer, Quantities, Signals, hours_between
from h2twin.assets.buses import ENERGY, HYDROGEN, MASS, OXYGEN, POWER, Port, Units
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.assets.unit import Unit
from h2twin.blocks.checks import Excess, cycling_excess, starts_of
from h2twin.blocks.commitment import Commitment, CommitmentRules, History, StartType, commit
from h2twin.blocks.curve import OperatingPoint, add_curve, filled
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.load_sharing import flat_rates, lower_hull
from h2twin.blocks.physical_stack import stack_for
from h2twin.blocks.quota import Quota, clip, renewed
from h2twin.blocks.ramp import LoadRange, change_size, limit_load
from h2twin.blocks.simulated import Meter, Simulated, Values
from h2twin.blocks.stack import SimulatedStack
from h2twin.blocks.timing import ROUNDING_H, finite, needed, or_never
from h2twin.errors import InputError
from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.schema.mistakes import validated
from h2twin.schema.stack import Stack
from h2twin.schema.state import PlantState, UnitState
from h2twin.schema.table import Amount, Positive, Share, Table, added
from h2twin.schema.true_stack import AGE
from h2twin.series.series import Flags, Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear, Model
    from h2twin.plant import Plant

RATE = "production_kg_per_h"
PLAUSIBLE_KWH_PER_KG = (33.0, 200.0)
"""Hydrogen's lower heating value, and far more than any working electrolyzer needs."""
RUN_ON_H = 15 / 3600
"""A unit that owes more than this long at capacity puts off its stop until it has made that, or
until a limit leaves it less than its minimum load. One with a minimum down time stops on time, so
that it can start on time."""
POWER_GAIN = 0.1
"""The weight of each power reading in what a stack is taken to draw beyond its curve."""
MOST_POWER_FACTOR = 1.5
"""A reading beyond it tells of a faulty meter, or of a ramp, and not of age."""
POWER_DEAD_BAND = 0.01
"""A power reading this near to the wanted power differs only by noise."""
SMALLEST_LOAD = 1e-3
"""The minimum load, as a share of capacity, of a unit whose curve begins at zero."""

Points = tuple[tuple[Amount, Amount], ...]


class Start(Table):
    cost: Amount = 0.0
    """Money for each start."""
    delay_s: Amount = 0.0
    """Time from the start until hydrogen flows."""


class ColdStart(Start):
    after_h: Positive
    """A start is cold after this many hours off, or more."""
    energy_factors: Annotated[tuple[Positive, ...], Field(max_length=48)] = ()
    """Power is multiplied by these in the first, second, … hour from a cold start."""


class HeatRecovery(Table):
    bus: str
    """A bus that is measured in MW."""
    share: Share
    """Of the unit's power."""


class Electrolyzer(Unit):
    KIND = "electrolyzer"
    SIZES = {
        "capacity_mw": (
            *("curve", "standby_mw", "hot_start.cost", "cold_start.cost", f"initial.{RATE}"),
            *("max_ramp_up_kg_per_h_per_h", "max_ramp_down_kg_per_h_per_h"),
        )
    }
    LIMITS = ("max_ramp_up_kg_per_h_per_h", "max_ramp_down_kg_per_h_per_h")

    stack: Stack | None = None
    """A physical model in place of `curve`, which is then derived from it."""
    curve: Annotated[Points, Field(max_length=100)]
    """Points `[production kg/h, power MW]` from minimum load to capacity, joined by lines.
    Left out when there is a `stack`."""
    wear_per_kg: Amount = 0.0
    """Money for each kg made."""
    wear_per_ramp_kg_per_h: Amount = 0.0
    """Money for each kg/h by which the rate changes, starts and stops included."""
    hot_start: Start = Start()
    """Any start that is not cold."""
    cold_start: ColdStart | None = None
    """Left out: every start is hot."""
    standby_mw: Amount | None = None
    """The power that keeps a stopped unit warm. Left out: it has no standby."""
    min_up_h: Amount = 0.0
    """The shortest run."""
    min_down_h: Amount = 0.0
    """The shortest pause; standby counts as a pause."""
    max_ramp_up_kg_per_h_per_h: Positive | None = None
    """How fast the rate may rise. A start can always reach minimum load."""
    max_ramp_down_kg_per_h_per_h: Positive | None = None
    """How fast the rate may fall. A stop from minimum load is always possible."""
    initial: UnitState = UnitState()
    """Its state before the first step."""
    bus: str = added(HYDROGEN)
    """Where its hydrogen goes."""
    heat: HeatRecovery | None = added(None)
    """Left out: no heat is recovered."""

    @model_validator(mode="before")
    @classmethod
    def _has_one_source(cls, content: Any) -> Any:
        if not isinstance(content, dict) or content.get("stack") is None:
            return content
        if "curve" in content:
            raise ValueError("give curve or stack, not both: the curve is derived from the stack")
        return content | {"curve": ()}

    @model_serializer(mode="wrap")
    def _dumps_that_source(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        content: dict[str, Any] = handler(self)
        content.pop("curve" if self.stack else "stack", None)
        return content

    @field_validator("curve")
    @classmethod
    def _rises(cls, curve: Points, info: ValidationInfo) -> Points:
        if "stack" not in info.data:
            return curve  # The stack is wrong, and has said so.
        if stack := info.data["stack"]:
            curve = stack.curve().points
        if not curve or curve[-1][0] <= 0:
            raise ValueError("needs a point with production above zero, like [90.0, 5.1]")
        for (rate, power), (next_rate, next_power) in pairwise(curve):
            if next_rate <= rate:
                raise ValueError(
                    f"production must rise from point to point, but {next_rate:g} kg/h "
                    f"follows {rate:g}"
                )
            if next_power < power:
                raise ValueError(
                    f"power falls from {power:g} to {next_power:g} MW while production rises"
                )
        return curve

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.standby_mw is not None and self.cold_start is None:
            raise ValueError("standby_mw serves to avoid a cold start, so it needs cold_start")
        self.check_state(self.initial, "initial.")
        return self

    def with_twin(self, values: Mapping[str, float]) -> Electrolyzer:
        """With other parameters or another `degradation_v` of its stack, and the curve of those."""
        content = self.model_dump()
        for name, value in values.items():
            content["stack"]["initial" if name == AGE else "parameters"][name] = value
        return validated(Electrolyzer, content, "The refitted stack")

    def check_state(self, state: UnitState, prefix: str = "") -> None:
        rate = state.production_kg_per_h
        low, high = self.min_load_kg_per_h, self.capacity_kg_per_h
        if state.running and not low * (1 - 1e-6) <= rate <= high * (1 + 1e-6):
            raise ValueError(
                f"{prefix}production_kg_per_h is {rate:g}, but the curve runs from {low:g} "
                f"to {high:g} kg/h"
            )
        if state.standby_h and self.standby_mw is None:
            raise ValueError(f"{prefix}standby_h needs the unit's standby_mw")

    @property
    def capacity_kg_per_h(self) -> float:
        return self.curve[-1][0]

    @property
    def min_load_kg_per_h(self) -> float:
        """Never zero, so that the rate alone tells whether the unit runs."""
        return self.curve[0][0] or min(SMALLEST_LOAD * self.capacity_kg_per_h, self.curve[1][0] / 2)

    @property
    def capacity_mw(self) -> float:
        return self.curve[-1][1]

    @property
    def load_range(self) -> LoadRange:
        up, down = self.max_ramp_up_kg_per_h_per_h, self.max_ramp_down_kg_per_h_per_h
        return LoadRange(self.min_load_kg_per_h, self.capacity_kg_per_h, up, down)

    @property
    def rates(self) -> Floats:
        """Those of the curve's points, from the minimum load."""
        return np.array([self.min_load_kg_per_h, *(rate for rate, _ in self.curve[1:])])

    @property
    def is_convex(self) -> bool:
        slopes = np.diff(self.warm_power_mw(self.rates)) / np.diff(self.rates)
        return bool(np.all(np.diff(slopes) >= -1e-12))

    def warm_power_mw(self, production_kg_per_h: ArrayLike) -> Floats:
        """Power on the curve; none without production."""
        rate = np.asarray(production_kg_per_h, dtype=float)
        return np.where(rate > 0, np.interp(rate, *np.transpose(self.curve)), 0.0)

    def energy_factor(self, since_cold_start_h: ArrayLike) -> Floats:
        """What multiplies the power at this time after a cold start, which may be infinite."""
        factors = np.array([*(self.cold_start.energy_factors if self.cold_start else ()), 1.0])
        hours = np.asarray(since_cold_start_h, dtype=float) + ROUNDING_H
        return np.asarray(factors[np.minimum(hours, len(factors) - 1).astype(int)])

    def factor_now(self, since_cold_start_h: float) -> float:
        """`energy_factor` for one time. A control cycle has no time for arrays."""
        factors = self.cold_start.energy_factors if self.cold_start else ()
        hours = since_cold_start_h + ROUNDING_H
        return factors[int(hours)] if hours < len(factors) else 1.0

    def warm_now_mw(self, rate: float) -> float:
        """`warm_power_mw` for one rate."""
        low, low_mw = (curve := self.curve)[0]
        if rate <= low:
            return low_mw * (rate > 0)
        for high, high_mw in curve:
            if rate < high:
                return low_mw + (high_mw - low_mw) * (rate - low) / (high - low)
            low, low_mw = high, high_mw
        return low_mw

    def is_cold(self, cooling_h: float) -> bool:
        return self.cold_start is not None and cooling_h + ROUNDING_H >= self.cold_start.after_h

    def start_after(self, cooling_h: float) -> Start:
        """The kind of start that follows this time without power."""
        return self.cold_start if self.cold_start and self.is_cold(cooling_h) else self.hot_start

    def first_step_kg_per_h(self, start: Start | None, step_h: float) -> float:
        return self.capacity_kg_per_h * (1 - (start.delay_s if start else 0.0) / 3600 / step_h)

    # ---- In the plant file

    def ports(self) -> Sequence[Port]:
        ports = [Port(self.bus, MASS, gives=True), Port(POWER, ENERGY, takes=True)]
        ports += [Port(self.heat.bus, ENERGY, gives=True)] if self.heat else []
        return [*ports, Port(OXYGEN, MASS, gives=True)]

    def describe(self, currency: str) -> str:
        capacity, power = self.curve[-1]
        span = f"{self.min_load_kg_per_h:.5g} to {capacity:.5g} kg/h"
        full = f"{power:.5g} MW and {1000 * power / capacity:.1f} kWh/kg at capacity"
        return f"electrolyzer, {span}, {full}"

    def check_in(self, plant: Plant, name: str) -> None:
        if plant.bus_named(self.ports()[0]).carrier != HYDROGEN:
            raise ValueError(f"{self.path(name)}.bus: {self.bus} does not carry hydrogen")

    def doubts(self, plant: Plant, name: str) -> Iterator[str]:
        low, high = PLAUSIBLE_KWH_PER_KG
        if not low <= (specific := 1000 * self.capacity_mw / self.capacity_kg_per_h) <= high:
            key, advice = "curve", "Its points are [production in kg/h, power in MW]."
            if self.stack:
                key, advice = "stack", "Check its parameters and balance_of_plant."
            yield (
                f"electrolyzer.{name}.{key} gives {specific:,.4g} kWh/kg at capacity, where 50 "
                f"to 60 is usual. {advice}"
            )
        if self.stack and (lacking_kw := self.stack.sweep().lacking_cooling_kw.max()):
            yield (
                f"electrolyzer.{name}.stack lacks {lacking_kw:.3g} kW of cooling for each stack, "
                "and will run hotter than its curve assumes. Lower max_load, or give colder "
                "water in operating_point."
            )

    def files(self) -> list[Path]:
        return super().files() + (self.stack.files if self.stack else [])

    def resized(self, size: str, factor: float) -> Self:
        """A physical stack has no other size, so only its curve is kept."""
        return self.model_copy(update={"stack": None})._times(factor, self.SIZES[size])

    def physical_stack(self) -> Stack | None:
        return self.stack

    def throughput(self) -> Mapping[Units, float]:
        return {MASS: self.capacity_kg_per_h}

    # ---- Its rows

    def commitment_rules(self, step_h: float) -> CommitmentRules:
        starts = {"hot": StartType(self.hot_start.cost, min_up_h=self.min_up_h)}
        if cold := self.cold_start:
            starts["cold"] = StartType(cold.cost, cold.after_h, min_up_h=self.min_up_h)
        return CommitmentRules(starts, self.min_down_h, has_standby=self.standby_mw is not None)

    def history(self, state: UnitState, step_h: float) -> History:
        if state.running:
            return History("on", or_never(state.on_h))
        return History("off", state.down_h, cooling_h=state.cooling_h)

    def add_rows(self, rows: Rows) -> Terms:
        self.check_start_delays(rows.name, rows.step_h)
        commitment = self.add_commitment(rows, self.min_load_kg_per_h / self.capacity_kg_per_h)
        available = rows.value("available")
        terms = self.terms(rows.model, rows.state, rows.step_h, commitment, available)
        low, high = self.min_load_kg_per_h, self.capacity_kg_per_h
        rows.decide(RATE, Decision(terms.rate, low, high, commitment.on))
        rows.decide("power_mw", Decision(terms.power))
        rows.decide("standby", Decision(commitment.standby, is_whole=True))
        factor = max([1.0, *(self.cold_start.energy_factors if self.cold_start else ())])
        most = self.flows(
            {RATE: high, "power_mw": max(self.capacity_mw * factor, self.standby_mw or 0)}
        )
        for bus, flow in self.flows({RATE: terms.rate, "power_mw": terms.power}).items():
            rows.flow(bus, flow, (min(most[bus], 0.0), max(most[bus], 0.0)))
        rows.pay(terms.wear)
        return terms

    def add_site_rows(self, rows: Rows) -> None:
        """More power than the curve's also gives more heat, which may be worth more than it."""
        site, steps = rows.site, rows.site.waste_pays | (not self.is_convex)
        if self.heat and self.heat.share:
            steps |= site.least_power_price <= self.heat.share * rows.most_worth(self.heat.bus)
        site.terms[rows.name].point.keep_on_curve(steps)

    def terms(
        self,
        model: Model,
        state: UnitState,
        step_h: float,
        commitment: Commitment | None = None,
        available: Floats | None = None,
    ) -> Terms:
        """The unit by itself, as a design study needs it too."""
        rules, past = self.commitment_rules(step_h), self.history(state, step_h)
        commitment = commitment or commit(model, rules, past, step_h)
        rates, stages = self.rates, [*self._warm_up(), (1.0, 0)]
        point, powers = (
            add_curve(model, commitment.on, len(rates), len(stages)),
            self.warm_power_mw(rates),
        )
        warming = [(end_h, point.in_stage(at)) for at, (_, end_h) in enumerate(stages[:-1])]
        self._tie_to_warm_up(model, commitment, state, step_h, warming)
        power = commitment.standby * (self.standby_mw or 0.0)
        power += model.total(
            point.value(factor * powers, at) for at, (factor, _) in enumerate(stages)
        )
        rate, before = point.total(rates), state.production_kg_per_h

        cuts = {
            kind: 1
            - filled(rates, self.first_step_kg_per_h(getattr(self, f"{kind}_start"), step_h))
            for kind in commitment.starts
        }
        for at, layer in list(enumerate(point.layers))[1:]:
            if any(each[at] for each in cuts.values()):
                cut = model.total(commitment.starts[kind] * each[at] for kind, each in cuts.items())
                model.at_most(layer, commitment.on - cut, f"segment_{at}_start_delay")
        limit_load(model, commitment, rate, before, self.load_range, step_h, available)
        wear = rate * (self.wear_per_kg * step_h)
        if self.wear_per_ramp_kg_per_h:
            wear += (
                change_size(model, commitment, point, rates, before) * self.wear_per_ramp_kg_per_h
            )
        return Terms(commitment, point, rate, power, wear)

    def _warm_up(self) -> list[tuple[float, int]]:
        """Each energy factor, and the hour after a cold start at which it ends."""
        stages, end_h = [], 0
        for factor, hours in groupby(self.cold_start.energy_factors if self.cold_start else ()):
            end_h += len(list(hours))
            stages.append((factor, end_h))
        return stages[:-1] if stages and stages[-1][0] == 1 else stages

    def check_start_delays(self, name: str, step_h: float) -> None:
        for key, start in (("hot_start", self.hot_start), ("cold_start", self.cold_start)):
            if start and self.first_step_kg_per_h(start, step_h) < self.min_load_kg_per_h - 1e-9:
                raise InputError(
                    f"electrolyzer.{name}.{key}.delay_s is {start.delay_s:g} s, which leaves less "
                    f"than the minimum load in a step of {step_h * 60:g} minutes, so the unit "
                    "could never start. Plan in longer steps (--step-minutes), or shorten it."
                )

    def _tie_to_warm_up(
        self,
        model: Model,
        commitment: Commitment,
        state: UnitState,
        step_h: float,
        stages: list[tuple[int, Linear]],
    ) -> None:
        """Force a running unit into the right stage of its warm-up. Each stage is the hour after a
        cold start at which it ends, and the running in that stage."""
        if not self.cold_start:
            return
        hot, cold, steps = (
            commitment.starts["hot"],
            commitment.starts["cold"],
            np.arange(model.steps),
        )
        since_h = or_never(state.since_cold_start_h)
        spacing = max(1, needed(self.cold_start.after_h, step_h)) + 1
        young, begin, inherited_begin = model.constant(), 0, 0
        for end_h, running in stages:
            end, inherited_end = needed(end_h, step_h), needed(end_h - since_h, step_h)
            inherited = (inherited_begin <= steps) & (steps < inherited_end)
            model.at_most(running, cold.window(begin, end) + inherited, "warming")
            young += running
            old = commitment.on - young
            # Cold starts are at least `spacing` steps apart, so no such window holds two.
            for first in range(0, min(end, model.steps), spacing):
                model.at_most(old + cold.window(first, min(end, first + spacing)), 1.0, "warm")
            model.at_most(old[:inherited_end], 0.0, "begins_warming")

            # Whole numbers keep these anyway. They stop fractions from changing stage at will.
            came_of_age = cold.earlier(end) + (steps == inherited_end) * (inherited_end > 0) * 1.0
            was_old = old.earlier(before=state.running and not inherited_end)
            model.at_most(old, was_old + hot + came_of_age, "becomes_warm")
            model.at_most(
                young, young.earlier(before=state.running) + commitment.start, "stays_warm"
            )
            if begin == 0:
                model.at_most(cold, young, "starts_warming")
            begin, inherited_begin = end, inherited_end

    # ---- Its columns and their check

    def _timers(self, operation: Operation) -> _Timers:
        state, step_h = operation.state, operation.step_h
        running, since_cold_h = state.running, or_never(state.since_cold_start_h)
        on_h = or_never(state.on_h) if running else 0.0
        standby_h, cooling_h = state.standby_h, state.cooling_h
        rows = [(on_h, standby_h, cooling_h, since_cold_h)]
        modes = zip(
            (operation[RATE] > 0).tolist(), (operation["standby"] > 0.5).tolist(), strict=True
        )
        for runs, waits in modes:
            if runs and not running and self.is_cold(cooling_h):
                since_cold_h = 0.0
            since_cold_h += step_h
            on_h = on_h + step_h if runs else 0.0
            standby_h = 0.0 if runs else standby_h + waits * step_h
            cooling_h = 0.0 if runs or waits else cooling_h + step_h
            running = runs
            rows.append((on_h, standby_h, cooling_h, since_cold_h))
        return _Timers(*np.transpose(rows))

    def derive(self, decided: Operation) -> dict[str, Floats]:
        return self._implied(decided, self._timers(decided))

    def _implied(self, decided: Operation, timers: _Timers) -> dict[str, Floats]:
        rate, standby = decided[RATE], decided["standby"]
        starts = starts_of(rate, decided.state.production_kg_per_h)
        after_h = self.cold_start.after_h if self.cold_start else math.nan
        cold = starts & (timers.cooling_h[:-1] + ROUNDING_H >= after_h)
        factor = self.energy_factor(timers.since_cold_start_h[1:] - decided.step_h)
        return {
            RATE: rate,
            "power_mw": self.warm_power_mw(rate) * factor + standby * (self.standby_mw or 0.0),
            "standby": standby,
            "hot_starts": (starts & ~cold).astype(float),
            "cold_starts": cold.astype(float),
        }

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        flows = {self.bus: own[RATE], POWER: -own["power_mw"], OXYGEN: own[RATE] * OXYGEN_KG_PER_KG}
        return flows | ({self.heat.bus: own["power_mw"] * self.heat.share} if self.heat else {})

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        rate, cold = operation[RATE], self.cold_start or Start()
        change = np.diff(rate, prepend=operation.state.production_kg_per_h)
        starts = (
            self.hot_start.cost * operation["hot_starts"] + cold.cost * operation["cold_starts"]
        )
        return {
            "production_wear": self.wear_per_kg * rate * operation.step_h,
            "ramp_wear": self.wear_per_ramp_kg_per_h * np.abs(change),
            "starts": starts,
        }

    def check(self, operation: Operation) -> Excess:
        state, rate, hours = operation.state, operation[RATE], operation.step_h
        timers, capacity = self._timers(operation), self.capacity_kg_per_h
        implied = self._implied(operation, timers)
        since_h = or_never(state.on_h) if state.running else state.down_h
        times_h, available = (self.min_up_h, self.min_down_h), operation.value("available")
        before = state.production_kg_per_h
        yield from cycling_excess(rate, before, since_h, self.load_range, times_h, hours, available)
        for kind, start in (("hot", self.hot_start), ("cold", self.cold_start or Start())):
            most = capacity * (1 - start.delay_s / 3600 / hours)
            yield f"delay of a {kind} start", (rate - most)[implied[f"{kind}_starts"] > 0]
        yield "curve", abs(operation["power_mw"] - implied["power_mw"])
        is_warm = timers.cooling_h[:-1] == 0
        yield (
            "standby",
            operation["standby"] * ~(is_warm & (rate <= 0) & (self.standby_mw is not None)),
        )

    def is_ready(self, operation: Operation) -> Flags:
        """The steps that it begins running and past its warm-up, and runs in."""
        warm_up_h = max((end_h for _, end_h in self._warm_up()), default=0)
        is_warm = self._timers(operation).since_cold_start_h[:-1] + ROUNDING_H >= warm_up_h
        runs = operation[RATE] > 0
        return np.asarray(np.append(operation.state.running, runs[:-1]) & runs & is_warm)

    def totals(self, operation: Operation) -> Mapping[str, float]:
        counts = {key: float(operation[key].sum()) for key in ("hot_starts", "cold_starts")}
        amounts = {"produced_kg": RATE, "energy_mwh": "power_mw"}
        return counts | {key: operation.amount(rate) for key, rate in amounts.items()}

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer]:
        share = float(horizon.value("available").mean()) if horizon else 1.0
        stretches = lower_hull(self.curve)
        return [Offer(width * share, slope, self.wear_per_kg) for width, slope in stretches]

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        """The same hydrogen at a constant rate, less what idle power plants would not burn."""
        problem, curves = planned[0].problem, {}
        made = sum(each[RATE].mean() for each in planned)
        for name, asset in problem.assets.items() if idles_plants else ():
            burned_kg = asset.totals(planned[0].of(name)).get("burned_kg", 0.0)
            made -= burned_kg / (len(problem) * problem.step_h)
        for each in planned:
            unit = problem.plant.electrolyzer[each.name]
            curves[each.name] = list(zip(unit.rates, unit.warm_power_mw(unit.rates), strict=True))
        rates = flat_rates(curves, made, [day.end - day.first for day in problem.days])
        return {name: {RATE: rate, "standby": 0 * rate} for name, rate in rates.items()}

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        return dict.fromkeys((RATE, "standby"), np.zeros(horizon.steps))

    # ---- Its state

    @property
    def state_key(self) -> str:
        return "units"

    def complete_state(self, given: UnitState | None) -> UnitState:
        self.check_state(state := given or self.initial)
        return state

    def state_after(self, operation: Operation, steps: int) -> UnitState:
        on_h, standby_h, cooling_h, since_h = (finite(h[steps]) for h in self._timers(operation))
        return UnitState(
            production_kg_per_h=float(operation[RATE][steps - 1]),
            on_h=on_h or None,
            standby_h=0.0 if cooling_h is None else standby_h or 0.0,
            off_h=cooling_h or None,
            since_cold_start_h=since_h,
        )

    def measured_state(self, now: Measurement) -> UnitState:
        read, warm_h = now.read, now.read.get("since_cold_start_h")
        if read["running"]:
            rate = clip(read.get(RATE, 0.0), self.min_load_kg_per_h, self.capacity_kg_per_h)
            return UnitState(
                production_kg_per_h=rate, on_h=read.get("on_h"), since_cold_start_h=warm_h
            )
        off_h = None if read.get("standby") else read.get("off_h")
        return UnitState(
            standby_h=read.get("standby_h", 0.0), off_h=off_h, since_cold_start_h=warm_h
        )

    def state_later(
        self, state: UnitState, read: Values, since: datetime, until: datetime
    ) -> UnitState:
        timers, hours = ["on_h", "off_h", "since_cold_start_h"], hours_between(since, until)
        if not state.running:
            timers[0] = "standby_h" if state.standby_h and state.off_h is None else "off_h"
        later = {key: h + hours for key in timers if (h := getattr(state, key)) is not None}
        return state.model_copy(update=later)

    def state_stopped(self, state: UnitState) -> UnitState:
        if state.cooling_h:
            return state
        return UnitState(
            standby_h=state.standby_h, off_h=0.0, since_cold_start_h=state.since_cold_start_h
        )

    def state_steadied(
        self, measured: UnitState, planned: UnitState, noise: Mapping[Units, float]
    ) -> UnitState:
        """Ramp limits count from the step's mean, not from the rate in its last seconds."""
        follows = measured.running and planned.running
        return (
            measured.model_copy(update={RATE: planned.production_kg_per_h}) if follows else measured
        )

    # ---- At the edge

    def signals(self) -> Signals:
        stack, mpc = self.stack, self.stack.mpc if self.stack else None
        readings = ("running", "power_mw", "produced_kg", "vent_kg_per_h", "vented_kg")
        inputs = stack.configured().inputs if stack and mpc else ()
        return Signals(
            setpoints=(RATE, "standby", *self.varying()),
            commands={RATE: (0.0, self.capacity_kg_per_h), "standby": (0.0, 1.0)},
            meters={
                RATE: "produced_kg",
                "power_mw": "energy_mwh",
                "standby": "standby_total_h",
                "vent_kg_per_h": "vented_kg",
            },
            counters=("hot_starts", "cold_starts"),
            readings=(*readings, *mpc.disturbance, *mpc.output) if mpc else readings,
            safe_state=stack.full_cooling() if stack else {},
            unlisted_ranges={each.name: (each.low, each.high) for each in inputs},
            can_trip=True,
        )

    @classmethod
    def hand_over(cls, assets: Mapping[str, Self], views: dict[str, View]) -> None:
        """At the edge of a step, a unit that is not to run leaves its debt to the busiest on its
        bus."""

        def defer(name: str, kg: float) -> None:
            quota, factor = views[name].memory
            memory = quota._replace(deferred=quota.deferred + kg), factor
            views[name] = views[name]._replace(memory=memory)

        rates = {
            name: view.planned[RATE]
            for name in assets
            if (view := views[name]).memory and view.memory[0].setpoint != view.setpoint
        }
        for name in (name for name, rate in rates.items() if not rate):
            beside = (other for other in rates if assets[other].bus == assets[name].bus)
            if rates[heir := max(beside, key=rates.__getitem__)]:
                owed = views[name].memory[0].owed(views[name].time_ns, _useful_kg(views[name]))
                defer(name, -owed)
                defer(heir, owed)

    def follow(self, view: View) -> Flow:
        """The rate that meets its quota in the time that the start delay leaves."""
        read, planned, meter = view.read, view.planned[RATE], _useful_kg(view)
        quota, factor = view.memory or (None, 1.0)
        low, high = self.min_load_kg_per_h, self.capacity_kg_per_h * self.limit(view, "available")
        allowed = self._reachable(view, quota, meter, high) if planned > 0 else (0.0, 0.0)
        most = self.capacity_kg_per_h
        quota = renewed(quota, view.setpoint, view.time_ns, meter, planned, allowed, most)
        memory = quota, self._power_factor(read, factor)
        running, cooling_h = read["running"] > 0.5, read.get("off_h", math.inf)
        rested = cooling_h + read.get("standby_h", 0.0) + ROUNDING_H >= self.min_down_h
        waits = view.planned["standby"] > 0.5 or (planned > 0 and cooling_h == 0)
        since_h = read.get("since_cold_start_h", math.inf)
        if planned <= 0 and running and quota.deferred > RUN_ON_H * most and not self.min_down_h:
            rate = clip(quota.owed(view.time_ns, meter) / view.period_h, 0.0, high)
            return Production(self, read, memory, rate, 0.0, 1.0, since_h, waits)
        if planned <= 0 or view.is_halted or not (running or rested):
            return Production(self, read, memory, 0.0, 0.0, 0.0, since_h, waits)
        delay_s = read.get("starting_s", 0.0) if running else self.start_after(cooling_h).delay_s
        since_h = 0.0 if not running and self.is_cold(cooling_h) else since_h
        working_h = view.left_h - delay_s / 3600
        rate = clip(quota.left(meter) / working_h, low, max(low, high)) if working_h > 0 else low
        share = clip(1 - delay_s / 3600 / view.period_h, 0.0, 1.0)
        return Production(self, read, memory, rate, low, share, since_h, False)

    def _reachable(
        self, view: View, quota: Quota | None, meter: float, high: float
    ) -> tuple[float, float]:
        """The means that the load range and the ramps allow after the step that just ended."""
        before = quota.mean_rate(view.time_ns, meter) if quota else 0.0
        up, down = self.max_ramp_up_kg_per_h_per_h, self.max_ramp_down_kg_per_h_per_h
        return (
            max(self.min_load_kg_per_h, before - (down or math.inf) * view.left_h),
            min(high, before + (up or math.inf) * view.left_h),
        )

    def _power_factor(self, read: Values, before: float) -> float:
        """A physical stack ages away from the plant file's curve, and the grid limit must hold."""
        if self.stack is None or not (rate := read.get(RATE, 0.0)) >= self.min_load_kg_per_h:
            return before
        factor = clip(read["power_mw"] / self.warm_now_mw(rate), 1, MOST_POWER_FACTOR)
        return before + POWER_GAIN * (factor - before)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        assert isinstance(flow, Production)
        cooling = self.stack.full_cooling() if self.stack else {}
        return {RATE: flow.rate, "standby": float(flow.waits), **cooling}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        own = state.units[name]
        return SimulatedUnit(
            name, self, own, stack_for(self, own, noise, state.rigs.get(name)), noise
        )


@dataclass(frozen=True, eq=False)
class Terms:
    commitment: Commitment
    point: OperatingPoint
    """Its last stage is that of the warm unit."""
    rate: Linear
    power: Linear
    wear: Linear


class _Timers(NamedTuple):
    """Hours at the start of each step, and one more entry for the end of the last."""

    on_h: Floats
    standby_h: Floats
    cooling_h: Floats
    since_cold_start_h: Floats


def _useful_kg(view: View) -> float:
    return view.read["produced_kg"] - view.read["vented_kg"]


class Production(Flow):
    """`share` is the part of the coming cycle in which the unit makes gas; less than all of it
    while it starts. If it does not run, it `waits` in standby or is off."""

    def __init__(
        self,
        unit: Electrolyzer,
        read: Values,
        memory: tuple[Quota, float],
        rate: float,
        low: float,
        share: float,
        since_cold_start_h: float,
        waits: bool,
    ) -> None:
        ports = unit.flows({RATE: share, "power_mw": 1.0})
        super().__init__(Role.PRODUCER, rate, low if share else rate, rate, ports, memory)
        self._unit, self._read, self.share, self.waits = unit, read, share, waits
        self._factor = max(unit.factor_now(since_cold_start_h), memory[1])
        """On its power, from warm-up or ageing."""

    def into(self, bus: str, rate: float) -> float:
        if bus in (self._unit.bus, OXYGEN):
            return self.ports[bus] * rate
        working_mw = self.share * self._factor * self._unit.warm_now_mw(rate)
        idle_mw = (self._unit.standby_mw or 0.0) * (self.rate > 0 or self.waits)
        return self.ports[bus] * (working_mw + (1 - self.share) * idle_mw)

    def rate_for(self, bus: str, flow: float) -> float:
        if bus in (self._unit.bus, OXYGEN):
            return flow / self.ports[bus]
        rates, powers = np.transpose(self._unit.curve)
        power_mw = flow / self.ports[bus] - (1 - self.share) * (self._unit.standby_mw or 0.0)
        return float(np.interp(power_mw / self.share / self._factor, powers, rates, left=0.0))

    def lag(self, bus: str) -> float:
        """It takes a moment to reach a new load, and the grid's limits hold meanwhile too."""
        if bus != POWER or not self.share:
            return 0.0
        wanted, present = -self.into(bus, self.rate), self._read["power_mw"]
        return wanted - clip(
            wanted, present * (1 - POWER_DEAD_BAND), present * (1 + POWER_DEAD_BAND)
        )

    def settle(self) -> bool:
        if not 0 < self.rate < self._unit.min_load_kg_per_h * (1 - 1e-9):
            return False
        self.rate = self.high = self.share = 0.0  # the end of a run-on
        return True

    @property
    def vented(self) -> float | None:
        return self._read["vent_kg_per_h"] if self.share and self.rate else None


class SimulatedUnit(Simulated):
    """While it starts, it makes nothing and draws only its standby power."""

    KEPT = (
        *("_stack", "_demand", "_standby", "_totals", "_production", "_power", "relief"),
        *("_on_s", "_standby_s", "_cooling_s", "_since_cold_start_s", "_starting_s"),
    )
    IS_THROTTLED = False

    def __init__(
        self,
        name: str,
        unit: Electrolyzer,
        state: UnitState,
        stack: SimulatedStack,
        noise: random.Random,
    ) -> None:
        def seconds(hours: float | None) -> float:
            return or_never(hours) * 3600

        self._name, self._unit, self._stack, self._made = name, unit, stack, 0.0
        self._demand = state.production_kg_per_h
        self._standby = not state.running and state.standby_h > 0 and not state.off_h
        self._on_s = seconds(state.on_h) if state.running else 0.0
        self._standby_s = seconds(state.standby_h)
        self._cooling_s = seconds(state.cooling_h)
        self._since_cold_start_s = seconds(state.since_cold_start_h)
        self._starting_s = 0.0
        self._totals = {"hot_starts": 0.0, "cold_starts": 0.0, "standby_total_h": 0.0}
        self._production, self._power = Meter(noise, self._demand), Meter(noise)
        self.relief = Meter(noise)

    def command(self, site: Mapping[str, Values]) -> None:
        unit, demand = self._unit, (commands := site[self._name])[RATE]
        if demand > 0 and not self._demand:
            self._start()
        low, high = unit.min_load_kg_per_h, unit.capacity_kg_per_h
        self._demand = min(max(demand, low), high) if demand > 0 else 0.0
        can_wait = demand <= 0 and unit.standby_mw is not None and self._cooling_s == 0
        self._standby = can_wait and commands["standby"] > 0.5
        self._stack.command(commands)

    def _start(self) -> None:
        cooling_h = self._cooling_s / 3600
        self._starting_s = self._unit.start_after(cooling_h).delay_s
        if self._unit.is_cold(cooling_h):
            self._since_cold_start_s = 0.0
            self._totals["cold_starts"] += 1
        else:
            self._totals["hot_starts"] += 1

    def request(self, commands: Values, seconds: float) -> Values:
        """The true flows; the meters record them with their noise."""
        running, warm_h = self._demand > 0, self._since_cold_start_s / 3600
        resting_s = min(seconds, self._starting_s) if running else seconds
        rate = power = 0.0
        if resting_s > 0:
            standby_mw = (self._unit.standby_mw or 0.0) if running or self._standby else 0.0
            self._stack.rest(resting_s, standby_mw)
            power = standby_mw * resting_s / seconds
        if (working_s := seconds - resting_s) > 0:
            output = self._stack.advance(self._demand, working_s, warm_h)
            rate = output.production_kg_per_h * working_s / seconds
            power += output.power_mw * working_s / seconds
        self._run_timers(seconds)
        self._production.record(rate, seconds / 3600)
        self._power.record(power, seconds / 3600)
        self._made = rate
        return self._unit.flows({RATE: rate, "power_mw": power})

    def vent(self, shares: Values, seconds: float) -> None:
        """Gas that nothing takes leaves through its relief valve."""
        self.relief.record(self._made * shares.get(self._unit.bus, 0.0), seconds / 3600)

    def _run_timers(self, seconds: float) -> None:
        self._since_cold_start_s += seconds
        if self._demand > 0:
            self._starting_s = max(0.0, self._starting_s - seconds)
            self._on_s += seconds
            self._standby_s = self._cooling_s = 0.0
            return
        self._on_s = self._starting_s = 0.0
        if self._standby:
            self._standby_s += seconds
            self._totals["standby_total_h"] += seconds / 3600
        else:
            self._cooling_s += seconds

    def read(self) -> dict[str, float]:
        timers_s = {
            "on_h": self._on_s,
            "standby_h": self._standby_s,
            "off_h": self._cooling_s,
            "since_cold_start_h": self._since_cold_start_s,
        }
        return {
            "running": float(self._demand > 0),
            "standby": float(self._standby),
            "starting_s": self._starting_s,
            "production_kg_per_h": self._production.rate,
            "produced_kg": self._production.total,
            "power_mw": self._power.rate,
            "energy_mwh": self._power.total,
            "vent_kg_per_h": self.relief.rate,
            "vented_kg": self.relief.total,
            **{name: seconds / 3600 for name, seconds in timers_s.items() if seconds < math.inf},
            **self._totals,
            **self._stack.signals(),
        }
