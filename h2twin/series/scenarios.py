"""Price scenarios: a column of prices for each, with no time column or one that drifts."""

import os
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Choices, pick, quote
from h2twin.series.prices import read_prices
from h2twin.series.series import Prices
from h2twin.series.tables import Column, Table, numbers, read_tables
from h2twin.series.time_columns import find_time_columns
from h2twin.series.timed import _is_bookkeeping, _is_numeric, has_values


def read_scenario(path: str | os.PathLike[str], **choices: Any) -> Prices:
    """Any price file, dated or not. The keywords are those of `read_prices`."""
    given = Choices(**choices)
    offered = _undated_columns(path)
    if not offered:
        return read_prices(path, **choices)
    names = [column.name for _, column in offered]
    name = pick(str(path), "zone", given.zone or given.column, names, "scenario")
    table, column = offered[names.index(name)]
    values = numbers(table, column, given.decimal)
    values = values[: np.flatnonzero(~np.isnan(values))[-1] + 1]
    start = datetime(2030, 1, 1, tzinfo=UTC)
    note = f"{quote(name)} has no times, and is read as hours from 1 January 2030."
    prices = Prices(start, timedelta(hours=1), values, "UTC", name, notes=(note,))
    return replace(prices, currency=given.currency)


def scenario_names(path: str | os.PathLike[str]) -> list[str]:
    """What `zone` can be in a file of scenarios; empty for a dated price file."""
    return [column.name for _, column in _undated_columns(path)]


def _undated_columns(path: str | os.PathLike[str]) -> list[tuple[Table, Column]]:
    try:
        tables = read_tables(path)
    except InputError:
        return []
    return [
        (table, column)
        for table in tables
        if table.find("time ?step") or not find_time_columns(table, None)
        for column in table.columns
        if has_values(column) and _is_numeric(column) and not _is_bookkeeping(column)
    ]
