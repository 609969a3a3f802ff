"""`HistoryService` over gRPC."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from typing import Any

import grpc

from h2twin.v1 import history_pb2, history_pb2_grpc
from h2twin_edge.address import Address
from h2twin_services.historian.location import open_store
from h2twin_services.historian.queries import Queries
from h2twin_services.historian.store import StoreDown
from h2twin_services.runtime import rpc

NAME = history_pb2.DESCRIPTOR.services_by_name["HistoryService"].full_name
MOST_CALLS = 16


class _Servicer(history_pb2_grpc.HistoryServiceServicer):
    """Each call has its own connection, so a long read holds up neither a write nor another."""

    def __init__(self, location: str) -> None:
        self._location, self._calls = location, threading.Semaphore(MOST_CALLS)

    @staticmethod
    def _unary(method: Callable[[Queries, Any], Any]) -> Any:
        def answer(self: "_Servicer", request: Any, context: grpc.ServicerContext) -> Any:
            with self._queries(context) as queries:
                return method(queries, request)

        return answer

    ListAssets = _unary(Queries.ListAssets)
    GetSeries = _unary(Queries.GetSeries)
    ListEvents = _unary(Queries.ListEvents)
    GetPlan = _unary(Queries.GetPlan)
    GetCosts = _unary(Queries.GetCosts)

    def ListSamples(
        self, request: history_pb2.ListSamplesRequest, context: grpc.ServicerContext
    ) -> Iterator[history_pb2.ListSamplesResponse]:
        with self._queries(context) as queries:
            yield from queries.ListSamples(request)

    @contextmanager
    def _queries(self, context: grpc.ServicerContext) -> Iterator[Queries]:
        with rpc.status_codes(context):
            if not self._calls.acquire(blocking=False):
                raise rpc.Busy(f"The historian has {MOST_CALLS} calls in hand. Try again later.")
            try:
                with closing(open_store(self._location, read_only=True)) as store:
                    yield Queries(store)
            except StoreDown as error:
                raise rpc.Unreachable(str(error)) from None
            finally:
                self._calls.release()


def serving_history(location: str, listen: Address) -> AbstractContextManager[Address]:
    register = partial(history_pb2_grpc.add_HistoryServiceServicer_to_server, _Servicer(location))
    return rpc.serving(
        listen.port,
        [NAME],
        register,
        host=listen.host,
        largest_request_bytes=rpc.SMALL_REQUEST_BYTES,
    )
