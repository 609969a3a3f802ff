"""Asking whether a service is there."""

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from h2twin_edge.address import Address
from h2twin_services.runtime import rpc

_TIMEOUT_S = 10.0


def check_health(service: str, full_name: str, address: Address) -> None:
    """Raise unless the service of this gRPC name is serving there."""
    with rpc.channel(address) as channel:
        try:
            ask = health_pb2_grpc.HealthStub(channel).Check
            reply = ask(health_pb2.HealthCheckRequest(service=full_name), _TIMEOUT_S)
            if reply.status == health_pb2.HealthCheckResponse.SERVING:
                return
        except grpc.RpcError as error:
            if isinstance(why := rpc.refusal(error, service, address), rpc.Denied):
                raise why from None
    raise rpc.absent(service, address)
