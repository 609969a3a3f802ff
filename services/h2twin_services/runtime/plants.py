"""The plant that a request carries, or that a process is started for."""

import json
import os
from pathlib import Path
from typing import Any

from h2twin.errors import InputError
from h2twin.plant import Plant, parse_plant
from h2twin.plant.reader import plant_at
from h2twin.schema.mistakes import validated
from h2twin.settings import LARGEST_FILE_BYTES, read_settings

PLANT_COPY = "H2TWIN_PLANT_COPY"
"""Set by a parent: the plant file as it was at its own start. A child that is started again
must not take up edits, perhaps half-made, of which the others know nothing."""


def started_plant(path: Path) -> Plant:
    return plant_at(path, read_settings(os.environ.get(PLANT_COPY) or path))


def plant_of(request: Any) -> Plant:
    """From `plant_toml` or `plant_json`. No file that it names is opened."""
    field = request.WhichOneof("plant")
    if field is None:
        raise InputError("The request needs plant_toml or plant_json.")
    text = getattr(request, field)
    if len(text) > LARGEST_FILE_BYTES:
        raise InputError(f"{field} is larger than the limit of {LARGEST_FILE_BYTES >> 20} MB.")
    if field == "plant_toml":
        return parse_plant(text, field)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"plant_json is not valid JSON: {error}.") from None
    return validated(Plant, content, field)
