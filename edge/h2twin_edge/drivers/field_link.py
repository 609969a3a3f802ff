"""A connection to a device, and the thread that makes a new one whenever it breaks."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Protocol

from h2twin.schema.point import Point
from h2twin_edge.rig import DeviceLost

CONNECT_S = 5.0
"""For a connection with its handshake. No cycle waits for it."""
PAUSES_S = (0.05, 0.2, 0.5, 1.0)
"""Between attempts to connect; the last one repeats."""


class Refused(DeviceLost):
    """The device has answered, with a no. The connection is still good."""


class Link(Protocol):
    """One connection. A deadline is in `time.monotonic`; nothing is sent after it, or twice."""

    def read(self, points: Mapping[str, Point], deadline: float) -> dict[str, float | str]:
        """For each point the device's own number, or the reason why it has none."""

    def write(self, numbers: Sequence[tuple[Point, float]], deadline: float) -> None:
        """If some are refused, the others are still written: they may be the safe state."""

    def abort(self) -> None:
        """End at once, and discard what has not left this computer."""

    def close(self) -> None: ...


Opener = Callable[[], Link]
"""Returns only once the device has answered, so that no write piles up before a frozen one."""


def time_left(deadline: float) -> float:
    if (left := deadline - time.monotonic()) <= 0:
        raise DeviceLost("no answer in time")
    return left


class Line:
    """Lends its link to one thread, and replaces it in the background."""

    def __init__(self, opener: Opener) -> None:
        self._opener = opener
        self._changed = threading.Condition()
        self._link: Link | None = None
        self._cause = "not connected"
        self._hopeful = True
        """The first attempt after a loss is worth a wait: it may carry the safe state."""
        self._closed = False
        threading.Thread(target=self._keep_connected, name="device", daemon=True).start()

    @contextmanager
    def link(self, deadline: float) -> Iterator[Link]:
        with self._changed:
            self._changed.wait_for(lambda: not self._hopeful, deadline - time.monotonic())
            self._hopeful = False
            if (link := self._link) is None:
                raise DeviceLost(self._cause)
        try:
            yield link
        except Refused:
            raise
        except BaseException as error:
            # An answer may still come, and must not be taken for that of the next request.
            link.abort()
            with self._changed:
                self._link, self._cause, self._hopeful = None, _reason(error), True
                self._changed.notify_all()
            if isinstance(error, Exception):
                raise DeviceLost(_reason(error)) from error
            raise

    def close(self) -> None:
        with self._changed:
            link, self._link = self._link, None
            self._closed, self._hopeful, self._cause = True, False, "the driver is closed"
            self._changed.notify_all()
        if link:
            link.close()

    def _keep_connected(self) -> None:
        failures = 0
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._link is None or self._closed)
                if self._closed:
                    return
            link, cause = None, ""
            try:
                link, failures = self._opener(), 0
            except Exception as error:  # whatever a library raises, the next attempt must follow
                cause = _reason(error)
            with self._changed:
                if self._closed:
                    break
                self._link, self._cause, self._hopeful = link, cause, False
                self._changed.notify_all()
                if link is None:
                    pause_s = PAUSES_S[min(failures, len(PAUSES_S) - 1)]
                    self._changed.wait_for(lambda: self._closed, pause_s)
                    failures += 1
        if link:
            link.close()


def _reason(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
