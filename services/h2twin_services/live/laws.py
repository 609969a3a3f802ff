"""The control laws of `run` and `up`: ready-made, kept from an earlier start, or synthesised."""

import hashlib
import json
import threading
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from h2twin.control.law import ControlLaw, load_law
from h2twin.control.result import Synthesis
from h2twin.control.synthesis import synthesize
from h2twin.errors import H2TwinError, InputError
from h2twin.files import read_bytes, write_atomically
from h2twin.models.catalogue import is_file
from h2twin.plant import Plant
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Table
from h2twin_edge.laws import check_law
from h2twin_edge.rigs import rig_with
from h2twin_services.live.loop import LiveLoop
from h2twin_services.synthesizer.client import SynthesizerClient

LAWS = "laws"
FORMAT = 1


class Issued(Table):
    """What `up` has published last. With its old issue time, a law does not undo a roll-back."""

    format: int = FORMAT
    law_sha256: str
    issue_ns: int


def ready_laws(plant: Plant, plant_path: Path) -> dict[str, ControlLaw]:
    """Those that the plant file names, each checked as its edge will check it."""
    laws = {}
    for name, table in plant.rig.items():
        if table.law is not None:
            path = plant_path.parent / table.law
            laws[name] = load_law(path)
            try:
                check_law(laws[name], plant.name, rig_with(plant, name))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return laws


class Laws:
    """Each rig's law for each model version. A `plant` in here has that version applied."""

    def __init__(
        self,
        loop: LiveLoop,
        ready: dict[str, ControlLaw],
        folder: Path | None,
        progress: Callable[[str], None],
    ) -> None:
        """With a `folder`, they are kept there."""
        self._loop, self._ready, self._folder, self._progress = loop, ready, folder, progress
        self._made: dict[tuple[str, int], ControlLaw] = {}
        self._issued: dict[str, Issued] = {}
        self.published: dict[str, ControlLaw] = {}

    def provide(self, plant: Plant, name: str, version: int) -> ControlLaw:
        """The loop waits while it is synthesised, unless it is at hand."""
        law = self._ready.get(name) or self.at_hand(plant, name, version)
        return law or self.take(plant, name, version, self._loop.attend(*self.recipe(plant, name)))

    def publish(self, plant: Plant, name: str, version: int, time_ns: int) -> ControlLaw:
        path = self._path(name, "json")
        last = self._issued.get(name) or (_load(path) if path and path.exists() else None)
        law, issue_ns = self.provide(plant, name, version), time_ns
        if last:
            is_same = last.law_sha256 == law.checksum
            issue_ns = last.issue_ns if is_same else max(time_ns, last.issue_ns + 1)
        self._issued[name] = Issued(law_sha256=law.checksum, issue_ns=issue_ns)
        if path:
            write_atomically(path, self._issued[name].model_dump_json())
        self._loop.send_law(name, law.to_json(), issue_ns)
        self.published[name] = law
        return law

    def recipe(
        self, plant: Plant, name: str
    ) -> tuple[Callable[[threading.Event], Synthesis], str | None]:
        """The work, and the service that does it. The seed of a run is only that of its noise."""
        self._progress(f"Synthesising the law of {name}")
        # A service runs no code that a request names, so a user's own model stays in this process.
        if is_file(plant.controlled[name].model):
            return lambda cancel: synthesize(plant, name, cancel=cancel), None
        client = SynthesizerClient(self._loop.addresses["synthesizer"])
        return lambda cancel: client.synthesize(plant, name, cancel=cancel), "synthesizer"

    def take(self, plant: Plant, name: str, version: int, result: Synthesis) -> ControlLaw:
        """Keep what a recipe gave. Raises if it has failed its validation."""
        if result.law is None:
            raise H2TwinError(
                f"The law of {name} failed its validation. {' '.join(result.failures)}"
                + " `h2twin synthesize` writes a report on it." * (not version)
            )
        law = self._made[name, version] = result.law.made_on(version, _digest(plant, name))
        if path := self._path(name, f"law-{version}.json"):
            write_atomically(path, law.to_json())
        return law

    def at_hand(self, plant: Plant, name: str, version: int) -> ControlLaw | None:
        law, path = self._made.get((name, version)), self._path(name, f"law-{version}.json")
        if law is None and path and path.exists():
            try:
                law = self._made[name, version] = load_law(path)
            except InputError as error:
                raise InputError(f"{error} Delete it to make the law anew.") from None
        return law if law and law.source.get("twin_sha256") == _digest(plant, name) else None

    def _path(self, name: str, ending: str) -> Path | None:
        stem = f"rig-{quote(name, safe='')[:200]}"
        return self._folder / LAWS / f"{stem}.{ending}" if self._folder else None


def _digest(plant: Plant, name: str) -> str:
    """Of all in the rig's table that bears on the law."""
    content = plant.controlled[name].model_dump_json(exclude={"device", "safety"})
    return hashlib.sha256(content.encode()).hexdigest()


def _load(path: Path) -> Issued:
    try:
        content = json.loads(read_bytes(path, 2**16))
        if content["format"] != FORMAT:
            raise InputError(f"It has format {content['format']}; this h2twin reads {FORMAT}.")
        return validated(Issued, content, "Its content")
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        why = error if isinstance(error, InputError) else "It is not the record of a law."
        raise InputError(f"Cannot use {path}. {why} Delete it to issue the law anew.") from None
