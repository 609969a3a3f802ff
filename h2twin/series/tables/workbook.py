"""Excel workbooks as sheets of text cells."""

import io
import re
import zipfile
from collections import Counter
from datetime import datetime, time, timedelta

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.tables.numbers import number_text
from h2twin.series.tables.sources import Source, read_member
from h2twin.series.tables.table import Sheet


def workbook_sheets(source: Source) -> list[Sheet]:
    try:
        if source.data.startswith(b"PK"):
            _check_expansion(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        return [_sheet(source, book, name) for name in names]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the Rust library is no Exception
        raise InputError(f"{source.name} is not a readable workbook: {error}.") from None


def _sheet(source: Source, book: CalamineWorkbook, name: str) -> Sheet:
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python()
    texts = [cell if type(cell) is str else _text(cell) for row in rows for cell in row]
    cells = np.array(texts, dtype=object).reshape(len(rows), len(rows[0]) if rows else 0)
    lines = np.arange(len(rows)) + 1 + (sheet.start or (0, 0))[0]
    full_name = f"{source.member}/{name}".lstrip("/")
    return Sheet(f"{source.name}, sheet {name}", cells, full_name, lines, row_word="row")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime) and cell.year <= 1900:  # 24:00 in a cell formatted as a time
        cell = timedelta(days=1, hours=cell.hour, minutes=cell.minute)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return cell.isoformat() if isinstance(cell, datetime | time) else str(cell)


def _check_expansion(source: Source) -> None:
    """The library fills the rectangle up to the farthest cell, and copies each shared text."""
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    parts = [read_member(archive, member) for member in archive.infolist()]
    if any(b"<!ENTITY" in part for part in parts):
        raise InputError(f"{source.name} defines XML entities, which no spreadsheet does.")
    sheets = [part for part in parts if b"sheetData" in part]
    cells = sum(map(_rectangle, sheets))
    limits.check(source.name, cells, limits.WORKBOOK_CELLS, "cells up to its farthest one")
    for part in parts:
        if re.search(rb"<(\w+:)?sst\b", part[:2000]):
            sizes = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", part)[1:]]
            if max(sizes, default=0) * cells > limits.BYTES:
                shared = rb"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)"""
                uses = Counter(
                    int(index) for sheet in sheets for index in re.findall(shared, sheet)
                )
                total = sum(size * uses[index] for index, size in enumerate(sizes))
                limits.check(source.name, total, limits.BYTES, "bytes of text")


def _rectangle(sheet: bytes) -> int:
    letters = set(re.findall(rb"""r=["']([A-Za-z]+)\d""", sheet))
    rows = set(re.findall(rb"""r=["'][A-Za-z]*(\d{1,18})""", sheet))
    width = 0
    for letter in max((name.upper() for name in letters), key=lambda n: (len(n), n), default=b"")[
        :9
    ]:
        width = 26 * width + letter - 64
    return max(width * max(map(int, rows), default=0), sheet.count(b"<c>") + sheet.count(b"<c "))
