"""Which services a live loop starts, and with what options."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from h2twin.models.catalogue import is_file
from h2twin.plant import Plant
from h2twin_edge.address import Address
from h2twin_services.live.history import Keeping
from h2twin_services.runtime.children import Child, Children

ESTIMATES = "estimator.json"
COMMANDS = "commands.jsonl"


@dataclass(frozen=True)
class Lineup:
    """The fields are arguments of `LiveLoop`."""

    plant: Plant
    plant_path: str
    folder: Path
    keeping: Keeping
    lasting: bool
    server: str | None
    gateway: Address | None
    console: Address | None

    def start(
        self, children: Children, check: Callable[[], None]
    ) -> tuple[dict[str, str], list[Child]]:
        """The addresses by service, and the services without one, which may still be starting."""

        def serve(service: str, *options: str) -> Child:
            return children.start(service, "serve", service, *options)

        broker = serve("broker", "--port=0")
        answering, starting = {}, []
        if self.plant.has_site and not self.server:
            answering["scheduler"] = serve(
                "scheduler", "--port=0", *(f"--plugin={file}" for file in self.plant.plugins)
            )
        tables = self.plant.controlled.values()
        if any(each.is_controlled and not (each.law or is_file(each.model)) for each in tables):
            answering["synthesizer"] = serve("synthesizer", "--port=0")
        addresses = {"broker": broker.ready(check)["address"]}
        on_bus = f"--broker={addresses['broker']}"
        keeping = self.keeping.options(self.folder)
        if self.lasting:
            keeping += ["--port=0", *[f"--plant={self.plant_path}"] * self.plant.has_site]
            answering["historian"] = serve("historian", on_bus, *keeping)
        else:
            starting.append(serve("historian", on_bus, *keeping))
        if self.plant.estimated:
            memory = f"--state={self.folder / ESTIMATES}"
            answering["estimator"] = serve("estimator", self.plant_path, "--port=0", on_bus, memory)
        if self.gateway:
            listen = f"--host={self.gateway.host}", f"--port={self.gateway.port}"
            journal = f"--journal={self.folder / COMMANDS}"
            answering["gateway"] = serve("gateway", self.plant_path, *listen, on_bus, journal)
        for service, child in answering.items():
            addresses[service] = child.ready(check)["address"]
        if self.server:
            addresses["scheduler"] = self.server
        if self.console:
            used = ("broker", "gateway", "historian", "scheduler", "synthesizer")
            options = [f"--{name}={at}" for name, at in addresses.items() if name in used]
            options += [f"--host={self.console.host}", f"--port={self.console.port}"]
            addresses["console"] = serve("console", self.plant_path, *options).ready(check)[
                "address"
            ]
        return addresses, starting
