"""Asking a running estimator."""

from collections.abc import Generator, Sequence

import grpc

from h2twin.v1.estimator_pb2 import Estimate, GetStateRequest, WatchStateRequest
from h2twin.v1.estimator_pb2_grpc import EstimatorServiceStub
from h2twin_edge.address import Address
from h2twin_services.runtime import rpc

_TIMEOUT_S = 10.0


class EstimatorClient:
    """`address` is HOST:PORT. Where no assets are named, all are meant."""

    def __init__(self, address: str) -> None:
        self.address = Address.parse(address)

    def state(self, *assets: str) -> dict[str, Estimate]:
        """The newest estimate of each asset that has one."""
        with rpc.channel(self.address) as channel:
            try:
                ask = EstimatorServiceStub(channel).GetState
                found: Sequence[Estimate] = ask(
                    GetStateRequest(assets=assets), _TIMEOUT_S
                ).estimates
            except grpc.RpcError as error:
                raise rpc.refusal(error, "estimator", self.address) from None
        return {estimate.asset: estimate for estimate in found}

    def watch(self, *assets: str) -> Generator[Estimate, None, None]:
        """The newest estimates, then each later one, until it is closed."""
        with rpc.channel(self.address) as channel:
            try:
                watch = EstimatorServiceStub(channel).WatchState
                for reply in watch(WatchStateRequest(assets=assets)):
                    yield reply.estimate
            except grpc.RpcError as error:
                raise rpc.refusal(error, "estimator", self.address) from None
