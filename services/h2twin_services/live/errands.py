"""Long work that must not hold up a real plant, nor depend on the speed of the computer."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Self, TypeVar

from h2twin.errors import H2TwinError, InputError
from h2twin_services.live.loop import ATTEMPTS, LiveLoop

PAUSE_S = 10.0
"""For a service that has died to come back."""
Result = TypeVar("Result")
_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())


class Errands:
    """On the real clock, each runs in a thread. A simulated clock stands still for it."""

    def __init__(self, loop: LiveLoop, *, real_clock: bool) -> None:
        self._loop, self._real_clock, self._end = loop, real_clock, threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end.set()

    def begin(
        self, work: Callable[[threading.Event], Result], service: str | None = None
    ) -> Future[Result]:
        """Whatever goes wrong with it is the future's H2TwinError: the plant matters more."""
        future: Future[Result] = Future()
        if self._real_clock:
            arguments = future, lambda: self._persist(work, service)
            threading.Thread(target=_settle, args=arguments, daemon=True).start()
        else:
            _settle(future, lambda: self._loop.attend(work, service))
            self._loop.check()
        return future

    def _persist(self, work: Callable[[threading.Event], Result], service: str | None) -> Result:
        for _ in range(ATTEMPTS - 1 if service else 0):
            try:
                return work(self._end)
            except H2TwinError as error:
                if isinstance(error, InputError) or self._end.wait(PAUSE_S):
                    raise
        return work(self._end)


def _settle(future: Future[Result], work: Callable[[], Result]) -> None:
    try:
        future.set_result(work())
    except H2TwinError as error:
        future.set_exception(error)
    except Exception as error:  # such as that of a user's own model
        _log.exception("An errand failed.")
        future.set_exception(H2TwinError(f"{type(error).__name__}: {error}"))
