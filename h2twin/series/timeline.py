"""From a table and one of its columns to values on UTC intervals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from h2twin.errors import InputError
from h2twin.series import clocks
from h2twin.series.choices import Ambiguous, Choices, quote
from h2twin.series.grid import Rows, infer_lengths
from h2twin.series.labels import Labels, read_labels
from h2twin.series.layouts.layout import Layout
from h2twin.series.series import Flags, Floats, Ints
from h2twin.series.tables.numbers import is_number, numbers
from h2twin.series.tables.stamps import DAY_S, HOUR_S, OFFSETS_H
from h2twin.series.tables.table import Column, Table
from h2twin.series.time_columns import TimeColumns


def read_rows(
    table: Table,
    columns: TimeColumns,
    column: Column,
    layout: Layout,
    choices: Choices,
    notes: list[str],
) -> Rows:
    labels = read_labels(table, columns, layout, choices, notes)
    if columns.offset:
        named = [OFFSETS_H.get(text.lower(), np.nan) * HOUR_S for text in columns.offset.texts]
        by_column = np.array(named)[columns.offset.codes]
        labels = replace(labels, offset=np.where(np.isnan(labels.offset), by_column, labels.offset))
    timed = ~np.isnan(labels.wall)
    repeated = columns.repeated.fits("y|yes|true|1")[timed] if columns.repeated else None
    if not timed.all():
        _check_untimed(table, columns, column, timed, notes)
        table, labels, column = table.take(timed), labels[timed], column.take(timed)
    values = numbers(table, column, choices.decimal)
    labels = _without_drift(table, labels, notes)
    zone, home = _clocks(table, columns, labels, layout, choices, notes)
    if layout.mends_offsets and not np.isnan(labels.offset).all():
        labels = _mend_offsets(table, labels, zone, notes)
    if labels.midnight is not None:
        labels = _counted_through(table, labels, labels.midnight.astype(np.int64), zone)
    instants, exists = _instants(table, labels, zone, repeated, notes)
    if not exists.any() or (~exists & ~np.isnan(values)).any():
        cause = f"{_places(table, ~exists)}: the clocks of {zone} skip this time"
        if not exists.any():
            raise Ambiguous(f"{cause}.", "timezone", "Name the right clock with {}.")
        notes.append(f"{cause}, so the value is left out. Is --timezone another, like UTC+1?")
    table, labels, instants = table.take(exists), labels[exists], instants[exists]
    lengths = _lengths(table, labels, instants, zone, notes)
    starts = instants - lengths * labels.are_ends
    return Rows(starts, lengths, values[exists], table, home)


def _places(table: Table, rows: Flags) -> str:
    count = int(rows.sum())
    return table.where(int(np.argmax(rows))) + (f" and {count - 1:,} more" if count > 1 else "")


def _check_untimed(
    table: Table, columns: TimeColumns, column: Column, timed: Flags, notes: list[str]
) -> None:
    """Totals and remarks may stand among the rows. A mistyped time may not."""
    parts = [c for c in (columns.stamp, *columns.calendar, columns.clock, columns.period) if c]
    is_last = np.append(table.parts[1:] != table.parts[:-1], True)
    body_ends = pd.Series(np.where(timed, np.arange(len(table)), -1)).groupby(table.parts)
    in_footer = np.arange(len(table)) > body_ends.transform("max").to_numpy()
    valued = np.array([is_number(text) for text in column.texts])[column.codes] & ~timed
    for row in np.flatnonzero(valued | (~timed.any() & is_last)).tolist():
        label = " ".join(part[row] for part in parts).strip()
        in_words = any(re.fullmatch(r"\D*[^\W\d]\D*", part[row]) for part in parts)
        if timed.any() and (in_words or (in_footer[row] and not label[:1].isdigit())):
            continue
        fault = f"{quote(label)} is not a valid date and time" if label else "the time is missing"
        raise InputError(f"{table.where(row)}: {fault}.")
    if valued.any():
        notes.append(f"{_places(table, valued)}: a row without a time is left out.")


def _without_drift(table: Table, labels: Labels, notes: list[str]) -> Labels:
    """A spreadsheet that adds 1/24 again and again arrives at 22:59 for 23:00."""
    shortfall = -labels.wall % 900
    drifted = (shortfall > 0) & (shortfall <= 60)
    if not drifted.any() or (shortfall > 60).any() or drifted.all():
        return labels
    notes.append(f"{_places(table, drifted)}: a time just short of the quarter-hour is rounded up.")
    return replace(labels, wall=labels.wall + shortfall)


def _clocks(
    table: Table,
    columns: TimeColumns,
    labels: Labels,
    layout: Layout,
    choices: Choices,
    notes: list[str],
) -> tuple[str, str]:
    """The clock of the labels, and the one that dates are meant in.

    What the file states comes first, then the user's word, then the publisher's habit.
    """
    given = clocks.zone_named(choices.timezone) if choices.timezone else None
    wall = labels.wall.astype(np.int64)
    stated = clocks.zone_stated(columns.header) or clocks.zone_in_titles(table.titles)
    if columns.offset and len(columns.offset.texts) == 1:
        stated = stated or clocks.zone_stated(columns.offset[0])
    if not np.isnan(labels.offset).any():
        fitting = clocks.zone_fitting(wall, labels.offset, layout.timezone or stated)
        return fitting, given or (fitting if layout.mends_offsets else layout.timezone or fitting)
    if layout.mends_offsets and stated == "Etc/GMT-1":
        stated = None
    # A bare "CET" is said of clocks with and without summer time.
    is_loose = stated == "Europe/Brussels" and not re.search("(?i)cest|mesz", columns.header)
    if is_loose and given == "Etc/GMT-1":
        stated = None
    usual = stated or layout.timezone
    zone = stated or given or usual
    if zone is None:
        row = int(np.argmax(np.isnan(labels.offset)))
        cause = f"{table.where(row)}: {quote(columns.lead[row])} names no time zone."
        raise Ambiguous(cause, "timezone", "Name its clock with {}, like Europe/Berlin or UTC.")
    if given and usual and (clocks.offsets_at(wall, given) != clocks.offsets_at(wall, usual)).any():
        notes.append(
            f"The file states that its times are in {stated}; {given} applies only to dates."
            if stated
            else f"The times are read in {given}, although {layout.publisher} writes in {usual}."
        )
    return zone, given or layout.timezone or zone


def _mend_offsets(table: Table, labels: Labels, zone: str, notes: list[str]) -> Labels:
    instants = (labels.wall - np.nan_to_num(labels.offset)).astype(np.int64)
    wrong = np.abs(clocks.offsets_at(instants, zone) - labels.offset) > 0
    if not wrong.any() or wrong.mean() > 0.25:
        return labels
    notes.append(f"{_places(table, wrong)}: the UTC offset is wrong; the time is read in {zone}.")
    return replace(labels, offset=np.where(wrong, np.nan, labels.offset))


def _counted_through(table: Table, labels: Labels, midnight: Ints, zone: str) -> Labels:
    """Periods 1 to 23 or 1 to 25 count the time since midnight; 1 to 24 follow the clock."""
    day_start, day_end = (clocks.passes(midnight + shift, zone)[0] for shift in (0, DAY_S))
    length, elapsed = day_end - day_start, labels.wall - midnight
    if (beyond := elapsed > np.maximum(length, DAY_S)).any():
        cause = f"{_places(table, beyond)}: this day has no 25th hour in {zone}."
        raise Ambiguous(cause, "timezone", "Name the right clock with {}.")
    reach = (
        pd.Series(np.ceil(elapsed / HOUR_S) * HOUR_S).groupby(midnight).transform("max").to_numpy()
    )
    counted = np.where(length > DAY_S, reach > DAY_S, (length < DAY_S) & (reach == length))
    return replace(labels, offset=np.where(counted, midnight - day_start, labels.offset))


def _instants(
    table: Table, labels: Labels, zone: str, repeated: Flags | None, notes: list[str]
) -> tuple[Ints, Flags]:
    """The instant of each label, and whether there is one."""
    wall, free = labels.wall.astype(np.int64), np.isnan(labels.offset)
    fixed = wall - np.nan_to_num(labels.offset).astype(np.int64)
    if not free.any():
        return fixed, ~free
    readings = []
    # An interval that ends as the clocks change is labelled by the old time or by the new.
    for lead in (1, 0) if labels.are_ends else (0,):
        first, last, exists = clocks.passes(wall - lead, zone)
        twice = (first != last) & free
        second, orderly = clocks.second_pass(wall, twice, table.parts)
        if repeated is not None and (repeated & twice).any():
            second, orderly = repeated, True
        instants = np.where(free, np.where(second, last, first) + lead, fixed)
        readings.append((instants, exists | ~free, twice & (not orderly)))
    if len(readings) > 1:
        readings.sort(key=lambda reading: -len(np.unique(reading[0][reading[1]])))
    instants, exists, unsure = readings[0]
    if unsure.any():
        notes.append(
            f"{_places(table, unsure)}: this time occurs twice as the clocks go back, and the rows "
            "are in no order. The upper row is taken as the earlier."
        )
    return instants, exists


def _month_lengths(labels: Labels, instants: Ints, zone: str) -> Ints | None:
    """For a table with one row a month, each dated on the first."""
    wall = labels.wall.astype("M8[s]")
    months = wall.astype("M8[M]")
    has_own_ends = labels.are_ends or not np.all(np.isnan(labels.length) | (labels.length == DAY_S))
    if has_own_ends or (wall != months).any() or len(np.unique(months)) < 2:
        return None
    ends = (months + 1).astype("M8[s]").astype(np.int64)
    return clocks.passes(ends, zone)[0] - instants


def _lengths(table: Table, labels: Labels, instants: Ints, zone: str, notes: list[str]) -> Ints:
    """Each row's length in seconds: as stated, else from the distance to its neighbours."""
    stated: Floats = labels.length
    if (months := _month_lengths(labels, instants, zone)) is not None:
        return months
    if not labels.are_ends and not np.isnan(stated).all():
        reach = np.maximum(np.nan_to_num(stated), HOUR_S).astype(np.int64)
        shift = clocks.offsets_at(instants + reach, zone) - clocks.offsets_at(instants, zone)
        # 01:45 - 03:00 and 02:45 - 02:00 span a clock change; 01:00 - 02:00 ignores it.
        shift = shift * ((stated > HOUR_S) | (stated <= 0))
        printed = labels.end_offset - labels.offset
        stated = stated - np.where(np.isnan(printed), shift, printed)
    unknown = ~(stated > 0)
    if not unknown.any():
        return stated.astype(np.int64)
    if (backwards := stated <= 0).any():
        notes.append(f"{_places(table, backwards)}: the end is not after the start and is ignored.")
    inferred = infer_lengths(table, -instants if labels.are_ends else instants)
    return np.where(unknown, inferred, np.nan_to_num(stated)).astype(np.int64)
