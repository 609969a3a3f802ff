"""What the plant did, from what the historian stored."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import H2TwinError
from h2twin.plant import Plant, PlantState, UnitState
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats, instant
from h2twin_edge.clock import HOUR, MINUTE, as_datetime, nanoseconds
from h2twin_edge.rig import TRUE, Signals
from h2twin_edge.rigs.site.quota import clip
from h2twin_edge.rigs.site.signals import site_rig
from h2twin_services.historian.store import Record, Store
from h2twin_services.live.measured_chp import chp_columns, producer_state

_MEANS = {
    "electrolyzer": {
        "production_kg_per_h": "produced_kg",
        "power_mw": "energy_mwh",
        "standby": "standby_total_h",
        "vent_kg_per_h": "vented_kg",
    },
    "contract": {"delivery_kg_per_h": "delivered_kg"},
    "sale": {"sold_kg_per_h": "sold_kg"},
    "renewable": {"available_mw": "available_mwh", "power_mw": "energy_mwh"},
    "battery": {"charge_mw": "charged_mwh", "discharge_mw": "discharged_mwh"},
}
"""For each kind of asset: a column that is a mean over the step, and the meter that totals it."""
_OLDEST_ESTIMATE_NS = 3 * MINUTE


def measured_columns(store: Store, problem: Problem) -> dict[str, Floats]:
    """The columns of `h2twin.scheduling.accounts`, from the samples at the edges of the steps."""
    plant, start_ns, step_ns = problem.plant, nanoseconds(problem.start), nanoseconds(problem.step)

    def at_edges(asset: str) -> dict[str, Floats]:
        samples = []
        for step in range(len(problem) + 1):
            time_ns = start_ns + step * step_ns
            sample = store.latest(plant.name, asset, time_ns)
            if sample is None or sample.time_ns != time_ns:
                raise H2TwinError(f"The history has no sample of {asset} at {problem.label(step)}.")
            samples.append(sample.values)
        names = {**samples[0], **samples[-1]}
        return {name: np.array([s.get(name, math.nan) for s in samples]) for name in names}

    read = {asset: at_edges(asset) for asset in site_rig(plant).readings}
    columns = {"grid.power_mw": np.diff(read["grid"]["energy_mwh"]) / problem.step_h}
    columns |= chp_columns(problem, read)
    for kind, meters in _MEANS.items():
        for asset in getattr(plant, kind):
            for column, meter in meters.items():
                columns[f"{asset}.{column}"] = np.diff(read[asset][meter]) / problem.step_h
    for name in plant.electrolyzer:
        for starts in ("hot_starts", "cold_starts"):
            columns[f"{name}.{starts}"] = np.diff(read[name][starts])
    for name, tank in plant.storage.items():
        columns[f"{name}.level_kg"] = read[name]["level_kg"][1:].clip(0, tank.capacity_kg)
    return columns | {f"{name}.level_mwh": read[name]["level_mwh"][1:] for name in plant.battery}


@dataclass(frozen=True)
class Snapshot:
    time_ns: int
    state: PlantState
    readings: Signals = field(default_factory=dict)
    """Empty where the state was not measured."""


def midnight_ns(plant: Plant, time_ns: int) -> int:
    """The start of the local day that holds this instant."""
    day = as_datetime(time_ns).astimezone(ZoneInfo(plant.timezone)).date()
    return nanoseconds(instant(day, plant.timezone))


def snapshot(store: Store, plant: Plant, before: Snapshot, time_ns: int) -> Snapshot:
    """The plant at the last instant up to `time_ns` at which every asset has a sample.

    `before` supplies what no meter knows: the day's deliveries up to then.
    """
    needs = {asset: names for asset, names in site_rig(plant).readings.items() if asset != "grid"}
    assets = [*needs, *plant.rig]
    newest = [store.latest(plant.name, asset, time_ns) for asset in assets]
    time_ns = min(sample.time_ns if sample else before.time_ns - 1 for sample in newest)
    if time_ns < before.time_ns:
        return before
    samples = {a: sample for a in assets if (sample := store.latest(plant.name, a, time_ns))}
    if len(samples) < len(assets):
        return before
    read = {asset: sample.values for asset, sample in samples.items()}
    if any(name not in read[asset] for asset, names in needs.items() for name in names):
        return before  # a real sensor has failed
    if plant.has_site and (grid := store.latest(plant.name, "grid", time_ns)):
        read["grid"] = grid.values
    state = PlantState(
        units={name: _unit_state(unit, read[name]) for name, unit in plant.electrolyzer.items()},
        producers={n: producer_state(read[n]) for n in (plant.chp.units if plant.chp else ())},
        chilled_water_mwh=_chilled_water_mwh(plant, read),
        level_kg={name: _level_kg(store, plant, samples[name]) for name in plant.storage},
        level_mwh={
            n: clip(read[n]["level_mwh"], 0, b.capacity_mwh) for n, b in plant.battery.items()
        },
        delivered_today_kg={
            name: _delivered_today_kg(store, plant, before, samples[name])
            for name, contract in plant.contract.items()
            if contract.kg_per_day is not None
        },
        rigs={
            name: {n.removeprefix(TRUE): v for n, v in read[name].items() if n.startswith(TRUE)}
            for name in plant.simulated
        },
    )
    return Snapshot(time_ns, state, read)


def _level_kg(store: Store, plant: Plant, sample: Record) -> float:
    """The estimator's, carried on to the sample by the flow; without one, the gauge's."""
    level_kg = sample.values["level_kg"]
    estimate = store.latest(plant.name, sample.asset, sample.time_ns, "estimate")
    if estimate and "mass_kg" in estimate.values:
        age_ns = sample.time_ns - estimate.time_ns
        if age_ns <= _OLDEST_ESTIMATE_NS:
            flow = sample.values.get("fill_kg_per_h", 0.0)
            level_kg = estimate.values["mass_kg"] + flow * age_ns / HOUR
    return clip(level_kg, 0, plant.storage[sample.asset].capacity_kg)


def _chilled_water_mwh(plant: Plant, read: Signals) -> float | None:
    store = plant.chp.chilled_water if plant.chp else None
    return clip(read["chp"]["chilled_water_mwh"], 0, store.capacity_mwh) if store else None


def _unit_state(unit: Electrolyzer, read: Mapping[str, float]) -> UnitState:
    warm_h = read.get("since_cold_start_h")
    if read["running"]:
        rate = read.get("production_kg_per_h", 0.0)
        rate = clip(rate, unit.min_load_kg_per_h, unit.capacity_kg_per_h)
        return UnitState(production_kg_per_h=rate, on_h=read.get("on_h"), since_cold_start_h=warm_h)
    off_h = None if read.get("standby") else read.get("off_h")
    return UnitState(standby_h=read.get("standby_h", 0.0), off_h=off_h, since_cold_start_h=warm_h)


def _delivered_today_kg(store: Store, plant: Plant, before: Snapshot, sample: Record) -> float:
    name, day_ns = sample.asset, midnight_ns(plant, sample.time_ns)
    since_ns, earlier_kg = day_ns, 0.0
    if before.time_ns > day_ns:
        length_ns = midnight_ns(plant, day_ns + 26 * HOUR) - day_ns
        pro_rata = (plant.contract[name].kg_per_day or 0.0) * (before.time_ns - day_ns) / length_ns
        since_ns, earlier_kg = before.time_ns, before.state.delivered_today_kg.get(name, pro_rata)
    then = store.latest(plant.name, name, since_ns)
    since = store.between(plant.name, name, since_ns + 1, sample.time_ns + 1)
    meter = [r.values["delivered_kg"] for r in (then, *since) if r and "delivered_kg" in r.values]
    # A meter that has fallen has begun again at zero, as a simulated one does when `up` starts.
    return earlier_kg + sum(max(0.0, now - last) for last, now in pairwise(meter))
