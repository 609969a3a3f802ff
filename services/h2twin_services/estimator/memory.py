"""What the estimator keeps on disk, so that a restart resumes instead of starting over."""

import json
import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from h2twin.errors import InputError
from h2twin.files import read_bytes, write_atomically
from h2twin_services.estimator.subjects import Subject

FORMAT = 1
_LARGEST_BYTES = 2**28
_log = logging.getLogger(__name__)


def save(path: Path, plant: str, subjects: Mapping[str, Subject]) -> None:
    assets = {name: subject.saved() for name, subject in subjects.items()}
    write_atomically(path, json.dumps({"format": FORMAT, "plant": plant, "assets": assets}))


def resume(path: Path, plant: str, subjects: Mapping[str, Subject]) -> list[str]:
    """Returns the assets that go on where they were. One whose twin has changed starts afresh,
    and then the file is copied first."""
    if not path.exists():
        return []
    data = read_bytes(path, _LARGEST_BYTES)
    saved, resumed = _assets(path, data, plant), []
    for name in saved.keys() & subjects.keys():
        try:
            subjects[name].restore(saved[name])
            resumed.append(name)
        except InputError as error:
            _log.warning("The estimate of %s starts afresh: %s", name, error)
    if len(resumed) < len(saved):
        write_atomically(path.with_name(f"{path.name}.until-{time.time():.0f}"), data)
    return sorted(resumed)


def _assets(path: Path, data: bytes, plant: str) -> dict[str, Any]:
    try:
        content = json.loads(data)
        version, owner, assets = content["format"], content["plant"], dict(content["assets"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is not an estimator's state. Move it, or name another.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}; this h2twin reads {FORMAT}.")
    if owner != plant:
        raise InputError(f"{path} belongs to the plant {owner!r}. Name another file.")
    return assets
