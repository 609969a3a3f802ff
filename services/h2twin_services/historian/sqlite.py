"""History in one SQLite file."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from h2twin.errors import InputError
from h2twin_services.historian import plans
from h2twin_services.historian.store import (
    EARLIEST_NS,
    LATEST_NS,
    Added,
    Channel,
    Event,
    Holding,
    Record,
    Step,
    StoreDown,
    Summary,
    finite,
    in_range,
)

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"H2TW")
_TABLES: dict[Channel, str] = {
    "telemetry": "samples",
    "estimate": "estimates",
    "status": "statuses",
    "account": "accounts",
}
_PRUNED_AT_ONCE = 20_000
_PRUNING_S = 1.0
"""What is left after this long waits for the next call, so that samples do not."""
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
    UNIQUE (plant, time_ns, asset, kind, signal, message, sender)
);
CREATE TABLE IF NOT EXISTS plans (
    plant TEXT NOT NULL,
    time_ns INTEGER NOT NULL,
    step TEXT NOT NULL,
    UNIQUE (plant, time_ns)
);
CREATE TABLE IF NOT EXISTS signals (
    plant TEXT NOT NULL,
    asset TEXT NOT NULL,
    channel TEXT NOT NULL,
    signal TEXT NOT NULL,
    UNIQUE (plant, asset, channel, signal)
);
CREATE TABLE IF NOT EXISTS refused (
    time_ns INTEGER NOT NULL,
    why TEXT NOT NULL,
    sample TEXT NOT NULL UNIQUE
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_INSERT = "INSERT INTO {} VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
_INSERT_EVENT = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
_INSERT_SIGNAL = "INSERT INTO signals VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
_SUMMARIES = """
SELECT key, CAST((time_ns - :origin) / :width AS INTEGER) AS slot,
    avg(value), min(value), max(value)
FROM {}, json_each(signals)
WHERE plant = :plant AND asset = :asset AND time_ns >= :start AND time_ns < :end
    AND key IN (SELECT value FROM json_each(:signals))
