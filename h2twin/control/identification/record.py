"""A response on an even grid of times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.errors import InputError
from h2twin.series.log import Log

MOST_PERIODS = 20_000


@dataclass(frozen=True, eq=False)
class Record:
    """Row k has the drivers of one period, and the outputs at its end. NaN is a lost output."""

    drivers: Floats
    outputs: Floats
    driver_names: tuple[str, ...]
    output_names: tuple[str, ...]
    period_s: float
    off: Floats
    """The drivers of a plant that is switched off, as it may have been before the first row."""
    notes: tuple[str, ...] = ()


def record_of(
    log: Log, drivers: Sequence[str], outputs: Sequence[str], period_s: float | None = None
) -> Record:
    """Drivers hold until their next row and are averaged over each period; outputs are
    interpolated, but not across a gap. The period is by default the log's usual step."""
    times = log.times() - log.times()[0]
    for name in (*drivers, *outputs):
        if name not in log.columns:
            raise InputError(f"{log.source} has no column {name}.")
        if np.isfinite(log.columns[name]).sum() < 2 or not times[-1] > 0:
            raise InputError(f"{log.source} has too few values of {name} to identify from.")
    steps = np.diff(times)
    usual_s = float(np.median(steps[steps > 0]))
    period_s = period_s or float(f"{usual_s:.4g}")
    if period_s < usual_s / 1.5:
        raise InputError(
            f"{log.source} has a row every {usual_s:.3g} s, which cannot show what happens in a "
            f"period of {period_s:g} s. Lengthen the period, or log faster."
        )
    periods, notes = int(times[-1] / period_s + 1e-6), list(log.notes)
    grid = np.arange(max(0, periods - MOST_PERIODS), periods + 1, dtype=np.float64) * period_s
    if periods > MOST_PERIODS:
        notes.append(f"Only the last {MOST_PERIODS:,} of the log's {periods:,} periods are used.")
    held = [_mean_by_period(times, log.columns[name], grid) for name in drivers]
    read = [_sampled(times, log.columns[name], grid[1:]) for name in outputs]
    names = tuple(drivers), tuple(outputs)
    tables, off = (np.column_stack(held), np.column_stack(read)), np.zeros(len(drivers))
    return Record(*tables, *names, period_s, off, tuple(notes))


def _mean_by_period(times: Floats, values: Floats, grid: Floats) -> Floats:
    known = np.isfinite(values)
    edges = np.concatenate([[0.0], times[known][1:], [times[-1] + 1]])
    area = np.concatenate([[0.0], np.cumsum(values[known] * np.diff(edges))])
    return np.asarray(np.diff(np.interp(grid, edges, area)) / np.diff(grid))


def _sampled(times: Floats, values: Floats, grid: Floats) -> Floats:
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    after = np.searchsorted(times, grid).clip(1, len(times) - 1)
    nearest_s = np.minimum(abs(times[after] - grid), abs(times[after - 1] - grid))
    reach_s = 0.75 * np.median(np.diff(times))
    return np.where(nearest_s <= reach_s, np.interp(grid, times, values), np.nan)
