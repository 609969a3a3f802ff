"""What this process can say of itself. Its parts enter themselves here, and `metrics` reads them
when it is asked, so nothing is counted twice and no control cycle does any work for it."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from h2twin_edge.bus import Bus

METRICS = "H2TWIN_METRICS"
"""HOST:PORT, at which to serve them."""

ready = threading.Event()
buses: list["Bus"] = []
servers: list[Callable[[], Mapping[str, int]]] = []
"""For each gRPC server, its counts."""


@contextmanager
def of_server(counts: Callable[[], Mapping[str, int]]) -> Iterator[None]:
    servers.append(counts)
    try:
        yield
    finally:
        servers.remove(counts)


def is_healthy() -> bool:
    return ready.is_set() and all(bus.online for bus in tuple(buses))
