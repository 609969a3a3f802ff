"""Calling a design service as if it were the library."""

import threading

from h2twin.design.designer import gather
from h2twin.design.result import Design
from h2twin.design.study import DEFAULT_DAYS, Inputs, Progress, Study
from h2twin.series.series import Prices
from h2twin.v1.design_pb2_grpc import DesignServiceStub
from h2twin_edge.address import Address
from h2twin_services.design import wire
from h2twin_services.runtime.streams import followed


class DesignClient:
    """`address` is HOST:PORT. Each call opens its own channel, so there is nothing to close."""

    def __init__(self, address: str) -> None:
        self.address = Address.parse(address)

    def design(
        self,
        study: Study,
        inputs: Inputs | Prices | None = None,
        *,
        days: int | None = DEFAULT_DAYS,
        time_limit_s: float | None = None,
        progress: Progress = lambda part, doing: None,
        cancel: threading.Event | None = None,
        deadline_s: float | None = None,
    ) -> Design:
        """`h2twin.design.designer.design`, with the same errors. The study's files are read here.

        `deadline_s` bounds the whole call, waiting and transport included.
        """
        inputs = inputs if isinstance(inputs, Inputs) else gather(study, inputs)
        request = wire.request_of(study, inputs, days, time_limit_s)
        result = followed(
            "design service",
            self.address,
            lambda channel: DesignServiceStub(channel).Design(request, timeout=deadline_s),
            lambda update: progress(update.part, update.doing),
            cancel,
        )
        return wire.design_of(result)
