"""From rows in any order and of mixed lengths to one regular grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.choices import Ambiguous
from h2twin.series.series import Floats, Ints, Series, local_label
from h2twin.series.tables.table import Table

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STEADY_ROWS = 6
"""So many equal distances in a row are a step of their own; fewer are gaps."""


@dataclass(frozen=True)
class Rows:
    """The rows of a table as intervals, in seconds since 1970."""

    starts: Ints
    lengths: Ints
    values: Floats
    table: Table
    timezone: str


def infer_lengths(table: Table, starts: Ints) -> Ints:
    """How long each row holds, where only starts are given. A missing row stays a gap."""
    instants, rows, index = np.unique(starts, return_index=True, return_inverse=True)
    if len(instants) < 2:
        raise InputError(
            f"{table.source} has only one time, which does not tell how long its interval is. "
            "Add the next row, or a column of ends."
        )
    distances = np.diff(instants)
    finest = int(np.gcd.reduce(distances))
    if finest % 300 and np.mean(distances == finest) < 0.25:
        usual = int(np.median(distances))
        stray = int(np.argmax((distances % usual > 0) & (distances % 300 > 0))) + 1
        raise InputError(
            f"{table.where(rows[stray])}: this time is off the regular step of the other rows."
        )
    edges = np.flatnonzero(np.diff(distances, prepend=0, append=0))
    runs = np.diff(edges)
    at_an_end = (edges[:-1] == 0) | (edges[1:] == len(distances))
    steady = np.repeat((runs >= _STEADY_ROWS) | (at_an_end & (runs >= 2)), runs)
    steady &= np.isin(distances, [900, 1800, 3600]) & (instants[:-1] % 900 == 0)
    steps = pd.Series(
        np.append(np.where(steady | (distances == finest), distances, np.nan), np.nan)
    )
    # A row before a gap continues the run that leads to it; a lone one takes the finer side.
    around = np.fmin(steps.ffill(), steps.bfill())
    filled = steps.fillna(steps.shift()).fillna(pd.Series(around)).fillna(finest)
    lengths: Ints = filled.to_numpy(np.int64, copy=True)
    lengths[:-1] = np.minimum(lengths[:-1], distances)
    return lengths[index]


def to_series(
    source: str, parts: Sequence[Rows], name: str, duplicates: str | None, notes: list[str]
) -> Series:
    """On the finest step that the rows have. A longer row repeats; an absent one is NaN."""
    starts = np.concatenate([part.starts for part in parts])
    lengths = np.concatenate([part.lengths for part in parts])
    values = np.concatenate([part.values for part in parts])
    first, last = int(starts.min()), int((starts + lengths).max())
    step = int(np.gcd.reduce(np.concatenate([lengths, starts - first])))
    if (last - first) // step > limits.INTERVALS:
        raise InputError(
            f"{source} spans {(last - first) // step:,} intervals of {step / 60:g} min; the limit "
            f"is {limits.INTERVALS:,}. Check its earliest time ({_where(parts, starts.argmin())}) "
            f"and its latest ({_where(parts, starts.argmax())})."
        )
    rows = np.flatnonzero(~np.isnan(values))
    counts = lengths[rows] // step
    limits.check(source, int(counts.sum()), 2 * limits.INTERVALS, "overlapping intervals")
    slots = np.repeat((starts[rows] - first) // step - (np.cumsum(counts) - counts), counts)
    slots, rows = slots + np.arange(len(slots)), np.repeat(rows, counts)
    owners = np.full((last - first) // step, -1 if duplicates == "last" else len(values))
    (np.maximum if duplicates == "last" else np.minimum).at(owners, slots, rows)
    grid = np.append(values, np.nan)[owners] + 0.0
    series = Series(_instant(first), timedelta(seconds=step), grid, parts[0].timezone, name)
    clashes = np.flatnonzero(grid[slots] != values[rows])
    if len(clashes) and duplicates is None:
        slot, row = slots[clashes[0]], rows[clashes[0]]
        raise _clash(parts, series, int(slot), (owners[slot], row), values)
    if len(clashes):
        count = len(np.unique(slots[clashes]))
        notes.append(f"Intervals with more than one value: {count:,}. The {duplicates} is kept.")
    elif repeats := len(np.unique(rows[owners[slots] != rows])):
        notes.append(f"Rows that repeat another's time and value: {repeats:,}. Each counts once.")
    if (lengths != step).any():
        minutes = ", ".join(f"{length / 60:g}" for length in np.unique(lengths)[:6])
        notes.append(f"Rows last {minutes} min; each is repeated on a grid of {step / 60:g} min.")
    return series


def _instant(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def _where(parts: Sequence[Rows], row: int | np.integer) -> str:
    for part in parts[:-1]:
        if row < len(part.starts):
            return part.table.where(int(row))
        row -= len(part.starts)
    return parts[-1].table.where(int(row))


def _clash(
    parts: Sequence[Rows], series: Series, slot: int, rows: tuple[int, int], values: Floats
) -> Ambiguous:
    when = local_label(series.start + slot * series.step, series.timezone)
    one, other = (_where(parts, row) for row in rows)
    cause = f"There are two values for {when}: {values[rows[0]]:g} ({one}) and "
    cause += f"{values[rows[1]]:g} ({other})."
    advice = "Keep one with {} first or {} last."
    if one.rpartition(",")[0] != other.rpartition(",")[0]:
        advice += " Or read one sheet or file with --sheet."
    elif series.timezone == "UTC":
        advice += " If the clocks went back then, name them with --timezone."
    return Ambiguous(cause, "duplicates", advice)
