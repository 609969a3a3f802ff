"""ERCOT's settlement point prices: day-ahead by the hour, real-time by the quarter-hour."""

from dataclasses import replace

import numpy as np

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Column, Table

_POINT = "settlement ?point( ?name)?|bus ?name"


def _tidy(table: Table) -> Table:
    if interval := table.find("delivery ?interval"):
        table = table.swap(interval, replace(interval, name="Quarter"))
    # Real-time reports list a load zone twice: plain, and weighted by energy.
    points, kinds = table.find(_POINT), table.find("settlement ?point ?type")
    if points and kinds:
        names = np.where(kinds.fits(".*ew"), points.cells + " (energy weighted)", points.cells)
        table = table.swap(points, Column.of(points.name, names))
    return table


LAYOUT = Layout(
    "ERCOT",
    lambda table: table.has("delivery ?date", "hour ?ending|delivery ?hour", _POINT),
    tidy=_tidy,
    timezone="America/Chicago",
    date_order="mdy",
    labels="end",
    prices=("settlement ?point ?price|lmp",),
    zone=_POINT,
    currency="USD",
)
