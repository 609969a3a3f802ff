"""Reading study files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from h2twin.design.kinds import kind_of
from h2twin.design.study import Study
from h2twin.plant import Plant
from h2twin.schema.mistakes import validated
from h2twin.schema.twin import LocalFile
from h2twin.settings import parse_toml, read_settings


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file, or a plant file. The paths in it are taken relative to its folder."""
    text, source = read_settings(path), str(path)
    if is_plant(content := parse_toml(text, source)):
        from h2twin.design.site.study import SiteStudy

        return SiteStudy.at(Path(path), text)
    model: type[Study] = kind_of(content.get("kind"), source).study
    return validated(model, content, source, LocalFile(Path(path).absolute().parent))


def is_plant(content: Mapping[str, Any]) -> bool:
    """A study file that only lacks its kind is known by its prices for equipment."""

    def has_offers(table: object) -> bool:
        return isinstance(table, dict) and any(
            key.startswith(("cost_per_", "most_")) or has_offers(each)
            for key, each in table.items()
        )

    known = {key: each for key, each in content.items() if key in Plant.model_fields}
    has_tables = any(isinstance(each, dict) for each in known.values()) or "plugins" in known
    return "kind" not in content and has_tables and not has_offers(known)


def study_from(content: Mapping[str, Any], source: str = "The study") -> Study:
    """The study that `Study.content` or parsed TOML describes. Opens no file."""
    model: type[Study] = kind_of(content.get("kind"), source).study
    return validated(model, content, source)
