"""The ENTSO-E Transparency Platform's exports. The header of the time column names the clock."""

import re
from dataclasses import replace

import numpy as np

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Column, Table

_DAY = r"\d\d\.\d\d\.\d{4}"


def _days_as_column(table: Table) -> Table:
    """The old workbook has a block of clock times for each day, under a line with its date."""
    times = table.find("mtu")
    first = [title for title in table.titles if re.fullmatch(_DAY, title)]
    if times is None or not first:
        return table
    rows = np.maximum.accumulate(np.where(times.fits(_DAY), np.arange(len(table)), -1))
    clock = re.findall(r"\b(?:[CEW]ET|UTC)\b", " ".join(table.titles))[-1:]
    days = Column.of(" ".join(["Date", *clock]), np.append(times.cells, first[-1])[rows])
    return replace(table, columns=(days, *table.columns)).take(times.fits(r"\d\d:.*"))


def _zone_as_column(table: Table) -> Table:
    """The old layout names the zone in the header of an empty column, or in a title."""
    headers = [*(column.name for column in table.columns), *table.titles]
    zones = [found[0] for text in headers if (found := re.search(r"BZN\|[^\s,;]+", text))]
    if table.has("area") or len(set(zones)) != 1:
        return table
    area = Column("Area", np.array(zones[:1], dtype=object), np.zeros(len(table), dtype=np.int64))
    return replace(table, columns=(*table.columns, area))


LAYOUT = Layout(
    "ENTSO-E",
    lambda table: table.has("mtu( .*)?", ".*(day ?ahead|intraday) ?price.*"),
    tidy=lambda table: _zone_as_column(_days_as_column(table)),
    date_order="dmy",
    time="mtu .*",
    prices=(".*day ?ahead ?price.*",),
    zone="area",
)