GROUP BY key, slot ORDER BY key, slot
"""
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False).encode


class SqliteStore:
    """Any number of processes may read while one writes."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self._path, self._read_only = path, read_only
        self._listed: dict[tuple[str, str, Channel], set[str]] = {}
        if read_only and not path.is_file():
            raise InputError(f"There is no history at {path}. `run` and `up` write one into --out.")
        with self._failures():
            path.parent.mkdir(parents=True, exist_ok=True)
            address = path.absolute().as_uri() + "?mode=ro" * read_only
            # It may change hands between threads, but only one uses it at a time.
            self._db = sqlite3.connect(address, timeout=30, uri=True, check_same_thread=False)
            try:
                self._prepare()
            except BaseException:
                self._db.close()
                raise

    def _prepare(self) -> None:
        db = self._db
        if not (db.execute("SELECT 1 FROM sqlite_master").fetchone() or self._read_only):
            db.executescript(_SCHEMA)
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self._path} is a database, but not an h2twin history.")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise InputError(f"{self._path} has format {version}; this h2twin reads {FORMAT}.")
        if not self._read_only:
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")  # an acknowledged sample survives a power cut

    def add(self, records: Sequence[Record]) -> Added:
        rows: dict[Channel, list[tuple[object, ...]]] = {}
        unlisted: dict[tuple[str, str, Channel], set[str]] = {}
        refused, new = [], 0
        for record in records:
            if not (EARLIEST_NS <= record.time_ns <= LATEST_NS and 0 <= record.sequence < 2**63):
                refused.append((time.time_ns(), "time or sequence out of range", repr(record)))
                continue
            values, source = finite(record.values), (record.plant, record.asset, record.channel)
            rows.setdefault(record.channel, []).append((*record[:5], _encode(values)))
            if not values.keys() <= self._listed.get(source, set()):
                unlisted.setdefault(source, set()).update(values)
        with self._failures(), self._db as db:
            for channel, of_channel in rows.items():
                new += db.executemany(_INSERT.format(_TABLES[channel]), of_channel).rowcount
            db.executemany(_INSERT_EVENT, [(r.plant, *e) for r in records for e in r.events])
            db.executemany(_INSERT_SIGNAL, [(*s, name) for s in unlisted for name in unlisted[s]])
            db.executemany("INSERT INTO refused VALUES (?, ?, ?) ON CONFLICT DO NOTHING", refused)
        for source, names in unlisted.items():
            self._listed.setdefault(source, set()).update(names)
        return Added(new, len(refused))

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        with self._failures(), self._db:
            self._db.executemany(_INSERT_EVENT, [(plant, *event) for plant, event in events])

    def add_plan(self, plant: str, steps: Sequence[Step]) -> None:
        with self._failures(), self._db as db:
            db.execute("BEGIN IMMEDIATE")
            removed, kept = plans.succession(self.plan(plant, steps[0].start_ns, LATEST_NS), steps)
            gone = [(plant, step.start_ns) for step in removed]
            db.executemany("DELETE FROM plans WHERE plant = ? AND time_ns = ?", gone)
            rows = [(plant, step.start_ns, plans.as_json(step)) for step in kept]
            db.executemany("INSERT INTO plans VALUES (?, ?, ?)", rows)

    def retain(self, span_ns: int) -> None:
        before_ns, deadline_s = in_range(time.time_ns() - span_ns), time.monotonic() + _PRUNING_S
        with self._failures():
            with self._db as db:
                for table in ("events", "plans", "refused"):
                    db.execute(f"DELETE FROM {table} WHERE time_ns < ?", (before_ns,))
            for plant, asset, channel in self._signals():
                table = _TABLES[channel]
                old = f"SELECT rowid FROM {table} WHERE plant = ? AND asset = ? AND time_ns < ?"
                delete = f"DELETE FROM {table} WHERE rowid IN ({old} LIMIT {_PRUNED_AT_ONCE})"
                deleted = _PRUNED_AT_ONCE
                while deleted == _PRUNED_AT_ONCE:
                    with self._db as db:
                        deleted = db.execute(delete, (plant, asset, before_ns)).rowcount
                    if deleted and time.monotonic() > deadline_s:
                        return

    def holdings(self) -> list[Holding]:
        found = []
        with self._failures():
            for (plant, asset, channel), names in self._signals().items():
                where = f"FROM {_TABLES[channel]} WHERE plant = ?1 AND asset = ?2"
                # Only an aggregate that stands alone is read off the index.
                query = f"SELECT (SELECT min(time_ns) {where}), (SELECT max(time_ns) {where})"
                first_ns, last_ns = self._db.execute(query, (plant, asset)).fetchone()
                if first_ns is not None:
                    found.append(Holding(plant, asset, channel, first_ns, last_ns, tuple(names)))
        return found

    def _signals(self) -> dict[tuple[str, str, Channel], list[str]]:
        found: dict[tuple[str, str, Channel], list[str]] = {}
        for plant, asset, channel, name in sorted(self._db.execute("SELECT * FROM signals")):
            found.setdefault((plant, asset, channel), []).append(name)
        return found

    def count(self, plant: str, channel: Channel = "telemetry") -> int:
        with self._failures():
            query = f"SELECT count(*) FROM {_TABLES[channel]} WHERE plant = ?"
            return int(self._db.execute(query, (plant,)).fetchone()[0])

    def between(
        self, plant: str, asset: str, start_ns: int, end_ns: int, channel: Channel = "telemetry"
    ) -> Iterator[Record]:
        times = "time_ns >= ? AND time_ns < ? ORDER BY time_ns, rowid"
        return self._records(channel, times, plant, asset, in_range(start_ns), in_range(end_ns))

    def latest(
        self, plant: str, asset: str, time_ns: int, channel: Channel = "telemetry"
    ) -> Record | None:
        times = "time_ns <= ? ORDER BY time_ns DESC, rowid DESC LIMIT 1"
        records = list(self._records(channel, times, plant, asset, in_range(time_ns)))
        return records[0] if records else None

    def _records(self, channel: Channel, times: str, *arguments: str | int) -> Iterator[Record]:
        query = f"SELECT * FROM {_TABLES[channel]} WHERE plant = ? AND asset = ? AND {times}"
        with self._failures():
            for *identity, signals in self._db.execute(query, arguments):
                yield Record._make((*identity, json.loads(signals), channel, ()))

    def summaries(
        self, of: Holding, start_ns: int, end_ns: int, width_ns: int
    ) -> dict[str, list[Summary]]:
        origin_ns = start_ns - start_ns % width_ns
        given = {"plant": of.plant, "asset": of.asset, "signals": json.dumps(of.signals)}
        times = {"start": start_ns, "end": end_ns, "origin": origin_ns, "width": width_ns}
        query, found = _SUMMARIES.format(_TABLES[of.channel]), dict[str, list[Summary]]()
        with self._failures():
            arguments = given | {name: in_range(time_ns) for name, time_ns in times.items()}
            for name, slot, *figures in self._db.execute(query, arguments):
                found.setdefault(name, []).append(Summary(origin_ns + slot * width_ns, *figures))
        return found

    def events(self, plant: str, start_ns: int, end_ns: int, most: int = 0) -> list[Event]:
        query = "SELECT * FROM events WHERE plant = ? AND time_ns >= ? AND time_ns < ?"
        query += " ORDER BY time_ns DESC, rowid DESC LIMIT ?"
        with self._failures():
            arguments = plant, in_range(start_ns), in_range(end_ns), most or -1
            return [Event._make(row[1:]) for row in self._db.execute(query, arguments)][::-1]

    def plan(self, plant: str, start_ns: int, end_ns: int) -> list[Step]:
        query = (
            "SELECT step FROM plans WHERE plant = ? AND time_ns BETWEEN ? AND ? ORDER BY time_ns"
        )
        with self._failures():
            rows = self._db.execute(query, (plant, *plans.reach(start_ns, end_ns)))
            return plans.overlapping([plans.from_json(text) for (text,) in rows], start_ns, end_ns)

    def close(self) -> None:
        """The last to close leaves one plain file, which reading does not change."""
        with suppress(sqlite3.Error):
            if not self._read_only:
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            why = getattr(error, "strerror", None) or error
            raise StoreDown(f"Cannot use {self._path} as the history: {why}.") from None
