"""NYISO's LBMP files. Hourly labels start their interval; five-minute labels end it."""

from dataclasses import replace

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Table

_TIME = "(rt[cd] end )?time ?stamp|eastern date hour"


def _five_minute_ends(table: Table) -> Table:
    times = table.find(_TIME)
    if times is None or times.fits(r"[^:]*:(?!00)\d\d.*").mean() < 0.5:
        return table
    table = table.swap(times, replace(times, name="Interval End"))
    extra = times.fits(r"[^:]*:(\d[1-46-9]|\d\d:(?!00)).*")
    note = f"Dispatch runs between the five-minute marks, left out: {extra.sum():,} rows."
    return replace(table.take(~extra), notes=(note,)) if extra.any() else table


LAYOUT = Layout(
    "NYISO",
    lambda table: table.has(_TIME, ".*lbmp.*"),
    tidy=_five_minute_ends,
    timezone="America/New_York",
    date_order="mdy",
    prices=(".*lbmp.*",),
    zone="(zone |generator )?name",
    currency="USD",
)
