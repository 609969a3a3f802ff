"""The newest estimates, for gRPC callers in other threads."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import grpc

from h2twin.v1 import estimator_pb2, estimator_pb2_grpc
from h2twin.v1.estimator_pb2 import (
    Estimate,
    GetStateRequest,
    GetStateResponse,
    WatchStateRequest,
    WatchStateResponse,
)
from h2twin_services.runtime import rpc

NAME = estimator_pb2.DESCRIPTOR.services_by_name["EstimatorService"].full_name
MOST_WATCHERS = 16
"""Fewer than the server's workers, so that other calls always get one."""
MOST_BEHIND = 1000


class Board(estimator_pb2_grpc.EstimatorServiceServicer):
    def __init__(self, assets: Iterable[str]) -> None:
        self._assets = list(assets)
        self._newest: dict[str, Estimate] = {}
        self._watchers: dict[object, tuple[Sequence[str], deque[Estimate]]] = {}
        self._changed = threading.Condition()

    def post(self, estimate: Estimate) -> None:
        with self._changed:
            self._newest[estimate.asset] = estimate
            for assets, waiting in self._watchers.values():
                if estimate.asset in assets:
                    waiting.append(estimate)
            self._changed.notify_all()

    def GetState(self, request: GetStateRequest, context: grpc.ServicerContext) -> GetStateResponse:
        with rpc.status_codes(context), self._changed:
            return GetStateResponse(estimates=self._newest_of(self._chosen(request.assets)))

    def WatchState(
        self, request: WatchStateRequest, context: grpc.ServicerContext
    ) -> Iterator[WatchStateResponse]:
        with rpc.status_codes(context), self._changed:
            assets = self._chosen(request.assets)
            if len(self._watchers) >= MOST_WATCHERS:
                raise rpc.Busy(f"The estimator has {MOST_WATCHERS} streams open. Try again later.")
            waiting = deque(self._newest_of(assets), MOST_BEHIND)
            self._watchers[context] = assets, waiting
        try:
            while context.is_active():
                with self._changed:
                    if not self._changed.wait_for(lambda: waiting, 0.2):
                        continue
                    estimate = waiting.popleft()
                yield WatchStateResponse(estimate=estimate)
        finally:
            with self._changed:
                del self._watchers[context]

    def _chosen(self, assets: Sequence[str]) -> list[str]:
        for asset in assets:
            if asset not in self._assets:
                known = ", ".join(self._assets)
                raise rpc.NotFound(f"Nothing named {asset!r} is estimated, only: {known}.")
        return list(dict.fromkeys(assets)) or self._assets

    def _newest_of(self, assets: Sequence[str]) -> list[Estimate]:
        return [self._newest[asset] for asset in assets if asset in self._newest]
