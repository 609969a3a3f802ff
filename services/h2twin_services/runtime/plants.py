"""The plant that a request carries, or that a process is started for."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from h2twin.assets.asset import Asset
from h2twin.errors import InputError
from h2twin.plant import Plant, parse_plant
from h2twin.plant.plugins import kinds_in
from h2twin.plant.reader import plant_at, plant_from
from h2twin.settings import LARGEST_FILE_BYTES, read_settings

_PLUGINS = "H2TWIN_PLUGINS"
PLANT_COPY = "H2TWIN_PLANT_COPY"
"""Set by a parent: the plant file as it was at its own start. A child that is started again
must not take up edits, perhaps half-made, of which the others know nothing."""


def serve_plugins(files: Iterable[Path]) -> None:
    """For this process and its workers. Only whoever starts a service decides what code it runs."""
    paths = [str(file.resolve()) for file in files]
    os.environ[_PLUGINS] = json.dumps(paths)
    served_kinds()


def served_kinds() -> list[type[Asset]]:
    return [
        kind for file in json.loads(os.environ.get(_PLUGINS, "[]")) for kind in kinds_in(Path(file))
    ]


def started_plant(path: Path) -> Plant:
    return plant_at(path, read_settings(os.environ.get(PLANT_COPY) or path))


def plant_of(request: Any) -> Plant:
    """From `plant_toml` or `plant_json`. No file that it names is opened or run."""
    field = request.WhichOneof("plant")
    if field is None:
        raise InputError("The request needs plant_toml or plant_json.")
    text = getattr(request, field)
    if len(text) > LARGEST_FILE_BYTES:
        raise InputError(f"{field} is larger than the limit of {LARGEST_FILE_BYTES >> 20} MB.")
    if field == "plant_toml":
        return parse_plant(text, field, kinds=served_kinds())
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"plant_json is not valid JSON: {error}.") from None
    return plant_from(content, field, served_kinds())
