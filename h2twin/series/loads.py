"""A site's loads and weather: a column of a file, or synthetic."""

from datetime import datetime, timedelta

from h2twin.errors import InputError
from h2twin.series.choices import Choices, pick
from h2twin.series.grid import to_series
from h2twin.series.series import Series
from h2twin.series.tables import read_tables
from h2twin.series.tables.numbers import numbers
from h2twin.series.timed import read_timed


def read_column(path: str, column: str | None, timezone: str) -> Series:
    """One column of a table that has times, as it stands."""
    notes: list[str] = []
    tables = read_timed(path, [], None, notes)
    offered = [(t, c) for t in tables for c in t.value_columns()]
    # A column that is named but holds text is read, so that the refusal shows its first bad cell.
    named = [(t, c) for t in tables for c in t.table.columns if c.name == column]
    offered += [pair for pair in named if pair not in offered]
    if not offered:
        raise InputError(f"{path} has times, but no column of numbers beside them.")
    name = pick(path, "column", column, [each.name for _, each in offered], "column")
    choices = Choices(timezone=timezone)
    parts = [table.rows(each, choices, notes) for table, each in offered if each.name == name]
    return to_series(path, parts, name, None, notes)


def read_untimed_column(path: str, column: str | None, start: datetime, step: timedelta) -> Series:
    """One column of a table whose rows follow each other from `start`."""
    offered = [(table, each) for table in read_tables(path) for each in table.columns]
    if not offered:
        raise InputError(f"{path} holds no table of numbers.")
    name = pick(path, "column", column, [each.name for _, each in offered], "column")
    table, found = next(pair for pair in offered if pair[1].name == name)
    return Series(start, step, numbers(table, found), name=name)
