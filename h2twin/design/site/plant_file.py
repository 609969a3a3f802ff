"""Edits to the text of a plant file that keep its comments and its layout."""

import copy
import os
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Table

from h2twin.assets.grid import GRID
from h2twin.design.site.sizes import Built
from h2twin.models.catalogue import is_file
from h2twin.plant import Plant

HEADER = "# Sized by `h2twin design`.\n"


def rewritten(text: str, content: Mapping[str, Any]) -> str:
    """The text with this content; plainly written if its layout cannot take the changes."""
    with suppress(TOMLKitError, tomllib.TOMLDecodeError, KeyError, ValueError):
        document = tomlkit.parse(text)
        _edit(lambda: document, tomllib.loads(text), content)
        if tomllib.loads(edited := tomlkit.dumps(document)) == content:
            return edited
    return tomli_w.dumps(content)


def _edit(table: Callable[[], Any], before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """The table is looked up for each change, as one that stands in several places is a view."""
    for key, value in after.items():
        if isinstance(value, dict) and isinstance(before.get(key), dict):
            _edit(lambda key=key: table()[key], before[key], value)  # type: ignore[misc]
        elif before.get(key) != value:
            has_header = isinstance(value, dict) and not isinstance(table(), InlineTable)
            table()[key] = _table(value) if has_header else _inline(value)
    for key in before.keys() - after.keys():
        del table()[key]


def _inline(value: Any) -> Any:
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(each) for key, each in value.items()})
        return table
    return value


def _table(content: Mapping[str, Any]) -> Table:
    table = tomlkit.table()
    table.update({key: _inline(each) for key, each in content.items()})
    return table.add(tomlkit.nl())


def sized_text(text: str, stated: Plant, design: Built) -> str:
    """`text` is that of the `stated` plant."""
    given, assets = tomllib.loads(text), stated.assets
    content, now = copy.deepcopy(given), dict(design.plant.assets) | {GRID: design.plant.grid}
    for name, origin in design.origins.items():
        if (before := stated.grid if origin == GRID else assets[origin]).invest:
            tables, key = _place(content, before.KIND, name)
            stated_tables, stated_key = _place(given, before.KIND, origin)
            table = copy.deepcopy(stated_tables[stated_key])
            tables[key] = _changed(table, before.model_dump(), now[name].model_dump())
    for name in assets.keys() - now.keys():
        del content[assets[name].KIND][name]
        if not content[assets[name].KIND]:
            del content[assets[name].KIND]
    return HEADER + rewritten(text, content).removeprefix(HEADER)


def _place(content: dict[str, Any], kind: str, name: str) -> tuple[dict[str, Any], str]:
    return (content, kind) if kind == GRID else (content[kind], name)


def _changed(stated: Any, before: Any, after: Any) -> Any:
    """What the file states, with the differences between two dumps of it."""
    if before == after:
        return stated
    if isinstance(after, dict) and isinstance(before, dict):
        table = {k: v for k, v in (stated or {}).items() if k in after or k not in before}
        for key in after:
            if before.get(key) != after[key]:
                table[key] = _changed(table.get(key), before.get(key), after[key])
        return table
    if isinstance(after, tuple | list):
        olds = before if before and stated else [None] * len(after)
        return [_changed(*each) for each in zip(stated or olds, olds, after, strict=True)]
    return after


def with_absolute_paths(text: str, plant: Plant, folder: Path) -> str:
    """`plant` was read from this text in that folder, and so holds its paths in full."""

    def anchored(given: Any, read: Any, key: str) -> Any:
        if isinstance(given, dict) and isinstance(read, dict):
            return {k: anchored(each, read.get(k), k) for k, each in given.items()}
        if isinstance(given, list) and isinstance(read, tuple) and len(given) == len(read):
            return [anchored(*pair, key) for pair in zip(given, read, strict=True)]
        if not isinstance(given, str):
            return given
        names_a_file = key == "parameters_file" or (key == "model" and is_file(given))
        return str(folder / given) if names_a_file or read == str(folder / given) else given

    return rewritten(text, anchored(tomllib.loads(text), plant.model_dump(), ""))


def with_parameters_inlined(text: str, plant: Plant) -> str:
    """For a reader that opens no `parameters_file`."""

    def inlined(given: Any, read: Any) -> Any:
        if not (isinstance(given, dict) and isinstance(read, dict)):
            return given
        table = {key: inlined(each, read.get(key)) for key, each in given.items()}
        if table.pop("parameters_file", None):
            table["parameters"] = read["parameters"]
        return table

    return rewritten(text, inlined(tomllib.loads(text), plant.model_dump()))


def with_paths_from(text: str, folder: Path) -> str:
    """With paths relative to the folder, where they share more with it than the root."""
    folder = folder.resolve()

    def relative(given: Any) -> Any:
        if isinstance(given, dict):
            return {key: relative(each) for key, each in given.items()}
        if isinstance(given, list):
            return [relative(each) for each in given]
        if isinstance(given, str) and Path(given).is_absolute() and os.path.isfile(given):  # noqa: PTH113
            file = Path(given).resolve()
            is_near = file.parts[:2] == folder.parts[:2]
            return Path(os.path.relpath(file, folder) if is_near else file).as_posix()
        return given

    return rewritten(text, relative(tomllib.loads(text)))
