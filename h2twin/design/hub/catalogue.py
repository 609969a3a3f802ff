"""A vendor's blocks, from a table with one row for each."""

import math
import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from h2twin.design.hub.block import BlockType
from h2twin.errors import InputError
from h2twin.schema.mistakes import validated
from h2twin.series.choices import Ambiguous, quote, words
from h2twin.series.tables import Column, Table, numbers, read_tables

Rows = dict[str, dict[str, Any]]
KEYS = ("name", *BlockType.model_fields)
_GARBLED = re.compile("[\x80-\xffŒ-ƒ–-™]{4}")
"""What another code page looks like when read as the Western one."""


def read_catalogue(path: str, notes: list[str]) -> Rows:
    """Each block's keys under its name. An empty cell takes the default."""
    tables = [table for table in read_tables(path) if table.has("name", "technology")]
    if not tables:
        raise InputError(
            f"{path} has no table with the columns name and technology above rows of blocks. "
            "Check the header, and that the first row's numbers stand alone, without units."
        )
    rows: Rows = {}
    for table in tables:
        columns = _columns(table, notes)
        names, technologies = columns.pop("name"), columns.pop("technology")
        try:
            values = {key: numbers(table, column).tolist() for key, column in columns.items()}
        except Ambiguous as error:
            raise InputError(
                f"{error.cause} Write the numbers without a thousands mark, and not with exactly "
                "three decimals."
            ) from None
        for row in range(len(table)):
            if not (name := " ".join(names[row].split())) or name in rows:
                raise InputError(f"{table.where(row)}: each block needs a name of its own.")
            if not name.isprintable() or _GARBLED.search(name):
                raise InputError(
                    f"{table.where(row)}: the name is garbled. Save the file as UTF-8."
                )
            given = {key: each[row] for key, each in values.items() if not math.isnan(each[row])}
            if given.get("most", 0.5).is_integer():
                given["most"] = int(given["most"])
            rows[name] = {"technology": technologies[row].lower(), **given}
            validated(BlockType, rows[name], table.where(row))
    return rows


def block_types(rows: Mapping[str, Mapping[str, Any]]) -> dict[str, BlockType]:
    return {name: validated(BlockType, row, f"Block {quote(name)}") for name, row in rows.items()}


def _columns(table: Table, notes: list[str]) -> dict[str, Column]:
    """A misspelt limit must not pass for a remark, and so be left out."""
    columns: dict[str, Column] = {}
    for column in table.columns:
        key = words(column.name).replace(" ", "_")
        if key in columns:
            raise InputError(f"{table.source} has two columns {key}. Remove one.")
        if key in KEYS and "%" in column.header:
            raise InputError(f"{table.source}: give {key} as a fraction, such as 0.15, not in %.")
        if key in KEYS:
            columns[key] = column
        elif close := get_close_matches(key, KEYS, 1, 0.7):
            raise InputError(
                f"{table.source}: the column {quote(column.name)} is not known. "
                f"Did you mean {close[0]}?"
            )
        elif key != "built" and column.sample():
            notes.append(f"The catalogue's column {quote(column.name)} is not used.")
    return columns
