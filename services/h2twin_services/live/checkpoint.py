"""What `up` keeps on disk, so that a restart forgets neither the plan nor the plant's state."""

import json
from pathlib import Path
from typing import Self

from h2twin.errors import InputError
from h2twin.files import read_bytes, write_atomically
from h2twin.plant import Plant, PlantState
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Table
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.position import Position

CHECKPOINT = "up.json"
FORMAT = 1
_LARGEST_BYTES = 2**28


class Checkpoint(Table):
    format: int = FORMAT
    plant: str
    plant_sha256: str
    """A saved plan is followed only by the very plant that it was made for."""
    real_clock: bool
    time_ns: int
    state: PlantState
    dispatch: Dispatch | None = None
    store: str | None = None
    """Where the history is, if not in the folder."""
    position: Position = Position()
    units_out: tuple[str, ...] = ()
    """Those that were tripped. The first plan may be made before their edge is heard."""

    def save(self, folder: Path) -> None:
        write_atomically(folder / CHECKPOINT, self.model_dump_json())

    @classmethod
    def load(cls, folder: Path, plant: Plant) -> Self | None:
        """None if there is none. Its state is checked against the plant, and complete."""
        path = folder / CHECKPOINT
        if not path.exists():
            return None
        try:
            content = json.loads(read_bytes(path, _LARGEST_BYTES))
            if content["format"] != FORMAT:
                raise InputError(f"It has format {content['format']}; this h2twin reads {FORMAT}.")
            saved = validated(cls, content, "Its content")
            if saved.plant != plant.name:
                raise InputError(f"It belongs to the plant {saved.plant!r}.")
            return saved.model_copy(update={"state": plant.complete_state(saved.state)})
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            why = error if isinstance(error, InputError) else "It is not a saved state."
            raise InputError(
                f"Cannot resume from {path}. {why} To begin afresh, use another --out."
            ) from None
