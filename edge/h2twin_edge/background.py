"""Threads beside the cycles. Whatever blocks or fails in one of them, control goes on."""

import gc
import logging
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler

PATIENCE_S = 1.0
"""For a thread to finish. One that hangs on a disk must not keep the process alive."""
_SWITCH_S = 0.0002
"""Python lets a busy thread run for 5 ms before a waiting one, which would delay a cycle."""
_log = logging.getLogger(__name__)


@contextmanager
def repeating(work: Callable[[], None]) -> Iterator[None]:
    """Call `work` again and again, and once more after the block, for what came last."""
    end = threading.Event()

    def repeat() -> None:
        failures, is_last = 0, False
        while not is_last:
            is_last = end.is_set()
            try:
                work()
            except Exception as error:
                if (failures := failures + 1).bit_count() == 1:
                    _log.warning("Beside the cycles, which go on: %r (%d times)", error, failures)
                end.wait(0.1)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        end.set()
        thread.join(PATIENCE_S)


class _Dropping(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.queue.put_nowait(record)


@contextmanager
def undisturbed() -> Iterator[None]:
    """Keep the log, which may be a full pipe, and Python's own pauses out of the cycles."""
    root, records = logging.getLogger(), queue.Queue[logging.LogRecord](1000)
    handlers, switch_s = root.handlers, sys.getswitchinterval()

    def write() -> None:
        with suppress(queue.Empty):
            record = records.get(timeout=0.1)
            while True:
                for handler in handlers:
                    handler.handle(record)
                record = records.get_nowait()

    gc.freeze()  # else a full collection walks through every imported module
    sys.setswitchinterval(_SWITCH_S)
    root.handlers = [_Dropping(records)]
    try:
        with repeating(write):
            yield
    finally:
        root.handlers = handlers
        sys.setswitchinterval(switch_s)
        gc.unfreeze()
