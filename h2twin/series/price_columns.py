"""Which column and which rows of a file are the prices that the user means."""

import re
from dataclasses import dataclass, replace

import numpy as np

from h2twin.series.choices import Ambiguous, Choices, fold, listing, matching, pick, quote, words
from h2twin.series.series import Flags
from h2twin.series.tables.numbers import is_missing, is_number
from h2twin.series.tables.table import Column
from h2twin.series.timed import TimedTable, has_values
from h2twin.series.units import price_unit

_PRICE = r"price|preis|precio|preco|prezzo|prix|prijs|pris|hinta|cena|\b(lb?mp|rrp|spp|smp|mcp)\b"
_NOT_THE_PRICE = r"congestion|loss|volume|co2|carbon|\bgas\b"
_QUANTITY = r"\b([kmg]wh?|volume|load|demand|temperature)\b"
_ZONE = (
    r"((bidding|price|market|delivery|load) ?)?(zone|area|region)( ?(name|code|id))?|bzn|hub|"
    r"p?node( name| id)?|location( name)?|settlement ?point( ?name)?|country( name)?|map ?code|"
    r"gebotszone|gebiet|zona|land|name"
)
_AUCTION = r"sequence|auction( name| type)?|auktion|market( run id| type)?"
_UNNUMBERED = r"|without sequence"


@dataclass(frozen=True, eq=False)
class Selection:
    """One series within one table."""

    timed: TimedTable
    column: Column
    rows: Flags
    zone: str = ""
    auction: str = ""


def select(
    source: str, tables: list[TimedTable], choices: Choices, notes: list[str]
) -> list[Selection]:
    """The parts of the one series that is meant: one per table, and per auction that it joins."""
    offered = [(timed, column) for timed in tables for column in _price_columns(timed, choices)]
    zones = {timed: _zone_column(timed) for timed in tables}
    if choices.column is not None:
        every = [(t, c) for t in tables for c in t.table.columns if c not in t.times.all]
        names = [column.name for _, column in every]
        name = pick(source, "column", choices.column, names, "column")
        offered = [(timed, column) for timed, column in every if column.name == name]
    elif choices.zone and not matching(choices.zone, [column.name for _, column in offered]):
        # Beside a `mean price`, the zones' own columns may go by their bare names.
        bare = [(t, c) for t in tables if not zones[t] for c in _unitless(t.value_columns())]
        offered = [(t, c) for t, c in bare if fold(c.name) == fold(choices.zone)] or offered
    if not offered:
        names = [column.name for column in tables[0].table.columns]
        cause = f"{source} has no column of prices among {listing(names)}."
        raise Ambiguous(cause, "column", "If one of them is, name it with {}.")
    by_row = [(t, c, key) for t, c in offered if (key := zones[t]) is not None]
    if len(by_row) == len(offered):
        chosen = _by_rows(source, by_row, choices.zone)
    else:
        chosen = _by_columns(source, _each_series(offered, zones), choices.zone, notes)
    chosen = [_in_currency(source, selection, choices.currency) for selection in chosen]
    return _of_auction(source, chosen, choices.auction)


def _price_columns(timed: TimedTable, choices: Choices) -> list[Column]:
    numeric = timed.value_columns()
    currency = (choices.currency or "").upper()
    in_currency = [c for c in numeric if currency and price_unit(c.header).currency == currency]
    for among in (in_currency, timed.table.columns):
        for pattern in timed.layout.prices:
            if known := [column for column in among if re.fullmatch(pattern, words(column.name))]:
                return known
    priced = [column for column in in_currency or numeric if _looks_priced(column)]
    plain = [c for c in priced if not re.search(_NOT_THE_PRICE, words(c.name))]
    if priced:
        return plain or priced
    others = [c for c in timed.table.columns if c not in timed.times.all and _looks_priced(c)]
    return _unitless(numeric) or others


def _unitless(columns: list[Column]) -> list[Column]:
    return [column for column in columns if not re.search(_QUANTITY, words(column.header))]


def _looks_priced(column: Column) -> bool:
    unit = price_unit(column.header)
    per_energy = re.search(r"(/|per) ?[km]wh", fold(column.header))
    return bool(
        re.search(_PRICE, words(column.header)) or unit.currency or unit.dollars or per_energy
    )


def _zone_column(timed: TimedTable) -> Column | None:
    table, times = timed.table, timed.times
    if timed.layout.zone is not None:
        return table.find(timed.layout.zone)
    others = [column for column in table.columns if column not in times.all]
    named = [c for c in others if re.fullmatch(_ZONE, words(c.name)) and has_values(c)]
    if named:
        return max(named, key=lambda column: (len(column.texts), -len(column[0])))
    # Under any other header: a column of words that tells rows with the same time apart.
    key = np.zeros(len(table), dtype=np.int64)
    for part in filter(None, (times.lead, *times.calendar[1:], times.clock, times.period)):
        key = key * len(part.texts) + part.codes
    spoken_for = (table.find(_AUCTION), table.find("currency"))
    for column in others:
        if 1 < len(column.texts) < len(table) and column not in spoken_for:
            if any(map(is_number, column.sample())):
                continue
            pairs = len(np.unique(key * len(column.texts) + column.codes))
            if pairs > 1.4 * len(np.unique(key)):
                return column
    return None


