"""The `Store` on InfluxDB."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from h2twin.errors import InputError
from h2twin_services.historian import plans
from h2twin_services.historian.influx import names
from h2twin_services.historian.influx.link import Link
from h2twin_services.historian.influx.writing import (
    ARRIVAL,
    FORMAT,
    SEQUENCE,
    Writer,
    event_of,
    step_of,
)
from h2twin_services.historian.store import (
    LATEST_NS,
    Added,
    Channel,
    Event,
    Holding,
    Record,
    Step,
    StoreDown,
    Summary,
    in_range,
)

MEASUREMENTS = {*get_args(Channel), "events", "plans", "planned", "signals", "refused"}
PAGE_ROWS = 2000
_NOT_SIGNALS = {"time", "plant", "asset", "boot", "tie", SEQUENCE, ARRIVAL}


class InfluxStore:
    def __init__(self, url: str, *, read_only: bool = False) -> None:
        self._link, self._read_only = Link(url), read_only
        self._writer = Writer(self._link)
        self._is_ready = False
        self._retained_ns: int | None = None

    def add(self, records: Sequence[Record]) -> Added:
        with self._ready():
            return self._writer.add(records)

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        with self._ready():
            self._writer.add_events(events)

    def add_plan(self, plant: str, steps: Sequence[Step]) -> None:
        with self._ready():
            stored = self.plan(plant, steps[0].start_ns, LATEST_NS)
            self._writer.add_plan(plant, *plans.succession(stored, steps))

    def retain(self, span_ns: int) -> None:
        with self._ready() as link:
            if span_ns == self._retained_ns:
                return
            if others := {row["name"] for row in link.rows("SHOW MEASUREMENTS")} - MEASUREMENTS:
                raise InputError(
                    f"--retention would also delete {min(others)}, which is not h2twin's, from "
                    f"{link}. Give h2twin a database of its own."
                )
            link.retain(span_ns)
            self._retained_ns = span_ns

    def holdings(self) -> list[Holding]:
        channels: tuple[Channel, ...] = get_args(Channel)
        ends = [
            f'SELECT {end}("{SEQUENCE}") FROM "{channel}" GROUP BY "plant", "asset"'
            for channel in channels
            for end in ("first", "last")
        ]
        with self._ready() as link:
            listed, *answers = link.query('SELECT last("format") FROM "signals" GROUP BY *', *ends)
        signals: dict[tuple[str, ...], list[str]] = {}
        for tags, _ in listed:
            *source, name = (
                names.original(tags.get(k, "")) for k in ("plant", "asset", "channel", "signal")
            )
            signals.setdefault(tuple(source), []).append(name)
        times: dict[tuple[str, str, Channel], list[int]] = {}
        for index, answer in enumerate(answers):
            for tags, (row,) in answer:
                plant, asset = names.original(tags["plant"]), names.original(tags["asset"])
                times.setdefault((plant, asset, channels[index // 2]), []).append(row["time"])
        return sorted(
            Holding(*source, min(found), max(found), tuple(sorted(signals[source])))
            for source, found in times.items()
            if source in signals
        )

    def count(self, plant: str, channel: Channel = "telemetry") -> int:
        query = f'SELECT count("{SEQUENCE}") FROM "{channel}" WHERE {names.where(plant=plant)}'
        return sum(row["count"] for row in self._rows(query))

    def between(
        self, plant: str, asset: str, start_ns: int, end_ns: int, channel: Channel = "telemetry"
    ) -> Iterator[Record]:
        source = f'FROM "{channel}" WHERE {names.where(plant=plant, asset=asset)}'
        for rows in self._pages(source, start_ns, end_ns, PAGE_ROWS):
            rows.sort(key=lambda row: (row["time"], row[ARRIVAL]))
            yield from (_record(plant, asset, channel, row) for row in rows)

    def latest(
        self, plant: str, asset: str, time_ns: int, channel: Channel = "telemetry"
    ) -> Record | None:
        source = f'FROM "{channel}" WHERE {names.where(plant=plant, asset=asset)}'
        rows = next(self._pages(source, -(2**63), time_ns + 1, 2, newest_first=True), [])
        row = max(rows, key=lambda row: (row["time"], row[ARRIVAL]), default=None)
        return _record(plant, asset, channel, row) if row else None

    def summaries(
        self, of: Holding, start_ns: int, end_ns: int, width_ns: int
    ) -> dict[str, list[Summary]]:
        source = f'FROM "{of.channel}" WHERE {names.where(plant=of.plant, asset=of.asset)}'
        source += f" AND {_during(start_ns, end_ns)} GROUP BY time({width_ns}ns) fill(none)"
        fields = [names.identifier(names.stored_signal(name)) for name in of.signals]
        with self._ready() as link:
            answers = link.query(
                *(f"SELECT mean({f}), min({f}), max({f}) {source}" for f in fields)
            )
        return {
            name: [Summary(r["time"], *(float(r[k]) for k in ("mean", "min", "max"))) for r in rows]
            for name, answer in zip(of.signals, answers, strict=True)
            for _, rows in answer
        }

    def events(self, plant: str, start_ns: int, end_ns: int, most: int = 0) -> list[Event]:
        source, rows = f'FROM "events" WHERE {names.where(plant=plant)}', []
        for page in self._pages(source, start_ns, end_ns, PAGE_ROWS, newest_first=True):
            rows += page
            if 0 < most <= len(rows):
                break
        rows.sort(key=lambda row: (row["time"], int(row["tie"])))
        return [event_of(row) for row in rows[-most:]]

    def plan(self, plant: str, start_ns: int, end_ns: int) -> list[Step]:
        source = f'FROM "plans" WHERE {names.where(plant=plant)}'
        pages = self._pages(source, *plans.reach(start_ns, end_ns), PAGE_ROWS)
        steps = [step_of(row) for rows in pages for row in rows if row["current"]]
        return plans.overlapping(steps, start_ns, end_ns)

    def close(self) -> None:
        self._link.close()

    def _pages(
        self, source: str, start_ns: int, end_ns: int, size: int, *, newest_first: bool = False
    ) -> Iterator[list[dict[str, Any]]]:
        """No instant is split between two pages."""
        order = "DESC" if newest_first else "ASC"
        while True:
            during = _during(start_ns, end_ns)
            rows = self._rows(f"SELECT * {source} AND {during} ORDER BY time {order} LIMIT {size}")
            if len(rows) < size:
                yield rows
                return
            edge_ns = rows[-1]["time"]
            if whole := [row for row in rows if row["time"] != edge_ns]:
                yield whole
                start_ns, end_ns = (start_ns, edge_ns + 1) if newest_first else (edge_ns, end_ns)
            else:
                size *= 2

    def _rows(self, statement: str) -> list[dict[str, Any]]:
        with self._ready() as link:
            return link.rows(statement)

    @contextmanager
    def _ready(self) -> Iterator[Link]:
        """What answers after an outage may be another version, or an empty database."""
        link = self._link
        try:
            if not self._is_ready:
                if not self._read_only:
                    link.prepare(f"signals format={FORMAT}i")
                for row in link.rows('SELECT max("format") FROM "signals"'):
                    if row["max"] != FORMAT:
                        why = f"it has format {row['max']}; this h2twin reads {FORMAT}"
                        raise InputError(f"Cannot use {link}: {why}.")
                self._is_ready = True
            yield link
        except StoreDown:
            self._is_ready, self._retained_ns = False, None
            raise


def _during(start_ns: int, end_ns: int) -> str:
    return f"time >= {in_range(start_ns)} AND time < {in_range(end_ns)}"


def _record(plant: str, asset: str, channel: Channel, row: dict[str, Any]) -> Record:
    values = {
        names.original(name): float(value)
        for name, value in row.items()
        if isinstance(value, int | float) and name not in _NOT_SIGNALS
    }
    boot_id = names.original(row["boot"])
    return Record(plant, asset, boot_id, row[SEQUENCE], row["time"], values, channel)
