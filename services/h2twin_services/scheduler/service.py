"""The scheduler as a gRPC service."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import grpc

from h2twin.v1 import scheduler_pb2, scheduler_pb2_grpc
from h2twin.v1.scheduler_pb2 import ScheduleRequest, ScheduleResponse
from h2twin_edge.address import LOOPBACK, Address
from h2twin_services.runtime import rpc
from h2twin_services.runtime.workers import Workers

NAME = scheduler_pb2.DESCRIPTOR.services_by_name["SchedulerService"].full_name


class Scheduler(scheduler_pb2_grpc.SchedulerServiceServicer):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers

    def Schedule(self, request: ScheduleRequest, context: grpc.ServicerContext) -> ScheduleResponse:
        with rpc.status_codes(context):
            response: ScheduleResponse = self._workers.run(request, context)
            return response


@contextmanager
def serving_scheduler(port: int = 0, host: str = LOOPBACK) -> Iterator[Address]:
    with Workers("h2twin_services.scheduler.solving:answer") as workers:
        add = scheduler_pb2_grpc.add_SchedulerServiceServicer_to_server
        with rpc.serving(port, [NAME], partial(add, Scheduler(workers)), host=host) as address:
            yield address
