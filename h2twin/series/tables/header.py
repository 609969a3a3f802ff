"""Telling titles, header, units and data apart in a sheet."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import quote
from h2twin.series.tables import stamps
from h2twin.series.tables.numbers import is_missing, is_number
from h2twin.series.tables.table import Column, Sheet, Table

_HEAD_ROWS = 300
_UNIT = re.compile(
    r"[\[(].*[\])]|(in )?\S{1,6} ?/ ?\S{1,6}|[kmg]?(wh?|v|a|pa|g)|m?s|sec|min|h|bar|°?[ck]|%|-|"
    r"eur|usd|gbp|[€$£]|utc|cet|[ymdhs]{2,4}[-./:][-./: ymdhs]+",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_:+ ]*")
Row = list[str]


def find_table(sheet: Sheet) -> Table | None:
    """None if the sheet holds no rows of data. A column without a header is called `column 3`."""
    head: dict[int, Row] = {}
    for index, cells in enumerate(sheet.cells[:20_000]):
        if len(head) >= min(_HEAD_ROWS, 20 + 50_000 // max(1, len(cells))):
            break
        if not _RULE.fullmatch("".join(row := [cell.strip() for cell in cells])):
            head[index] = row
    rows = list(head.values())
    first = _first_data_row(rows)
    if first is None:
        return None
    titles, names, units = _split_heading(sheet, rows[:first], rows[first])
    start = list(head)[first]
    lines = np.arange(len(sheet.cells)) + 1 if sheet.lines is None else sheet.lines
    columns = tuple(
        Column.of(" ".join(name.split()), sheet.cells[start:, index], unit)
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
    )
    parts = np.zeros(len(lines) - start, dtype=np.int64)
    table = Table(
        columns, lines[start:], (sheet.source,), parts, titles, sheet.name, sheet.separator
    )
    table = _without_filler(replace(table, row_word=sheet.row_word))
    _refuse_overflow(table)
    return replace(table, columns=_named(table.columns)) if len(table) else None


def _kind(text: str) -> str:
    if is_missing(text):
        return ""
    return stamps.kind(text) or ("number" if is_number(text) else "text")


def _first_data_row(rows: list[Row]) -> int | None:
    kinds = [[_kind(cell) for cell in row] for row in rows]
    filled = [row for row in kinds if "number" in row] or [row for row in kinds if "date" in row]
    later = filled[len(filled) // 2 :]
    if not later:
        return None
    usual = [Counter(column).most_common(1)[0][0] for column in zip(*later, strict=True)]
    numeric = [index for index, kind in enumerate(usual) if kind == "number"]
    # A date may stand only in each day's first row.
    dates = [column.count("date") for column in zip(*filled, strict=True)]
    anchor = dates.index(max(dates))
    if "date" not in usual and not (dates[anchor] and usual[anchor] == "" and "clock" in usual):
        fitting = ({row[index] for index in numeric} - {""} == {"number"} for row in kinds)
        return next((index for index, fits in enumerate(fitting) if fits), None)
    for index, row in enumerate(kinds):
        goes_on = index + 1 == len(kinds) or kinds[index + 1][anchor] == "date"
        if row[anchor] == "date" and (goes_on or any(row[i] == "number" for i in numeric)):
            while index and _is_mistyped_data(rows, kinds, index - 1, anchor):
                index -= 1
            return index
    return None


def _is_mistyped_data(rows: list[Row], kinds: list[Row], index: int, anchor: int) -> bool:
    """A first row whose date is wrong must not pass for a header and vanish."""
    if ("number", "number") not in zip(kinds[index], kinds[index + 1], strict=True):
        return False
    filled = sum(map(bool, rows[index]))
    under_header = index > 0 and kinds[index - 1].count("text") >= filled
    return under_header or rows[index][anchor][:1].isdigit()


def _split_heading(sheet: Sheet, above: list[Row], data: Row) -> tuple[tuple[str, ...], Row, Row]:
    """The titles, the names and the units."""
    comments, blank = list(sheet.comments), [""] * len(data)
    names, units, width = blank, blank, sum(map(bool, data))
    if not above and comments and sheet.separator:
        commented = [cell.strip(' "') for cell in comments[-1].lstrip("#").split(sheet.separator)]
        if 1 < width <= len(commented) <= len(data):
            above = [(commented + blank)[: len(data)]]
            comments.pop()
    remarks = [row for row in above[1:] if row[0].startswith("#") and not any(row[1:])]
    above = [row for row in above if row not in remarks]
    # A lone first cell above a wider table is a title, not a header.
    if above and (any(above[-1][1:]) or width == 1):
        names = above.pop()
        if above and _is_unit_row(names, above[-1], data):
            names, units = above.pop(), names
            pairs = [
                (name, unit) if name else (unit, "")
                for name, unit in zip(names, units, strict=True)
            ]
            names, units = [name for name, _ in pairs], [unit for _, unit in pairs]
    glue = sheet.separator.strip() or " "
    titles = comments + [glue.join(filter(None, row)) for row in above + remarks]
    return tuple(titles), names, units


def _is_unit_row(row: Row, upper: Row, data: Row) -> bool:
    filled = [index for index, cell in enumerate(row) if cell]
    if sum(map(bool, upper)) < max(len(filled), min(2, sum(map(bool, data)))):
        return False
    if upper[0].endswith(":") or upper[0].startswith("#"):
        return False
    lead = next(index for index, cell in enumerate(data) if cell)
    units = sum(_UNIT.fullmatch(row[index]) is not None for index in filled)
    return units > len(filled) / 2 or (not row[lead] and bool(upper[lead]))


def _without_filler(table: Table) -> Table:
    """Blank rows, comments and repeats of the header go."""
    blank = np.all([column.equals("") for column in table.columns], axis=0)
    named = [column.equals(column.name) for column in table.columns if column.name]
    lead = table.columns[0]
    comment = np.array([text[:1] == "#" and not is_missing(text) for text in lead.texts], bool)
    filler = blank | comment[lead.codes] | (np.all(named, axis=0) if named else False)
    return table.take(~filler)


def _refuse_overflow(table: Table) -> None:
    """Digits beyond the header's last column: the sign of a decimal comma between commas."""
    named = [index for index, column in enumerate(table.columns) if column.name]
    if table.separator != "," or len(named) < 2:
        return
    for column in table.columns[named[-1] + 1 :]:
        if (extra := column.fits(r"\d+(\.\d+)?")).any():
            row = int(np.argmax(extra))
            raise InputError(
                f"{table.where(row)} has more cells than the header: {quote(column[row])} is left "
                "over. Put numbers that contain a comma in quotes, or separate with semicolons."
            )


def _named(columns: tuple[Column, ...]) -> tuple[Column, ...]:
    """Each column under a name of its own, without those that have neither name nor content."""
    seen: Counter[str] = Counter()
    result = []
    for number, column in enumerate(columns, 1):
        if column.name or any(column.texts):
            name = column.name or f"column {number}"
            seen[name] += 1
            result.append(replace(column, name=f"{name} #{seen[name]}" if seen[name] > 1 else name))
    return tuple(result)
