"""What turbines and boilers have in common: a start in phases, whose kind depends on the pause.

A start synchronises, soaks and then enters dispatch. A stop desynchronises.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.assets.asset import Signals, hours_between
from h2twin.assets.buses import ENERGY, POWER, STEAM, Bus, Port
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.assets.unit import Unit
from h2twin.blocks.checks import Excess, outside
from h2twin.blocks.commitment import CommitmentRules, History, StartType
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.simulated import Values as Readings
from h2twin.blocks.timing import LONG_AGO, needed, passed
from h2twin.models.model import Values
from h2twin.schema.state import PlantState, ProducerState
from h2twin.schema.table import Amount, Table
from h2twin.schema.twin import Twin
from h2twin.series.series import Flags, Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear
    from h2twin.plant import Plant

HEADER = Port("chp.header", STEAM, declares=Bus(carrier="steam"))
PROCESS = Port("chp.process", STEAM, declares=Bus(carrier="steam", spill=True))
"""At the pressure of the extraction. What the site does not need is dumped."""
CHILLED = Port("chp.chilled_water", ENERGY, declares=Bus(carrier="cooling"))

PHASES = ("off", "synchronisation", "soak", "dispatch", "desynchronisation")
OFF, SYNC, SOAK, DISPATCH, DESYNC = range(5)
START_KINDS = ("hot", "warm", "cold")
COUNTS = (*(f"{kind}_starts" for kind in START_KINDS), "stops")
TOTALS = {"power_mw": "energy_mwh", "steam_kg_per_s": "steam_t", "fuel_kg_per_s": "fuel_t"}
TOLERANCE = 1e-5
"""Each breach is relative to the size of what it concerns. A wrong phase counts as 1."""
Hours = Annotated[float, Field(strict=True, ge=0, le=168)]


class Physics(Twin):
    @cached_property
    def values(self) -> Values:
        return self.configured().values()


class StartUp(Table):
    cost: Amount = 0.0
    """Money for each start, with all fuel and steam until the soak ends."""
    sync_h: Hours = 0.0
    """Synchronisation, without output."""
    soak_h: Hours = 0.0
    """The soak that follows it."""
    min_up_h: Hours = 0.0
    """The shortest time from this start until the unit is off again."""


@dataclass(frozen=True, eq=False)
class ProducerTerms:
    on: Linear
    """In dispatch."""
    fixed_power: Linear
    """In the soak and the desynchronisation."""
    flows: dict[str, Linear] = field(default_factory=dict)
    """In dispatch."""

    def ranged(self, rows: Rows, name: str, low: Floats | float, high: Floats | float) -> Linear:
        """A flow that lies in this range while the unit is in dispatch, and is otherwise zero."""
        flow = self.flows[name] = rows.model.variable(0.0, high, name=name)
        rows.model.at_most(self.on * low, flow, f"min_{name}")
        rows.model.at_most(flow, self.on * high, f"max_{name}")
        return flow


class Producer(Unit):
    TOLERANCE = TOLERANCE

    hot_start: StartUp = StartUp()
    warm_start: StartUp = StartUp()
    cold_start: StartUp = StartUp()
    warm_after_h: Hours = 3.0
    """A start is warm after this many hours off, or more."""
    cold_after_h: Hours = 8.0
    """And cold after this many."""
    desync_h: Hours = 0.0
    """Desynchronisation, in which the power falls from the minimum to zero."""
    stop_cost: Amount = 0.0
    """Money for each stop, with all fuel and steam of the desynchronisation."""
    min_down_h: Hours = 0.0
    """The shortest time off."""
    commit: Literal["free", "always", "never"] = "free"
    """`always`: it starts as soon as it may, and stays on. `never`: it stops, and stays off."""
    initial: ProducerState = ProducerState()

    @model_validator(mode="after")
    def _cools_in_order(self) -> Self:
        if self.cold_after_h < self.warm_after_h:
            raise ValueError("cold_after_h is below warm_after_h")
        return self

    @property
    def starts(self) -> dict[str, StartUp]:
        return {"hot": self.hot_start, "warm": self.warm_start, "cold": self.cold_start}

    @property
    def min_share(self) -> float:
        """Its least output in dispatch, over its most."""
        return 0.0

    @property
    def phase_power_mw(self) -> tuple[float, float]:
        """In the soak, and at the beginning of the desynchronisation."""
        return 0.0, 0.0

    def check_in(self, plant: Plant, name: str) -> None:
        if self.commit == "always" and self.available != 1:
            raise ValueError(f'{self.path(name)}: available goes with commit = "free"')

    def fuel_price(self, horizon: Horizon) -> Floats:
        """Of 1 kg/s for a step."""
        chp = horizon.problem.plant.chp
        assert chp is not None
        price = Horizon(horizon.problem, chp.KIND).value("fuel_price_per_mwh")
        return price * (chp.fuel_mw_per_kg_per_s * horizon.step_h)

    def commitment_rules(self, step_h: float) -> CommitmentRules:
        """Each phase takes whole steps, and a pause at least one."""
        afters = (0.0, self.warm_after_h, self.cold_after_h)
        starts = {
            kind: StartType(
                each.cost,
                after_h,
                (needed(each.sync_h, step_h) + needed(each.soak_h, step_h)) * step_h,
                each.min_up_h,
            )
            for (kind, each), after_h in zip(self.starts.items(), afters, strict=True)
        }
        return CommitmentRules(starts, max(self.min_down_h, step_h), self.desync_h, self.stop_cost)

    def history(self, state: ProducerState, step_h: float) -> History:
        age = passed(state.since_h, step_h)
        if state.mode == "on":
            lead = needed(self.commitment_rules(step_h).starts[state.start].lead_h, step_h)
            return History("on" if age > lead else "starting", age * step_h, state.start)
        if state.mode == "stopping" and age >= needed(self.desync_h, step_h):
            return History("off", 0.0)
        return History(state.mode, age * step_h)

    def add_phases(self, rows: Rows) -> ProducerTerms:
        model, hours, steps = rows.model, rows.step_h, np.arange(rows.steps)
        past, desync = self.history(rows.state, hours), needed(self.desync_h, hours)
        age = round(past.since_h / hours)
        commitment = self.add_commitment(
            rows, self.min_share, may_start=self.commit != "never", may_stop=self.commit != "always"
        )
        if self.commit == "never":
            model.at_most(
                (commitment.on - commitment.held)[steps + desync < rows.steps], 0.0, "never"
            )
        if self.commit == "always" and past.mode in ("off", "stopping"):
            first = (
                max(1, needed(self.min_down_h, hours)) - age + desync * (past.mode == "stopping")
            )
            model.equal(commitment.start[steps == max(0, first)], 1.0, "always")

        def lagged(event: Linear, first: int, end: int, was: bool) -> Linear:
            """Whether it happened `first` to `end` steps ago. If it `was`, also before the plan."""
            return event.window(first, end) + was * ((first <= steps + age) & (steps + age < end))

        syncing = soaking = model.constant()
        for kind, start in self.starts.items():
            sync, was = needed(start.sync_h, hours), past.mode == "starting" and past.start == kind
            syncing += lagged(commitment.starts[kind], 0, sync, was)
            soaking += lagged(
                commitment.starts[kind], sync, sync + needed(start.soak_h, hours), was
            )
        falling = [
            lagged(commitment.stop, k, k + 1, past.mode == "stopping") for k in range(desync)
        ]
        phase = SYNC * syncing + SOAK * soaking + DISPATCH * commitment.on
        rows.decide("phase", Decision(phase + DESYNC * model.total(falling), is_whole=True))
        soak_mw, min_mw = self.phase_power_mw
        ramp = model.total(each * (min_mw * (1 - k / desync)) for k, each in enumerate(falling))
        return ProducerTerms(commitment.on, soaking * soak_mw + ramp)

    def _course(self, operation: Operation) -> Course:
        is_out = ~self.may_run(operation, self.min_share)
        return course(self, operation.state, operation["phase"], operation.step_h, is_out)

    def dispatched(self, decided: Operation, runs: Floats) -> dict[str, Floats]:
        """Its own columns, which are zero where it `runs` not."""
        raise NotImplementedError

    def derive(self, decided: Operation) -> dict[str, Floats]:
        phase, walked = decided["phase"], self._course(decided)
        own = {
            "phase": phase,
            **walked.columns,
            **self.dispatched(decided, 1.0 * (phase == DISPATCH)),
        }
        if "power_mw" in own:
            own["power_mw"] = own["power_mw"] + walked.fixed_power_mw
        return own

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        starts = [each.cost * operation[f"{kind}_starts"] for kind, each in self.starts.items()]
        return {"starts": np.sum(starts, axis=0), "stops": self.stop_cost * operation["stops"]}

    def limits(self, operation: Operation) -> Excess:
        """Those that hold in dispatch."""
        raise NotImplementedError

    def check(self, operation: Operation) -> Excess:
        yield from model_excess(operation)
        yield "phases and times", self._course(operation).breaches
        runs = operation["phase"] == DISPATCH
        yield "available", 1.0 * (runs & ~self.may_run(operation, self.min_share))
        for rule, amount in self.limits(operation):
            yield rule, amount[runs]

    @property
    def state_key(self) -> str:
        return "producers"

    def complete_state(self, given: ProducerState | None) -> ProducerState:
        return given or self.initial

    def state_after(self, operation: Operation, steps: int) -> ProducerState:
        return course(self, operation.state, operation["phase"][:steps], operation.step_h).state

    def measured_state(self, now: Measurement) -> ProducerState:
        phase, start = round(now.read["phase"]), START_KINDS[round(now.read["start_kind"])]
        mode = "off" if phase == OFF else "stopping" if phase == DESYNC else "on"
        return ProducerState.model_validate(
            {"mode": mode, "start": start, "since_h": now.read.get("since_h")}
        )

    def state_later(
        self, state: ProducerState, read: Readings, since: datetime, until: datetime
    ) -> ProducerState:
        if state.since_h is None:
            return state
        return state.model_copy(update={"since_h": state.since_h + hours_between(since, until)})

    def state_stopped(self, state: ProducerState) -> ProducerState:
        return state if state.mode == "off" else ProducerState(since_h=0.0)

    def signals_with(
        self, highest: Mapping[str, float], metered: tuple[str, ...], sampled: tuple[str, ...] = ()
    ) -> Signals:
        """A turbine's `power_mw` counts in the soak and the desynchronisation."""
        commands = {"phase": (0.0, DESYNC)} | {key: (0.0, high) for key, high in highest.items()}
        return Signals(
            setpoints=tuple(commands),
            commands=commands,
            meters={rate: TOTALS[rate] for rate in metered},
            counters=COUNTS,
            sampled=("phase", *sampled),
            readings=("phase", "start_kind"),
            words={"phase": PHASES, "start_kind": START_KINDS},
            can_trip=True,
        )

    def follow(self, view: View) -> Flow:
        """It gets the plan's phase and settings as they are."""
        return Flow(Role.CONTRACT, 1.0, 1.0, 1.0, {POWER: view.planned.get("power_mw", 0.0)})

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return dict(view.planned)

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> None:
        """`[chp]` simulates its units with its steam header."""


