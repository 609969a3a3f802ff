"""Dates, clock times and ranges of them, as written. Time zones are applied elsewhere.

Labels that differ only in their digits have one shape. A pattern is matched once per shape, and
the digits of all its labels are then cut out at once, so a million labels take about a second.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from h2twin.series.choices import Ambiguous, fold, quote
from h2twin.series.series import Flags, Floats, Ints
from h2twin.series.tables.table import Cells, Column, Table

HOUR_S, DAY_S = 3600, 86400
OFFSETS_H = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "eet": 2, "eest": 3},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "aest": 10, "aedt": 11, "jst": 9},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mei|maj|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic|des",
)
_SHAPE = str.maketrans("012345678\u00a0\u202f\u2009\t–—−", "999999999    ---")
_NAME = r"[^\W\d_]{3,10}"
_DATES = (
    r"(?P<y>9999) ?[-/.年] ?(?P<m>99?) ?[-/.月] ?(?P<d>99?)[.日]?",
    r"(?P<a>99?)(?P<mark>[-/.]) ?(?P<b>99?)(?P=mark) ?(?P<y>9999|99)",
    rf"(?P<d>99?)(?:\.|st|nd|rd|th)?[-/ ]?(?:de )?(?P<name>{_NAME})"
    r"\.?,?[-/ ]?(?:de )?(?P<y>9999|99)",
    rf"(?P<name>{_NAME})\.?[- ](?P<d>99?)(?:st|nd|rd|th)?,?[- ](?P<y>9999)",
    rf"(?P<y>9999)[-/ ](?P<name>{_NAME})[-/ ](?P<d>99?)",
    r"(?P<y>9999)(?P<m>99)(?P<d>99)",
)
_CLOCK = (
    r"(?P<H>99?)(?:[:.h]?(?P<M>99)(?:[:.]?(?P<S>99)(?:[.,](?P<F>9)9*)?)?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
_ZONE = (
    rf" *\(?(?P<zone>{'|'.join(OFFSETS_H)})?(?:(?P<sign>[-+])(?P<oh>99?)(?::?(?P<om>99))?)?\)?"
    r"(?: ?\[[\w/+-]+\]| [a-z]+/[a-z_]+| \([a-z ]+ time\))?"
)
_WEEKDAY = r"'?(?:[^\W\d_]{2,10}\.?,? +)??"
_AT = r"(?:,? +(?:at |kl\.? )?|[t_:])"
_POINTS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:{_AT}{_CLOCK}{_ZONE})?") for date in _DATES),
    re.compile(rf"{_DATES[-1]}(?=9999){_CLOCK}{_ZONE}"),
    re.compile(rf"{_DATES[-1]}(?P<H>99)"),
    re.compile(rf"(?P<H>99?)(?:[:.h](?P<M>99)(?::(?P<S>99)(?:\.(?P<F>9)9*)?)?)?"
               r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?(?: ?[abx*])?"
               rf"(?: *\(?(?P<zone>{'|'.join(OFFSETS_H)})\)?)?"),
]  # fmt: skip
_BETWEEN = re.compile(r" *(?:-|/| to | bis ) *")
_FIELDS = ("y", "m", "d", "a", "b", "clock", "offset")


@dataclass(frozen=True)
class Stamps:
    """Per row, NaN for what its label does not have."""

    day: Floats
    """Days since 1970."""
    clock_s: Floats
    offset_s: Floats

    def __getitem__(self, rows: Flags | Ints) -> "Stamps":
        return Stamps(self.day[rows], self.clock_s[rows], self.offset_s[rows])


@dataclass(frozen=True)
class _Form:
    """How the labels of one shape read: as one time, as a range, or as either."""

    point: re.Match[str] | None
    range: tuple[re.Match[str], re.Match[str]] | None


def kind(text: str) -> str:
    """`date` (with or without a time), `clock` (with a colon, or a range) or nothing."""
    shape = _shape(text) if len(text) < 100 else ""
    form = _form(shape)
    match = form.point or (form.range[0] if form.range else None)
    if match is None or shape.replace(".", "", 1).isdigit():
        return ""
    if "y" in match.re.groupindex:
        return "date"
    return "clock" if form.range or re.search("[:m]|9h9", shape) else ""


def has_time_of_day(text: str) -> bool:
    """Whether a date has more to it than a bare midnight."""
    form = _form(_shape(text))
    if form.point is None:
        return form.range is not None
    clock = text[form.point.start("H") :] if form.point["H"] else ""
    return re.fullmatch(r"[0:.]*|12:00(:00)?\s?AM", clock) is None


def _shape(text: str) -> str:
    return text.translate(_SHAPE).replace("İ", "I").lower()


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form:
    if len(shape) >= 100 or "9" not in shape:
        return _Form(None, None)
    for between in _BETWEEN.finditer(shape):
        first, last = _match(shape, 0, between.start()), _match(shape, between.end(), len(shape))
        if first and last and first["H"] and last["H"]:
            return _Form(_match(shape, 0, len(shape)), (first, last))
    return _Form(_match(shape, 0, len(shape)), None)


def _match(shape: str, start: int, end: int) -> re.Match[str] | None:
    for pattern in _POINTS:
        match = pattern.fullmatch(shape, start, end)
        if match and ("name" not in pattern.groupindex or _month(match["name"])):
            return match
    return None


def _month(name: str) -> int:
    return next((n for n, starts in enumerate(_MONTHS, 1) if re.match(starts, fold(name))), 0)


def read_stamps(
    table: Table, column: Column, order: str | None, usual_order: str | None, notes: list[str]
) -> tuple[Stamps, Stamps]:
    """The time in each cell and, where the cell is a range, its end.

    `order` is the user's word on day and month; `usual_order` is the publisher's habit.
    """
    if (counted := _counted(column.texts)) is not None:
        return counted[column.codes], Stamps(*np.full((3, len(column.codes)), np.nan))
    first, last, marks = _cut(column.texts)
    if not np.isnan(first["a"]).all():
        usual_order = "dmy" if marks == {"."} else usual_order
        order = order or _date_order(table, column, first, usual_order, "-yy" in marks, notes)
    start, end = (Stamps(_days(f, order), f["clock"], f["offset"]) for f in (first, last))
    return start[column.codes], end[column.codes]


def _counted(texts: Cells) -> Stamps | None:
    """Labels that count seconds or milliseconds since 1970, or days as a spreadsheet does."""
    if not any(re.fullmatch(r"(\d{5}|\d{9,10}|\d{13})([.,]\d+)?", text) for text in texts[:3]):
        return None
    counts = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy(float)
    typical = np.nanmedian(counts)
    if 1.99e9 < typical < 2.2e9:  # 2024050813 is a date and an hour, not a second of 2034
        return None
    is_serial = typical < 1e5
    seconds = (counts - 25569) * DAY_S if is_serial else counts / (1000 if typical > 1e11 else 1)
    seconds = np.where((seconds > 0) & (seconds < 7e9), seconds.round(), np.nan)
    return Stamps(seconds // DAY_S, seconds % DAY_S, seconds * (np.nan if is_serial else 0))


def _cut(texts: Cells) -> tuple[dict[str, Floats], dict[str, Floats], set[str]]:
    """The fields of each text's start and end, and the marks between day and month."""
    first, last = ({key: np.full(len(texts), np.nan) for key in _FIELDS} for _ in range(2))
    marks = set()
    codes, shapes = pd.factorize(np.array(_shape("\0".join(texts)).split("\0"), dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        form = _form(shape)
        if form.point is None and form.range is None:
            continue
        data = "".join(texts[rows]).encode("ascii", "replace")
        digits = np.frombuffer(data, np.uint8).reshape(len(rows), len(shape))
        matches = _matches(form, digits)
        for fields, match in zip((first, last), matches, strict=False):
            for key, values in _fields(match, digits).items():
                fields[key][rows] = values
        if mark := matches[0].groupdict().get("mark"):
            marks.add("-yy" if mark == "-" and len(matches[0]["y"]) == 2 else mark)
    return first, last, marks


def _matches(form: _Form, digits: NDArray[np.uint8]) -> tuple[re.Match[str], ...]:
    if form.point and form.range:
        # 13:00-14:00 is a range if it always spans up to an hour; 13:00-05:00 has an offset.
        start, end = (_fields(match, digits)["clock"].clip(0, DAY_S) for match in form.range)
        is_iso = "9t9" in form.point.string or bool(form.range[0]["S"])
        if not is_iso and np.mean((end - start - 1) % DAY_S < HOUR_S) > 0.9:
            return form.range
    return (form.point,) if form.point else form.range or ()


def _fields(match: re.Match[str], digits: NDArray[np.uint8]) -> dict[str, Floats]:
    found = {key: text for key, text in match.groupdict().items() if text}

    def number(key: str) -> Floats:
        start, end = match.span(key) if key in found else (0, 0)
        return (digits[:, start:end] - 48.0) @ 10.0 ** np.arange(end - start)[::-1]

    fields = {key: number(key) for key in "ymdab" if key in found}
    if "name" in found:
        fields["m"] = np.full(len(digits), float(_month(found["name"])))
    if "H" in found:
        hours, minutes, seconds = number("H"), number("M"), number("S") + (number("F") >= 5)
        if "half" in found:
            hours = np.where(hours > 12, hours, hours % 12 + 12 * (found["half"] == "p"))
        clock = hours * HOUR_S + minutes * 60 + seconds
        # An impossible time is marked as infinite, so that it is not taken for midnight.
        fields["clock"] = np.where(
            (clock <= DAY_S) & (minutes < 60) & (seconds <= 60), clock, np.inf
        )
    if "sign" in found:
        size = number("oh") * HOUR_S + number("om") * 60
        fields["offset"] = -size if found["sign"] == "-" else size
    elif "zone" in found:
        fields["offset"] = np.full(len(digits), OFFSETS_H[found["zone"]] * float(HOUR_S))
    return fields


def _days(fields: dict[str, Floats], order: str | None) -> Floats:
    year, month, day, a, b = (fields[key] for key in "ymdab")
    readings = {"dmy": (year, b, a), "mdy": (year, a, b), "ymd": (a, b, year)}
    either = ~np.isnan(a)
    if either.any():
        ordered = zip(readings[order or "dmy"], (year, month, day), strict=True)
        year, month, day = (np.where(either, new, old) for new, old in ordered)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    return days_since_1970(year, month, day)


def days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN for a date that does not exist or lies outside 1900 to 2200."""
    valid = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    firsts = np.arange(-840, 2773).astype("M8[M]").astype("M8[D]").astype(np.int64)
    days = firsts[months + 840] + day - 1
    return np.where(valid & (days < firsts[months + 841]), days, np.nan)


def _date_order(
    table: Table,
    column: Column,
    fields: dict[str, Floats],
    usual: str | None,
    year_may_lead: bool,
    notes: list[str],
) -> str:
    orders = ["dmy", "mdy"] + ["ymd"] * year_may_lead
    days = {order: _days(fields, order) for order in orders}
    failures = {order: int(np.isnan(days[order]).sum()) for order in orders}
    orders = [order for order in orders if failures[order] == min(failures.values())]
    if usual in orders:
        return usual
    differ = np.any([np.abs(days[order] - days[orders[0]]) > 0 for order in orders], axis=0)
    if not differ.any():
        return orders[0]
    code = int(np.argmax(differ))
    label = f"{table.where(int(np.argmax(column.codes == code)))}: {quote(column.texts[code])}"
    distinct = {order: np.unique(days[order][~np.isnan(days[order])]) for order in orders}
    unbroken = [order for order in orders if np.ptp(distinct[order]) == len(distinct[order]) - 1]
    dates = {order: np.datetime64(int(np.nan_to_num(days[order][code])), "D") for order in orders}
    if len(unbroken) == 1:
        notes.append(
            f"{label} is read as {dates[unbroken[0]]}: only then do the days follow one another. "
            "Pass --date-order to overrule this."
        )
        return unbroken[0]
    raise Ambiguous(
        f"{label} could have the day or the month first: {' or '.join(map(str, dates.values()))}.",
        "date_order",
        f"Pass {' or '.join('{} ' + order for order in orders)}.",
    )
