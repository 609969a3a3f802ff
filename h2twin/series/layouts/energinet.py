"""Energinet's Elspotprices and DayAheadPrices, as CSV, xlsx or JSON."""

from h2twin.series.layouts.layout import Layout

LAYOUT = Layout(
    "Energinet",
    lambda table: table.has("(hour|time) ?(utc|dk)", "price ?area"),
    timezone="Europe/Copenhagen",
    date_order="dmy",
    prices=(".*price ?eur", ".*price ?dkk"),
    zone="price ?area",
)
