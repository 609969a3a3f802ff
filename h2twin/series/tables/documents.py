"""Tables inside JSON and HTML."""

import json
import re
from collections.abc import Iterator
from html import unescape
from typing import Any

import numpy as np

from h2twin.errors import InputError
from h2twin.series import limits
from h2twin.series.tables.numbers import number_text
from h2twin.series.tables.sources import Source
from h2twin.series.tables.table import Cells, Sheet

_DEPTH = 6


def is_json(source: Source) -> bool:
    return re.match(r'\{\s*["}]|\[\s*[\[{\]]', source.opening) is not None


def load_json(source: Source) -> Any:
    """The document, or the list of them where several follow one another."""
    text, found, position = source.text.rstrip(), [], 0
    limits.check(source.name, text.count(",") + text.count("{"), limits.MARKUP_NODES, "values")
    decoder, blank = json.JSONDecoder(), re.compile(r"\s*")
    try:
        while position < len(text):
            gap = blank.match(text, position)
            document, position = decoder.raw_decode(text, gap.end() if gap else position)
            found.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{source.name}, line {error.lineno}: broken JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source.name} is JSON, but too deep or long to be a table.") from None
    return found[0] if len(found) == 1 else found


def json_text(value: object) -> str:
    if isinstance(value, float):
        return number_text(value)
    return "" if value is None or isinstance(value, list | dict) else str(value).replace("\0", "")


def json_sheet(source: Source) -> Sheet:
    """The longest list of records, set of equally long lists, or map from times to values."""
    document = load_json(source)
    rows = max(_json_tables(source.name, document, _DEPTH), key=len, default=[])
    scalars = _flat(document, _DEPTH) if isinstance(document, dict) else {}
    comments = tuple(
        f"{key}: {text}" for key, text in scalars.items() if text and key[:1].isalpha()
    )
    cells = _rectangle(source.name, rows)
    return Sheet(source.name, cells, source.member, np.arange(len(rows)), comments, "", "record")


def _json_tables(name: str, node: object, depth: int) -> Iterator[list[list[str]]]:
    if depth == 0 or not node:
        return
    if isinstance(node, list):
        if all(isinstance(item, dict) for item in node):
            yield _records(name, node)
        elif all(isinstance(item, list) for item in node):
            yield [[]] + [[json_text(value) for value in item] for item in node]
        if len(node) == 1:
            yield from _json_tables(name, node[0], depth - 1)
    elif isinstance(node, dict):
        if all(key[:1].isdigit() for key in node):
            items = [(k, v if isinstance(v, dict) else {"value": v}) for k, v in node.items()]
            yield _records(name, [{"time": key, **values} for key, values in items])
            return
        lists = {key: value for key, value in node.items() if isinstance(value, list)}
        longest = max(map(len, lists.values()), default=0)
        columns = [[key, *map(json_text, v)] for key, v in lists.items() if len(v) == longest]
        if len(columns := [column for column in columns if any(column[1:])]) > 1:
            yield [list(row) for row in zip(*columns, strict=True)]
        for value in node.values():
            yield from _json_tables(name, value, depth - 1)


def _records(name: str, items: list[dict[str, Any]]) -> list[list[str]]:
    records = [_flat(item, _DEPTH) for item in items]
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.check(name, len(keys) * len(records), limits.CELLS, "cells")
    return [keys] + [[record.get(key, "") for key in keys] for record in records]


def _flat(record: dict[str, Any], depth: int) -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{key}.{inner}": text for inner, text in _flat(value, depth - 1).items()}
        else:
            flat[key] = json_text(value)
    return flat


def html_sheets(source: Source) -> list[Sheet]:
    """Some publishers serve an HTML table under the name .xls."""
    limits.check(source.name, source.text.count("<"), limits.MARKUP_NODES, "tags")
    sheets = []
    for table in re.split(r"(?i)<table\b[^<>]*>", source.text)[1:]:
        rows = re.split(r"(?i)<tr\b[^<>]*>", re.split(r"(?i)</table", table)[0])[1:]
        cells = [re.split(r"(?i)<t[dh]\b[^<>]*>", row)[1:] for row in rows]
        texts = [[unescape(re.sub(r"<[^<>]*>", "", cell)) for cell in row] for row in cells]
        rectangle = _rectangle(source.name, texts)
        sheets.append(Sheet(source.name, rectangle, source.member, row_word="row"))
    return sheets


def _rectangle(name: str, rows: list[list[str]]) -> Cells:
    width = max(map(len, rows), default=0)
    limits.check(name, width, limits.COLUMNS, "columns")
    limits.check(name, width * len(rows), limits.CELLS, "cells")
    padded = [row + [""] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=object).reshape(len(rows), width)
