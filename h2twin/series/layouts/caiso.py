"""CAISO OASIS. Each price comes with its components, in a column that may be called MW."""

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Table


def _whole_prices(table: Table) -> Table:
    kinds = table.find("lmp ?type")
    return table.take(kinds.fits("lmp")) if kinds else table


LAYOUT = Layout(
    "CAISO",
    lambda table: table.has("interval ?start ?time ?gmt", "lmp ?type"),
    tidy=_whole_prices,
    timezone="America/Los_Angeles",
    date_order="mdy",
    prices=("mw|prc|value",),
    zone="node|node ?id",
    currency="USD",
)
