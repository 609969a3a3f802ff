"""What a plant has spent and made, from its meters, by the rules that its plans are made by."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant, UnitState
from h2twin.plant.chp_units import COUNTS
from h2twin.scheduling.accounts import INCOMES, costs_by_cause
from h2twin.scheduling.problem import Problem
from h2twin_edge.clock import HOUR, MINUTE, as_datetime
from h2twin_edge.drivers.simulated_chp import T_PER_H_PER_KG_PER_S
from h2twin_edge.rigs import rigs_of
from h2twin_edge.rigs.site.signals import SITE
from h2twin_services.historian.store import BY_CAUSE, EARLIEST_NS, LATEST_NS, Record, Step, Store

BOOKING_NS = 5 * MINUTE
_STEPS_AT_ONCE = 24
_BOOT_ID = "accounts"
"""With the minute as its sequence, a booking that is made twice is stored once."""
_RATES = {
    "electrolyzer": {"production_kg_per_h": "produced_kg"},
    "contract": {"delivery_kg_per_h": "delivered_kg"},
    "sale": {"sold_kg_per_h": "sold_kg"},
    "battery": {"discharge_mw": "discharged_mwh"},
}
_COUNTS = ("hot_starts", "cold_starts")
Amounts = dict[str, float]
"""By the name of a plan's column: its meter's increase."""


class Bookkeeper:
    def __init__(self, plant: Plant) -> None:
        if SITE not in [rig.name for rig in rigs_of(plant)]:
            raise InputError(f"{plant.name} has nothing that is planned, and so no accounts.")
        self._plant = plant
        self._meters: dict[str, dict[str, str]] = {"grid": {"power_mw": "energy_mwh"}}
        for kind, meters in _RATES.items():
            counts = {name: name for name in _COUNTS if kind == "electrolyzer"}
            self._meters |= dict.fromkeys(getattr(plant, kind), meters | counts)
        if chp := plant.chp:
            for name in chp.units:
                fuel = {} if name in chp.steam_turbine else {"fuel_kg_per_s": "fuel_t"}
                self._meters[name] = fuel | {count: count for count in COUNTS}

    def book(self, store: Store) -> bool:
        """As far as every meter has been stored. Returns whether more is left to do."""
        name = self._plant.name
        newest = [store.latest(name, asset, LATEST_NS) for asset in self._meters]
        known_ns = min(record.time_ns if record else EARLIEST_NS for record in newest)
        last = store.latest(name, SITE, LATEST_NS, "account")
        booked_ns = last.time_ns if last else EARLIEST_NS
        if known_ns <= booked_ns:
            return False
        steps = store.plan(name, booked_ns - 1, known_ns)
        pairs = [(a, b) for a, b in pairwise([None, *steps]) if b and b.end_ns > booked_ns]
        for before, step in pairs[:_STEPS_AT_ONCE]:
            if before is None and step.start_ns < booked_ns:
                before = next(iter(store.plan(name, step.start_ns - 1, step.start_ns)), None)
            bookings = self._bookings(store, before, step, known_ns, is_first=last is None)
            store.add([record for record in bookings if record.time_ns > booked_ns])
        return len(pairs) > _STEPS_AT_ONCE

    def _bookings(
        self, store: Store, before: Step | None, step: Step, known_ns: int, *, is_first: bool
    ) -> list[Record]:
        """Each is the step so far, less what was booked of it; so they add up to the step."""
        plant = self._plant
        follows = before is not None and before.end_ns == step.start_ns
        since_ns = before.start_ns if before and follows else step.start_ns
        samples = {a: self._samples(store, a, since_ns, step.end_ns) for a in self._meters}
        units = plant.complete_state().units if is_first and before is None else {}
        rates = {f"{n}.production_kg_per_h": unit.production_kg_per_h for n, unit in units.items()}
        planned_rates: Mapping[str, float] = rates
        if before and follows:
            rates = self._columns(self._amounts(samples, since_ns, step.start_ns), before)
            planned_rates = before.values
        planned_cost = sum(self._costs(step, step.values, planned_rates).values())
        planned_cost += sum(_fee(step, step.values).values())
        records, booked = [], dict[str, dict[str, float]]()
        # A plant that first starts within a step was not due to do anything before then.
        began_ns = max([step.start_ns, *(sample.time_ns for sample in samples["grid"][:1])])
        first_ns = step.start_ns - step.start_ns % BOOKING_NS + BOOKING_NS
        for time_ns in [*range(first_ns, step.end_ns, BOOKING_NS), step.end_ns]:
            if time_ns > known_ns:
                break
            amounts = self._amounts(samples, step.start_ns, time_ns)
            costs = self._costs(step, self._columns(amounts, step), rates)
            if time_ns < step.end_ns and "ramp_wear" in costs:
                costs["ramp_wear"] = 0.0  # it is charged on the means of whole steps
            if time_ns == step.end_ns:  # so is the fee
                costs |= _fee(step, self._columns(amounts, step))
            passed_ns = max(0, time_ns - began_ns)
            for asset, totals in self._totals(step, passed_ns, amounts, costs, planned_cost):
                earlier, booked[asset] = booked.get(asset, {}), totals
                values = {n: total - earlier.get(n, 0.0) for n, total in totals.items()}
                sequence = (time_ns - EARLIEST_NS) // MINUTE
                records.append(
                    Record(plant.name, asset, _BOOT_ID, sequence, time_ns, values, "account")
                )
        return records

    def _totals(
        self, step: Step, passed_ns: int, amounts: Amounts, costs: Amounts, planned_cost: float
    ) -> Iterator[tuple[str, dict[str, float]]]:
        for name in self._plant.contract:
            column = f"{name}.delivery_kg_per_h"
            planned_kg = step.values.get(column, 0.0) * passed_ns / HOUR
            yield name, {"delivered_kg": amounts.get(column, 0.0), "planned_kg": planned_kg}
        made = (amounts.get(f"{n}.production_kg_per_h", 0.0) for n in self._plant.electrolyzer)
        totals = {"produced_kg": sum(made)}
        if "grid.power_mw" in amounts:  # without that meter, any cost would be far too low
            totals |= {BY_CAUSE + cause: money for cause, money in costs.items()} | {
                "cost": sum(costs.values()),
                "spent": sum(money for cause, money in costs.items() if cause not in INCOMES),
                "planned_cost": planned_cost * passed_ns / (step.end_ns - step.start_ns),
            }
            if step.price_per_mwh is None:
                totals["unpriced_mwh"] = amounts["grid.power_mw"]
        yield SITE, totals

    def _samples(self, store: Store, asset: str, start_ns: int, end_ns: int) -> list[Record]:
        first = store.latest(self._plant.name, asset, start_ns - 1)
        return [
            *filter(None, [first]),
            *store.between(self._plant.name, asset, start_ns, end_ns + 1),
        ]

    def _amounts(
        self, samples: Mapping[str, Sequence[Record]], start_ns: int, end_ns: int
    ) -> Amounts:
        amounts: Amounts = {}
        for asset, meters in self._meters.items():
            for column, meter in meters.items():
                if read := [record for record in samples[asset] if meter in record.values]:
                    pairs = (p for p in pairwise(read) if start_ns < p[1].time_ns <= end_ns)
                    amounts[f"{asset}.{column}"] = sum(_increase(meter, *pair) for pair in pairs)
        return amounts

    def _columns(self, amounts: Amounts, step: Step) -> dict[str, float]:
        hours = (step.end_ns - step.start_ns) / HOUR
        columns = {n: v if n.endswith(COUNTS) else v / hours for n, v in amounts.items()}
        fuels = (name for name in columns if name.endswith("fuel_kg_per_s"))
        return columns | {name: columns[name] / T_PER_H_PER_KG_PER_S for name in fuels}

    def _costs(
        self, step: Step, columns: Mapping[str, float], before: Mapping[str, float]
    ) -> dict[str, float]:
        """Without a published price, power counts for nothing: a forecast is not what it cost."""
        plant, price = self._plant, np.array([step.price_per_mwh or 0.0])
        rates = {
            n: max(0.0, before.get(f"{n}.production_kg_per_h", 0.0)) for n in plant.electrolyzer
        }
        units = {n: UnitState.model_construct(production_kg_per_h=r) for n, r in rates.items()}
        problem = Problem(
            plant=plant,
            state=plant.complete_state().model_copy(update={"units": units}),
            start=as_datetime(step.start_ns),
            step=timedelta(microseconds=(step.end_ns - step.start_ns) // 1000),
            price=price,
            deviation_price=price,
            position_mw=None,
            available_mw={},
        )
        names = [f"{asset}.{column}" for asset, meters in self._meters.items() for column in meters]
        return costs_by_cause(problem, {n: np.array([columns.get(n, 0.0)]) for n in names})


def _fee(step: Step, columns: Mapping[str, float]) -> dict[str, float]:
    """For leaving the position, where there is one."""
    if (bought_mw := step.values.get("grid.position_mw")) is None:
        return {}
    off_mwh = (
        abs(columns.get("grid.power_mw", 0.0) - bought_mw) * (step.end_ns - step.start_ns) / HOUR
    )
    return {"deviation": off_mwh * step.deviation_fee_per_mwh}


def _increase(meter: str, earlier: Record, later: Record) -> float:
    """A real meter outlasts a restart of the edge. A simulated one may begin again at zero."""
    then, now = earlier.values[meter], later.values[meter]
    began_again = later.boot_id != earlier.boot_id and abs(now) < abs(then) / 2
    return now if began_again else now - then
