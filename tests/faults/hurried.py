"""`h2twin edge` on a clock that the test sets in place of the real one, so that an hour is short.

The edge runs as it does in real time, with all its threads, and the clock waits for neither bus
nor disk. It only skips the idle time between cycles, up to the instant in a file.
"""

import os
from pathlib import Path

from h2twin_edge import clock
from h2twin_services.cli.main import main


class HurriedClock:
    waits = False

    def __init__(self):
        self._now_ns = self._until_ns = int(os.environ["HURRIED_FROM_NS"])

    def now(self):
        return self._now_ns

    def wall_s_until(self, time_ns):
        if time_ns > self._until_ns:
            self._until_ns = int(Path("until_ns").read_text())
        if time_ns > self._until_ns:
            return 0.05
        self._now_ns = max(self._now_ns, time_ns)
        return 0.0


if __name__ == "__main__":
    clock.RealClock = HurriedClock
    main()
