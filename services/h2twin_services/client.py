"""One typed client for all of a plant's gRPC services. A service is a port and a line here."""

from h2twin.errors import H2TwinError, InputError
from h2twin.v1.edge_pb2 import Command
from h2twin_edge.address import LOOPBACK, Address, check_host
from h2twin_services.clustering.client import ClusteringClient
from h2twin_services.design.client import DesignClient
from h2twin_services.estimator.client import EstimatorClient
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.historian.client import HistoryClient
from h2twin_services.runtime import rpc
from h2twin_services.runtime.health import check_health
from h2twin_services.scheduler.client import SchedulerClient
from h2twin_services.synthesizer.client import SynthesizerClient

__all__ = ["PORTS", "Client", "Command"]

PORTS = {
    "scheduler": 50051,
    "estimator": 50052,
    "synthesizer": 50053,
    "gateway": 50054,
    "historian": 50055,
    "clustering": 50056,
    "design": 50057,
}


class Client:
    """Each service is at its usual port of `host`, unless a keyword of its name gives HOST:PORT.

    Credentials come from H2TWIN_CREDENTIALS. Each call opens its own channel, so there is nothing
    to close, and threads may share a client.
    """

    def __init__(self, host: str = LOOPBACK, **addresses: str) -> None:
        check_host(host)
        for service in addresses:
            _check_known(service)
        usual = {service: str(Address(host, port)) for service, port in PORTS.items()}
        self._at = at = usual | addresses
        self.scheduler = SchedulerClient(at["scheduler"])
        self.estimator = EstimatorClient(at["estimator"])
        self.synthesizer = SynthesizerClient(at["synthesizer"])
        self.gateway = GatewayClient(at["gateway"])
        self.historian = HistoryClient(at["historian"])
        self.clustering = ClusteringClient(at["clustering"])
        self.design = DesignClient(at["design"])

    def troubles(self) -> dict[str, str]:
        """Each service that is not serving, and why. Empty if all are."""
        found = {}
        for service, address in self._at.items():
            try:
                check_health(service, "", Address.parse(address))
            except H2TwinError as error:
                found[service] = str(error)
        return found

    def counts(self, service: str) -> dict[str, int]:
        """Its calls and refusals."""
        _check_known(service)
        return rpc.counts_of(Address.parse(self._at[service]))


def _check_known(service: str) -> None:
    if service not in PORTS:
        raise InputError(f"There is no service {service!r}, only: {', '.join(PORTS)}.")
