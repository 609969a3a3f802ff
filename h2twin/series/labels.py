"""From a table's time columns to a wall-clock reading for each row."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous, Choices, quote, words
from h2twin.series.layouts.layout import Layout
from h2twin.series.series import Flags, Floats
from h2twin.series.tables.stamps import DAY_S, HOUR_S, Stamps, days_since_1970, read_stamps
from h2twin.series.tables.table import Column, Table
from h2twin.series.time_columns import BEGINNING, ENDING, PERIOD_LABEL, TimeColumns, counts_hours

_PERIODS_S = (3600, 1800, 900, 300)


@dataclass(frozen=True)
class Labels:
    """Per row, in seconds; NaN where the row does not say."""

    wall: Floats
    offset: Floats
    length: Floats
    """By the wall clock, which a clock change within the interval falsifies."""
    end_offset: Floats
    are_ends: bool
    midnight: Floats | None = None
    """Where the rows count periods from: they may count straight through a clock change."""

    def __getitem__(self, rows: Flags) -> "Labels":
        wall, offset, length = self.wall[rows], self.offset[rows], self.length[rows]
        midnight = None if self.midnight is None else self.midnight[rows]
        return Labels(wall, offset, length, self.end_offset[rows], self.are_ends, midnight)


def read_labels(
    table: Table, columns: TimeColumns, layout: Layout, choices: Choices, notes: list[str]
) -> Labels:
    """The wall time is NaN in a row whose label cannot be read."""

    def read(column: Column) -> tuple[Stamps, Stamps]:
        return read_stamps(table, column, choices.date_order, layout.date_order, notes)

    nothing = np.full(len(table), np.nan)
    if columns.stamp is None:
        days = days_since_1970(
            *(_counts(column, r"(\d{1,4})(?:[.,]0+)?") for column in columns.calendar)
        )
        start, end = Stamps(days, nothing, nothing), Stamps(nothing, nothing, nothing)
    else:
        start, end = read(columns.stamp)
        if columns.clock or columns.period:
            start = replace(start, day=_carried_down(start.day, columns.stamp))
    side = choices.labels or layout.labels or _side_by_header(columns)
    if columns.period:
        return _numbered(table, columns, columns.period, start.day, side)
    if columns.clock:
        clock, end = read(columns.clock)
        start = Stamps(start.day, np.nan_to_num(clock.clock_s, nan=np.inf), clock.offset_s)
    if columns.end:
        end = read(columns.end)[0]
    if np.isnan(start.clock_s).all() and np.isnan(end.clock_s).all():  # a value per day
        return Labels(start.day * DAY_S, nothing, np.full(len(table), DAY_S * 1.0), nothing, False)
    labels = _timed(columns, start, end, side)
    if side is None and _ends_at_midnight(labels):
        notes.append(
            "The times run from one step after midnight to midnight, and are read as starts. "
            "Pass --labels end if they end their intervals."
        )
    return labels


def _ends_at_midnight(labels: Labels) -> bool:
    if labels.are_ends or not np.isnan(labels.length).all():
        return False
    walls = np.unique(labels.wall[~np.isnan(labels.wall)])
    return len(walls) > 2 and walls[-1] % DAY_S == 0 and walls[0] % DAY_S == walls[1] - walls[0]


def _timed(columns: TimeColumns, start: Stamps, end: Stamps, side: str | None) -> Labels:
    clock = _finite(np.where(np.isnan(start.clock_s), 0, start.clock_s))
    wall = start.day * DAY_S + clock
    end_clock = _finite(np.where(np.isnan(end.clock_s) & ~np.isnan(end.day), 0, end.clock_s))
    length = np.where(np.isnan(end.day), start.day, end.day) * DAY_S + end_clock - wall
    length = np.where(np.isnan(end.day) & (length < -2 * HOUR_S), length + DAY_S, length)
    length += (length % 60 == 59) + 60 * (length % 300 == 240) * (length > 300)  # 00:00 - 00:59
    if not np.isnan(length).all():
        side = "start"
    elif side is None and (clock == DAY_S).any() and not (clock == 0).any():
        side = "end"
    labels = Labels(wall, start.offset_s, length, end.offset_s, side == "end")
    on_the_hour = not (clock % HOUR_S > 0).any()
    return _within_hour(labels, columns.within) if columns.within and on_the_hour else labels


def _finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def _side_by_header(columns: TimeColumns) -> str | None:
    header = words(columns.header)
    return "start" if re.search(BEGINNING, header) else "end" if re.search(ENDING, header) else None


def _carried_down(days: Floats, column: Column) -> Floats:
    """A date written once, or in a merged cell, holds for the rows below it."""
    rows = np.maximum.accumulate(np.where(column.equals(""), 0, np.arange(len(days))))
    return days[rows]


def _counts(column: Column, pattern: str = PERIOD_LABEL) -> Floats:
    found = (re.fullmatch(pattern, text, re.IGNORECASE) for text in column.texts)
    return np.array([float(match[1]) if match else np.nan for match in found])[column.codes]


def _numbered(
    table: Table, columns: TimeColumns, period: Column, days: Floats, side: str | None
) -> Labels:
    numbers = np.where(np.isnan(days), np.nan, _counts(period))
    nothing = np.full(len(table), np.nan)
    if np.isnan(numbers).all():
        return Labels(nothing, nothing, nothing, nothing, False)
    from_zero, highest = np.nanmin(numbers) == 0, np.nanmax(numbers)
    in_hours = counts_hours(period) and np.nanpercentile(numbers, 75) <= 25
    if side is None and not from_zero and in_hours and highest < 23:
        cause = f"{table.source} numbers its hours from {np.nanmin(numbers):g} to {highest:g}: "
        cause += "hour 1 could start or end at 01:00."
        raise Ambiguous(cause, "labels", "Pass {} start or {} end.")
    numbers = numbers + (side == "start" or from_zero)
    step = np.full(len(table), 3600.0) if in_hours else _period_lengths(table, days, numbers)
    numbers[numbers * step > DAY_S + HOUR_S] = np.nan
    labels = Labels(days * DAY_S + numbers * step, nothing, step, nothing, True, days * DAY_S)
    return _within_hour(labels, columns.within) if columns.within and in_hours else labels


def _period_lengths(table: Table, days: Floats, numbers: Floats) -> Floats:
    """From how many periods each day has. A day cut short takes after its neighbours."""
    highest = pd.Series(numbers).groupby(days).transform("max").to_numpy()
    step = np.full(len(days), np.nan)
    for length in _PERIODS_S:
        step[np.isin(highest * length, [DAY_S - HOUR_S, DAY_S, DAY_S + HOUR_S])] = length
    if np.isnan(step).all():
        if not 50 < np.nanmax(numbers) <= 100:
            raise InputError(
                f"{table.source} numbers its periods up to {np.nanmax(numbers):g}, which is no "
                "whole day, so their length is unknown. Add the rest of the day, or clock times."
            )
        step[:] = 900
    order = np.argsort(days, kind="stable")
    step[order] = pd.Series(step[order]).ffill().bfill().to_numpy()
    return step


def _within_hour(labels: Labels, within: Column) -> Labels:
    """Hours refined by a column of minutes, or of intervals numbered from 1."""
    numbers, hours = _counts(within), labels.wall - HOUR_S * labels.are_ends
    if words(within.name).startswith("min"):
        unknown = np.full(len(hours), np.nan)
        return replace(labels, wall=hours + 60 * numbers, length=unknown, are_ends=False)
    highest = np.nanmax(numbers, initial=0)
    if highest == 0:
        return labels
    if highest not in (2, 4, 6, 12) and not words(within.name).startswith("quarter"):
        raise InputError(
            f"The column {quote(within.name)} counts to {highest:g} within an hour, so the length "
            "of its intervals is unknown. Add the rest of the hour, or clock times."
        )
    step = 900 if words(within.name).startswith("quarter") else HOUR_S / highest
    length = np.full(len(hours), step * 1.0)
    return replace(labels, wall=hours + numbers * step, length=length, are_ends=True)
