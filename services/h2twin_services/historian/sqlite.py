"""History in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from h2twin.errors import H2TwinError, InputError
from h2twin_services.historian.store import Channel, Event, Record

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"H2TW")
_TABLES: dict[Channel, str] = {"telemetry": "samples", "estimate": "estimates"}
_RECORDS = """
CREATE TABLE IF NOT EXISTS {table} (
    plant TEXT NOT NULL,
    asset TEXT NOT NULL,
    boot_id TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    time_ns INTEGER NOT NULL,
    signals TEXT NOT NULL,
    UNIQUE (plant, asset, boot_id, sequence)
);
CREATE INDEX IF NOT EXISTS {table}_by_time ON {table} (plant, asset, time_ns);
"""
_SCHEMA = f"""
BEGIN IMMEDIATE;
{"".join(_RECORDS.format(table=table) for table in _TABLES.values())}
CREATE TABLE IF NOT EXISTS events (
    plant TEXT NOT NULL,
    asset TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    kind TEXT NOT NULL,
    signal TEXT NOT NULL,
    message TEXT NOT NULL,
    sender TEXT NOT NULL,
    UNIQUE (plant, time_ns, asset, kind, signal, message)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_INSERT = "INSERT INTO {} VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
_INSERT_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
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
        new = 0
        with self._failures(), self._db:
            for channel, table in _TABLES.items():
                rows = [(*r[:5], _encode(r.values)) for r in records if r.channel == channel]
                new += self._db.executemany(_INSERT.format(table), rows).rowcount
            events = [(record.plant, *event) for record in records for event in record.events]
            self._db.executemany(_INSERT_EVENT, events)
        return new

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        with self._failures(), self._db:
            self._db.executemany(_INSERT_EVENT, [(plant, *event) for plant, event in events])

    def count(self, plant: str, channel: Channel = "telemetry") -> int:
        with self._failures():
            query = f"SELECT count(*) FROM {_TABLES[channel]} WHERE plant = ?"
            return int(self._db.execute(query, (plant,)).fetchone()[0])

    def between(
        self, plant: str, asset: str, start_ns: int, end_ns: int, channel: Channel = "telemetry"
    ) -> Iterator[Record]:
        times = "time_ns >= ? AND time_ns < ? ORDER BY time_ns, rowid"
        return self._records(channel, times, plant, asset, start_ns, end_ns)

    def latest(
        self, plant: str, asset: str, time_ns: int, channel: Channel = "telemetry"
    ) -> Record | None:
        times = "time_ns <= ? ORDER BY time_ns DESC, rowid DESC LIMIT 1"
        records = list(self._records(channel, times, plant, asset, time_ns))
        return records[0] if records else None

    def _records(self, channel: Channel, times: str, *arguments: str | int) -> Iterator[Record]:
        query = f"SELECT * FROM {_TABLES[channel]} WHERE plant = ? AND asset = ? AND {times}"
        with self._failures():
            for *identity, signals in self._db.execute(query, arguments):
                yield Record._make((*identity, json.loads(signals), channel, ()))

    def events(self, plant: str, start_ns: int, end_ns: int) -> list[Event]:
        query = "SELECT * FROM events WHERE plant = ? AND time_ns >= ? AND time_ns < ?"
        with self._failures():
            rows = self._db.execute(
                f"{query} ORDER BY time_ns, asset, rowid", (plant, start_ns, end_ns)
            )
            return [Event._make(row[1:]) for row in rows]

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
