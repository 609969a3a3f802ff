"""The state in which the next plan begins: a measured one, carried forward."""

from collections.abc import Mapping

from h2twin.plant import Plant, PlantState, UnitState
from h2twin.schema.state import ProducerState
from h2twin_edge.clock import HOUR
from h2twin_edge.rigs.site.quota import clip
from h2twin_services.live.measured import Snapshot, midnight_ns

DEAD_BAND_H = 1 / 60
"""A level within this much full flow of the plan counts as on plan. Plans run along their limits,
so sensor noise alone would make the next one miss a contract by a few grams."""


def carried_on(plant: Plant, now: Snapshot, time_ns: int) -> PlantState:
    """The state a short while later, if every unit keeps its mode and every flow its rate."""
    hours, state = max(0, time_ns - now.time_ns) / HOUR, now.state

    def moved(asset: str, rate: str) -> float:
        return now.readings.get(asset, {}).get(rate, 0.0) * hours

    def stored_mwh(name: str) -> float:
        battery = plant.battery[name]
        charged = moved(name, "charge_mw") * battery.charge_efficiency
        return charged - moved(name, "discharge_mw") / battery.discharge_efficiency

    chilled_mwh, store = state.chilled_water_mwh, plant.chp.chilled_water if plant.chp else None
    if store and chilled_mwh is not None:
        chilled_mwh = clip(chilled_mwh + moved("chp", "fill_mw"), 0, store.capacity_mwh)
    same_day = midnight_ns(plant, time_ns) == midnight_ns(plant, now.time_ns)
    return PlantState(
        units={name: _aged(unit, hours) for name, unit in state.units.items()},
        producers={
            name: unit.model_copy(update={"since_h": unit.since_h + hours})
            if unit.since_h is not None
            else unit
            for name, unit in state.producers.items()
        },
        chilled_water_mwh=chilled_mwh,
        level_kg={
            name: clip(level + moved(name, "fill_kg_per_h"), 0, plant.storage[name].capacity_kg)
            for name, level in state.level_kg.items()
        },
        level_mwh={
            name: clip(level + stored_mwh(name), 0, plant.battery[name].capacity_mwh)
            for name, level in state.level_mwh.items()
        },
        delivered_today_kg={
            name: delivered + moved(name, "delivery_kg_per_h")
            for name, delivered in state.delivered_today_kg.items()
            if same_day
        },
        rigs=state.rigs,
    )


def after_outage(plant: Plant, before: Snapshot, time_ns: int) -> Snapshot:
    """The plant has been in its safe state since `before`: units off, nothing flowing."""
    if time_ns <= before.time_ns:
        return Snapshot(before.time_ns, before.state)
    units = {
        name: UnitState(
            standby_h=unit.standby_h, off_h=0.0, since_cold_start_h=unit.since_cold_start_h
        )
        if unit.cooling_h == 0
        else unit
        for name, unit in before.state.units.items()
    }
    producers = {
        name: unit if unit.mode == "off" else ProducerState(since_h=0.0)
        for name, unit in before.state.producers.items()
    }
    changes = {"units": units, "producers": producers}
    stopped = Snapshot(before.time_ns, before.state.model_copy(update=changes))
    return Snapshot(time_ns, carried_on(plant, stopped, time_ns))


def _aged(unit: UnitState, hours: float) -> UnitState:
    timers = ["on_h", "off_h", "since_cold_start_h"]
    if not unit.running:
        timers[0] = "standby_h" if unit.standby_h and unit.off_h is None else "off_h"
    later = {name: value + hours for name in timers if (value := getattr(unit, name)) is not None}
    return unit.model_copy(update=later)


def steadied(plant: Plant, measured: PlantState, planned: PlantState) -> PlantState:
    """The measured state, with the plan's value wherever the two differ by no more than noise."""
    units = plant.electrolyzer.values()
    band_kg = DEAD_BAND_H * sum(unit.capacity_kg_per_h for unit in units)
    band_mwh = DEAD_BAND_H * sum(battery.power_mw for battery in plant.battery.values())

    def nearest(
        values: Mapping[str, float], expected: Mapping[str, float], band: float
    ) -> dict[str, float]:
        close = {n: e for n, e in expected.items() if n in values and abs(values[n] - e) <= band}
        return {**values, **close}

    def with_mean_rate(name: str, unit: UnitState) -> UnitState:
        """Ramp limits count from the step's mean, not from the rate in its last seconds."""
        rate = planned.units.get(name, UnitState()).production_kg_per_h
        follows = unit.running and rate > 0
        return unit.model_copy(update={"production_kg_per_h": rate}) if follows else unit

    return PlantState(
        units={name: with_mean_rate(name, unit) for name, unit in measured.units.items()},
        producers=measured.producers,
        chilled_water_mwh=measured.chilled_water_mwh,
        level_kg=nearest(measured.level_kg, planned.level_kg, band_kg),
        level_mwh=nearest(measured.level_mwh, planned.level_mwh, band_mwh),
        delivered_today_kg=nearest(
            measured.delivered_today_kg, planned.delivered_today_kg, band_kg
        ),
    )
