"""What a plant has spent and made, from its meters, by the rules that its plans are made by."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

import numpy as np

from h2twin.assets.context import Operation
from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.accounts import costs_by_step, is_income
from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.problem import Problem
from h2twin.schema.varying import lowest
from h2twin.series.series import Floats, Series
from h2twin_edge.clock import HOUR, MINUTE, as_datetime
from h2twin_edge.rigs import rigs_of
from h2twin_edge.rigs.site.signals import SITE, site_signals
from h2twin_services.historian.store import BY_CAUSE, EARLIEST_NS, LATEST_NS, Record, Step, Store

BOOKING_NS = 5 * MINUTE
_STEPS_AT_ONCE = 24
_BOOT_ID = "accounts"
"""With the minute as its sequence, a booking that is made twice is stored once."""
_DELIVERED = "delivered_"
Amounts = dict[str, float]
"""By the name of a plan's column: its meter's increase."""


class Bookkeeper:
    def __init__(self, plant: Plant) -> None:
        if SITE not in [rig.name for rig in rigs_of(plant)]:
            raise InputError(f"{plant.name} has nothing that is planned, and so no accounts.")
        self._plant = plant
        self._signals = site_signals(plant)
        self._meters = {
            name: {**each.meters, **{counter: counter for counter in each.counters}}
            for name, each in self._signals.items()
            if each.meters or each.counters
        }
        self._carried: tuple[int, Mapping[str, dict[str, float]]] | None = None
        """`PlantState.assets` at the start of a step, with the month's peak among them."""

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
        state = self._state_before(step, is_first=is_first and before is None)
        earlier = planned_earlier = None
        if before and follows:
            earlier = self._columns(self._amounts(samples, since_ns, step.start_ns), before, 1.0)
            planned_earlier = before.values
        planned_cost = sum(self._costs(step, step.values, planned_earlier, state).values())
        planned_cost += sum(_fee(step, step.values).values())
        records, booked = [], dict[str, dict[str, float]]()
        # A plant that first starts within a step was not due to do anything before then.
        began_ns = max([step.start_ns, *(sample.time_ns for sample in samples["grid"][:1])])
        first_ns = step.start_ns - step.start_ns % BOOKING_NS + BOOKING_NS
        for time_ns in [*range(first_ns, step.end_ns, BOOKING_NS), step.end_ns]:
            if time_ns > known_ns:
                break
            amounts = self._amounts(samples, step.start_ns, time_ns)
            passed_ns = max(0, time_ns - began_ns)
            columns = self._columns(amounts, step, passed_ns / (step.end_ns - step.start_ns))
            costs = self._costs(step, columns, earlier, state)
            if time_ns < step.end_ns and "ramp_wear" in costs:
                costs["ramp_wear"] = 0.0  # it is charged on the means of whole steps
            if time_ns == step.end_ns:  # so is the fee
                costs |= _fee(step, columns)
                self._carry(step, columns, state)
            for asset, totals in self._totals(step, passed_ns, amounts, costs, planned_cost):
                so_far, booked[asset] = booked.get(asset, {}), totals
                values = {n: total - so_far.get(n, 0.0) for n, total in totals.items()}
                sequence = (time_ns - EARLIEST_NS) // MINUTE
                records.append(
                    Record(plant.name, asset, _BOOT_ID, sequence, time_ns, values, "account")
                )
        return records

    def _totals(
        self, step: Step, passed_ns: int, amounts: Amounts, costs: Amounts, planned_cost: float
    ) -> Iterator[tuple[str, dict[str, float]]]:
        for name, signals in self._signals.items():
            for column, meter in signals.meters.items():
                if meter.startswith(_DELIVERED):
                    planned = step.values.get(f"{name}.{column}", 0.0) * passed_ns / HOUR
                    unit = meter.removeprefix(_DELIVERED)
                    yield (
                        name,
                        {meter: amounts.get(f"{name}.{column}", 0.0), f"planned_{unit}": planned},
                    )
        made = (kg for column, kg in amounts.items() if column.endswith(".production_kg_per_h"))
        totals = {"produced_kg": sum(made)}
        if "grid.power_mw" in amounts:  # without that meter, any cost would be far too low
            totals |= {BY_CAUSE + cause: money for cause, money in costs.items()} | {
                "cost": sum(costs.values()),
                "spent": sum(money for cause, money in costs.items() if not is_income(cause)),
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
                    amounts[f"{asset}.{column}"] = sum(increase(meter, *pair) for pair in pairs)
        return amounts

    def _columns(self, amounts: Amounts, step: Step, passed: float) -> dict[str, float]:
        """As if what has been metered were all of the step. What has no meter is as planned; a
        power, such as a purchase agreement's output, for the share of the step that has passed."""
        hours, columns = (step.end_ns - step.start_ns) / HOUR, dict(step.values)
        for column in columns:
            asset, _, key = column.rpartition(".")
            if asset not in self._signals and key.endswith("_mw"):
                columns[column] *= passed
        for asset, meters in self._meters.items():
            for key in meters:
                signals, amount = self._signals[asset], amounts.get(f"{asset}.{key}", 0.0)
                is_count = key in signals.counters
                columns[f"{asset}.{key}"] = (
                    amount if is_count else amount / hours / signals.per_hour(key)
                )
        return columns

    def _state_before(self, step: Step, *, is_first: bool) -> PlantState:
        """The plant file's at the very beginning, and else that of a plant at rest."""
        state = self._plant.complete_state()
        if not is_first:
            stopped = (
                (asset.state_key, name, asset.state_stopped(state.of(asset.state_key, name)))
                for name, asset in self._plant.assets.items()
            )
            state = PlantState.from_entries(stopped)
        if self._carried and self._carried[0] == step.start_ns:
            kept = self._carried[1]
        else:
            kept = json.loads((step.origin or {}).get("state_json") or "{}").get("assets", {})
        return state.model_copy(update={"assets": {**state.assets, **kept}})

    def _carry(self, step: Step, columns: Mapping[str, float], state: PlantState) -> None:
        problem, table = self._operation(step, [columns], state)
        after = {
            n: problem.assets[n].state_after(Operation(problem, n, table), 1)
            for n in state.assets
            if n in problem.assets
        }
        self._carried = step.end_ns, {name: own for name, own in after.items() if own}

    def _costs(
        self,
        step: Step,
        columns: Mapping[str, float],
        before: Mapping[str, float] | None,
        state: PlantState,
    ) -> dict[str, float]:
        """With the step before, if there is one, since wear depends on the change from it."""
        rows = [columns] if before is None else [{**columns, **before}, columns]
        costs = costs_by_step(*self._operation(step, rows, state))
        return {cause: float(money[-1]) for cause, money in costs.items()}

    def _operation(
        self, step: Step, rows: Sequence[Mapping[str, float]], state: PlantState
    ) -> tuple[Problem, dict[str, Floats]]:
        """Steps that end with this one. The plan has a column for each value that varies, so no
        file is read. Without a published price, power counts for nothing: a forecast is not what
        it cost."""
        length = timedelta(microseconds=(step.end_ns - step.start_ns) // 1000)
        start, price = (
            as_datetime(step.end_ns) - len(rows) * length,
            np.full(len(rows), step.price_per_mwh or 0.0),
        )
        table: dict[str, Floats] = defaultdict(lambda: np.zeros(len(rows)))
        table |= {name: np.array([row.get(name, 0.0) for row in rows]) for name in rows[-1]}
        series = {
            key: Series(
                start,
                length,
                table.get(f"{each.asset}.{each.key}", np.full(len(rows), lowest(each.table))),
            )
            for key, each in inputs_of(self._plant).items()
            if each.table
        }
        return Problem(self._plant, state, start, length, price, price, None, series), table


def _fee(step: Step, columns: Mapping[str, float]) -> dict[str, float]:
    """For leaving the position, where there is one."""
    if (bought_mw := step.values.get("grid.position_mw")) is None:
        return {}
    off_mwh = (
        abs(columns.get("grid.power_mw", 0.0) - bought_mw) * (step.end_ns - step.start_ns) / HOUR
    )
    return {"deviation": off_mwh * step.deviation_fee_per_mwh}


def increase(meter: str, earlier: Record, later: Record) -> float:
    """A real meter outlasts a restart of the edge. A simulated one may begin again at zero."""
    then, now = earlier.values[meter], later.values[meter]
    began_again = later.boot_id != earlier.boot_id and abs(now) < abs(then) / 2
    return now if began_again else now - then
