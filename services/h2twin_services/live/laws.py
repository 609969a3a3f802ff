"""The control laws of `run` and `up`: ready-made, kept from an earlier start, or synthesised."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from h2twin.control.law import LARGEST_BYTES, ControlLaw, load_law, parse_law
from h2twin.control.synthesis import synthesize
from h2twin.errors import H2TwinError, InputError
from h2twin.files import read_bytes, write_atomically
from h2twin.models.catalogue import is_file
from h2twin.plant import Plant
from h2twin.plant.mistakes import validated
from h2twin.plant.table import Table
from h2twin_edge.laws import check_law
from h2twin_edge.rigs import rig_with
from h2twin_services.live.loop import LiveLoop
from h2twin_services.synthesizer.client import SynthesizerClient

LAWS = "laws"
FORMAT = 1


class Issued(Table):
    """A law as `up` has published it. With its old issue time, it does not undo a roll-back."""

    format: int = FORMAT
    rig_sha256: str
    """Of all in the rig's table that bears on the law."""
    issue_ns: int
    law: str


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


def issue_laws(
    loop: LiveLoop,
    plant: Plant,
    ready: dict[str, ControlLaw],
    time_ns: int,
    progress: Callable[[str], None],
    folder: Path | None = None,
) -> dict[str, ControlLaw]:
    """Publish the law of each rig that has one. With a `folder`, they are kept there."""
    laws = {}
    for name, table in plant.rig.items():
        if not table.awaits_law:
            continue
        path = folder / LAWS / f"rig-{quote(name, safe='')[:200]}.json" if folder else None
        kept = _load(path) if path and path.exists() else None
        content = table.model_dump_json(exclude={"device", "safety"})
        digest = hashlib.sha256(content.encode()).hexdigest()
        if name in ready:
            law = ready[name]
        elif kept and kept.rig_sha256 == digest:
            law = parse_law(kept.law, str(path))
        else:
            law = _synthesised(loop, plant, name, progress)
        text, issue_ns = law.to_json(), time_ns
        if kept:
            issue_ns = kept.issue_ns if kept.law == text else max(time_ns, kept.issue_ns + 1)
        if path:
            issued = Issued(rig_sha256=digest, issue_ns=issue_ns, law=text)
            write_atomically(path, issued.model_dump_json())
        loop.send_law(name, text, issue_ns)
        laws[name] = law
    return laws


def _synthesised(
    loop: LiveLoop, plant: Plant, name: str, progress: Callable[[str], None]
) -> ControlLaw:
    """As `h2twin synthesize` makes it: the seed of a run is only that of its noise."""
    progress(f"Synthesising the law of {name}")
    # A service runs no code that a request names, so a user's own model stays in this process.
    is_own = is_file(plant.rig[name].model)
    make = synthesize if is_own else SynthesizerClient(loop.addresses["synthesizer"]).synthesize
    result = loop.attend(
        lambda cancel: make(plant, name, cancel=cancel), None if is_own else "synthesizer"
    )
    if result.law is None:
        raise H2TwinError(
            f"The law of {name} failed its validation. {' '.join(result.failures)} "
            "`h2twin synthesize` writes a report on it."
        )
    return result.law


def _load(path: Path) -> Issued:
    try:
        content = json.loads(read_bytes(path, 4 * LARGEST_BYTES))
        if content["format"] != FORMAT:
            raise InputError(f"It has format {content['format']}; this h2twin reads {FORMAT}.")
        return validated(Issued, content, "Its content")
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        why = error if isinstance(error, InputError) else "It is not a kept law."
        raise InputError(f"Cannot use {path}. {why} Delete it to make the law anew.") from None
