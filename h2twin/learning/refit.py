"""New values for one asset's twin from its stored samples, and whether they predict better."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from h2twin.calibration.rematch import rematch
from h2twin.calibration.rows import GAP_STEPS
from h2twin.errors import InputError
from h2twin.estimation import stack as stacks
from h2twin.learning.twins import twin_of
from h2twin.learning.versions import Change, Data, Refit
from h2twin.models.model import Model
from h2twin.plant import Plant
from h2twin.schema.rig import Rig
from h2twin.schema.stack import Stack
from h2twin.series.log import Log

FITTED_SHARE = 2 / 3
LEAST_SAMPLES = 10
TOLERATED = 0.1
"""The share by which a refit may raise a signal's error. That of noise alone varies as much."""


class Sample(NamedTuple):
    time_ns: int
    values: Mapping[str, float]


def refit(plant: Plant, asset: str, samples: Sequence[Sample], free: Collection[str]) -> Refit:
    """`plant` has the version in force. Raises InputError if the samples cannot decide."""
    twin = twin_of(plant, asset)
    samples = [Sample(*each) for each in sorted(dict(samples).items())]  # a restart repeats one
    if isinstance(twin, Rig):
        model, rows = twin.configured(), _rig_rows(twin, samples)
        times_ns = [row.time_ns for row in rows[::2]]
    else:
        assert isinstance(twin, Stack)
        model, rows = stacks.observed(twin), _stack_rows(twin, samples, free)
        balances_ns = [row.time_ns for row in rows if stacks.COOLING in row.values]
        if stacks.STRENGTH in free and stacks.WEAR in free and len(balances_ns) < LEAST_SAMPLES:
            return refit(plant, asset, samples, [stacks.WEAR])
        # The rarer signal must be on both sides of the cut.
        times_ns = balances_ns if stacks.STRENGTH in free else [row.time_ns for row in rows]
    if len(times_ns) < LEAST_SAMPLES:
        raise InputError(f"There are only {len(times_ns)} usable samples.")
    held_out_ns, log = times_ns[round(FITTED_SHARE * len(times_ns))], _as_log(rows)
    # Threads change the order of sums, and with it the checksum of every law that follows.
    with threadpool_limits(1):
        judged_from_s = (held_out_ns - rows[0].time_ns) / 1e9
        found = rematch(model, log, free, judged_from_s, dynamic=isinstance(twin, Rig))
    return Refit(
        changes={
            name: _change(model, name, model.quantity(name).value, float(f"{value:.6g}"))
            for name, value in found.values.items()
        },
        errors={name: _change(model, name, *pair) for name, pair in found.rmse.items()},
        data=Data(
            start_ns=rows[0].time_ns,
            held_out_ns=held_out_ns,
            end_ns=rows[-1].time_ns,
            sha256=_digest(log),
        ),
    )


def shortcoming(found: Refit, min_improvement: float) -> str:
    """Empty if one signal's held-out error falls by the margin, and none rises."""
    for name, error in found.errors.items():
        if error.after > (1 + TOLERATED) * error.before:
            return f"A refit would raise the held-out error of {name} {error}."
    if any(each.after < (1 - min_improvement) * each.before for each in found.errors.values()):
        return ""
    return f"A refit lowers no held-out error by {100 * min_improvement:g} %. {found.described()}"


def _stack_rows(stack: Stack, samples: Sequence[Sample], free: Collection[str]) -> list[Sample]:
    """A signal that nothing free acts on has no place in the fit."""
    readings, rows = stacks.StackReadings(stack), []
    shows = {stacks.VOLTAGE: stacks.WEAR, stacks.COOLING: stacks.STRENGTH}
    unused = {signal for signal, name in shows.items() if name not in free}
    for time_ns, values in samples:
        read = readings.of(time_ns / 1e9, values)
        if stacks.VOLTAGE in read:
            read.setdefault(stacks.CLEAN_COOLING, 0.0)
            rows.append(Sample(time_ns, {n: v for n, v in read.items() if n not in unused}))
    return rows


def _rig_rows(rig: Rig, samples: Sequence[Sample]) -> list[Sample]:
    """Those since the last gap, across which nobody knows the state.

    A sample has the inputs of the period that ends with it, but a fit holds a row's inputs until
    the next row. So each sample is preceded by a row with its inputs alone, at that period's start.
    """
    model = rig.configured()
    drives = [each.name for each in (*model.inputs, *model.disturbances)]
    sensors = rig.estimator.sensors or [each.name for each in (*model.states, *model.outputs)]
    rows: list[Sample] = []
    for time_ns, values in samples:
        if rows and time_ns - rows[-1].time_ns > GAP_STEPS * rig.period_s * 1e9:
            rows.clear()
        applied = {name: values[name] for name in drives if name in values}
        if rows:
            rows.append(Sample(rows[-1].time_ns, applied))
        rows.append(Sample(time_ns, applied | {n: values[n] for n in sensors if n in values}))
    return rows


def _as_log(rows: Sequence[Sample]) -> Log:
    names = sorted({name for row in rows for name in row.values})
    columns = {name: np.array([row.values.get(name, np.nan) for row in rows]) for name in names}
    time_s = np.array([(row.time_ns - rows[0].time_ns) / 1e9 for row in rows])
    return Log(columns, time_s, "the history")


def _digest(log: Log) -> str:
    table = np.array([log.times(), *log.columns.values()], "<f8")
    return hashlib.sha256(",".join(log.columns).encode() + table.tobytes()).hexdigest()


def _change(model: Model, name: str, before: float, after: float) -> Change:
    return Change(unit=model.quantity(name).unit, before=before, after=after)
