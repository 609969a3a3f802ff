"""The tables of docs/plant-file.md, made from the fields themselves.

`python -m h2twin.plant.reference docs/plant-file.md` rewrites them.
"""

import ast
import inspect
import json
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from h2twin.assets.investment import Investment
from h2twin.files import write_atomically
from h2twin.plant.plant import Plant
from h2twin.schema.mistakes import tables_in
from h2twin.schema.table import Table
from h2twin.schema.varying import Varying, spans_of

MARKER = "<!-- The rest is generated: python -m h2twin.plant.reference docs/plant-file.md -->\n"


def with_reference(page: str) -> str:
    shown: dict[type, str] = {}
    lines = [*_sections(Plant, "", shown), *_sections(Varying, "KIND.NAME.KEY", shown)]
    return page.partition(MARKER)[0] + MARKER + "\n".join(lines) + "\n"


def _sections(table: type[BaseModel], path: str, shown: dict[type, str]) -> Iterator[str]:
    yield f"\n### `[{path}]`\n" if path else "\n### At the top\n"
    if shown.setdefault(table, path) != path:
        yield f"The same keys as `[{shown[table]}]`."
        return
    if table.__doc__:
        yield " ".join(table.__doc__.split()) + "\n"
    yield "| Key | Default | Meaning |\n|---|---|---|"
    meanings = _docstrings(table)
    varying = spans_of(table) if issubclass(table, Table) else {}
    fields = sorted(table.model_fields.items(), key=lambda item: item[0] in ("available", "invest"))
    for key, field in fields:
        if meaning := field.description or meanings.get(key):
            mark = " ~" * (key in varying or Varying in tables_in(field.annotation))
            cells = f"`{field.alias or key}`{mark}", _default(field), " ".join(meaning.split())
            yield f"| {' | '.join(cells)} |"
    for key, field in fields:
        name = ".NAME" if get_origin(field.annotation) is dict else ""
        for child in tables_in(field.annotation):
            if child is not Varying and (child is not Investment or child not in shown):
                yield from _sections(child, f"{path}.{key}{name}".lstrip("."), shown)


def _docstrings(table: type[BaseModel]) -> dict[str, str]:
    """By field. Pydantic can collect them too, but would read the source at every start."""
    found = {}
    for owner in reversed(table.__mro__[: table.__mro__.index(BaseModel)]):
        definition = ast.parse(inspect.getsource(owner)).body[0]
        assert isinstance(definition, ast.ClassDef)
        for statements in pairwise([*definition.body, None]):
            match statements:
                case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                    found[key] = text
                case ast.AnnAssign(ast.Name(key)), _:
                    found.pop(key, None)
    return found


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or isinstance(field.default, BaseModel | dict):
        return "–"
    return f"`{json.dumps(field.default)}`"


if __name__ == "__main__":
    write_atomically(sys.argv[1], with_reference(Path(sys.argv[1]).read_text("utf-8")))
