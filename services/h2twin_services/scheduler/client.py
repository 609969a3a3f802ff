"""Calling a scheduler service as if it were the library."""

import threading

import grpc

from h2twin.errors import Cancelled
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.v1.scheduler_pb2 import DESCRIPTOR
from h2twin.v1.scheduler_pb2_grpc import SchedulerServiceStub
from h2twin_edge.address import Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.health import check_health
from h2twin_services.scheduler import wire


class SchedulerClient:
    """`address` is HOST:PORT. Each call opens its own channel, so there is nothing to close."""

    def __init__(self, address: str) -> None:
        self.address = Address.parse(address)

    def check(self) -> None:
        """Raise unless a scheduler is serving there."""
        name = DESCRIPTOR.services_by_name["SchedulerService"].full_name
        check_health("scheduler", name, self.address)

    def solve(
        self,
        problem: Problem,
        *,
        gap: float | None = None,
        time_limit_s: float | None = None,
        best_effort: bool = False,
        cancel: threading.Event | None = None,
        deadline_s: float | None = None,
    ) -> Plan:
        """`h2twin.scheduling.scheduler.solve`, with the same errors.

        `deadline_s` bounds the whole call, waiting and transport included.
        """
        request = wire.request_of(problem)
        request.best_effort = best_effort
        if gap is not None:
            request.gap = gap
        if time_limit_s is not None:
            request.time_limit_s = time_limit_s
        # Leaving this block for any reason, Ctrl-C too, cancels the call and so the solve.
        with rpc.channel(self.address) as channel:
            call = SchedulerServiceStub(channel).Schedule.future(request, timeout=deadline_s)
            while not (cancel and cancel.is_set()):
                try:
                    return wire.plan_of(problem, call.result(timeout=0.05))
                except grpc.FutureTimeoutError:
                    continue
                except grpc.RpcError as error:
                    raise rpc.refusal(error, "scheduler", self.address) from None
        raise Cancelled("The request was cancelled.")
