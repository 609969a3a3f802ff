"""What is estimated in a plant, and how each asset's telemetry reaches its filter."""

import hashlib
from collections.abc import Mapping
from typing import Any

from h2twin.assets.asset import Inventory as Tank
from h2twin.errors import InputError
from h2twin.estimation.estimator import Estimate, Estimator
from h2twin.estimation.stack import StackReadings, observed
from h2twin.models.inventory import Inventory
from h2twin.models.model import Model
from h2twin.plant import Plant
from h2twin.schema.rig import Rig
from h2twin.schema.stack import Stack
from h2twin_edge.clock import HOUR, SECOND
from h2twin_edge.rigs.site.signals import SAMPLE_PERIOD_NS

GAUGE_NOISE = 1e-3
"""Of a tank's level gauge, as a share of its capacity."""
METER_NOISE = 5e-3
"""Of the net flow into a tank, as a share of all that the plant can make and deliver."""
WANDER = {"degradation_v": 4e-5, "cooling_factor": 2e-4}
"""A stack's random walks in one second: about 12 mV and 6 % in a day."""


class Subject:
    def __init__(self, model: Model, period_ns: int, twin: str = "", **settings: Any) -> None:
        """`settings` are those of an `Estimator`."""
        self._model, self._settings, self.period_ns = model, settings, period_ns
        self.estimator = self._estimator({}, {})
        self.learned: dict[str, float] = {}
        """Where the model version in force differs from the plant file."""
        self.newest_ns: int | None = None
        self.faults: dict[str, str] = {}
        self._twin = hashlib.sha256(twin.encode()).hexdigest()[:16]

    def _estimator(self, values: Mapping[str, float], doubts: Mapping[str, float]) -> Estimator:
        uncertainty = {**self._settings.get("uncertainty", {}), **doubts}
        settings: dict[str, Any] = {**self._settings, "uncertainty": uncertainty}
        model = self._model.with_values(values, "states", "parameters")
        return Estimator(model, period_s=self.period_ns / SECOND, **settings)

    def follow(self, learned: Mapping[str, float]) -> None:
        """Begin again from another model version, and from the states as they are now.

        That also undoes what the filter had made of the drift in other parameters.
        """
        if learned == self.learned:
            return
        values, doubts = dict(learned), {}
        if latest := self.estimator.latest:
            moved = (learned.keys() | self.learned.keys()) & latest.values.keys()
            for name in moved:
                prior = learned.get(name, self._model.quantity(name).value)
                doubts[name] = max(latest.deviations[name], abs(latest.values[name] - prior))
            for state in (each for each in self._model.states if each.name not in moved):
                values[state.name] = min(max(latest.values[state.name], state.low), state.high)
                if not state.noise:
                    doubts[state.name] = latest.deviations[state.name]
        self.estimator, self.learned = self._estimator(values, doubts), dict(learned)
        self.faults = {}

    def update(self, boot_id: str, time_ns: int, values: dict[str, float]) -> Estimate | None:
        estimate = self.estimator.update(time_ns / SECOND, self._readings(boot_id, time_ns, values))
        self.newest_ns = max(time_ns, self.newest_ns or time_ns)
        for event in estimate.events if estimate else ():
            self.faults[event.sensor] = event.kind
            if event.kind == "recovered":
                del self.faults[event.sensor]
        return estimate

    def _readings(self, boot_id: str, time_ns: int, values: dict[str, float]) -> dict[str, float]:
        return values

    def saved(self) -> dict[str, Any]:
        facts = {"twin": self._twin, "faults": self.faults, "learned": self.learned}
        return facts | {"filter": self.estimator.saved()}

    def restore(self, saved: Any) -> None:
        if not isinstance(saved, Mapping) or saved.get("twin") != self._twin:
            raise InputError("Its twin has changed.")
        try:
            learned = {name: float(value) for name, value in saved.get("learned", {}).items()}
        except (AttributeError, TypeError, ValueError):
            raise InputError("Its saved state is damaged.") from None
        estimator = self._estimator(learned, {}) if learned else self.estimator
        estimator.restore(saved.get("filter", {}))
        self.estimator, self.learned = estimator, learned
        self.faults = dict(saved.get("faults", {}))


def _rig(rig: Rig) -> Subject:
    return Subject(rig.configured(), round(rig.period_s * SECOND), **dict(rig.estimator))


class _Tank(Subject):
    """The gauge keeps the sum of the metered flows from wandering; the flows steady the gauge."""

    def __init__(self, tank: Tank, throughput_kg_per_h: float) -> None:
        capacity_kg = max(tank.capacity_kg, 1e-6)
        super().__init__(
            Inventory().with_values({"capacity_kg": capacity_kg, "mass_kg": tank.initial_kg}),
            SAMPLE_PERIOD_NS,
            method="kalman",
            noise={
                "level_kg": GAUGE_NOISE * capacity_kg,
                "net_flow_kg_per_h": METER_NOISE * throughput_kg_per_h,
            },
            uncertainty={"mass_kg": capacity_kg, "capacity_kg": 0.0},
        )
        self._meter: tuple[str, int, float] | None = None

    def _readings(self, boot_id: str, time_ns: int, values: dict[str, float]) -> dict[str, float]:
        """A sample's own rate is that of one control cycle; the meter gives the interval's mean."""
        flow = values.get("fill_kg_per_h")
        if "filled_kg" in values and (self._meter is None or time_ns > self._meter[1]):
            if self._meter and self._meter[0] == boot_id:
                flow = (values["filled_kg"] - self._meter[2]) * HOUR / (time_ns - self._meter[1])
            self._meter = boot_id, time_ns, values["filled_kg"]
        return values if flow is None else {**values, "net_flow_kg_per_h": flow}


class _Stack(Subject):
    def __init__(self, stack: Stack) -> None:
        model, self._stack_readings = observed(stack), StackReadings(stack)
        super().__init__(
            model,
            SAMPLE_PERIOD_NS,
            stack.model_dump_json(exclude={"simulation"}),
            process_noise={each.name: WANDER[each.name] for each in model.states},
        )

    def _readings(self, boot_id: str, time_ns: int, values: dict[str, float]) -> dict[str, float]:
        return self._stack_readings.of(time_ns / SECOND, values)


def subjects_of(plant: Plant) -> dict[str, Subject]:
    assets = plant.assets
    throughput = sum(each.metered_kg_per_h() for each in assets.values())
    subjects: dict[str, Subject] = {}
    for name in plant.estimated:
        try:
            if name in plant.rig:
                subjects[name] = _rig(plant.rig[name])
            elif tank := assets[name].inventory():
                subjects[name] = _Tank(tank, throughput or tank.capacity_kg)
            elif stack := assets[name].physical_stack():
                subjects[name] = _Stack(stack)
        except InputError as error:
            raise InputError(f"The estimator of {name}: {error}") from None
    return subjects
