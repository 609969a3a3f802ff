"""Watching over a running broker."""

from collections.abc import Callable
from contextlib import ExitStack

from h2twin.errors import H2TwinError
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.bus import Bus
from h2twin_edge.lifetime import Stop
from h2twin_services.broker.launch import Broker


def watch_over(broker: Broker, stop: Stop, ready: Callable[[], None]) -> None:
    """Until asked to stop: keep its logins current, and publish what it has refused."""
    with ExitStack() as stack:
        bus = None
        if broker.counts is not None:
            bus = stack.enter_context(Bus(broker.address, topics.of_service("broker")))
        ready()
        while not stop.wait(0.05):
            if not broker.tend():
                raise H2TwinError(f"{broker.engine} has ended.")
            if bus:
                bus.poll()
                bus.report(Status(counts=broker.counts))
