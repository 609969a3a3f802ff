"""Reading study files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from h2twin.design.kinds import kind_of
from h2twin.design.study import Study
from h2twin.schema.mistakes import validated
from h2twin.schema.twin import LocalFile
from h2twin.settings import parse_toml, read_settings


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file. The paths in it are taken relative to its folder."""
    content, source = parse_toml(read_settings(path), str(path)), str(path)
    model: type[Study] = kind_of(content.get("kind"), source).study
    return validated(model, content, source, LocalFile(Path(path).absolute().parent))


def study_from(content: Mapping[str, Any], source: str = "The study") -> Study:
    """The study that `Study.content` or parsed TOML describes. Opens no file."""
    model: type[Study] = kind_of(content.get("kind"), source).study
    return validated(model, content, source)
