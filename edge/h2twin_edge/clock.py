"""Plant time, in whole nanoseconds since 1970 UTC. Nothing in the live loop reads another clock
to decide what the plant does; wall time only paces waits and retries."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Protocol

from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from h2twin.blocks.quota import HOUR as HOUR
from h2twin.blocks.quota import MINUTE as MINUTE
from h2twin.blocks.quota import SECOND as SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def nanoseconds(when: datetime | timedelta) -> int:
    span = when - _EPOCH if isinstance(when, datetime) else when
    return span // timedelta(microseconds=1) * 1000


def as_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def stamp(time_ns: int) -> Timestamp:
    return Timestamp(seconds=time_ns // SECOND, nanos=time_ns % SECOND)


def duration(span_ns: int) -> Duration:
    return Duration(seconds=span_ns // SECOND, nanos=span_ns % SECOND)


def unstamp(timestamp: Timestamp) -> int:
    return timestamp.seconds * SECOND + timestamp.nanos


class Clock(Protocol):
    @property
    def waits(self) -> bool:
        """Whether time waits for those who follow it, so that they must skip nothing."""

    def now(self) -> int | None:
        """None until the time is known."""

    def wall_s_until(self, time_ns: int) -> float:
        """How long to sleep for that instant; infinite if only a message can bring it."""


class RealClock:
    waits = False

    def now(self) -> int:
        return time.time_ns()

    def wall_s_until(self, time_ns: int) -> float:
        return max(0.0, (time_ns - self.now()) / SECOND)


class AcceleratedClock:
    """Runs `speed` times as fast as the wall clock, from `start_ns`."""

    waits = False

    def __init__(
        self, start_ns: int, speed: float, wall_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._speed, self._wall_s = speed, wall_s
        self.set(start_ns)

    def set(self, time_ns: int) -> None:
        self._origin_ns, self._origin_s = time_ns, self._wall_s()

    def now(self) -> int:
        return self._origin_ns + round((self._wall_s() - self._origin_s) * self._speed * SECOND)

    def wall_s_until(self, time_ns: int) -> float:
        return max(0.0, (time_ns - self.now()) / SECOND / self._speed)


class SteppedClock:
    """Moves only when it is told to, and never back."""

    waits = True

    def __init__(self) -> None:
        self._now: int | None = None

    def advance_to(self, time_ns: int) -> None:
        self._now = time_ns if self._now is None else max(self._now, time_ns)

    def now(self) -> int | None:
        return self._now

    def wall_s_until(self, time_ns: int) -> float:
        return 0.0 if self._now is not None and time_ns <= self._now else math.inf
