"""Reading plant files and saved states."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from h2twin.assets.asset import Asset
from h2twin.errors import InputError
from h2twin.plant.plant import Plant
from h2twin.plant.plugins import kinds_in, plant_with
from h2twin.schema.mistakes import validated
from h2twin.schema.state import PlantState
from h2twin.schema.twin import LocalFile
from h2twin.settings import parse_toml, read_settings


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Read a plant file. The paths in it are taken relative to its folder."""
    return plant_at(path, read_settings(path))


def plant_at(path: str | os.PathLike[str], text: str) -> Plant:
    """As if the file at that path held this text."""
    folder, content = Path(path).absolute().parent, parse_toml(text, str(path))
    files = content.get("plugins", [])
    if not (isinstance(files, list) and all(isinstance(each, str) for each in files)):
        raise InputError(f'{path}: write plugins as a list of files, like ["own_asset.py"].')
    kinds = [kind for file in files for kind in kinds_in(folder / file)]
    return validated(plant_with(*kinds), content, str(path), LocalFile(folder))


def parse_plant(
    text: str, source: str = "The plant file", *, kinds: Sequence[type[Asset]] = ()
) -> Plant:
    """The plant that TOML text describes; `source` names it in messages. Opens no file, and so runs
    none of its `plugins`: further `kinds` of asset are those that the caller gives."""
    return plant_from(parse_toml(text, source), source, kinds)


def plant_from(content: Any, source: str, kinds: Sequence[type[Asset]] = ()) -> Plant:
    """Likewise, from parsed TOML or JSON."""
    model = plant_with(*kinds)
    if isinstance(content, dict) and content.get("plugins"):
        for kind in content.keys() - model.model_fields.keys():
            raise InputError(
                f"{source}: the kind {str(kind)[:60]!r} is not known here, and plugins are run "
                "only from a plant file on this computer. Start the service with --plugin FILE."
            )
    return validated(model, content, source)


def load_state(path: str | os.PathLike[str]) -> PlantState:
    """Read a state that `schedule --state-out` wrote."""
    try:
        content = json.loads(read_settings(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a saved state: {error}.") from None
    return validated(PlantState, content, str(path))
