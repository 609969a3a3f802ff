"""A converter between buses: a compressor, a let-down valve, a heat pump, a boiler, a fuel cell.

    flow[t] = its full-load flow × share(load[t]),   load[t] = 0 or min_load ≤ load[t] ≤ 1

The share is the load itself, unless `part_load` gives a curve for that flow.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from h2twin.assets.asset import Offer, Quantities, Signals, hours_between
from h2twin.assets.buses import HYDROGEN, POWER, Port, split_flow
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.assets.unit import SimulatedRun, Unit, planned_flow
from h2twin.blocks.checks import Excess, cycling_excess, starts_of, unchanged_h
from h2twin.blocks.commitment import CommitmentRules, History, StartType
from h2twin.blocks.curve import add_curve
from h2twin.blocks.flow import Flow, View
from h2twin.blocks.quota import clip
from h2twin.blocks.ramp import LoadRange, limit_load
from h2twin.blocks.simulated import Simulated, Values
from h2twin.blocks.timing import finite, or_never
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, Positive, Share, Table
from h2twin.schema.varying import VaryingAmount
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.assets.buses import Units
    from h2twin.plant import Plant

SMALLEST_LOAD = 1e-4
"""The minimum load of a converter that has starts but no `min_load`, so that the load alone tells
whether it runs."""
METERS = {"load": "full_load_h"}
PartLoad = Annotated[tuple[tuple[Share, Amount], ...], Field(min_length=2, max_length=50)]


class ConverterState(Table):
    """A converter at one instant. With no keys, it has long been off."""

    load: Share = 0.0
    """In the step before; above zero, it is running."""
    since_h: Amount | None = None
    """Time since it last started or stopped. Left out: longer than its minimum times."""


class Converter(Unit):
    """Its flows are those at full load, under keys like `high_kg_per_h` or `power_mw`: the name of
    a bus, and a unit."""

    KIND = "converter"
    LIMITS = ("max_ramp_per_h",)
    MAY_FEED_IN = False

    takes: dict[str, Amount] = {}
    """Its inputs."""
    gives: dict[str, Amount] = {}
    """Its outputs."""
    min_load: Share = 0.0
    """It is off, or runs at this share of full load or more."""
    part_load: dict[str, PartLoad] = {}
    """For a flow that is not in proportion to the load: points `[load, share of its full flow]`
    from `min_load` to `[1, 1]`, joined by lines."""
    start_cost: Amount = 0.0
    """Money for each start."""
    wear_per_h: VaryingAmount = 0.0
    """Money for an hour at full load, and in proportion below it."""
    min_up_h: Amount = 0.0
    """The shortest run."""
    min_down_h: Amount = 0.0
    """The shortest pause."""
    max_ramp_per_h: Positive | None = None
    """How fast the load may rise or fall. It can always start to `min_load` and stop from it."""
    initial: ConverterState = ConverterState()
    """Its state before the first step."""

    @field_validator("takes", "gives")
    @classmethod
    def _name_buses(cls, flows: dict[str, float]) -> dict[str, float]:
        for key in flows:
            split_flow(key)
        return flows

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not any((self.takes | self.gives).values()):
            raise ValueError("give its flows, like takes = { power_mw = 0.5 }")
        for key, points in self.part_load.items():
            if (key in self.takes) == (key in self.gives):
                raise ValueError(f"part_load.{key} must name one flow of takes or gives")
            if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
                raise ValueError(f"part_load.{key}: the load must rise from point to point")
            if points[0][0] > self.min_load or points[-1] != (1, 1):
                raise ValueError(f"part_load.{key} must reach from min_load to the point [1, 1]")
        self.complete_state(None)
        return self

    @property
    def is_committed(self) -> bool:
        """Whether running at all differs from running a little."""
        rules = (self.min_load, self.start_cost, self.min_up_h, self.min_down_h, self.part_load)
        return any(rules)

    @property
    def load_range(self) -> LoadRange:
        low = max(self.min_load, SMALLEST_LOAD * self.is_committed)
        return LoadRange(low, 1.0, self.max_ramp_per_h, self.max_ramp_per_h)

    def ports(self) -> Sequence[Port]:
        return [
            Port(*split_flow(key), gives=key in self.gives, takes=key in self.takes)
            for key in self.takes | self.gives
        ]

    def describe(self, currency: str) -> str:
        def listed(flows: Mapping[str, float]) -> str:
            named = ((flow, *split_flow(key)) for key, flow in flows.items())
            return " and ".join(f"{x:g} {units.rate_symbol} of {bus}" for x, bus, units in named)

        return f"converter, {listed(self.takes) or 'nothing'} to {listed(self.gives) or 'nothing'}"

    def doubts(self, plant: Plant, name: str) -> Iterator[str]:
        gains = defaultdict[str, float](float)
        for port, flow in zip(self.ports(), self.flows({"load": 1.0}).values(), strict=True):
            gains[plant.bus_named(port).carrier] += flow
        takes = {plant.bus_named(port).carrier for port in self.ports() if port.takes}
        if takes <= {HYDROGEN, POWER} and HYDROGEN in takes and gains[HYDROGEN] > 0:
            yield f"converter.{name} gives {gains[HYDROGEN]:g} kg/h more hydrogen than it takes."
        if f"{POWER}_mw" in self.gives and plant.feeds_in_nothing:
            yield f"converter.{name} gives power, but none is fed in. Set grid.export_limit_mw."

    def sizes(self) -> dict[str, float]:
        """Any of its flows may stand for its size; an input counts before an output."""
        return {key: flow for key, flow in (self.gives | self.takes).items() if flow}

    def resized(self, size: str, factor: float) -> Self:
        return self._times(factor, ("takes", "gives", "start_cost", "wear_per_h"))

    def tolerance_scale(self) -> float:
        return max((self.takes | self.gives).values())

    def commitment_rules(self, step_h: float) -> CommitmentRules:
        start = StartType(self.start_cost, min_up_h=self.min_up_h)
        return CommitmentRules({"": start}, self.min_down_h)

    def history(self, state: Values, step_h: float) -> History:
        return History("on" if state["load"] else "off", state.get("since_h", math.inf))

    def add_rows(self, rows: Rows) -> None:
        model, limits, available = rows.model, self.load_range, rows.value("available")
        commitment = self.add_commitment(rows, limits.low) if self.is_committed else None
        if commitment is None:
            load = rows.variable("load", 0.0, available)
            flows = {bus: load * full for bus, full in self.flows({"load": 1.0}).items()}
        else:
            bends = (load for points in self.part_load.values() for load, _ in points)
            loads = np.unique(np.clip([0.0, *bends, 1.0], limits.low, 1.0))
            point = add_curve(model, commitment.on, len(loads))
            point.keep_on_curve()
            load = point.total(loads)
            rows.decide("load", Decision(load, limits.low, 1.0, commitment.on))
            flows = {bus: point.total(at) for bus, at in self.flows({"load": loads}).items()}
        limit_load(model, commitment, load, rows.state["load"], limits, rows.step_h, available)
        for bus, flow in flows.items():
            rows.flow(bus, flow)
        rows.pay(load * (rows.value("wear_per_h") * rows.step_h))

    def most_worth(self, horizon: Horizon, bus: str) -> Floats:
        flows = self.flows({"load": 1.0})
        other_inputs = {name for name, flow in flows.items() if flow < 0} - {bus, POWER}
        if self.is_committed or self.max_ramp_per_h or other_inputs or flows[bus] >= 0:
            return super().most_worth(horizon, bus)
        outputs = (horizon.most_worth(name) * flow for name, flow in flows.items() if flow > 0)
        return np.asarray(sum(outputs, np.zeros(horizon.steps)) / -flows[bus])

    def derive(self, decided: Operation) -> dict[str, Floats]:
        return {"starts": starts_of(decided["load"], decided.state["load"]).astype(float)}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        load, flows = own["load"], dict[str, Any]()
        for sign, table in ((-1.0, self.takes), (1.0, self.gives)):
            for key, full in table.items():
                share = load
                if points := self.part_load.get(key):
                    share = np.interp(load, *np.transpose(points)) * (load > 0)
                bus = split_flow(key)[0]
                flows[bus] = flows.get(bus, 0.0) + sign * full * share
        return flows

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        costs = {"starts": self.start_cost * operation["starts"]}
        if self.wear_per_h or operation.varies("wear_per_h"):
            wear = operation.value("wear_per_h") * operation["load"] * operation.step_h
            costs["converter_wear"] = wear
        return costs

    def check(self, operation: Operation) -> Excess:
        before, since_h = operation.state["load"], operation.state.get("since_h", math.inf)
        times_h, available = (self.min_up_h, self.min_down_h), operation.value("available")
        load, limits, hours = operation["load"], self.load_range, operation.step_h
        yield from cycling_excess(load, before, since_h, limits, times_h, hours, available)
        yield "starts", abs(operation["starts"] - self.derive(operation)["starts"])

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer] | None:
        """One that only moves hydrogen from bus to bus changes its worth by little."""
        ports = [port for port in self.ports() if plant.bus_named(port).carrier == HYDROGEN]
        return () if any(p.takes for p in ports) == any(p.gives for p in ports) else None

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        return {each.name: {"load": np.full(each.steps, each["load"].mean())} for each in planned}

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        return {"load": np.zeros(horizon.steps)}

    def complete_state(self, given: Values | None) -> Values:
        state = (
            self.initial.model_dump(exclude_none=True) if given is None else {"load": 0.0, **given}
        )
        if unknown := sorted(state.keys() - ConverterState.model_fields.keys()):
            raise ValueError(f"it has load and since_h, not {unknown[0]}")
        if (load := state["load"]) and not self.min_load * (1 - 1e-6) <= load <= 1 + 1e-6:
            raise ValueError(f"load is {load:g}, but it runs from {self.min_load:g} to 1")
        return state

    def state_after(self, operation: Operation, steps: int) -> Values:
        load, before = operation["load"][:steps], operation.state
        since_h = unchanged_h(
            load, before["load"], before.get("since_h", math.inf), operation.step_h
        )
        return _state(float(load[-1]), finite(since_h[-1]))

    def measured_state(self, now: Measurement) -> Values:
        load = clip(now.read.get("load", 0.0), max(self.min_load, SMALLEST_LOAD), 1.0)
        return _state(load if now.read["running"] else 0.0, now.read.get("since_h"))

    def state_later(self, state: Values, read: Values, since: datetime, until: datetime) -> Values:
        return _state(
            state["load"], finite(or_never(state.get("since_h")) + hours_between(since, until))
        )

    def state_stopped(self, state: Values) -> Values:
        return _state(0.0, 0.0) if state["load"] else state

    def state_steadied(
        self, measured: Values, planned: Values, noise: Mapping[Units, float]
    ) -> Values:
        follows = (measured["load"] and planned["load"]) or not self.is_committed
        return {**measured, "load": planned["load"]} if follows else measured

    def signals(self) -> Signals:
        return Signals(
            setpoints=("load", *self.varying()),
            commands={"load": (0.0, 1.0)},
            meters=METERS,
            counters=("starts",),
            readings=("running",),
            can_trip=True,
        )

    def follow(self, view: View) -> Flow:
        load = view.planned["load"]
        ports = {
            bus: float(x) / (load or 1.0) for bus, x in self.flows({"load": load or 1.0}).items()
        }
        most = 0.0 if view.is_halted else self.limit(view, "available")
        return planned_flow(view, load, self.load_range._replace(high=most), self.min_down_h, ports)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {"load": flow.rate}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        own = state.assets[name]
        return SimulatedRun(self.flows, METERS, noise, own["load"], own.get("since_h"))


def _state(load: float, since_h: float | None) -> Values:
    return {"load": load} | ({} if since_h is None else {"since_h": since_h})