class Turbine(Producer):
    min_mw: Amount
    """The least power in dispatch."""
    soak_mw: Amount = 0.0
    """Its power during the soak."""

    @property
    def phase_power_mw(self) -> tuple[float, float]:
        return self.soak_mw, self.min_mw


def share_outside(low: Floats | float, values: Floats, high: Floats | float) -> Floats:
    return np.asarray(outside(low, values, high) / np.maximum(high, 1.0))


def model_excess(operation: Operation) -> Excess:
    """How far each column is from what the nonlinear models make of the decisions."""
    for key, implied in operation.asset.derive(operation).items():
        yield f"{key} by the model", abs(operation[key] - implied) / max(1.0, abs(implied).max())


@dataclass(frozen=True, eq=False)
class Course:
    """What follows from a unit's phases."""

    columns: dict[str, Floats]
    """`hot_starts`, `warm_starts`, `cold_starts` and `stops`."""
    fixed_power_mw: Floats
    breaches: Floats
    """1 in each step whose phase the rules do not allow."""
    state: ProducerState
    """After the last step."""


def course(
    unit: Producer, state: ProducerState, phases: Floats, step_h: float, is_out: Flags | None = None
) -> Course:
    """The order and the times of the phases, followed step by step and without a solver. Where the
    unit `is_out`, it may stop whatever its minimum up time."""

    def steps(hours: float) -> int:
        return needed(hours, step_h)

    count, desync = len(phases), steps(unit.desync_h)
    columns = {key: np.zeros(count) for key in COUNTS}
    power, breaches = np.zeros(count), np.zeros(count)
    soak_mw, min_mw = unit.phase_power_mw
    mode, kind, age = state.mode, state.start, passed(state.since_h, step_h)
    if mode == "stopping" and age >= desync:
        mode, age = "off", 0
    for step, phase in enumerate(phases.tolist()):
        is_allowed = True
        if mode == "off":
            is_rested = age >= max(1, steps(unit.min_down_h))
            if phase == OFF:
                is_allowed = not (is_rested and unit.commit == "always")
            else:
                is_allowed = is_rested and unit.commit != "never"
                kind = "hot" if age < steps(unit.warm_after_h) else "warm"
                kind = "cold" if age >= steps(unit.cold_after_h) else kind
                mode, age = "on", 0
                columns[f"{kind}_starts"][step] = 1
        start = unit.starts[kind]
        sync, lead = steps(start.sync_h), steps(start.sync_h) + steps(start.soak_h)
        if mode == "on":
            may_stop = age > lead and age + desync >= steps(start.min_up_h)
            may_stop |= is_out is not None and bool(is_out[step])
            may_stop &= step + desync < count and unit.commit != "always"
            if phase in (OFF, DESYNC):
                is_allowed &= may_stop
                mode, age = ("stopping" if desync else "off"), 0
                columns["stops"][step] = 1
            else:
                is_allowed &= not (may_stop and unit.commit == "never")
        due = OFF
        if mode == "on":
            due = SYNC if age < sync else SOAK if age < lead else DISPATCH
            power[step] = soak_mw * (due == SOAK)
        elif mode == "stopping":
            due, power[step] = DESYNC, min_mw * (desync - age) / desync
        breaches[step] = phase != due or not is_allowed
        age += 1
        if mode == "stopping" and age == desync:
            mode, age = "off", 0
    since_h = None if age >= LONG_AGO else round(age * step_h, 9)
    return Course(columns, power, breaches, ProducerState(mode=mode, start=kind, since_h=since_h))
