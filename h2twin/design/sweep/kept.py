"""Finished cases on disk, each under a fingerprint of all that decides its result."""

import hashlib
import json
from dataclasses import fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h2twin
from h2twin.design.sweep.cases import Task
from h2twin.files import write_atomically
from h2twin.series.series import Series

FORMAT = 1
_SOLVING = (
    *("assets", "blocks", "clustering", "design", "milp"),
    *("models", "plant", "scheduling", "schema", "series"),
)
Summary = dict[str, Any]
"""What `Design.summary` gives."""


def fingerprint(task: Task) -> str:
    """Of the study, of what its files hold, of how it is solved, and of the code that solves it."""
    study, inputs, days, time_limit_s = task
    series = [(key, _described(each)) for key, each in inputs.series.items()]
    prices = None if inputs.prices is None else _described(inputs.prices)
    read = [prices, series, dict(inputs.texts), inputs.notes]
    text = json.dumps([code_fingerprint(), study.content(), read, days, time_limit_s])
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def code_fingerprint() -> str:
    """A version number would miss the edits to a checkout."""
    digest = hashlib.sha256(version("highspy").encode())
    root = Path(h2twin.__file__).parent
    for package in _SOLVING:
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_text("utf-8").encode())
    return digest.hexdigest()


def _described(series: Series) -> list[str]:
    about = [str(getattr(series, each.name)) for each in fields(series) if each.name != "values"]
    return [*about, hashlib.sha256(series.values.tobytes()).hexdigest()]


def keep(folder: Path, key: str, summary: Summary) -> None:
    record = {"format": FORMAT, "fingerprint": key, "summary": summary}
    write_atomically(folder / f"{key}.json", json.dumps(record, allow_nan=False))


def kept(folder: Path, key: str) -> Summary | None:
    """A file that is damaged, or of another format, counts as none: its case is solved again."""
    try:
        record = json.loads((folder / f"{key}.json").read_bytes())
        is_good = (record["format"], record["fingerprint"]) == (FORMAT, key)
        return dict(record["summary"]) if is_good and "objective" in record["summary"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
