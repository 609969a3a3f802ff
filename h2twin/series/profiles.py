"""Wind and PV profiles, and power already bought. Messages name the keys of the plant file."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous, Choices, pick, quote, words
from h2twin.series.grid import Rows, to_series
from h2twin.series.layouts import hours_across, renewables_ninja
from h2twin.series.layouts.layout import Layout
from h2twin.series.series import Series
from h2twin.series.tables.table import Column
from h2twin.series.timed import TimedTable, has_values, read_timed
from h2twin.series.units import power_unit, price_unit

_FACTOR = r"capacity ?factor|load factor|\b(cf|pu|p u)\b|^electricity$"
_POWER = r"\b[kmg]?wh?\b|power|output|generation|production|leistung|position|volume"
_LOWEST, _HIGHEST = -0.05, 1.1
"""An idle turbine draws a little, and a cold bright day beats a panel's rating."""
_WITHOUT_A_KEY = {
    "date_order": "Write the dates like 2024-05-08.",
    "decimal": "Write the numbers without a thousands mark, and not with exactly three decimals.",
    "labels": "Call the column `hour beginning` or `hour ending`.",
    "duplicates": "Remove one of the rows, or check `timezone`.",
}


def read_profile(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    timezone: str | None = None,
    rated: float | None = None,
) -> Series:
    """Capacity factors, 0 to 1. `rated` is the file's value at full output, if it does not say."""
    if rated is not None and not 0 < rated < np.inf:
        raise InputError(f"`rated` must be a positive number, not {rated}.")
    notes: list[str] = []
    with _naming_keys():
        layouts = [renewables_ninja.LAYOUT, hours_across.LAYOUT]
        found = _read(path, layouts, (_FACTOR, _POWER), column, timezone, notes)
        parts = [_as_factors(rows, values, rated, notes) for rows, values in found]
        return _series(path, parts, found[0][1].name, notes)


def read_power(
    path: str | os.PathLike[str], *, timezone: str | None = None, column: str | None = None
) -> Series:
    """Power in MW. The header says if the file has kW, or energy per interval, instead."""
    notes: list[str] = []
    with _naming_keys():
        found = _read(path, [hours_across.LAYOUT], (_POWER,), column, timezone, notes)
        parts = [_as_megawatts(rows, values, notes) for rows, values in found]
        return _series(path, parts, found[0][1].name, notes)


def typical_year(series: Series, start: datetime, step: timedelta, count: int) -> Series:
    """The series on a grid in any year, by month, day and UTC time.

    An instant that the series covers keeps its own value; any other takes that of the nearest
    year. 29 February takes the 28th where the series has none. Dates that it lacks are gaps.
    """
    offset_s = int((start - series.start).total_seconds())
    step_s, own_s = int(step.total_seconds()), int(series.step.total_seconds())
    fine_s = int(np.gcd.reduce([step_s, own_s, offset_s, 86400]))
    origin = np.datetime64(series.start.replace(tzinfo=None), "s")
    times = origin + offset_s + np.arange(count * step_s // fine_s) * fine_s
    months = times.astype("M8[M]")
    into_month, years = times - months, times.astype("M8[Y]").astype(np.int64) + 1970
    values, distance = np.full(len(times), np.nan), np.full(len(times), np.inf)
    for year in range(series.start.year, series.end.year + 1):
        month = months + 12 * (year - years)
        moved = month + into_month
        moved = np.where(moved >= month + 1, moved - np.timedelta64(1, "D"), moved)
        index = (moved - origin).astype(np.int64) // own_s
        nearer = (index >= 0) & (index < len(series)) & (np.abs(years - year) < distance)
        values[nearer], distance[nearer] = (
            series.values[index[nearer]],
            np.abs(years - year)[nearer],
        )
    fine = replace(series, start=start, step=timedelta(seconds=fine_s), values=values)
    return fine if fine_s == step_s else fine.on_grid(start, step, count)


@contextmanager
def _naming_keys() -> Iterator[None]:
    try:
        yield
    except Ambiguous as error:
        advice = _WITHOUT_A_KEY.get(error.option) or error.advice.replace("{}", f"`{error.option}`")
        raise InputError(f"{error.cause} {advice}") from None


def _read(
    path: str | os.PathLike[str],
    layouts: Sequence[Layout],
    likely: Sequence[str],
    wanted: str | None,
    timezone: str | None,
    notes: list[str],
) -> list[tuple[Rows, Column]]:
    tables = read_timed(path, layouts, None, notes)
    offered: list[tuple[TimedTable, Column]] = [
        (timed, column) for timed in tables for column in timed.value_columns()
    ]
    if wanted is None:
        offered = [(t, c) for t, c in offered if has_values(c) and not _is_money(c)]
        for pattern in likely:
            if fitting := [(t, c) for t, c in offered if re.search(pattern, words(c.header))]:
                offered = fitting
                break
    if not offered:
        raise InputError(f"{path} has times, but no column of power or output beside them.")
    name = pick(str(path), "column", wanted, [column.name for _, column in offered], "column")
    choices = Choices(timezone=timezone)
    return [(t.rows(c, choices, notes), c) for t, c in offered if c.name == name]


def _is_money(column: Column) -> bool:
    unit = price_unit(column.header)
    return bool(unit.currency or unit.dollars or "price" in words(column.header))


def _series(path: str | os.PathLike[str], parts: list[Rows], name: str, notes: list[str]) -> Series:
    series = to_series(str(path), parts, name, None, notes)
    without_flags = (re.sub(r"(?<=\.) (Pass|Is) --.*", "", note) for note in notes)
    return replace(series, notes=tuple(dict.fromkeys(without_flags)))


def _as_factors(rows: Rows, column: Column, rated: float | None, notes: list[str]) -> Rows:
    table = rows.table
    full = rated or renewables_ninja.capacity(table)
    in_percent = re.search(r"%|percent|\bpct\b|prozent", column.header.lower().replace("_", " "))
    if full is None and in_percent and not any("%" in text for text in column.sample()):
        full = 100
    advice = "Set `rated` to the file's value at full output."
    if full is None and power_unit(column.header) and not re.search(_FACTOR, words(column.header)):
        raise InputError(
            f"{quote(column.header)} in {table.source} is no capacity factor. {advice}"
        )
    factors = rows.values / (full or 1)
    if (outside := (factors < _LOWEST) | (factors > _HIGHEST)).any():
        row = int(np.argmax(np.where(outside, np.abs(factors), 0)))
        place = f"{table.where(row)}: {rows.values[row]:g}"
        if factors[row] < 0:
            raise InputError(
                f"{place} is a negative output. Leave the cell empty if it is unknown."
            )
        raise InputError(f"{place} is above the full output of {full or 1:g}. {advice}")
    if clipped := int(((factors < 0) | (factors > 1)).sum()):
        notes.append(f"Values just below zero or above full output, cut to fit: {clipped:,}.")
    return replace(rows, values=factors.clip(0, 1))


def _as_megawatts(rows: Rows, column: Column, notes: list[str]) -> Rows:
    units = rows.table.find("units?|einheit")
    said = [column.header, *(units.sample() if units else ())]
    said += [title for title in rows.table.titles if not re.search(r"[\d/] ?[kKMG]?W", title)]
    unit = next(filter(None, map(power_unit, said)), None)
    if unit is None:
        notes.append(f"{quote(column.header)} names no unit and is read as MW.")
    scale, is_energy = unit or (1.0, False)
    values = rows.values * scale * (3600 / rows.lengths if is_energy else 1)
    return replace(rows, values=values.round(12))
