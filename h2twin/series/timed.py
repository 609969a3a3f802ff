"""A file as tables with a time column, each with the layout of its publisher."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.choices import Choices, listing, pick, words
from h2twin.series.grid import Rows
from h2twin.series.layouts.layout import ORDINARY, Layout
from h2twin.series.series import Flags
from h2twin.series.tables.header import find_table
from h2twin.series.tables.numbers import is_missing, is_number
from h2twin.series.tables.sheets import sheets
from h2twin.series.tables.sources import Source, sources
from h2twin.series.tables.table import Column, Table, join_alike
from h2twin.series.time_columns import TimeColumns, find_time_columns
from h2twin.series.timeline import read_rows

_BOOKKEEPING = r"(.* )?(id|ptid)|index|idx|nr|no|n|row|unnamed( \d+)?|time ?step|version.*|sequence"


@dataclass(frozen=True, eq=False)
class TimedTable:
    table: Table
    times: TimeColumns
    layout: Layout

    def value_columns(self) -> list[Column]:
        """The columns of numbers, or of nothing, that are neither times nor row numbers."""
        others = [column for column in self.table.columns if column not in self.times.all]
        numeric = [column for column in others if _is_numeric(column)]
        return [column for column in numeric if not _is_bookkeeping(column)] or numeric

    @cached_property
    def dated(self) -> Flags:
        """The rows that have something like a time, which totals and footers do not."""
        times = self.times
        finest = times.period or times.clock or times.lead
        has_digit = re.compile(r"\d").search
        return np.array([bool(has_digit(text)) for text in finest.texts])[finest.codes]

    def names_in(self, column: Column, rows: Flags | bool = True) -> list[str]:
        """The distinct texts of a column of zones, auctions or currencies."""
        return list(column.texts[pd.unique(column.codes[self.dated & rows])])

    def rows(
        self, column: Column, choices: Choices, notes: list[str], only: Flags | None = None
    ) -> Rows:
        table, times = self.table, self.times
        if only is not None and not only.all():
            table = self.table.take(only)
            taken = dict(zip(self.table.columns, table.columns, strict=True))
            column, times = taken[column], times.among(taken)
        return read_rows(table, times, column, self.layout, choices, notes)


def has_values(column: Column) -> bool:
    return not all(map(is_missing, column.texts))


def _is_numeric(column: Column) -> bool:
    texts = [text for text in column.sample() if not is_missing(text)]
    return sum(map(is_number, texts)) >= len(texts) / 2


def _is_bookkeeping(column: Column) -> bool:
    if column.name == "column 1":  # the index that a data frame writes
        return len(column.texts) == len(column.codes) and all(map(str.isdigit, column.sample()))
    is_whole = all(map(str.isdigit, column.sample()))
    return is_whole and re.fullmatch(_BOOKKEEPING, words(column.name)) is not None


def read_timed(
    path: str | os.PathLike[str], layouts: Sequence[Layout], sheet: str | None, notes: list[str]
) -> list[TimedTable]:
    """Sheets and archive members with like headers come back as one table."""
    tables: list[Table] = []
    skipped: list[str] = []
    rows = 0
    for source in sources(path):
        found = list(_tables(source, layouts))
        skipped += [source.member] * (not found and bool(source.member))
        tables += found
        rows += sum(map(len, found))
        limits.check(str(path), rows, limits.ROWS, "rows or more")
    if sheet is not None and tables:
        if not any(table.name for table in tables):
            raise InputError(f"{path} is no workbook or archive, so --sheet does not apply.")
        name = pick(str(path), "sheet", sheet, [table.name for table in tables], "sheet")
        tables, skipped = [table for table in tables if table.name == name], []
    timed = []
    for table in join_alike(tables):
        layout = next((layout for layout in layouts if layout.recognises(table)), ORDINARY)
        table = layout.tidy(table)
        if len(table) and (times := find_time_columns(table, layout.time)):
            timed.append(TimedTable(table, times, layout))
            notes += table.notes
        else:
            skipped.append(table.name)
    if not timed:
        raise InputError(_why_nothing(str(path), tables))
    if skipped := list(filter(None, skipped)):
        notes.append(f"Left out, for want of a table of times: {listing(skipped, 5)}.")
    return timed


def _tables(source: Source, layouts: Sequence[Layout]) -> Iterator[Table]:
    for layout in layouts:
        if (parsed := layout.parse(source)) is not None:
            yield from parsed
            return
    yield from filter(None, map(find_table, sheets(source)))


def _why_nothing(path: str, tables: list[Table]) -> str:
    if not tables:
        return (
            f"{path} holds no rows of times and numbers. Readable are CSV and similar text, xlsx, "
            "xls, JSON and ENTSO-E's XML, also in a zip."
        )
    table = tables[int(np.argmax([len(table) for table in tables]))]
    names, cells = [c.name for c in table.columns], [c[0] for c in table.columns]
    return (
        f"{table.source} has no column of dates and times, like 2024-05-08 13:00. Its columns are "
        f"{listing(names, 8)}, and {table.row_word} {table.lines[0]} reads {listing(cells, 8)}."
    )
