"""Renewables.ninja's wind and PV output. Its time column is in UTC, with or without the # lines."""

import re

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Table

_TIME = r"time|column \d|unnamed 0"


def capacity(table: Table) -> float | None:
    """The plant's size in the unit of its output, from the request that the file quotes."""
    found = re.search(r'\bcapacity"*:[ "]*(\d+(?:\.\d+)?)', " ".join(table.titles))
    return float(found[1]) or None if found else None


def _recognises(table: Table) -> bool:
    if any("renewables.ninja" in title.lower() for title in table.titles):
        return True
    own_columns = "local time|wind speed|irradiance direct|column 1"
    return table.has(_TIME, "electricity", own_columns)


LAYOUT = Layout("Renewables.ninja", _recognises, timezone="UTC", time=_TIME)
