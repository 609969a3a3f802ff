"""The thread that writes, so that a slow or dead database never holds up the bus."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from h2twin.errors import H2TwinError
from h2twin.v1.historian_pb2 import Ack
from h2twin_services.historian.store import Event, Record, Step, Store

MOST_WAITING = 50_000
"""Samples. More are not taken, and their senders try again."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.25, 8.0
_MOST_PLANS = 1000
_BOOK_EVERY_S, _PRUNE_EVERY_S = 1.0, 10.0
_PATIENCE_S = 4.0
_log = logging.getLogger(__name__)


@dataclass
class _Batch:
    """What its senders keep until it is acknowledged, so that we need not."""

    records: list[Record] = field(default_factory=list)
    events: list[tuple[str, Event]] = field(default_factory=list)
    acks: list[tuple[str, Ack]] = field(default_factory=list)


class Scribe:
    """Writes all that has gathered during the last write as one batch, and only then acknowledges
    it. Nobody sends a plan or a status again, so those wait here until the database is back."""

    def __init__(
        self,
        store: Store,
        acknowledge: Callable[[str, Ack], None],
        retention_ns: int | None = None,
        book: Callable[[Store], bool] | None = None,
    ) -> None:
        self._store, self._acknowledge = store, acknowledge
        self._retention_ns, self._book = retention_ns, book
        kinds = ("stored", "repeated", "set_aside", "expired")
        self._counts = {f"samples_{kind}": 0 for kind in kinds} | {"store_failures": 0}
        self._batch = _Batch()
        self._plans: deque[tuple[str, list[Step], list[tuple[str, Event]]]] = deque(
            maxlen=_MOST_PLANS
        )
        self._statuses: deque[Record] = deque(maxlen=MOST_WAITING)
        self._lock, self._work, self._end = threading.Lock(), threading.Event(), threading.Event()
        self._trouble: str | None = None
        self._booked_s = self._pruned_s = -math.inf
        self._unbooked = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._end.set()
        self._work.set()
        self._thread.join(_PATIENCE_S)

    @property
    def is_writing(self) -> bool:
        return self._thread.is_alive()

    @property
    def is_full(self) -> bool:
        return max(len(self._batch.records), len(self._batch.acks)) >= MOST_WAITING

    @property
    def counts(self) -> dict[str, int]:
        return self._counts | {"store_down": int(self._trouble is not None)}

    def take(
        self,
        topic: str,
        ack: Ack,
        records: Sequence[Record] = (),
        events: Sequence[tuple[str, Event]] = (),
    ) -> None:
        with self._lock:
            self._batch.records += records
            self._batch.events += events
            self._batch.acks.append((topic, ack))

    def take_plan(self, plant: str, steps: list[Step], events: Sequence[Event] = ()) -> None:
        with self._lock:
            self._plans.append((plant, steps, [(plant, event) for event in events]))

    def take_statuses(self, records: Sequence[Record]) -> None:
        with self._lock:
            self._statuses += records

    def wake(self) -> None:
        self._work.set()

    def _run(self) -> None:
        pause_s, is_last = FIRST_PAUSE_S, False
        while not is_last:
            self._work.wait(_BOOK_EVERY_S)
            self._work.clear()
            is_last = self._end.is_set()
            try:
                self._write()
                self._tend(is_last)
            except H2TwinError as error:
                if str(error) != self._trouble:
                    _log.warning("%s Senders keep their samples until it is back.", error)
                self._trouble = str(error)
                self._counts["store_failures"] += 1
                self._end.wait(pause_s)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)
            else:
                pause_s = pause_s if self._trouble else FIRST_PAUSE_S

    def _write(self) -> None:
        store, counts = self._store, self._counts
        with self._lock:
            batch, self._batch = self._batch, _Batch()
            plans, statuses = list(self._plans), list(self._statuses)
        for plan in plans:
            plant, steps, events = plan
            store.add_plan(plant, steps)
            if events:
                store.add_events(events)
            with self._lock:
                if self._plans[0] is plan:  # unless it has been pushed out meanwhile
                    self._plans.popleft()
        if batch.events:
            store.add_events(batch.events)
        if batch.records:
            added = store.add(batch.records)
            counts["samples_stored"] += added.new
            counts["samples_repeated"] += max(0, len(batch.records) - sum(added))
            self._count("samples_set_aside", added.set_aside, "are kept as text under `refused`")
            self._count("samples_expired", added.expired, "were older than the database keeps")
            self._unbooked = True
        for topic, ack in batch.acks:
            self._acknowledge(topic, ack)
        if self._trouble and batch.acks:
            self._recover()
        if statuses:
            store.add(statuses)
            with self._lock:
                while self._statuses and self._statuses[0].sequence <= statuses[-1].sequence:
                    self._statuses.popleft()
            if self._trouble:
                self._recover()

    def _recover(self) -> None:
        _log.warning("The history is written again.")
        self._trouble = None

    def _count(self, name: str, more: int, what: str) -> None:
        before = self._counts[name]
        self._counts[name] += more
        if (before + more).bit_length() > before.bit_length():  # a flood cannot fill the log
            _log.warning("So far %d samples %s.", before + more, what)

    def _tend(self, is_last: bool) -> None:
        now_s = time.monotonic()
        if self._book and self._unbooked and (is_last or now_s - self._booked_s >= _BOOK_EVERY_S):
            self._booked_s = now_s
            while (unbooked := self._book(self._store)) and is_last:
                pass
            self._unbooked = unbooked
        if self._retention_ns and now_s - self._pruned_s >= _PRUNE_EVERY_S:
            self._pruned_s = now_s
            self._store.retain(self._retention_ns)
