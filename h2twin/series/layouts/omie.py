"""OMIE's marginal price files and its daily report. Periods are numbered through the day."""

import re
from dataclasses import replace

from h2twin.errors import InputError
from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.sheets import sheets
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Table

_FIELDS = ("year", "month", "day", "period", "PT", "ES")
_REPORT = "OMIE - Mercado de electricidad"
_SYSTEMS = {"espa": "ES", "portugu": "PT"}


def _recognises(table: Table) -> bool:
    return any(re.search(f"(?i)MARGINALP[DI]BC|{_REPORT}", title) for title in table.titles)


def _named(table: Table) -> Table:
    if len(table.columns) != len(_FIELDS) or table.columns[0].name != "column 1":
        return table
    columns = zip(table.columns, _FIELDS, strict=True)
    return replace(table, columns=tuple(replace(column, name=name) for column, name in columns))


def _parse_report(source: Source) -> list[Table] | None:
    """The report has the periods across, and one row for each price or volume."""
    if _REPORT not in source.opening[:100] or "\nPrecio marginal" not in source.text:
        return None
    rows = [[cell.strip() for cell in row] for row in sheets(source)[0].cells]
    dates = [cell for cell in rows[0] if re.fullmatch(r"\d\d/\d\d/\d{4}", cell)]
    labels = next((row[1:] for row in rows if row[1:2] in (["1"], ["H1Q1"])), [])
    count = sum(map(bool, labels))
    if not dates or not count:
        raise InputError(f"{source.name} is an OMIE report without its date or its periods.")
    columns = {"date": dates[:1] * count, "period": [str(n + 1) for n in range(count)]}
    prices = [row for row in rows if row[0].startswith("Precio marginal")]
    for row in prices:
        zone = next((code for word, code in _SYSTEMS.items() if word in row[0]), "ES")
        columns[zone] = [cell.replace(".", "") for cell in row[1 : count + 1]]
    titles = (f"{_REPORT} {prices[0][0]}",)
    return [Table.of(source.name, columns, titles=titles, name=source.member, separator=";")]


LAYOUT = Layout(
    "OMIE",
    _recognises,
    parse=_parse_report,
    tidy=_named,
    timezone="Europe/Madrid",
    date_order="dmy",
    labels="end",
    currency="EUR",
)
