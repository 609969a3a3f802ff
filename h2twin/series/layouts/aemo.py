"""AEMO's price and demand files. Times end their interval, in market time: UTC+10 all year."""

from h2twin.series.layouts.layout import Layout

LAYOUT = Layout(
    "AEMO",
    lambda table: table.has("settlement ?date", "rrp"),
    timezone="Australia/Brisbane",
    date_order="dmy",
    labels="end",
    time="settlement ?date",
    prices=("rrp",),
    zone="region( ?id)?",
    currency="AUD",
)
