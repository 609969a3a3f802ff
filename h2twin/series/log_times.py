"""A log's time column as seconds since its first row."""

import re

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import quote, words
from h2twin.series.log_units import convert, kind_of, split_unit
from h2twin.series.series import Floats
from h2twin.series.tables import Column, Table, numbers, stamps
from h2twin.series.tables.numbers import is_missing

_NAMES = re.compile(
    r"((elapsed|test|run|rel|relative|unix) ?)?(time|t|zeit|uhrzeit|temps|tiempo|elapsed|seconds)"
    r"( ?stamp| utc)?|date ?time|zeitstempel"
)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d)(?:[.,](\d+))?(?:\s*([ap])\.?m\.?)?", re.IGNORECASE)
_FRACTION = re.compile(r"(:\d\d:\d\d)[.,](\d+)")


def _all_of(column: Column, kind: str) -> bool:
    kinds = [_kind(text) for text in column.sample() if not is_missing(text)]
    return kinds.count(kind) > len(kinds) / 2


def _kind(text: str) -> str:
    return "clock" if _CLOCK.fullmatch(text) else stamps.kind(text)


def time_column(table: Table) -> Column | None:
    """The column that is called time, else one of dates or clock times."""
    for column in table.columns:
        name, unit = split_unit(column.name)
        unit = column.unit or unit
        is_time = kind_of(unit) == "time" or (not kind_of(unit) and name != "T")  # T: temperature
        if _NAMES.fullmatch(words(name)) and is_time:
            return column
    return next((c for kind in ("clock", "date") for c in table.columns if _all_of(c, kind)), None)


def elapsed_s(
    table: Table,
    column: Column,
    unit: str,
    decimal: str | None,
    order: str | None,
    notes: list[str],
) -> Floats:
    """NaN where a row has no time."""
    if _all_of(column, "date"):
        seconds = _dated(table, column, order, notes)
    elif _all_of(column, "clock"):
        seconds, period_s = _clocked(table, column, unit, notes)
        dates = next((c for c in table.columns if _all_of(c, "date")), None)
        if dates and period_s == stamps.DAY_S:
            days = stamps.read_stamps(table, dates, order, None, notes)[0].day
            seconds = seconds + days * stamps.DAY_S
        else:
            timed = ~np.isnan(seconds)
            jumps = np.diff(seconds[timed], prepend=seconds[timed][:1])
            # A clock that falls back by most of its period has passed the hour or midnight.
            seconds[timed] -= np.cumsum(np.round(jumps / period_s)) * period_s
    else:
        counts = numbers(table, column, decimal)
        if not unit:
            unit = _likely_unit(counts[~np.isnan(counts)])
            notes.append(f"{quote(column.name)} states no unit and is read in {unit}.")
        if kind_of(unit) != "time" or (converted := convert(counts, unit, "s")) is None:
            raise InputError(f"{table.source}: {quote(unit)} is no unit of time.")
        seconds = converted
    if np.isnan(seconds).all():
        raise InputError(f"{table.source}: {quote(column.name)} holds no times.")
    elapsed: Floats = seconds - np.nanmin(seconds)
    return elapsed


def _likely_unit(counts: Floats) -> str:
    """Seconds, unless these are milliseconds since 1970 or a spreadsheet's days since 1900."""
    if len(counts) < 2:
        return "s"
    if (
        counts.min() > 36_000
        and counts.max() < 60_000
        and np.median(np.abs(np.diff(counts))) < 0.05
    ):
        return "days"
    return "ms" if counts.min() > 1e11 else "s"


def _refuse_unread(table: Table, column: Column, seconds: Floats) -> None:
    for row in np.flatnonzero(~np.isfinite(seconds)).tolist():
        if not is_missing(column[row]):
            raise InputError(f"{table.where(row)}: {quote(column[row])} is not a time.")


def _dated(table: Table, column: Column, order: str | None, notes: list[str]) -> Floats:
    # The stamp reader rounds to seconds, so it gets the labels without their fractions.
    parts = [_FRACTION.search(text) for text in column.texts]
    fractions = np.array([float(f"0.{part[2]}") if part else 0.0 for part in parts])
    whole = np.array([_FRACTION.sub(r"\1", text) for text in column.texts], dtype=object)
    read = stamps.read_stamps(
        table, Column.of(column.name, whole[column.codes]), order, None, notes
    )
    day, clock, offset = read[0].day, read[0].clock_s, read[0].offset_s
    seconds = (day - np.nanmin(np.append(day, np.inf))) * stamps.DAY_S + fractions[column.codes]
    seconds += np.where(np.isnan(clock), 0, clock) - np.nan_to_num(offset)
    _refuse_unread(table, column, seconds)
    result: Floats = seconds
    return result


def _clocked(table: Table, column: Column, unit: str, notes: list[str]) -> tuple[Floats, float]:
    """The seconds on the clock, and after how many it starts again."""
    clocks = [_CLOCK.fullmatch(text) for text in column.texts]
    pairs = [clock for clock in clocks if clock and not clock[1]]
    in_minutes = "ss" in unit.lower() or any(c[4] or int(c[2]) > 24 for c in pairs)
    in_minutes |= 0 < len(pairs) < sum(map(bool, clocks))  # 59:59, then 1:00:00
    if pairs and not in_minutes and "hh" not in unit.lower():
        notes.append(
            f"{quote(column.name)} is read as hours and minutes. If it is not, pass "
            f'--column "time_s={column.name} [mm:ss]".'
        )

    def seconds_of(clock: re.Match[str] | None) -> float:
        if clock is None:
            return np.nan
        fields = [int(field) for field in clock.group(1, 2, 3) if field]
        hours, minutes, seconds = (
            fields if clock[1] else [0, *fields] if in_minutes else [*fields, 0]
        )
        hours = hours % 12 + 12 * (clock[5].lower() == "p") if clock[5] else hours
        return hours * 3600 + minutes * 60 + seconds + float(f"0.{clock[4] or 0}")

    values: Floats = np.array([seconds_of(clock) for clock in clocks])[column.codes]
    _refuse_unread(table, column, values)
    is_hourly = bool(pairs) and in_minutes and np.nanmax(values) < stamps.HOUR_S
    return values, stamps.HOUR_S if is_hourly else stamps.DAY_S
