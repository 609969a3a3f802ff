"""From a file to one table of samples: plain tables, curves side by side, and MATLAB files."""

import io
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.choices import pick
from h2twin.series.tables.header import find_table
from h2twin.series.tables.numbers import is_number, number_text
from h2twin.series.tables.sheets import sheets
from h2twin.series.tables.sources import Source, sources
from h2twin.series.tables.table import Column, Sheet, Table


def log_table(path: str | os.PathLike[str], sheet: str | None) -> Table:
    tables: list[Table] = []
    for source in sources(path):
        if source.data.startswith(b"MATLAB "):
            tables += _matlab_tables(source)
        else:
            found = (_stacked(each) or find_table(each) for each in sheets(source))
            tables += [table for table in found if table is not None]
    if not tables:
        raise InputError(f"{path} holds no table of numbers.")
    if len(tables) == 1:
        return tables[0]
    names = [table.name for table in tables]
    return tables[names.index(pick(str(path), "sheet", sheet, names, "table"))]


def _stacked(sheet: Sheet) -> Table | None:
    """Curves side by side under a repeating header, one below the other.

    A row above the header that has a value for each curve, like its temperature, becomes a column.
    """
    head = [[cell.strip() for cell in row] for row in sheet.cells[:40]]
    found = next(((i, group) for i, row in enumerate(head) if (group := _repeats(row))), None)
    if found is None:
        return None
    index, (starts, width) = found
    body = sheet.cells[index + 1 :]
    lines = (np.arange(len(sheet.cells)) + 1 if sheet.lines is None else sheet.lines)[index + 1 :]
    cells = np.concatenate([body[:, start : start + width] for start in starts])
    names = head[index][starts[0] : starts[0] + width]
    columns = [Column.of(name, cells[:, place]) for place, name in enumerate(names)]
    filled = ~np.all([column.equals("") for column in columns], axis=0)
    labelled = [row for row in head[:index] if all(row[start] for start in starts)]
    if not labelled or not filled.any():
        return None  # without labels, the repeats are as likely to be several sensors
    for number, row in enumerate(labelled, 1):
        labels = np.repeat([row[start] for start in starts], len(body))
        columns.append(Column.of((row[0] if starts[0] else "") or f"label {number}", labels))
    if starts[0] and any(cell.strip() for cell in body[:, : starts[0]].ravel()):
        return None  # a shared first column, such as time: the rows belong together
    parts = np.zeros(len(cells), dtype=np.int64)
    table = Table(tuple(columns), np.tile(lines, len(starts)), (sheet.source,), parts)
    note = f"{len(starts)} curves that stand side by side are read one after the other."
    return replace(table, name=sheet.name, separator=sheet.separator, notes=(note,)).take(filled)


def _repeats(row: list[str]) -> tuple[list[int], int] | None:
    """Where each repeat of a group of two or more names starts, and the group's width."""
    filled = [index for index, cell in enumerate(row) if cell]
    width = len({row[index] for index in filled})
    if width < 2 or len(filled) < 2 * width or any(is_number(row[index]) for index in filled):
        return None
    starts = filled[::width]
    group = row[starts[0] : starts[0] + width]
    is_regular = all(group) and all(row[start : start + width] == group for start in starts)
    return (starts, width) if is_regular else None


def _matlab_tables(source: Source) -> Iterator[Table]:
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(source.data)
    try:
        for _, shape, _ in whosmat(file):
            limits.check(source.name, int(np.prod(shape)), limits.CELLS, "cells")
        content = loadmat(file, simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise InputError(f"Cannot read {source.name}: {error}. Save it with -v7.") from None
    return _structs(source.name, "", content)


def _structs(source: str, name: str, value: Any) -> Iterator[Table]:
    """A table for each struct, of its longest vectors. A matrix gives `U`, `U #2` and so on."""
    if isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _structs(source, f"{name}({number})", each)
    if not isinstance(value, dict):
        return
    arrays = {
        key: each.reshape(len(each), -1).astype(float)
        for key, each in value.items()
        if isinstance(each, np.ndarray) and each.dtype.kind in "fiub" and each.ndim and each.size
    }
    longest = max(map(len, arrays.values()), default=0)
    columns = {
        f"{key} #{place + 1}" if place else key: [number_text(cell) for cell in cells]
        for key, array in arrays.items()
        if len(array) == longest
        for place, cells in enumerate(array.T.tolist())
    }
    if columns:
        yield Table.of(source, columns, name=name or "variables")
    for key, each in value.items():
        yield from _structs(source, f"{name}.{key}".lstrip("."), each)
