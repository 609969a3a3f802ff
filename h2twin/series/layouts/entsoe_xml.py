"""The A44 price documents of the ENTSO-E API."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.choices import quote
from h2twin.series.layouts.layout import Layout
from h2twin.series.tables.numbers import number_text
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Cells, Table

_TITLE = "ENTSO-E A44"
_MINUTES = {"M": 1, "H": 60, "D": 1440}


@dataclass(frozen=True)
class _Period:
    zone: str
    auction: str
    unit: str
    start_s: int
    step_s: int
    prices: Cells

    @property
    def end_s(self) -> int:
        return self.start_s + self.step_s * len(self.prices)


def _parse(source: Source) -> list[Table] | None:
    if not source.opening.startswith("<") or not re.search(
        r"_MarketDocument|<!ENTITY|<(\w+:)?TimeSeries", source.text[:100_000]
    ):
        return None
    limits.check(source.name, source.text.count("<"), limits.MARKUP_NODES, "tags")
    periods, intervals = [], 0
    for series in _time_series(source):
        for element in series.iterfind("{*}Period"):
            periods.append(_period(source.name, series, element))
            intervals += len(periods[-1].prices)
            limits.check(source.name, intervals, limits.INTERVALS, "intervals or more")
    return [_table(source, periods)] if periods else []


def _time_series(source: Source) -> Iterator[Element]:
    text = source.text.lstrip()
    try:
        # Entities can be declared only before the root, so the slower parser need go no further.
        next(iter(ElementTree.iterparse(io.StringIO(text[:200_000]), ("start",), forbid_dtd=True)))
        for _, element in iterparse(io.StringIO(text)):
            name = element.tag.rpartition("}")[2]
            if name == "TimeSeries":
                yield element
                element.clear()
            elif name == "Acknowledgement_MarketDocument" and not source.member:
                reason = " ".join(_text(element, "Reason", "text").split()) or "no reason given"
                raise InputError(f"{source.name} is ENTSO-E's refusal, without prices: {reason}")
    except DefusedXmlException:
        raise InputError(f"{source.name} declares a DTD or entities, which are refused.") from None
    except ParseError as error:
        raise InputError(f"{source.name} is broken XML: {error}.") from None


def _text(element: Element, *path: str) -> str:
    return element.findtext("/".join("{*}" + name for name in path), "").strip()


def _period(source: str, series: Element, period: Element) -> _Period:
    start, end = (_text(period, "timeInterval", edge) for edge in ("start", "end"))
    place = f"{source}, period from {quote(start)}"
    start_s, end_s = _seconds(place, start), _seconds(place, end)
    resolution = re.fullmatch(r"PT?([1-9]\d{0,3})((?<!P\d)M|H|D)", _text(period, "resolution"))
    step_s = 60 * int(resolution[1]) * _MINUTES[resolution[2]] if resolution else 0
    if not step_s or end_s <= start_s or (end_s - start_s) % step_s:
        found = quote(_text(period, "resolution"))
        raise InputError(f"{place}: the resolution {found} does not divide the time to {end}.")
    limits.check(source, (end_s - start_s) // step_s, limits.INTERVALS, "intervals")
    points = _points(place, period, (end_s - start_s) // step_s)
    positions = np.zeros((end_s - start_s) // step_s + 1, dtype=np.int64)
    positions[list(points)] = np.arange(1, len(points) + 1)
    if _text(series, "curveType") == "A03":  # a price holds until the next point
        positions = positions[np.maximum.accumulate(np.arange(len(positions)) * (positions > 0))]
    prices = np.array(["", *points.values()], dtype=object)[positions[1:]]
    sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
    auction = ["intraday"] * (_text(series, "contract_MarketAgreement.type") == "A07")
    auction += [f"sequence {sequence}"] * bool(sequence)
    energy = _text(series, "price_Measure_Unit.name") or "MWH"
    unit = f"{_text(series, 'currency_Unit.name')}/{energy}"
    zone = _text(series, "in_Domain.mRID")
    return _Period(zone, " ".join(auction), unit, start_s, step_s, prices)


def _seconds(place: str, text: str) -> int:
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{place}: {quote(text)} is not a time.") from None
    return int(when.replace(tzinfo=when.tzinfo or UTC).timestamp())


def _points(place: str, period: Element, count: int) -> dict[int, str]:
    points: dict[int, str] = {}
    namespace = period.tag.removesuffix("Period")
    for point in period.iter(namespace + "Point"):
        position = point.findtext(namespace + "position", "").strip()
        amount = point.findtext(namespace + "price.amount")
        if amount is None:
            raise InputError(f"{place} has a point without a price. Prices are document type A44.")
        if not (position.isdecimal() and len(position) < 10 and 1 <= int(position) <= count):
            raise InputError(f"{place}: position {quote(position)} is not within 1 to {count}.")
        try:
            price = number_text(float(amount)) if amount.strip() else ""
        except ValueError:
            raise InputError(f"{place}: the price {quote(amount)} is not a number.") from None
        if points.setdefault(int(position), price) != price:
            raise InputError(f"{place} has two prices at position {position}.")
    return points


def _table(source: Source, periods: list[_Period]) -> Table:
    # Older documents tell two auctions for the same day apart only by their resolution.
    ordered = sorted(periods, key=lambda period: (period.zone, period.auction, period.start_s))
    by_resolution = any(
        (a.zone, a.auction) == (b.zone, b.auction) and b.start_s < a.end_s and a.step_s != b.step_s
        for a, b in pairwise(ordered)
    )
    auctions = [
        f"{p.auction} {p.step_s // 60} min" if by_resolution else p.auction for p in periods
    ]
    counts = [len(period.prices) for period in periods]

    def each(texts: list[str]) -> Cells:
        return np.repeat(np.array(texts, dtype=object), counts)

    starts = np.concatenate([np.arange(p.start_s, p.end_s, p.step_s) for p in periods])
    ends = starts + np.repeat([period.step_s for period in periods], counts)
    columns = {
        "start utc": np.datetime_as_string(starts.astype("M8[s]"), unit="m"),
        "end utc": np.datetime_as_string(ends.astype("M8[s]"), unit="m"),
        "zone": each([period.zone for period in periods]),
        "auction": each(auctions),
        "unit": each([period.unit for period in periods]),
        "price": np.concatenate([period.prices for period in periods]),
    }
    return Table.of(source.name, columns, titles=(_TITLE,), name=source.member)


LAYOUT = Layout("ENTSO-E", lambda table: table.titles == (_TITLE,), parse=_parse, zone="zone")
