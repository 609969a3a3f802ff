"""The tables of docs/plant-file.md, made from the fields themselves.

`python -m h2twin.plant.reference docs/plant-file.md` rewrites them.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from h2twin.files import write_atomically
from h2twin.plant.mistakes import tables_in
from h2twin.plant.plant import Plant

MARKER = "<!-- The rest is generated: python -m h2twin.plant.reference docs/plant-file.md -->\n"


def with_reference(page: str) -> str:
    return page.partition(MARKER)[0] + MARKER + "\n".join(_sections(Plant, "", {})) + "\n"


def _sections(table: type[BaseModel], path: str, shown: dict[type, str]) -> Iterator[str]:
    yield f"\n### `[{path}]`\n" if path else "\n### At the top\n"
    if shown.setdefault(table, path) != path:
        yield f"The same keys as `[{shown[table]}]`."
        return
    if table.__doc__:
        yield " ".join(table.__doc__.split()) + "\n"
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for key, field in table.model_fields.items():
        if field.description:
            yield f"| `{key}` | {_default(field)} | {' '.join(field.description.split())} |"
    for key, field in table.model_fields.items():
        name = ".NAME" if get_origin(field.annotation) is dict else ""
        for child in tables_in(field.annotation):
            yield from _sections(child, f"{path}.{key}{name}".lstrip("."), shown)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or isinstance(field.default, BaseModel | dict):
        return "–"
    return f"`{json.dumps(field.default)}`"


if __name__ == "__main__":
    write_atomically(sys.argv[1], with_reference(Path(sys.argv[1]).read_text("utf-8")))
