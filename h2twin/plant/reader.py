"""Reading plant files and saved states."""

import json
import os
from pathlib import Path

from h2twin.errors import InputError
from h2twin.plant.plant import Plant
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
    plant = validated(Plant, content, str(path), LocalFile(folder))
    renewables = {
        name: source.model_copy(update={"profile": str(folder / source.profile)})
        for name, source in plant.renewable.items()
    }
    chp = plant.chp.in_folder(folder) if plant.chp else None
    reserves = {name: reserve.in_folder(folder) for name, reserve in plant.reserve.items()}
    return plant.model_copy(update={"renewable": renewables, "chp": chp, "reserve": reserves})


def parse_plant(text: str, source: str = "The plant file") -> Plant:
    """The plant that TOML text describes; `source` names it in messages. Opens no file."""
    return validated(Plant, parse_toml(text, source), source)


def load_state(path: str | os.PathLike[str]) -> PlantState:
    """Read a state that `schedule --state-out` wrote."""
    try:
        content = json.loads(read_settings(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a saved state: {error}.") from None
    return validated(PlantState, content, str(path))
