"""Reading plant files and saved states."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes
from h2twin.plant.mistakes import validated
from h2twin.plant.plant import Plant
from h2twin.plant.state import PlantState

LARGEST_FILE_BYTES = 2**20


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Read a plant file. The paths in it are taken relative to its folder."""
    plant = parse_plant(decode(read_bytes(path, LARGEST_FILE_BYTES)), str(path))
    folder = Path(path).absolute().parent
    renewables = {
        name: source.model_copy(update={"profile": str(folder / source.profile)})
        for name, source in plant.renewable.items()
    }
    return plant.model_copy(update={"renewable": renewables})


def parse_plant(text: str, source: str = "The plant file") -> Plant:
    """The plant that TOML text describes; `source` names it in messages."""
    return validated(Plant, parse_toml(text, source), source)


def load_state(path: str | os.PathLike[str]) -> PlantState:
    """Read a state that `schedule --state-out` wrote."""
    try:
        content = json.loads(decode(read_bytes(path, LARGEST_FILE_BYTES)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a saved state: {error}.") from None
    return validated(PlantState, content, str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """TOML, also with the line ends and spaces that editors and word processors leave."""
    lines = re.split(r"\r\n|\r|\n", text.replace("\u00a0", " ").rstrip("\x1a"))
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{source} is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:120] if place else ""
        quoted = f"\n  {line}" if line else ""
        raise InputError(f"{source} is not valid TOML: {error}.{_advice(line)}{quoted}") from None


def _advice(line: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    if re.search("[“”„‘’]", line):
        return ' Use straight quotes (").'
    if re.fullmatch(r"-?\d+,\d+", value):
        return " Write numbers with a decimal point and no thousands separator."
    if re.fullmatch(r"-?[\d.]+\s*[^\d\s].*", value):
        return " Write the number alone; its unit is in the key."
    if re.match(r'"[^"]*\\', value):
        return " Put a Windows path in single quotes."
    if re.match("(?i)(true|false)$", value):
        return " Write true or false in lower case."
    if re.match("[A-Za-z]", value):
        return " Put text in quotes."
    return ""
