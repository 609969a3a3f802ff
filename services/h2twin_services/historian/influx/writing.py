"""Samples, events and plans as points, each exactly once.

InfluxDB knows a point by its tags and its time, and lets a second write change it. So what may be
there already is looked up first. Two things at one instant are kept apart by the tag `tie`.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from h2twin_edge.clock import HOUR
from h2twin_services.historian import plans
from h2twin_services.historian.influx import names
from h2twin_services.historian.influx.link import Link
from h2twin_services.historian.store import Added, Channel, Event, Record, Step, finite, in_range

FORMAT = 1
SEQUENCE, ARRIVAL = "@sequence", "@arrival"
_STATEMENTS_AT_ONCE = 200
_MOST_REMEMBERED = 50_000
_LONGEST_TEXT = 15_000
"""Encoded, it stays within the 64 kB that a string may have."""


class _Stream(NamedTuple):
    channel: Channel
    plant: str
    asset: str
    boot: str

    def source(self) -> str:
        where = names.where(plant=self.plant, asset=self.asset, boot=self.boot)
        return f'FROM "{self.channel}" WHERE {where}'


class Writer:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._newest_ns: dict[_Stream, float] = {}
        """Nothing of the stream is later, so a later sample needs no look-up."""
        self._doubtful: set[_Stream] = set()
        """After a failed write, InfluxDB may show a point that is not on its disk."""
        self._listed: dict[_Stream, tuple[int, set[str]]] = {}
        self._arrival = 0

    def add(self, records: Sequence[Record]) -> Added:
        self.add_events([(record.plant, event) for record in records for event in record.events])
        if len(self._newest_ns) > _MOST_REMEMBERED:
            self._newest_ns, self._listed = {}, {}
        first = max(self._arrival + 1, time.time_ns())
        self._arrival = first + len(records)
        streams: dict[_Stream, dict[int, tuple[int, Record]]] = defaultdict(dict)
        for arrival, r in enumerate(records, first):
            stream = _Stream(r.channel, r.plant, r.asset, r.boot_id)
            streams[stream].setdefault(r.sequence, (arrival, r))
        present, listing, lines, new = self._present(streams), list[str](), list[str](), 0
        for stream, arrived in streams.items():
            known = {row[SEQUENCE]: row for row in present.get(stream, ())}
            taken = {row["time"] for row in known.values()}
            key = stream.channel + names.tags(
                asset=stream.asset, boot=stream.boot, plant=stream.plant
            )
            for sequence, (arrival, record) in arrived.items():
                if (row := known.get(sequence)) is None:
                    tie = sequence if record.time_ns in taken else None
                    lines.append(_line(key, tie, record, arrival))
                    listing += self._listing(stream, record)
                    taken.add(record.time_ns)
                    new += 1
                elif stream in self._doubtful:
                    lines.append(_line(key, row.get("tie"), record, row[ARRIVAL]))
            self._newest_ns[stream] = max(self._newest_ns[stream], *taken)
        try:
            self._link.write(listing)
            refused, expired = self._link.write(lines)
            self._set_aside(refused)
        except BaseException:
            self._doubtful.update(streams)
            self._listed = {}
            raise
        return Added(max(0, new - len(refused) - expired), len(refused), expired)

    def _present(
        self, streams: dict[_Stream, dict[int, tuple[int, Record]]]
    ) -> dict[_Stream, list[dict[str, Any]]]:
        """The stored points among the times of these records."""
        unknown = [stream for stream in streams if stream not in self._newest_ns]
        last = self._ask({s: f'SELECT last("{SEQUENCE}") {s.source()}' for s in unknown})
        for stream, rows in last.items():
            self._newest_ns[stream] = rows[0]["time"] if rows else -float("inf")
        questions = {}
        for stream, arrived in streams.items():
            newest_ns = self._newest_ns[stream]
            if times := [r.time_ns for _, r in arrived.values() if r.time_ns <= newest_ns]:
                during = f"time >= {in_range(min(times))} AND time <= {in_range(max(times))}"
                select = f'SELECT "{SEQUENCE}", "{ARRIVAL}", "tie"'
                questions[stream] = f"{select} {stream.source()} AND {during}"
        return self._ask(questions)

    def _ask(self, questions: dict[_Stream, str]) -> dict[_Stream, list[dict[str, Any]]]:
        statements, answers = list(questions.values()), []
        for at in range(0, len(statements), _STATEMENTS_AT_ONCE):
            for found in self._link.query(*statements[at : at + _STATEMENTS_AT_ONCE]):
                answers.append([row for series in found for row in series.rows])
        return dict(zip(questions, answers, strict=True))

    def _listing(self, stream: _Stream, record: Record) -> list[str]:
        """InfluxDB lists fields by measurement only, so `signals` says whose they are. Each is
        listed again every hour, or the entry would expire before its samples."""
        hour, listed = self._listed.get(stream, (None, set[str]()))
        if hour != record.time_ns // HOUR:
            self._listed[stream] = hour, listed = record.time_ns // HOUR, set()
        if record.values.keys() <= listed:
            return []
        listed |= (unlisted := finite(record.values).keys() - listed)
        key = "signals" + names.tags(asset=stream.asset, channel=stream.channel, plant=stream.plant)
        return [f"{key}{names.signal_tag(n)} format={FORMAT}i {record.time_ns}" for n in unlisted]

    def _set_aside(self, refused: dict[str, str]) -> None:
        """A long line is kept in parts."""
        lines = []
        for line, why in refused.items():
            self._arrival = max(self._arrival + 1, time.time_ns())
            for part, at in enumerate(range(0, len(line), _LONGEST_TEXT)):
                text = names.string_field(line[at : at + _LONGEST_TEXT])
                fields = f"why={names.string_field(why)},sample={text}"
                lines.append(f"refused,tie={part} {fields} {self._arrival}")
        if lines and (again := self._link.write(lines).refused):
            raise self._link.refusal(next(iter(again.values())))

    def add_events(self, events: Sequence[tuple[str, Event]]) -> None:
        by_plant: dict[str, dict[Event, None]] = defaultdict(dict)
        for plant, event in events:
            by_plant[plant][event] = None
        lines = []
        for plant, arrived in by_plant.items():
            times = [event.time_ns for event in arrived]
            during = f"time >= {in_range(min(times))} AND time <= {in_range(max(times))}"
            query = f'SELECT * FROM "events" WHERE {names.where(plant=plant)} AND {during}'
            ties = {event_of(row): int(row["tie"]) for row in self._link.rows(query)}
            last: dict[int, int] = defaultdict(int)
            for event, tie in ties.items():
                last[event.time_ns] = max(last[event.time_ns], tie)
            for event in arrived:
                if event not in ties:
                    last[event.time_ns] = ties[event] = last[event.time_ns] + 1
                key = "events" + names.tags(asset=event.asset, plant=plant, tie=str(ties[event]))
                fields = (f"{n}={names.string_field(getattr(event, n))}" for n in Event._fields[2:])
                lines.append(f"{key} {','.join(fields)} {event.time_ns}")
        self._set_aside(self._link.write(lines).refused)

    def add_plan(self, plant: str, removed: Sequence[Step], kept: Sequence[Step]) -> None:
        """InfluxDB 3 cannot delete, so a replaced point is marked. `plans` is what we read back,
        and comes last: until it is written, a repeat finds the same points to mark."""
        values = {place: "current=false" for step in removed for place, _ in _columns(plant, step)}
        for step in kept:
            values |= {place: f"current=true,value={v!r}" for place, v in _columns(plant, step)}
        key = "plans" + names.tags(plant=plant)
        steps = {(key, step.start_ns): "current=false" for step in removed}
        for step in kept:
            # Notes and all, a step of a large plant may be longer than one string.
            text = plans.as_json(step)
            parts = [text[at : at + _LONGEST_TEXT] for at in range(0, len(text), _LONGEST_TEXT)]
            fields = [f"step{n}={names.string_field(part)}" for n, part in enumerate(parts)]
            fields += [
                f"{n}={names.string_field(getattr(step, n))}" for n in ("status", "currency")
            ]
            fields += [f"best_effort={float(step.status == 'best_effort')}", f"parts={len(parts)}i"]
            fields += [f"fallback={float(step.status == 'fallback')}"]
            fields += [f"synthetic_prices={float(step.synthetic_prices)}", "current=true"]
            steps[key, step.start_ns] = ",".join(fields)
        for points in (values, steps):
            lines = [f"{key} {fields} {time_ns}" for (key, time_ns), fields in points.items()]
            self._set_aside(self._link.write(lines).refused)


def _line(key: str, tie: object, record: Record, arrival: int) -> str:
    fields = "".join([f",{names.field_key(n)}={v!r}" for n, v in finite(record.values).items()])
    own = f"{SEQUENCE}={record.sequence}i,{ARRIVAL}={arrival}i"
    return f"{key}{'' if tie is None else f',tie={tie}'} {own}{fields} {record.time_ns}"


def _columns(plant: str, step: Step) -> Iterator[tuple[tuple[str, int], float]]:
    """A rate holds from the start of its step, and a level stands at the end."""
    prices = {
        "grid.price_per_mwh": step.price_per_mwh,
        "grid.forecast_per_mwh": step.forecast_per_mwh,
    }
    known = {column: price for column, price in prices.items() if price is not None}
    for column, value in {**step.values, **known}.items():
        asset, _, signal = column.rpartition(".")
        key = "planned" + names.tags(asset=asset, plant=plant) + names.signal_tag(signal)
        yield (key, step.end_ns if signal.startswith("level_") else step.start_ns), float(value)


def event_of(row: dict[str, Any]) -> Event:
    texts = (names.decoded(row.get(name) or "") for name in Event._fields[2:])
    return Event(names.original(row["asset"]), row["time"], *texts)


def step_of(row: dict[str, Any]) -> Step:
    return plans.from_json("".join(names.decoded(row[f"step{n}"]) for n in range(row["parts"])))
