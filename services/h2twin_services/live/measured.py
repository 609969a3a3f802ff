"""What the plant did, from what the historian stored."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.assets.context import Columns, Measurement
from h2twin.assets.grid import GRID
from h2twin.errors import H2TwinError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.inputs import values_today
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats, instant
from h2twin_edge.clock import HOUR, MINUTE, as_datetime, nanoseconds
from h2twin_edge.rig import TRUE, Signals
from h2twin_edge.rigs.site.signals import site_signals
from h2twin_services.historian.accounts import increase
from h2twin_services.historian.store import Record, Store

_OLDEST_ESTIMATE_NS = 3 * MINUTE


def measured_columns(store: Store, problem: Problem, planned: Columns) -> dict[str, Floats]:
    """A plan's columns, from the samples at the edges of the steps. What no sample shows, such as
    a price or a limit, is as planned."""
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

    columns = dict(planned)
    for asset, signals in site_signals(plant).items():
        read = at_edges(asset)
        own = {
            column: np.diff(read[meter]) / signals.per_hour(column) / problem.step_h
            for column, meter in signals.meters.items()
        }
        own |= {column: np.diff(read[column]) for column in signals.counters}
        own |= {column: read[column][1:].clip(0, most) for column, most in signals.levels.items()}
        own |= {column: read[column][1:] for column in signals.sampled}
        columns |= {f"{asset}.{column}": values for column, values in own.items()}
    return columns


@dataclass(frozen=True)
class Snapshot:
    time_ns: int
    state: PlantState
    readings: Signals = field(default_factory=dict)
    """Empty where the state was not measured."""


def midnight_ns(plant: Plant, time_ns: int) -> int:
    """The start of the local day that holds this instant."""
    return nanoseconds(instant(local(plant, time_ns).date(), plant.timezone))


def local(plant: Plant, time_ns: int) -> datetime:
    return as_datetime(time_ns).astimezone(ZoneInfo(plant.timezone))


def snapshot(
    store: Store,
    plant: Plant,
    before: Snapshot,
    time_ns: int,
    steps: tuple[datetime, timedelta] | None = None,
) -> Snapshot:
    """The plant at the last instant up to `time_ns` at which every asset has a sample.

    `before` supplies what no meter knows, such as the day's deliveries up to then. `steps` are the
    start of any step of the plans, and their length; by default local hours.
    """
    needs = {name: each.readings for name, each in site_signals(plant).items() if name != GRID}
    assets = [*needs, *plant.rig] or [GRID]
    newest = [store.latest(plant.name, asset, time_ns) for asset in assets]
    time_ns = min(sample.time_ns if sample else before.time_ns - 1 for sample in newest)
    if time_ns < before.time_ns:
        return before
    samples = {a: sample for a in assets if (sample := store.latest(plant.name, a, time_ns))}
    if len(samples) < len(assets):
        return before
    if any(name not in samples[asset].values for asset, names in needs.items() for name in names):
        return before  # a real sensor has failed
    if plant.has_site and (grid := store.latest(plant.name, GRID, time_ns)):
        samples[GRID] = grid
    origin, step = steps or (as_datetime(midnight_ns(plant, time_ns)), timedelta(hours=1))
    since = as_datetime(before.time_ns)
    entries = [("rigs", name, _true_values(samples[name].values)) for name in plant.simulated]
    for name, asset in plant.assets.items():
        state = before.state.of(asset.state_key, name)
        if sample := samples.get(name):
            now = Measurement(
                time=local(plant, sample.time_ns),
                origin=origin,
                step=step,
                read=sample.values,
                before=state,
                before_time=since,
                meter=partial(_meter, store, sample),
                estimate=partial(_estimate, store, sample),
                value=partial(
                    values_today, plant, name, time=since - (since - origin) % step, step=step
                ),
            )
            state = asset.measured_state(now)
        entries.append((asset.state_key, name, state))
    read = {asset: sample.values for asset, sample in samples.items()}
    return Snapshot(time_ns, PlantState.from_entries(entries), read)


def _true_values(read: Mapping[str, float]) -> dict[str, float]:
    return {name.removeprefix(TRUE): value for name, value in read.items() if name.startswith(TRUE)}


def _meter(store: Store, last: Record, meter: str, since: datetime) -> list[tuple[datetime, float]]:
    first = store.latest(last.plant, last.asset, nanoseconds(since))
    later = store.between(last.plant, last.asset, nanoseconds(since) + 1, last.time_ns + 1)
    records = [record for record in (first, *later) if record and meter in record.values]
    totals = accumulate((increase(meter, *pair) for pair in pairwise(records)), initial=0.0)
    return [
        (as_datetime(each.time_ns), total) for each, total in zip(records, totals, strict=False)
    ]


def _estimate(store: Store, sample: Record, signal: str) -> tuple[float, float] | None:
    estimate = store.latest(sample.plant, sample.asset, sample.time_ns, "estimate")
    if estimate is None or signal not in estimate.values:
        return None
    age_ns = sample.time_ns - estimate.time_ns
    return (estimate.values[signal], age_ns / HOUR) if age_ns <= _OLDEST_ESTIMATE_NS else None
