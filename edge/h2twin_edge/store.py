"""All that an edge keeps, in one SQLite file: unsent messages, and its state by key.

Both change in one transaction, so the state that is found after a kill matches the samples.
"""

import json
import os
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from h2twin.errors import InputError
from h2twin_edge.lifetime import GRACE_S

FILE, FORMAT = "edge.sqlite", 1
APPLICATION_ID = int.from_bytes(b"H2TE")
EVENTS = ""
"""The stream of the rig's own events. Each other stream is an asset's samples."""
ROW_BYTES = 100
"""About what a row takes beside its payload."""
_JOURNAL_BYTES, _LINGERING_BYTES = 2**20, 2**14
_SCHEMA = f"""
BEGIN;
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY, stream TEXT, boot_id TEXT, sequence INTEGER, time_ns INTEGER,
    payload BLOB
);
CREATE INDEX outbox_by_stream ON outbox (stream, id);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Row(NamedTuple):
    id: int
    stream: str
    boot_id: str
    sequence: int
    time_ns: int
    payload: bytes

    @property
    def size(self) -> int:
        return len(self.payload) + ROW_BYTES


class Store:
    """`put` touches no disk, and any thread may call it. The rest is for one thread at a time,
    and raises `sqlite3.Error` if the disk fails."""

    def __init__(self, folder: Path | None = None) -> None:
        """Without a folder it is in memory."""
        self.path = folder / FILE if folder else None
        self.rows: Counter[str] = Counter()
        self.bytes: Counter[str] = Counter()
        self._incoming: dict[str, Any] = {}
        self._unsaved: dict[str, str] = {}
        self._released: dict[str, int] = {}
        self._released_bytes = 0
        try:
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            # An edge whose parent has died may need its time of grace to let go of the file.
            self._db = sqlite3.connect(
                self.path.absolute() if self.path else ":memory:",
                timeout=GRACE_S + 1,
                check_same_thread=False,
            )
            self._prepare()
        except (sqlite3.Error, OSError, InputError) as error:
            if hasattr(self, "_db"):
                self._db.close()
            why = getattr(error, "strerror", None) or str(error)
            why = "another edge is using it" if "locked" in why else why
            raise InputError(f"Cannot use {self.path} as the edge's store: {why}.") from None

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.executescript("BEGIN EXCLUSIVE; COMMIT")
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.executescript(_SCHEMA)
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError("it is some other database")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise InputError(f"it has format {version}, and this h2twin reads {FORMAT}")
        # A journal that keeps its space lets old samples be deleted on a full disk.
        db.execute("PRAGMA journal_mode = PERSIST")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA cache_size = -256")  # kB: only the two ends of the queue are in use
        if self.path and hasattr(os, "posix_fallocate"):
            with suppress(OSError), Path(f"{self.path}-journal").open("ab") as journal:
                os.posix_fallocate(journal.fileno(), 0, _JOURNAL_BYTES)
        totals = "SELECT stream, count(*), sum(length(payload)) FROM outbox GROUP BY stream"
        for stream, count, size in db.execute(totals):
            self.rows[stream], self.bytes[stream] = count, size + count * ROW_BYTES
        self.last_id: int = db.execute("SELECT max(id) FROM outbox").fetchone()[0] or 0

    def get(self, key: str) -> Any:
        """As it was last committed; None if it never was."""
        found = self._db.execute("SELECT json FROM state WHERE key = ?", (key,)).fetchone()
        return json.loads(found[0]) if found else None

    def put(self, key: str, value: Any) -> None:
        """For the next commit. The caller must not change the value afterwards."""
        if self.path:
            self._incoming[key] = value

    def head(self, stream: str, count: int) -> list[Row]:
        """The oldest that have not been released."""
        query = "SELECT * FROM outbox WHERE stream = ? AND id > ? ORDER BY id LIMIT ?"
        arguments = (stream, self._released.get(stream, 0), count)
        return list(map(Row._make, self._db.execute(query, arguments)))

    def release(self, stream: str, last_id: int) -> None:
        """These have arrived. A later commit deletes them; until then, a restart would send
        them again, which does no harm."""
        first_id = self._released.get(stream, 0)
        query = "SELECT count(*), total(length(payload)) FROM outbox WHERE stream = ? AND id > ?"
        count, size = self._db.execute(
            f"{query} AND id <= ?", (stream, first_id, last_id)
        ).fetchone()
        self.rows[stream] -= count
        self.bytes[stream] -= (freed := round(size) + count * ROW_BYTES)
        self._released_bytes += freed
        self._released[stream] = max(first_id, last_id)

    def commit(self, rows: Sequence[Row], free_bytes: int = 0) -> int:
        """All or nothing. First drops the oldest rows to free that much; returns their number."""
        while self._incoming:
            key, value = self._incoming.popitem()
            self._unsaved[key] = json.dumps(value)
        # A few deletions can wait for the next sample, which spares a flash disk half its writes.
        if not (rows or self._unsaved or free_bytes or self._released_bytes > _LINGERING_BYTES):
            return 0
        with self._db as db:
            db.executemany(
                "DELETE FROM outbox WHERE stream = ? AND id <= ?", self._released.items()
            )
            dropped = list(self._oldest(free_bytes))
            db.executemany("DELETE FROM outbox WHERE id = ?", ((row.id,) for row in dropped))
            db.executemany("INSERT INTO outbox VALUES (?, ?, ?, ?, ?, ?)", rows)
            db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", self._unsaved.items())
        self._unsaved, self._released, self._released_bytes = {}, {}, 0
        for sign, changed in ((1, rows), (-1, dropped)):
            for row in changed:
                self.rows[row.stream] += sign
                self.bytes[row.stream] += sign * row.size
        return len(dropped)

    def _oldest(self, size: int) -> Iterator[Row]:
        """Events are spared unless they take more than a quarter of the room."""
        if size > 0:
            spared = 4 * self.bytes[EVENTS] <= self.bytes.total()
            query = "SELECT * FROM outbox WHERE NOT (? AND stream = ?) ORDER BY id"
            for row in map(Row._make, self._db.execute(query, (spared, EVENTS))):
                yield row
                if (size := size - row.size) <= 0:
                    return

    def close(self) -> None:
        self._db.close()
