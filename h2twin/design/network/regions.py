"""The regions' demand, distances and supply: read from tables, and carried as JSON."""

import json
import math
import re
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.design.network.study import NetworkStudy, plain_name
from h2twin.design.study import Inputs
from h2twin.errors import InputError
from h2twin.schema.mistakes import validated
from h2twin.schema.table import LARGEST, Amount, Table
from h2twin.series.choices import Ambiguous, listing, quote
from h2twin.series.series import Floats
from h2twin.series.tables import Column, numbers
from h2twin.series.tables import Table as Cells
from h2twin.series.tables.header import find_table
from h2twin.series.tables.numbers import is_missing, is_number
from h2twin.series.tables.sheets import sheets
from h2twin.series.tables.sources import sources
from h2twin.series.tables.table import Sheet

TEXT = "regions"
"""Their name among the inputs' texts."""
KM_PER_MILE = 1.609344
MOST_REGIONS, MOST_PERIODS = 60, 30
_UNIT = re.compile(r"\s*[(\[（［](.*)[)\]）］]\s*$")
_TONNES = r"(metric )?(t|tons?|tonnes?)( h2)?"
_DAILY = r"( ?(/|per) ?(d|day))?"


class Regions(Table):
    names: Annotated[list[str], Field(min_length=1, max_length=MOST_REGIONS)]
    periods: Annotated[list[str], Field(min_length=1, max_length=MOST_PERIODS)]
    demand_t_per_day: list[list[Amount]]
    """By region and period."""
    distance_km: list[list[Amount | None]]
    """By origin and destination. None: no road."""
    supply_per_day: dict[str, list[Amount | None]] = {}
    """By feedstock or source of electricity, and region. None: no limit."""

    @model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        by_region: list[Sized] = [self.demand_t_per_day, self.distance_km, *self.distance_km]
        if any(len(row) != len(self.names) for row in [*by_region, *self.supply_per_day.values()]):
            raise ValueError("each table needs one entry for each region")
        if any(len(row) != len(self.periods) for row in self.demand_t_per_day):
            raise ValueError("each region needs one demand for each period")
        if any(len(set(each)) < len(each) for each in (self.names, self.periods)):
            raise ValueError("each region and each period needs a name of its own")
        return self


def gather(study: NetworkStudy, inputs: Inputs) -> Inputs:
    files = study.regions
    demand = _read(files.demand)
    demand.expect(_TONNES + _DAILY, "tonnes a day")
    if np.isnan(demand.values).any():
        row, column = np.argwhere(np.isnan(demand.values))[0]
        raise InputError(
            f"{demand.places[row]}: the demand in {quote(demand.headers[column])} is missing. "
            "Write 0 where there is none."
        )
    if totals := [n for n in (*demand.names, *demand.headers) if plain_name(n) in ("total", "sum")]:
        raise InputError(f"{demand.source}: {quote(totals[0])} is no region or period. Remove it.")
    content = {
        "names": demand.names,
        "periods": demand.headers,
        "demand_t_per_day": demand.values.tolist(),
        "distance_km": _distances_km(_read(files.distances), demand.names, files.distance_unit),
        "supply_per_day": _supply(_read(files.supply), demand.names, study) if files.supply else {},
    }
    regions = validated(Regions, content, demand.source)
    return replace(inputs, texts={**inputs.texts, TEXT: regions.model_dump_json()})


def regions_in(inputs: Inputs) -> Regions:
    """Checked again, since inputs may come from anywhere."""
    try:
        content = json.loads(inputs.texts[TEXT])
    except (KeyError, ValueError, RecursionError):
        raise InputError(
            f"A network study needs its tables as JSON in the text {TEXT!r}; gather makes it."
        ) from None
    return validated(Regions, content, "The regions")


@dataclass(frozen=True, eq=False)
class _Grid:
    """Numbers under headers, in rows that begin with a region's name."""

    source: str
    names: list[str]
    places: list[str]
    headers: list[str]
    units: list[str]
    values: Floats
    corner: str
    """The header above the names."""

    def expect(self, pattern: str, unit: str, columns: slice = slice(None)) -> None:
        """A header that states another unit would otherwise be misread in silence."""
        for header, stated in zip(self.headers[columns], self.units[columns], strict=True):
            if stated and not re.fullmatch(pattern, stated, re.IGNORECASE):
                raise InputError(
                    f"{self.source}: {quote(header)} is in {quote(stated)}. Give it in {unit}."
                )

    def order(self, found: Sequence[str], regions: Sequence[str], what: str) -> list[int]:
        """Where each of the regions stands among the rows or columns."""
        plain, wanted = [plain_name(n) for n in found], [plain_name(n) for n in regions]
        if extra := [name for name in found if plain_name(name) not in wanted]:
            raise InputError(
                f"{self.source}: the {what} {quote(extra[0])} is no region of the demand table, "
                f"which has {listing(regions)}."
            )
        if missing := [name for name in regions if plain_name(name) not in plain]:
            raise InputError(f"{self.source} has no {what} for {listing(missing)}.")
        return [plain.index(name) for name in wanted]


