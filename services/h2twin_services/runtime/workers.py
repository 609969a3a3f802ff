"""Long computations in processes of their own, which are ended the moment their call is.

A solver may take many seconds to notice that it should stop. So one process, the nursery, loads
the code once and forks a worker whenever one is needed, which takes milliseconds. It ends its
workers when told to, and when the server is gone, however that happened.
"""

import importlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple, NoReturn, Protocol, Self

from h2twin.errors import Cancelled, H2TwinError

MOST_CALLS = 16
"""Working or waiting."""
_FORK = 0
"""An order to the nursery. Any other number is a worker to end."""
_LOOK_EVERY_S = 0.02


class Call(Protocol):
    """What a job needs of a gRPC call."""

    def is_active(self) -> bool: ...
    def time_remaining(self) -> float | None: ...


class _Worker(NamedTuple):
    pid: int
    link: Connection


class Workers:
    """`job` is `module:function`. It is called with a request and the call's deadline on the
    monotonic clock, or None. One job runs per core; further calls wait."""

    def __init__(self, job: str, most_calls: int = MOST_CALLS) -> None:
        from h2twin_services.runtime.rpc import cores  # the nursery must fork without gRPC

        self._job = job
        self._calls, self._cores = threading.Semaphore(most_calls), threading.Semaphore(cores())
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        self._open_nursery()
        self._idle.append(self._take())
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            self._close_nursery()

    def run(self, request: object, context: Call) -> Any:
        """What the job returns, or the refusal that it raises."""
        with self._turn(context):
            worker, left_s = self._take(), context.time_remaining()
            # gRPC reports a missing deadline as one that is centuries away.
            deadline = None if left_s is None or left_s > 1e8 else time.monotonic() + left_s
            try:
                worker.link.send((request, deadline))
                while not worker.link.poll(_LOOK_EVERY_S):
                    if not context.is_active():
                        raise Cancelled("The call has ended.")
                result = worker.link.recv()
            except (EOFError, OSError, Cancelled) as error:
                with self._lock:
                    self._end(worker)
                if isinstance(error, Cancelled):
                    raise
                raise H2TwinError("The solver's process died, perhaps short of memory.") from None
            with self._lock:
                self._idle.append(worker)
        if isinstance(result, H2TwinError):
            raise result
        return result

    @contextmanager
    def _turn(self, context: Call) -> Iterator[None]:
        from h2twin_services.runtime.rpc import Busy

        if not self._calls.acquire(blocking=False):
            raise Busy(f"The service has {MOST_CALLS} calls in hand. Try again later.")
        try:
            while not self._cores.acquire(timeout=_LOOK_EVERY_S):
                if not context.is_active():
                    raise Cancelled("The call ended while it waited for its turn.")
            try:
                yield
            finally:
                self._cores.release()
        finally:
            self._calls.release()

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise Cancelled("The service is stopping.")
            if self._nursery.poll() is not None:
                self._close_nursery()
                self._open_nursery()
            while self._idle:
                if not (worker := self._idle.pop()).link.poll():  # only a dead one has news
                    return worker
                self._end(worker)
            ours, theirs = socket.socketpair()
            link = Connection(ours.detach())
            try:
                with theirs:
                    socket.send_fds(self._orders, [_FORK.to_bytes(4)], [theirs.fileno()])
                return _Worker(link.recv(), link)
            except (EOFError, OSError):
                raise H2TwinError("The solver's process did not start.") from None

    def _end(self, worker: _Worker) -> None:
        with suppress(OSError):
            self._orders.sendall(worker.pid.to_bytes(4))
        worker.link.close()

    def _open_nursery(self) -> None:
        self._orders, theirs = socket.socketpair()
        with theirs:
            self._nursery = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._job, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def _close_nursery(self) -> None:
        self._orders.close()
        self._nursery.wait()
        while self._idle:
            self._idle.pop().link.close()


def _nurse(job: Callable[[Any, float | None], object], orders: socket.socket) -> None:
    workers = set()
    lifeline, held = os.pipe()
    with suppress(ConnectionError):
        while (received := socket.recv_fds(orders, 4, 1))[0]:
            order, links = int.from_bytes(received[0]), received[1]
            if order == _FORK:
                if not (pid := os.fork()):
                    orders.close()
                    os.close(held)
                    _work(job, Connection(links[0]), lifeline)
                os.close(links[0])
                workers.add(pid)
            elif order in workers:
                workers.remove(order)
                _kill(order)
    for pid in workers:
        _kill(pid)


def _kill(pid: int) -> None:
    """With all that it has started. Its number cannot be reused before we have waited for it."""
    os.kill(pid, signal.SIGKILL)
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGKILL)
    os.waitpid(pid, 0)


def _work(job: Callable[[Any, float | None], object], link: Connection, lifeline: int) -> NoReturn:
    def outlive_no_nursery() -> None:
        os.read(lifeline, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    try:
        os.setsid()
        threading.Thread(target=outlive_no_nursery, daemon=True).start()
        link.send(os.getpid())
        while True:
            request, deadline = link.recv()
            try:
                result = job(request, deadline)
            except H2TwinError as error:
                result = error
            except Exception as error:
                traceback.print_exc()
                result = H2TwinError(f"The service failed ({type(error).__name__}). See its log.")
            link.send(result)
    finally:
        os._exit(0)


if __name__ == "__main__":
    module, _, function = sys.argv[1].partition(":")
    loaded = getattr(importlib.import_module(module), function)
    _nurse(loaded, socket.socket(fileno=int(sys.argv[2])))
    os._exit(0)  # at once: the server waits for this
