"""How often each caller may ask."""

import threading
import time
from collections.abc import Callable

_MOST_REMEMBERED = 1000


class Rates:
    """A token bucket for each caller: `burst` calls at once, and `per_s` in the long run."""

    def __init__(
        self, per_s: float, burst: int, wall_s: Callable[[], float] = time.monotonic
    ) -> None:
        self._per_s, self._burst, self._wall_s = per_s, burst, wall_s
        self._buckets: dict[str, tuple[float, float]] = {}
        self._lock = threading.Lock()

    def allows(self, caller: str) -> bool:
        with self._lock:
            now_s = self._wall_s()
            left, then_s = self._buckets.pop(caller, (self._burst, now_s))
            left = min(self._burst, left + (now_s - then_s) * self._per_s)
            allowed = left >= 1
            self._buckets[caller] = left - allowed, now_s
            if len(self._buckets) > _MOST_REMEMBERED:
                del self._buckets[next(iter(self._buckets))]  # the longest silent
            return allowed
