"""Reading a price file as its publisher served it."""

import os
import re
from dataclasses import replace

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous, Choices, fold, listing, quote
from h2twin.series.grid import Rows, to_series
from h2twin.series.layouts import LAYOUTS
from h2twin.series.price_columns import Selection, choose_auction, select
from h2twin.series.series import Prices, Series, local_label
from h2twin.series.timed import read_timed
from h2twin.series.units import PriceUnit, price_unit


def read_prices(
    path: str | os.PathLike[str],
    *,
    zone: str | None = None,
    timezone: str | None = None,
    column: str | None = None,
    auction: str | None = None,
    sheet: str | None = None,
    unit: str | None = None,
    currency: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    labels: str | None = None,
    duplicates: str | None = None,
) -> Prices:
    """Prices per MWh on the file's finest step. Gaps are NaN, and `notes` tells of each repair.

    The keywords are the flags of `h2twin prices`. None is needed unless the file is ambiguous,
    and then the InputError names the one that settles it. `timezone` is the clock of labels that
    state none, and the clock that dates are meant in; it never moves a time that the file states.
    """
    choices = Choices(
        zone=zone,
        timezone=timezone,
        column=column,
        auction=auction,
        sheet=sheet,
        unit=unit,
        currency=currency,
        date_order=date_order,
        decimal=decimal,
        labels=labels,
        duplicates=duplicates,
    )
    source, notes = str(path), list[str]()
    chosen = select(source, read_timed(path, LAYOUTS, sheet, notes), choices, notes)
    parts, currencies = [], set()
    for one in chosen:
        rows = one.timed.rows(one.column, choices, notes, one.rows)
        code, scale = _unit(source, one, rows, choices, notes)
        parts.append(rows if scale == 1 else replace(rows, values=(rows.values * scale).round(9)))
        currencies |= {code} if code else set()
    if len(currencies) > 1:
        cause = f"{source} mixes the currencies {listing(sorted(currencies))}."
        raise Ambiguous(cause, "sheet", "Read one sheet or file with {}.")
    _refuse_mixed_auctions(source, chosen, parts)
    series = to_series(source, parts, chosen[0].zone, choices.duplicates, notes)
    titles = " ".join(title for one in chosen for title in one.timed.table.titles)
    return Prices(
        series.start,
        series.step,
        series.values,
        series.timezone,
        series.name,
        currency=next(iter(currencies), None),
        synthetic=re.search(r"(?<!not )(?<!non-)\bsyntheti", fold(titles)) is not None,
        notes=tuple(dict.fromkeys(notes + _gap_notes(series))),
    )


def _refuse_mixed_auctions(source: str, chosen: list[Selection], parts: list[Rows]) -> None:
    priced = [part.starts[~np.isnan(part.values)] for part in parts]
    for index, one in enumerate(chosen):
        for other, starts in zip(chosen[:index], priced, strict=False):
            if fold(one.auction) != fold(other.auction) and np.isin(priced[index], starts).any():
                choose_auction(source, chosen, None)


def _gap_notes(series: Series) -> list[str]:
    missing = int(np.isnan(series.values).sum())
    if missing == 0:
        return []
    first = local_label(series.gaps()[0][0], series.timezone)
    return [f"No price for {missing:,} of {len(series):,} intervals, the first at {first}."]


def _stated_unit(one: Selection) -> PriceUnit:
    """By the header, else a unit column, the cells themselves or the titles."""
    table = one.timed.table
    texts = [one.column.header]
    for pattern in ("(price )?units?|einheit", "currency|wahrung|valuta"):
        if column := table.find(pattern):
            found = [text for text in column.take(one.rows).texts if text]
            if len({price_unit(text) for text in found}) > 1:
                raise InputError(f"{table.source} mixes the units {listing(found)}.")
            texts += found[:1]
    units = [price_unit(text) for text in (*texts, *one.column.sample(1)[:1], *table.titles)]
    scaled = next((unit for unit in units if unit.to_per_mwh or unit.unclear), PriceUnit())
    currency = next((unit.currency for unit in units if unit.currency), None)
    if scaled.unclear and not units[0].unclear:  # a title may speak of anything
        scaled = next((unit for unit in units if unit.to_per_mwh), scaled)
    return replace(scaled, currency=currency, dollars=any(unit.dollars for unit in units))


def _given_unit(choices: Choices) -> PriceUnit:
    given = PriceUnit() if choices.unit is None else price_unit(choices.unit)
    if choices.unit is not None and given.to_per_mwh is None:
        raise InputError(f"--unit takes a unit like EUR/MWh or ct/kWh, not {quote(choices.unit)}.")
    if choices.currency is None:
        return given
    if not re.fullmatch("[A-Za-z]{3}", choices.currency):
        raise InputError(f"--currency takes a code like EUR, not {quote(choices.currency)}.")
    return replace(given, currency=choices.currency.upper())


def _unit(
    source: str, one: Selection, rows: Rows, choices: Choices, notes: list[str]
) -> tuple[str | None, float]:
    """The currency, and the factor to a price per MWh."""
    stated, given = _stated_unit(one), _given_unit(choices)
    currency = stated.currency or one.timed.layout.currency
    if currency and given.currency not in (None, currency):
        raise InputError(
            f"{source} is in {currency}, not {given.currency}. --currency and --unit name what "
            "the file holds; they do not convert."
        )
    currency = currency or given.currency
    if currency is None and (stated.dollars or given.dollars):
        currency = "USD"
        notes.append("$ is taken as USD. Pass --currency for another dollar.")
    if stated.unclear and not given.to_per_mwh:
        cause = f"The unit of {quote(one.column.header)} in {source} is incomplete."
        raise Ambiguous(cause, "unit", "Name it with {}, like EUR/kWh or ct/kWh.")
    if given.to_per_mwh and stated.to_per_mwh not in (None, given.to_per_mwh):
        notes.append(
            f"The prices are read as {choices.unit}, although the file names another unit."
        )
    scale = given.to_per_mwh or stated.to_per_mwh
    if (
        scale is None
        and not one.timed.layout.currency
        and 0 < np.nanmax(abs(rows.values), initial=0) < 2
    ):
        notes.append(
            "The file names no unit, and its prices are low for the MWh that is assumed. "
            "Pass --unit if they are per kWh."
        )
    return currency, scale or 1.0
