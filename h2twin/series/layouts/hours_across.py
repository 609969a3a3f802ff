"""Any table with a row per day and a column per hour or quarter-hour."""

import re
from dataclasses import replace

import numpy as np

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables import stamps
from h2twin.series.tables.table import Column, Table

_NUMBERED = re.compile(r"(?:he?|hour|hr|stunde|hora|q)?[ _]?(\d{1,3}[abx*]?)", re.IGNORECASE)


def _label(column: Column) -> str | None:
    name = re.sub(r" #\d+$", "", column.name)
    numbered = _NUMBERED.fullmatch(name)
    return numbered[1] if numbered else name if stamps.kind(name) == "clock" else None


def _stacked(table: Table) -> Table:
    across = {column: label for column in table.columns if (label := _label(column))}
    labels = np.tile(np.array(list(across.values()), dtype=object), len(table))
    cells = np.column_stack([column.cells for column in across]).ravel()
    rest = [column for column in table.columns if column not in across]
    # Other numbers in a day's row are its totals and means.
    rest = [c for c in rest if not all(re.fullmatch(r"-?\d+([.,]\d+)?", t) for t in c.sample())]
    days = replace(table, columns=tuple(rest or table.columns[:1]))
    days = days.take(np.repeat(np.arange(len(table)), len(across)))
    columns = (*days.columns, Column.of("hour", labels), Column.of("value", cells))
    # The column for the autumn's extra hour is empty on every other day.
    spare = (cells == "") & columns[-2].fits(r"25|9[7-9]|100|\d+[bx*]")
    return replace(days, columns=columns).take(~spare)


LAYOUT = Layout(
    "", lambda table: sum(_label(c) is not None for c in table.columns) >= 23, tidy=_stacked
)
