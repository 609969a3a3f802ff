"""Energy-Charts, in English and German. The header names one offset for the whole year."""

import re

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Table


def _recognises(table: Table) -> bool:
    dates = table.find(r"(date|datum) (gmt \d+|utc( \d+)?|mez|mesz|cet|cest)")
    headers = " ".join(column.header for column in table.columns)
    return dates is not None and re.search(r"(?i)au[ck]tion|EUR/tCO2", headers) is not None


LAYOUT = Layout(
    "Energy-Charts", _recognises, timezone="Europe/Berlin", mends_offsets=True, date_order="dmy"
)
