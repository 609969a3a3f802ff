"""SMARD's wholesale prices, in German and English, with one column per zone."""

import re

from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.table import Table


def _recognises(table: Table) -> bool:
    times = (
        table.has("datum ?von", "datum ?bis")
        or table.has("start ?date", "end ?date")
        or table.has("datum", "anfang|uhrzeit")
        or table.has("date", "start|time of day")
    )
    own_words = r"(?i)(luxemb|germany|deutschland).*MWh|MWh.*(aufl.{1,3}sung|resolution)"
    return times and any(re.search(own_words, column.header) for column in table.columns)


LAYOUT = Layout("SMARD", _recognises, timezone="Europe/Berlin", currency="EUR")
