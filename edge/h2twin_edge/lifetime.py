"""When a long-running process must stop: on a signal, or when the process that started it dies."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LIFELINE = "H2TWIN_LIFELINE"
"""Set by a parent that holds the other end of standard input. The system closes that end however
the parent dies, SIGKILL included."""

GRACE_S = 5.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Stop:
    """A flag. Unlike `threading.Event` it takes no lock, so a signal handler may set it."""

    def __init__(self) -> None:
        self.requested = False
        self.signal: int | None = None

    def wait(self, seconds: float) -> bool:
        if not self.requested:
            time.sleep(seconds)
        return self.requested


@contextmanager
def stop_requests() -> Iterator[Stop]:
    """Turn Ctrl-C, SIGTERM, a closed terminal and a dead parent into a request to stop."""
    stop = Stop()

    def on_signal(number: int, _frame: object) -> None:
        stop.signal, stop.requested = number, True

    # Under nohup, the user has asked for SIGHUP to be ignored.
    wanted = [n for n in _SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, on_signal) for number in wanted}
    if os.environ.pop(LIFELINE, None):
        threading.Thread(target=_outlive_no_parent, args=(stop,), daemon=True).start()
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _outlive_no_parent(stop: Stop) -> None:
    while os.read(0, 4096):
        pass
    stop.requested = True
    time.sleep(GRACE_S)
    os._exit(1)