def _names_in(column: Column, one: Selection) -> list[str]:
    """The column's texts in the rows that have a price."""
    priced = np.array([not is_missing(text) for text in one.column.texts])[one.column.codes]
    return one.timed.names_in(column, priced & one.rows) or one.timed.names_in(column, one.rows)


def _by_rows(
    source: str, offered: list[tuple[TimedTable, Column, Column]], wanted: str | None
) -> list[Selection]:
    names = [name for timed, _, zones in offered for name in timed.names_in(zones) if name]
    zone = pick(source, "zone", wanted, names, "zone") if names else ""
    chosen = []
    for timed, column, zones in offered:
        # With one zone, a row that does not repeat its name is still its row.
        rows = zones.equals(zone) | (zones.equals("") & (len(set(names)) == 1))
        if rows.any():
            chosen.append(Selection(timed, column, rows, zone))
    filled = [selection for selection in chosen if has_values(selection.column)] or chosen
    if len({selection.timed for selection in filled}) < len(filled):
        pick(source, "column", None, [s.column.name for s in filled], "price column")
    return filled


def _each_series(
    offered: list[tuple[TimedTable, Column]], zone_columns: dict[TimedTable, Column | None]
) -> list[Selection]:
    series = []
    for timed, column in offered:
        everything = np.broadcast_to(True, len(timed.table))
        if zones := zone_columns[timed]:
            names = list(filter(None, timed.names_in(zones)))
            series += [Selection(timed, column, zones.equals(name), name) for name in names]
        else:
            series.append(Selection(timed, column, everything, column.name))
    return series


def _by_columns(
    source: str, series: list[Selection], wanted: str | None, notes: list[str]
) -> list[Selection]:
    if wanted is None:
        series = [one for one in series if has_values(one.column)] or series
    names = list(dict.fromkeys(one.zone for one in series))
    if len(names) == 1 and _is_bare(re.sub("(?i)au[ck]tion", "", names[0])):
        if wanted is not None and not matching(wanted, [*names, *series[0].timed.table.titles]):
            notes.append(f"The file names no zone, so {quote(wanted)} selects nothing.")
        return [replace(one, zone="") for one in series] if _is_bare(names[0]) else series
    if wanted is None and len(names) > 1 and _all_alike(series):
        notes.append(f"{listing(names)} have the same prices.")
        wanted = names[0]
    try:
        zone = pick(source, "zone", wanted, names, "price column")
    except Ambiguous as error:
        raise Ambiguous(error.cause, "zone", "Choose one with {} or --column.") from None
    if wanted and len(names) > 1 and not fold(zone).startswith(fold(wanted)):
        notes.append(f"{quote(wanted)} selects the column {quote(zone)}.")
    return [one for one in series if one.zone == zone]


def _is_bare(name: str) -> bool:
    """Whether a header says no more than "price" and its unit."""
    filler = (
        rf"\b\w*({_PRICE})\w*|\b(0|value|column \d+|spot|day|ahead|per|in|ct|eur|usd|gbp|[km]wh)\b"
    )
    return not re.sub(filler, "", words(name[:200])).strip()


def _all_alike(series: list[Selection]) -> bool:
    first = series[0]
    return all(
        one.timed is first.timed
        and one.rows.all()
        and np.array_equal(one.column.cells, first.column.cells)
        for one in series
    )


def _in_currency(source: str, selection: Selection, wanted: str | None) -> Selection:
    column = selection.timed.table.find("currency")
    if column is None:
        return selection
    names = list(filter(None, _names_in(column, selection)))
    if len({name.upper() for name in names}) < 2:
        return selection
    name = pick(source, "currency", wanted, names, "currency code")
    return replace(selection, rows=selection.rows & column.equals(name))


def _of_auction(source: str, chosen: list[Selection], wanted: str | None) -> list[Selection]:
    """Without a choice, rows of no auction go with a single named one, unless they overlap."""
    split = []
    for one in chosen:
        column = one.timed.table.find(_AUCTION)
        names = _names_in(column, one) if column else []
        if column is None or len(column.texts) == 1 or not names:
            split.append(replace(one, auction="".join(names)))
        else:
            split += [replace(one, rows=one.rows & column.equals(n), auction=n) for n in names]
    numbered = {one.auction for one in split if not re.fullmatch(_UNNUMBERED, fold(one.auction))}
    if wanted is None and len(numbered) <= 1:
        return split
    name = choose_auction(source, split, wanted)
    return [one for one in split if (one.auction or "unnamed") == name]


def choose_auction(source: str, parts: list[Selection], wanted: str | None) -> str:
    return pick(source, "auction", wanted, [one.auction or "unnamed" for one in parts], "auction")
