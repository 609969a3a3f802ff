"""The scheduler as a gRPC service."""

import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import grpc

from h2twin.errors import Cancelled, InputError, OutOfTime
from h2twin.scheduling.scheduler import DEFAULT_GAP, solve
from h2twin.v1 import scheduler_pb2, scheduler_pb2_grpc
from h2twin.v1.scheduler_pb2 import ScheduleRequest, ScheduleResponse
from h2twin_edge.address import Address
from h2twin_services.runtime import rpc
from h2twin_services.scheduler import wire

NAME = scheduler_pb2.DESCRIPTOR.services_by_name["SchedulerService"].full_name
MOST_CALLS = 16
"""Solving or waiting. Fewer than the server's workers, so that a health check always gets one."""
_NO_DEADLINE_S = 1e8
"""gRPC reports a missing deadline as one that is centuries away."""


class Scheduler(scheduler_pb2_grpc.SchedulerServiceServicer):
    def __init__(self) -> None:
        self._calls = threading.Semaphore(MOST_CALLS)
        self._cores = threading.Semaphore(rpc.cores())

    def Schedule(self, request: ScheduleRequest, context: grpc.ServicerContext) -> ScheduleResponse:
        cancel = threading.Event()
        if not context.add_callback(cancel.set):  # it is called however the call ends
            cancel.set()
        with rpc.status_codes(context):
            gap = request.gap if request.HasField("gap") else DEFAULT_GAP
            limit_s = request.time_limit_s if request.HasField("time_limit_s") else None
            if limit_s is not None and not limit_s > 0:
                raise InputError("time_limit_s must be above zero.")
            with self._turn(cancel):
                problem = wire.problem_of(request)
                plan = solve(
                    problem,
                    gap=gap,
                    time_limit_s=search_time_s(limit_s, context.time_remaining()),
                    best_effort=request.best_effort,
                    cancel=cancel,
                )
                return wire.response_of(plan)

    @contextmanager
    def _turn(self, cancel: threading.Event) -> Iterator[None]:
        """One solve per core; the other calls wait."""
        if not self._calls.acquire(blocking=False):
            raise rpc.Busy(f"The scheduler has {MOST_CALLS} calls in hand. Try again later.")
        try:
            while not self._cores.acquire(timeout=0.05):
                if cancel.is_set():
                    raise Cancelled("The call ended while it waited for its turn.")
            try:
                yield
            finally:
                self._cores.release()
        finally:
            self._calls.release()


def search_time_s(limit_s: float | None, deadline_s: float | None) -> float | None:
    """The caller's limit, cut so that the plan can be finished and sent before the deadline."""
    if deadline_s is None or deadline_s > _NO_DEADLINE_S:
        return limit_s
    if deadline_s <= 0:
        raise OutOfTime("The deadline passed before the search began.")
    reserve_s = min(deadline_s / 2, 1.0 + deadline_s / 10)
    return min(deadline_s - reserve_s, math.inf if limit_s is None else limit_s)


def serving_scheduler(port: int = 0) -> AbstractContextManager[Address]:
    register = partial(scheduler_pb2_grpc.add_SchedulerServiceServicer_to_server, Scheduler())
    return rpc.serving(port, [NAME], register)
