"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Ambiguous, quote
from h2twin.series.series import Floats
from h2twin.series.tables.table import Column, Table

_MISSING = re.compile(
    r"|[-–—−.?]+|#?n[/.]?[ae]\.?|-?nan|null|none|nil|missing|<na>|\\n|k\.\s?a\.|#nv|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_MONEY = re.compile(
    r"(?:US|AU?|CA?|NZ)?\$|[€£¥]|(?<![A-Za-z])(?:EUR|USD|GBP|CHF|[DNS][KOE]K|kr\.?)"
)
_SIGNS = str.maketrans("−–‐’\u00a0\u202f\u2009", "---'   ") | {
    wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)
}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return not all(map(math.isnan, _readings(text)))


def number_text(value: float) -> str:
    """A workbook's or a document's number as a text that can be read in one way only."""
    text = repr(value).removesuffix(".0")
    return text + "0" if _EITHER_WAY.fullmatch(text) else text


def numbers(table: Table, column: Column, decimal: str | None = None) -> Floats:
    """The column's values, NaN where a cell is empty or marked as missing.

    `decimal` ("point" or "comma") settles texts like 1,234 where the table does not.
    """
    readings: Floats = np.array([_readings(text) for text in column.texts]).reshape(-1, 2)
    by_point, by_comma = readings[:, 0], readings[:, 1]
    unread = np.isnan(by_point) & np.isnan(by_comma)
    values = np.where(np.isnan(by_point), by_comma, by_point)
    for code in np.flatnonzero(unread):
        if not is_missing(text := column.texts[code]):
            place = table.where(int(np.argmax(column.codes == code)))
            raise InputError(f"{place}: {quote(text)} in {quote(column.name)} is not a number.")
    twofold = np.abs(by_point - by_comma) > 0
    if twofold.any():
        decimal = decimal or _decimal_mark(table, column, int(np.argmax(twofold)))
        values = np.where(twofold & (decimal == "comma"), by_comma, values)
    result: Floats = values[column.codes]
    return result


def _readings(text: str) -> tuple[float, float]:
    """The value if the decimal mark is a point, and if it is a comma. NaN where it cannot be."""
    if len(text) > 60:
        return math.nan, math.nan
    plain = _PLAIN.fullmatch(text)
    if plain and not _EITHER_WAY.fullmatch(text):
        return float(text), math.nan if plain[1] else float(text)
    text = _MONEY.sub("", text.translate(_SIGNS)).lstrip("'=").strip('" ')
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    text = re.sub(r"^([-+]) +", r"\1", text.strip())
    return _value(text, ".", ",") / scale, _value(text, ",", ".") / scale


def _value(text: str, mark: str, group: str) -> float:
    if not _FORMS[mark].fullmatch(text):
        return math.nan
    value = float(text.replace(group, "").replace(" ", "").replace("'", "").replace(mark, "."))
    return value if math.isfinite(value) else math.nan


def _marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of those texts that can be read in one way only."""
    readable = {tuple(not math.isnan(value) for value in _readings(text)) for text in texts}
    return {"point" if point else "comma" for point, comma in readable if point != comma}


def _decimal_mark(table: Table, column: Column, code: int) -> str:
    shown = _marks_shown(column.texts[:2000]) or _marks_shown(column.texts)
    shown = shown or _marks_shown(text for other in table.columns for text in other.sample())
    if len(shown) == 1:
        return shown.pop()
    text = column.texts[code]
    mark, name = (",", "comma") if "," in text else (".", "point")
    # A mark that goes with the separator is the decimal one, if no whole number speaks against it.
    always = all(mark in other or is_missing(other) or other == "0" for other in column.texts)
    custom = (table.separator, mark)
    if not shown and (custom == (",", ".") or (always and custom in ((";", ","), ("\t", ".")))):
        return name
    low, high = sorted(_readings(text), key=abs)
    place = table.where(int(np.argmax(column.codes == code)))
    cause = f"{place}: {quote(text)} could be {low:g} or {high:g}."
    raise Ambiguous(cause, "decimal", "Name the decimal mark with {} point or {} comma.")
