"""When cycles are due, and how long they take."""

from collections import deque

from h2twin.v1.runtime_pb2 import Timing
from h2twin_edge.clock import Clock

WINDOW = 1000


class Pacer:
    """Cycles fall on multiples of the period: they never drift, and meet each step's edge."""

    def __init__(self, clock: Clock, period_ns: int, last_ns: int | None = None) -> None:
        """A clock that waits goes on from `last_ns`, a cycle of an earlier start."""
        self.next_ns = None if last_ns is None or not clock.waits else last_ns + period_ns
        self._clock, self._period_ns = clock, period_ns
        self._latencies_s: deque[float] = deque(maxlen=WINDOW)
        self._worst_s, self._cycles, self._overruns = 0.0, 0, 0

    def due_ns(self) -> int | None:
        """On a clock that does not wait, missed cycles are skipped and never made up in a burst."""
        period_ns, now_ns = self._period_ns, self._clock.now()
        if now_ns is None:
            return None
        latest_ns = now_ns - now_ns % period_ns
        if self.next_ns is None:
            self.next_ns = latest_ns
        elif not self._clock.waits:
            self._overruns += max(0, latest_ns - self.next_ns) // period_ns
            # A clock that is set back must not leave the rig without cycles until it catches up.
            if not latest_ns <= self.next_ns <= latest_ns + period_ns:
                self.next_ns = latest_ns
        return self.next_ns if self.next_ns <= now_ns else None

    def completed(self, latency_s: float) -> None:
        assert self.next_ns is not None
        self.next_ns += self._period_ns
        self._latencies_s.append(latency_s)
        self._worst_s = max(self._worst_s, latency_s)
        self._cycles += 1
        if not self._clock.waits and (self._clock.now() or 0) > self.next_ns:
            self._overruns += 1

    def wall_s_left(self) -> float:
        if self.next_ns is None:
            return float("inf") if self._clock.now() is None else 0.0
        return self._clock.wall_s_until(self.next_ns)

    def timing(self) -> Timing:
        ordered = sorted(self._latencies_s.copy()) or [0.0]
        return Timing(
            median_latency_s=ordered[len(ordered) // 2],
            p99_latency_s=ordered[len(ordered) * 99 // 100],
            worst_latency_s=self._worst_s,
            cycles=self._cycles,
            overruns=self._overruns,
        )
