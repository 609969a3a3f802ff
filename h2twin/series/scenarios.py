"""Price scenarios: a column of prices for each, with no times, or with times that only count."""

import os
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous, Choices, pick, quote
from h2twin.series.prices import _given_unit, read_prices
from h2twin.series.series import Floats, Prices
from h2twin.series.tables import Column, Table, numbers, read_tables
from h2twin.series.tables.numbers import is_number
from h2twin.series.time_columns import find_time_columns
from h2twin.series.timed import _is_bookkeeping, _is_numeric, has_values
from h2twin.series.units import price_unit

_COUNTER = r"time ?step|step|hours?( of( the)? year)?|h|t|period|interval"
_YEAR, _LEAP_YEAR = 2030, 2032


def read_scenario(path: str | os.PathLike[str], **choices: Any) -> Prices:
    """Any price file, dated or not. The keywords are those of `read_prices`.

    The rows of an undated file are hours from 1 January, on a clock that never changes; or half
    or quarter hours, if at that step they make a year. A column may end before the others.
    """
    offered = _undated_columns(path)
    if not offered:
        return read_prices(path, **choices)
    given, source = Choices(**choices), str(path)
    _refuse_data_as_header(offered[0][0])
    if given.sheet is not None:
        sheet = pick(source, "sheet", given.sheet, [table.name for table, _ in offered], "sheet")
        offered = [(table, column) for table, column in offered if table.name == sheet]
    names = [column.name for _, column in offered]
    name = pick(source, "zone", given.zone or given.column, names, "scenario")
    if names.count(name) > 1:
        raise Ambiguous(f"{source} has {quote(name)} in several sheets.", "sheet", "Pass {}.")
    table, column = offered[names.index(name)]
    values = _values(table, column, given.decimal)

    per_hour = next((n for n in (2, 4) if 364 <= len(values) / (24 * n) <= 366), 1)
    if len(values) % (24 * per_hour):
        raise InputError(
            f"{source} has no column of dates and times, and the {len(values):,} prices of "
            f"{quote(name)} are no whole number of days of 24 hours. Add the times, or the "
            "prices that are missing."
        )
    year = _LEAP_YEAR if len(values) == 366 * 24 * per_hour else _YEAR
    stated, told = price_unit(column.header), _given_unit(given)
    if stated.currency and told.currency not in (None, stated.currency):
        raise InputError(f"{source} is in {stated.currency}, not {told.currency}.")
    note = (
        f"{quote(name)} is read by its rows, as {len(values) // (24 * per_hour):,} days in steps "
        f"of {60 // per_hour} min from 1 January {year}."
    )
    return Prices(
        datetime(year, 1, 1, tzinfo=UTC),
        timedelta(hours=1) / per_hour,
        values * (told.to_per_mwh or stated.to_per_mwh or 1.0),
        name=name,
        currency=told.currency or stated.currency,
        synthetic=any(title.lower().lstrip("# ").startswith("synthetic") for title in table.titles),
        notes=(note,),
    )


def scenario_names(path: str | os.PathLike[str]) -> list[str]:
    """What `zone` can be in a file of scenarios; empty for a dated price file."""
    return [column.name for _, column in _undated_columns(path)]


def _undated_columns(path: str | os.PathLike[str]) -> list[tuple[Table, Column]]:
    try:
        tables = read_tables(path)
    except InputError:
        return []  # A publisher's own format, or broken: `read_prices` knows which.
    offered = []
    for table in tables:
        times = find_time_columns(table)
        if times and not _only_counts(table, times.lead):
            return []
        offered += [
            (table, column)
            for column in table.columns
            if has_values(column) and _is_numeric(column) and not _is_bookkeeping(column)
            if column is not table.find(_COUNTER) and not (times and column in times.all)
        ]
    # Dates in a publisher's own layout can pass for numbers, and leave no header to choose by.
    unnamed = sum(column.name.startswith("column ") for _, column in offered)
    return offered if unnamed <= 1 else []


def _refuse_data_as_header(table: Table) -> None:
    """A first row with a mistyped cell passes for the header, and the real one for a title."""
    odd = [column.name for column in table.columns if not is_number(column.name)]
    if table.titles and len(odd) == 1 < len(table.columns) and not table.find(_COUNTER):
        place = f"{table.source}, {table.row_word} {table.lines[0] - 1}"
        raise InputError(f"{place}: {quote(odd[0])} is not a number.")


def _only_counts(table: Table, times: Column) -> bool:
    """A model's year: its steps are all numbered, and its times, which drift, name no zone."""
    counter = table.find("time ?step")
    if counter is None or len(counter.texts) < len(table) or len(table) < 364 * 24:
        return False
    return not times.fits(r".*\d(z|[-+]\d\d:\d\d)").any()


def _values(table: Table, column: Column, decimal: str | None) -> Floats:
    """Without times, a row that is missing would move every later price, so none may be."""
    values = numbers(table, column, decimal)
    values = values[: np.flatnonzero(~np.isnan(values))[-1] + 1]
    if (missing := np.isnan(values)).any():
        place = table.where(int(missing.argmax()))
        raise InputError(f"{place}: {quote(column.name)} has no price. Fill it in.")
    return values