def _table(sheet: Sheet) -> Cells | None:
    """An empty cell means something here, and a first row with empty or mistyped cells would pass
    for a title. So such cells hold a number while the header is sought."""
    cells, named = sheet.cells.copy(), np.zeros(0, np.int64)
    hidden: dict[str, str] = {}
    for row in cells[: 10 * MOST_REGIONS]:
        lead, *rest = (cell.strip() for cell in row)
        filled = [cell for cell in rest if not is_missing(cell)]
        if len(named) >= max(len(filled), 1) and 2 * sum(map(is_number, filled)) >= len(filled):
            for index in named if lead and not lead.startswith("#") else ():
                if not is_number(text := rest[index - 1]):
                    row[index] = f"+0e-{len(hidden)}"
                    hidden[row[index]] = text
        elif filled:
            named = 1 + np.flatnonzero([bool(cell) for cell in rest])
    if (table := find_table(replace(sheet, cells=cells))) is None:
        return None
    columns = (
        Column.of(each.name, [hidden.get(cell, cell) for cell in each.cells], each.unit)
        for each in table.columns
    )
    return replace(table, columns=tuple(columns))


def _read(path: str) -> _Grid:
    found = (_table(sheet) for source in sources(path) for sheet in sheets(source))
    tables = [table for table in found if table is not None]
    if len(tables) != 1 or len(tables[0].columns) < 2:
        raise InputError(
            f"{path} must hold one table: a header, then a row for each region, with its name "
            "first and numbers after it."
        )
    (table,) = tables
    corner, *headers = [column.name for column in table.columns]
    if re.fullmatch(r"column \d+", headers[-1]) and len(table) > 1:
        # Years or numbered regions in the header make it look like a row of data.
        if not all(re.fullmatch(r"\d+", column[0]) for column in table.columns[1:]):
            raise InputError(f"{table.source} needs a header that names each column.")
        corner, *headers = [column[0] for column in table.columns]
        table = table.take(np.arange(1, len(table)))
    lead, *columns = table.columns
    names = [" ".join(name.split()) for name in lead.cells]
    places = [table.where(row) for row in range(len(table))]
    for row, name in enumerate(names):
        if not name or plain_name(name) in map(plain_name, names[:row]):
            raise InputError(f"{places[row]}: each region needs one row, with its name first.")
    for index, header in enumerate(headers):
        if re.search(r" #\d+$", header) or plain_name(header) in map(plain_name, headers[:index]):
            raise InputError(f"{table.source} has two columns {quote(header.split(' #')[0])}.")
    for header, column in zip(headers, columns, strict=True):
        if (failed := column.fits("#.*|-?nan")).any():  # it must not pass for "no limit"
            row = int(failed.argmax())
            raise InputError(
                f"{places[row]}: {quote(column[row])} in {quote(header)} is not a number."
            )
    try:
        values = np.column_stack([numbers(table, column) for column in columns])
    except Ambiguous as error:
        raise InputError(
            f"{error.cause} Write numbers without a thousands mark, and not with exactly "
            "three decimals."
        ) from None
    if (wrong := np.argwhere((values < 0) | (values > LARGEST))).size:
        row, column = wrong[0]
        raise InputError(
            f"{places[row]}: {quote(headers[column])} must lie between 0 and {LARGEST:,.0f}."
        )
    units = [
        column.unit.strip("()[]") or "".join(_UNIT.findall(header))
        for header, column in zip(headers, columns, strict=True)
    ]
    # A region's own name may end in brackets.
    named = [plain_name(header) in map(plain_name, names) for header in headers]
    units = ["" if is_name else unit for unit, is_name in zip(units, named, strict=True)]
    headers = [_UNIT.sub("", h) if unit else h for h, unit in zip(headers, units, strict=True)]
    return _Grid(table.source, names, places, headers, units, values, corner)


def _or_none(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _distances_km(grid: _Grid, regions: list[str], unit: str) -> list[list[float | None]]:
    spellings = {"km": "km|kilomet(er|re)s?", "mile": "mi|miles?"}
    stated = " ".join([grid.corner, *grid.units])
    for other, pattern in spellings.items():
        if other != unit and re.search(rf"\b({pattern})\b", stated, re.IGNORECASE):
            raise InputError(
                f'{grid.source} states its unit. Set regions.distance_unit = "{other}".'
            )
    grid.expect(spellings[unit], "km or miles")
    rows, columns = (
        grid.order(grid.names, regions, "row"),
        grid.order(grid.headers, regions, "column"),
    )
    km = grid.values[np.ix_(rows, columns)] * (KM_PER_MILE if unit == "mile" else 1.0)
    km = np.where(np.isnan(km), km.T, km)  # one triangle is enough
    np.fill_diagonal(km, np.nan_to_num(km.diagonal()))
    return [_or_none(row) for row in km]


def _supply(grid: _Grid, regions: list[str], study: NetworkStudy) -> dict[str, list[float | None]]:
    known = {plain_name(name): name for name in (*study.feedstock, *study.electricity)}
    rows, limits = grid.order(grid.names, regions, "row"), {}
    for index, header in enumerate(grid.headers):
        if (name := known.get(plain_name(header))) is None:
            close = get_close_matches(plain_name(header), known, 1)
            hint = f"Did you mean {known[close[0]]}?" if close else "Add it there, or remove it."
            raise InputError(
                f"{grid.source}: the column {quote(header)} is no feedstock or source of "
                f"electricity of the study. {hint}"
            )
        pattern, unit = (_TONNES, "tonnes") if name in study.feedstock else ("mwh", "MWh")
        grid.expect(pattern + _DAILY, f"{unit} a day", slice(index, index + 1))
        limits[name] = _or_none(grid.values[rows, index])
    return limits
