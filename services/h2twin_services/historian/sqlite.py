"""History in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from h2twin.errors import H2TwinError, InputError
from h2twin_services.historian.store import Record

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"H2TW")
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS samples (
    plant TEXT NOT NULL,
    asset TEXT NOT NULL,
    boot_id TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    signals TEXT NOT NULL,
    UNIQUE (plant, asset, boot_id, sequence)
);
CREATE INDEX IF NOT EXISTS samples_by_time ON samples (plant, asset, time_ns);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_OF_ASSET = "SELECT * FROM samples WHERE plant = ? AND asset = ?"
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False).encode


class SqliteStore:
    """Any number of processes may read while one writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._failures():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path.absolute(), timeout=30)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        db = self._db
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.executescript(_SCHEMA)
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self._path} is a database, but not an h2twin history.")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise InputError(f"{self._path} has format {version}; this h2twin reads {FORMAT}.")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # an acknowledged sample survives a power cut

    def add(self, records: Sequence[Record]) -> int:
        rows = [(*record[:-1], _encode(record.values)) for record in records]
        insert = "INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
        with self._failures(), self._db:
            return self._db.executemany(insert, rows).rowcount

    def count(self, plant: str) -> int:
        with self._failures():
            query = "SELECT count(*) FROM samples WHERE plant = ?"
            return int(self._db.execute(query, (plant,)).fetchone()[0])

    def between(self, plant: str, asset: str, start_ns: int, end_ns: int) -> Iterator[Record]:
        query = f"{_OF_ASSET} AND time_ns >= ? AND time_ns < ? ORDER BY time_ns, rowid"
        with self._failures():
            yield from map(_record, self._db.execute(query, (plant, asset, start_ns, end_ns)))

    def latest(self, plant: str, asset: str, time_ns: int) -> Record | None:
        query = f"{_OF_ASSET} AND time_ns <= ? ORDER BY time_ns DESC, rowid DESC LIMIT 1"
        with self._failures():
            rows = self._db.execute(query, (plant, asset, time_ns)).fetchall()
        return _record(rows[0]) if rows else None

    def close(self) -> None:
        """The last to close leaves one plain file, which reading does not change."""
        with suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 0")
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            why = getattr(error, "strerror", None) or error
            raise H2TwinError(f"Cannot use {self._path} as the history: {why}.") from None


def _record(row: tuple[Any, ...]) -> Record:
    return Record._make((*row[:-1], json.loads(row[-1])))
