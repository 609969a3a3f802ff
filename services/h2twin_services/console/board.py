"""The newest of all that passes on a plant's bus."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from h2twin.errors import InputError
from h2twin.v1.edge_pb2 import Schedule
from h2twin.v1.historian_pb2 import Telemetry
from h2twin.v1.runtime_pb2 import Status, Tick
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import SECOND, unstamp

ASTRAY_SHARE, ASTRAY_LEAST_MW = 0.1, 0.005
"""Grid power is off plan if it differs by over this share of the plan's peak, and this much."""
_MOST_PARTIES, _MOST_SIGNALS = 10_000, 1000
_YEAR_2200_NS = 7_258_118_400 * SECOND


class Reading(NamedTuple):
    time_ns: int
    values: Mapping[str, float]
    deviations: Mapping[str, float]


class PlannedStep(NamedTuple):
    start_ns: int
    end_ns: int
    price: float | None
    """None where none is published."""
    values: Mapping[str, float]
    forecast: float | None = None


class Ticks(NamedTuple):
    now_ns: int
    reached_ns: int
    """The tick before the newest, which every party had reached before the clock moved on."""
    heard_s: float


@dataclass
class Picture:
    """The plant as it was last heard of. Services are under `@<name>` among the statuses."""

    began_s: float = field(default_factory=time.monotonic)
    online: bool = False
    telemetry: dict[str, Reading] = field(default_factory=dict)
    estimates: dict[str, Reading] = field(default_factory=dict)
    statuses: dict[str, Status] = field(default_factory=dict)
    schedule: Schedule | None = None
    steps: tuple[PlannedStep, ...] = ()
    ticks: Ticks | None = None
    """None on the real clock."""
    astray_since_ns: int | None = None
    """Since when the grid power has been off plan in every sample."""
    answers: dict[str, bool] = field(default_factory=dict)
    """Of the services that are not on the bus: whether they pass their health check."""

    def now_ns(self) -> int:
        return self.ticks.now_ns if self.ticks else time.time_ns()

    def step_at(self, time_ns: int) -> PlannedStep | None:
        return next((step for step in self.steps if step.start_ns <= time_ns < step.end_ns), None)


class Board:
    """One thread listens; any other may take a `picture`."""

    def __init__(self, plant: str, assets: Iterable[str], broker: Address) -> None:
        self._assets, self._lock = set(assets), threading.Lock()
        self._heard = heard = Picture()
        self.bus = bus = Bus(broker, topics.of_plant_service(plant, "console"))
        every = partial(topics.of_every_asset, plant=plant)
        bus.subscribe(every("telemetry"), Telemetry, partial(self._on_samples, heard.telemetry))
        bus.subscribe(every("estimate"), Telemetry, partial(self._on_samples, heard.estimates))
        bus.subscribe(every("status"), Status, self._on_status)
        bus.subscribe(topics.of_service("+"), Status, self._on_status)
        bus.subscribe(topics.of_plant(plant, "schedule"), Schedule, self._on_schedule)
        bus.subscribe(topics.of_plant(plant, "clock"), Tick, self._on_tick)

    def picture(self) -> Picture:
        with self._lock:
            parts = {name: copy(part) for name, part in vars(self._heard).items()}
        parts["online"] = self.bus.online
        return Picture(**parts)

    def recall(self, asset: str, time_ns: int, values: Mapping[str, float]) -> None:
        """A stored sample, for the time until the next one is heard."""
        self._keep(self._heard.telemetry, asset, Reading(time_ns, _finite(values), {}))

    def note_health(self, service: str, answers: bool) -> None:
        with self._lock:
            self._heard.answers[service] = answers

    def _keep(self, kept: dict[str, Reading], asset: str, reading: Reading) -> None:
        with self._lock:
            before = kept.get(asset)
            # One sample from a clock that ran ahead must not shut out all later ones.
            if not before or not reading.time_ns < before.time_ns <= self._heard.now_ns():
                kept[asset] = reading
                if asset == "grid":
                    since_ns = self._heard.astray_since_ns or reading.time_ns
                    self._heard.astray_since_ns = since_ns if self._is_astray(reading) else None

    def _is_astray(self, grid: Reading) -> bool:
        step, power_mw = self._heard.step_at(grid.time_ns - 1), grid.values.get("power_mw")
        if step is None or power_mw is None or "grid.power_mw" not in step.values:
            return False
        peak_mw = max(abs(each.values.get("grid.power_mw", 0.0)) for each in self._heard.steps)
        tolerance_mw = max(ASTRAY_SHARE * peak_mw, ASTRAY_LEAST_MW)
        return abs(power_mw - step.values["grid.power_mw"]) > tolerance_mw

    def _on_samples(self, kept: dict[str, Reading], topic: str, message: Telemetry) -> None:
        asset = topics.source(topic).asset
        if asset in self._assets and message.samples:
            sample = max(message.samples, key=lambda each: unstamp(each.time))
            if len(sample.values) > _MOST_SIGNALS:
                raise InputError(f"a sample has at most {_MOST_SIGNALS:,} signals.")
            time_ns = _plausible(unstamp(sample.time))
            self._keep(
                kept, asset, Reading(time_ns, _finite(sample.values), _finite(sample.deviations))
            )

    def _on_status(self, topic: str, status: Status) -> None:
        plant, name = topics.source(topic)
        name = f"@{name}" if plant == "@services" else name
        for trip in status.trips:
            _plausible(unstamp(trip.time))
        with self._lock:
            statuses = self._heard.statuses
            if name not in statuses and len(statuses) >= _MOST_PARTIES:
                raise InputError(f"more than {_MOST_PARTIES:,} parties report a status.")
            if not status.counts and name in statuses:  # a last will: its trips are still latched
                presence, status = status.presence, Status()
                status.CopyFrom(statuses[name])
                status.presence = presence
            statuses[name] = status

    def _on_schedule(self, _topic: str, schedule: Schedule) -> None:
        start_ns, step_ns = unstamp(schedule.start_time), schedule.step.seconds * SECOND
        prices, columns = schedule.prices_per_mwh, schedule.columns
        if step_ns <= 0 or not prices or any(len(each.values) != len(prices) for each in columns):
            raise InputError("a schedule needs a step, prices, and columns of their length.")
        forecast = _finite({str(at): price for at, price in enumerate(schedule.forecast_per_mwh)})
        if any(map(math.isinf, prices)):
            raise InputError("a schedule's prices must be finite.")
        for time_ns in (start_ns, start_ns + len(prices) * step_ns, unstamp(schedule.issue_time)):
            _plausible(time_ns)
        steps = tuple(
            PlannedStep(
                start_ns + at * step_ns,
                start_ns + (at + 1) * step_ns,
                None if math.isnan(price) else price,
                _finite({each.name: each.values[at] for each in columns}),
                forecast.get(str(at)),
            )
            for at, price in enumerate(prices)
        )
        with self._lock:
            self._heard.schedule, self._heard.steps = schedule, steps

    def _on_tick(self, _topic: str, tick: Tick) -> None:
        now_ns = _plausible(unstamp(tick.time))
        with self._lock:
            before_ns = self._heard.ticks.now_ns if self._heard.ticks else now_ns
            self._heard.ticks = Ticks(now_ns, min(before_ns, now_ns), time.monotonic())


def _finite(values: Mapping[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if math.isfinite(value)}


def _plausible(time_ns: int) -> int:
    if not 0 <= time_ns < _YEAR_2200_NS:
        raise InputError("its times must lie between 1970 and 2200.")
    return time_ns
