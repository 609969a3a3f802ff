"""The record of commands: one JSON object a line, only ever appended to."""

import json
import os
import threading
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

from h2twin.errors import H2TwinError, InputError

FORMAT = 1
_BEGINNING = b'{"format": %d,' % FORMAT


class Journal:
    """The file is opened for each entry, so it may be moved away at any time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._tally: Counter[tuple[str | None, str]] = Counter()
        self._lock = threading.RLock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as file:
                file.seek(0)
                beginning = file.read(len(_BEGINNING))
        except OSError as error:
            raise InputError(f"Cannot record commands in {path}: {error.strerror}.") from None
        if not _BEGINNING.startswith(beginning.partition(b"\n")[0] or beginning):
            raise InputError(f"{path} is not a journal of format {FORMAT}. Name another file.")

    def record(self, result: str, sender: str | None, **facts: object) -> None:
        """It is on the disk when this returns."""
        with self._lock:
            now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
            entry = {"format": FORMAT, "time_utc": now, "result": result, "sender": sender}
            line = json.dumps(entry | facts).encode() + b"\n"
            try:
                with self._path.open("a+b") as file:
                    size = file.seek(0, os.SEEK_END)
                    torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
                    file.write(b"\n" + line if torn else line)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise H2TwinError(f"Cannot record in {self._path}: {error.strerror}.") from None

    def tally(self, sender: str | None, why: str) -> None:
        """A refusal that may come in floods. `flush` records like ones as one line."""
        with self._lock:
            self._tally[sender, why] += 1

    def flush(self) -> None:
        with self._lock:
            for (sender, why), count in list(self._tally.items()):
                self.record("refused", sender, message=why, count=count)
                del self._tally[sender, why]
