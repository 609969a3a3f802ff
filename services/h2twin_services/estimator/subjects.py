"""What is estimated in a plant, and how each asset's telemetry reaches its filter."""

import hashlib
from collections.abc import Mapping
from typing import Any

from h2twin.errors import InputError
from h2twin.estimation.estimator import Estimate, Estimator
from h2twin.models.ageing import Ageing
from h2twin.models.inventory import Inventory
from h2twin.plant import Plant
from h2twin.plant.hydrogen import Storage
from h2twin.plant.rig import Rig
from h2twin.plant.stack import Stack
from h2twin_edge.clock import HOUR, SECOND
from h2twin_edge.rigs.site.signals import SAMPLE_PERIOD_NS

GAUGE_NOISE = 1e-3
"""Of a tank's level gauge, as a share of its capacity."""
METER_NOISE = 5e-3
"""Of the net flow into a tank, as a share of all that the plant can make and deliver."""
AGEING_V = 2e-5
"""The random walk of a cell's degradation in one second: about 6 mV in a day."""


class Subject:
    def __init__(self, estimator: Estimator, period_ns: int, twin: str = "") -> None:
        self.estimator, self.period_ns = estimator, period_ns
        self.newest_ns: int | None = None
        self.faults: dict[str, str] = {}
        self._twin = hashlib.sha256(twin.encode()).hexdigest()[:16]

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
        return {"twin": self._twin, "faults": self.faults, "filter": self.estimator.saved()}

    def restore(self, saved: Any) -> None:
        if not isinstance(saved, Mapping) or saved.get("twin") != self._twin:
            raise InputError("Its twin has changed.")
        self.estimator.restore(saved.get("filter", {}))
        self.faults = dict(saved.get("faults", {}))


def _rig(rig: Rig) -> Subject:
    estimator = Estimator(rig.configured(), period_s=rig.period_s, **dict(rig.estimator))
    return Subject(estimator, round(rig.period_s * SECOND))


class _Tank(Subject):
    """The gauge keeps the sum of the metered flows from wandering; the flows steady the gauge."""

    def __init__(self, tank: Storage, throughput_kg_per_h: float) -> None:
        capacity_kg = max(tank.capacity_kg, 1e-6)
        estimator = Estimator(
            Inventory().with_values({"capacity_kg": capacity_kg, "mass_kg": tank.initial_kg}),
            method="kalman",
            period_s=SAMPLE_PERIOD_NS / SECOND,
            noise={
                "level_kg": GAUGE_NOISE * capacity_kg,
                "net_flow_kg_per_h": METER_NOISE * throughput_kg_per_h,
            },
            uncertainty={"mass_kg": capacity_kg, "capacity_kg": 0.0},
        )
        super().__init__(estimator, SAMPLE_PERIOD_NS)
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
        model = stack.configured()
        self._least_a = 0.9 * stack.drive(model.values(), stack.min_load)["current_a"]
        estimator = Estimator(
            Ageing(model, stack.conditions()),
            period_s=SAMPLE_PERIOD_NS / SECOND,
            process_noise={"degradation_v": AGEING_V},
        )
        super().__init__(estimator, SAMPLE_PERIOD_NS, stack.model_dump_json())

    def _readings(self, boot_id: str, time_ns: int, values: dict[str, float]) -> dict[str, float]:
        """At rest, the voltage tells nothing of wear."""
        if values.get("current_a", 0.0) >= self._least_a:
            return values
        return {name: value for name, value in values.items() if name != "cell_voltage_v"}


def subjects_of(plant: Plant) -> dict[str, Subject]:
    throughput = sum(unit.capacity_kg_per_h for unit in plant.electrolyzer.values())
    throughput += sum(c.kg_per_h or c.max_kg_per_h or 0.0 for c in plant.contract.values())
    subjects: dict[str, Subject] = {}
    for name in plant.estimated:
        try:
            if name in plant.rig:
                subjects[name] = _rig(plant.rig[name])
            elif name in plant.storage:
                subjects[name] = _Tank(plant.storage[name], throughput)
            elif stack := plant.electrolyzer[name].stack:
                subjects[name] = _Stack(stack)
        except InputError as error:
            raise InputError(f"The estimator of {name}: {error}") from None
    return subjects
