"""`h2twin serve`: one service in the foreground. A service is one function here."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from h2twin_edge import logs
from h2twin_edge.address import LOOPBACK, Address
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.output import JsonOption
from h2twin_services.cli.planner import planner
from h2twin_services.cli.service_options import (
    DEFAULT_BROKER,
    GATEWAY_PORT,
    BrokerOption,
    HostOption,
    PortOption,
    greet,
    start_metrics,
)

serve = typer.Typer(name="serve", no_args_is_help=True, rich_markup_mode=None)


class Engine(StrEnum):
    MOSQUITTO = "mosquitto"
    IOTCORE = "iotcore"


@serve.callback()
def _serve(context: typer.Context) -> None:
    """Run one service of the live loop, until Ctrl-C."""
    from h2twin_edge.credentials import act_as

    service = str(context.invoked_subcommand)
    logs.start(service)
    act_as(service)
    start_metrics(service)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


serve.command()(planner)


PluginOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="Run this file, and accept the kinds of asset that it defines."
    ),
]


@serve.command()
def broker(
    host: HostOption = LOOPBACK,
    port: PortOption = 1883,
    engine: Annotated[
        Engine | None, typer.Option(help="By default mosquitto, if it is on the PATH.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """An MQTT broker."""
    with stop_requests() as stop:
        from h2twin_services.broker.launch import running_broker
        from h2twin_services.broker.service import watch_over

        with running_broker(port, engine, host) as running:
            sentence = f"The broker ({running.engine}) listens on {running.address}."
            facts = {"address": str(running.address), "engine": running.engine}
            watch_over(running, stop, lambda: greet(as_json, sentence, service="broker", **facts))


@serve.command()
def scheduler(
    host: HostOption = LOOPBACK,
    port: PortOption = 50051,
    as_json: JsonOption = False,
    plugin: PluginOption = None,
) -> None:
    """The scheduler, over gRPC."""
    with stop_requests() as stop:
        from h2twin_services.runtime.plants import serve_plugins
        from h2twin_services.scheduler.service import serving_scheduler

        serve_plugins(plugin or ())
        with serving_scheduler(port, host) as address:
            sentence = f"The scheduler listens on {address}."
            greet(as_json, sentence, service="scheduler", address=str(address))
            while not stop.wait(0.05):
                pass


@serve.command()
def synthesizer(
    host: HostOption = LOOPBACK, port: PortOption = 50053, as_json: JsonOption = False
) -> None:
    """The synthesizer of control laws, over gRPC."""
    with stop_requests() as stop:
        from h2twin_services.synthesizer.service import serving_synthesizer

        with serving_synthesizer(port, host) as address:
            sentence = f"The synthesizer listens on {address}."
            greet(as_json, sentence, service="synthesizer", address=str(address))
            while not stop.wait(0.05):
                pass


@serve.command()
def clustering(
    host: HostOption = LOOPBACK, port: PortOption = 50056, as_json: JsonOption = False
) -> None:
    """Representative days, over gRPC."""
    with stop_requests() as stop:
        from h2twin_services.clustering.service import serving_clustering

        with serving_clustering(port, host) as address:
            sentence = f"The clustering service listens on {address}."
            greet(as_json, sentence, service="clustering", address=str(address))
            while not stop.wait(0.05):
                pass


@serve.command()
def design(
    host: HostOption = LOOPBACK,
    port: PortOption = 50057,
    as_json: JsonOption = False,
    plugin: PluginOption = None,
) -> None:
    """Design studies, over gRPC."""
    with stop_requests() as stop:
        from h2twin_services.design.service import serving_design
        from h2twin_services.runtime.plants import serve_plugins

        serve_plugins(plugin or ())
        with serving_design(port, host) as address:
            sentence = f"The design service listens on {address}."
            greet(as_json, sentence, service="design", address=str(address))
            while not stop.wait(0.05):
                pass


@serve.command()
def historian(
    broker: BrokerOption = DEFAULT_BROKER,
    store: Annotated[
        str, typer.Option(metavar="FILE|URL", help="An SQLite file, or an InfluxDB database.")
    ] = "history.sqlite",
    retention: Annotated[
        float | None, typer.Option(metavar="DAYS", help="Delete what is older than this.")
    ] = None,
    plant: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the accounts of this plant.")
    ] = None,
    host: HostOption = LOOPBACK,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Answer queries over gRPC. 0 takes a free port."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """The historian, which stores what every plant on the broker does."""
    with stop_requests() as stop:
        from contextlib import ExitStack, closing

        from h2twin_services.historian.location import open_store, retention_ns
        from h2twin_services.historian.service import Historian

        bus, kept_ns, book = Address.parse(broker), retention_ns(retention), None
        if plant:
            from h2twin_services.historian.accounts import Bookkeeper
            from h2twin_services.runtime.plants import started_plant

            book = Bookkeeper(started_plant(plant)).book
        with ExitStack() as stack:
            service = Historian(bus, stack.enter_context(closing(open_store(store))), kept_ns, book)
            sentence, facts = f"The historian stores what passes {bus} in {store}", {"store": store}
            if port is not None:
                from h2twin_services.historian.server import serving_history

                address = stack.enter_context(serving_history(store, Address(host, port)))
                sentence, facts["address"] = f"{sentence} and listens on {address}", str(address)
            service.run(stop, lambda: greet(as_json, f"{sentence}.", service="historian", **facts))


@serve.command()
def estimator(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    broker: BrokerOption = DEFAULT_BROKER,
    host: HostOption = LOOPBACK,
    port: PortOption = 50052,
    state: Annotated[
        Path, typer.Option(metavar="FILE", help="Where it saves its state, and resumes from.")
    ] = Path("estimator.json"),
    as_json: JsonOption = False,
) -> None:
    """The state estimator of one plant, over MQTT and gRPC."""
    with stop_requests() as stop:
        from h2twin_services.estimator.service import EstimatorService
        from h2twin_services.runtime.plants import started_plant

        service = EstimatorService(started_plant(plant), Address.parse(broker), state)

        def ready(address: Address) -> None:
            assets = list(service.subjects)
            sentence = f"The estimator follows {', '.join(assets)} and listens on {address}."
            facts = {"address": str(address), "assets": assets, "resumed": service.resumed}
            greet(as_json, sentence, service="estimator", **facts)

        service.run(Address(host, port), stop, ready)


@serve.command()
def gateway(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    broker: BrokerOption = DEFAULT_BROKER,
    host: HostOption = LOOPBACK,
    port: PortOption = GATEWAY_PORT,
    journal: Annotated[
        Path, typer.Option(metavar="FILE", help="Where every command is recorded.")
    ] = Path("commands.jsonl"),
    as_json: JsonOption = False,
) -> None:
    """The gateway through which people command the rigs of one plant, over gRPC."""
    with stop_requests() as stop:
        from h2twin_edge.rigs import rigs_of
        from h2twin_services.gateway.journal import Journal
        from h2twin_services.gateway.service import Gateway
        from h2twin_services.runtime.plants import started_plant

        described, bus = started_plant(plant), Address.parse(broker)
        rigs = [rig.name for rig in rigs_of(described)]

        def ready(address: Address) -> None:
            sentence = f"The gateway to {', '.join(rigs)} listens on {address}."
            greet(as_json, sentence, service="gateway", address=str(address), rigs=rigs)

        Gateway(described.name, rigs, bus, Journal(journal)).run(Address(host, port), stop, ready)


@serve.command()
def console(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    broker: BrokerOption = DEFAULT_BROKER,
    gateway: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The gateway, for commands.")
    ] = f"{LOOPBACK}:{GATEWAY_PORT}",
    historian: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The historian's --port, for the past.")
    ] = f"{LOOPBACK}:50055",
    scheduler: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Show this scheduler's health.")
    ] = None,
    synthesizer: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Show this synthesizer's health.")
    ] = None,
    host: HostOption = LOOPBACK,
    port: PortOption = 8080,
    as_json: JsonOption = False,
) -> None:
    """The operator's web page of one plant."""
    with stop_requests() as stop:
        from functools import partial

        from h2twin_edge.credentials import for_calling
        from h2twin_services.console.routes import Clients
        from h2twin_services.console.service import Console
        from h2twin_services.gateway.client import GatewayClient
        from h2twin_services.historian.client import HistoryClient
        from h2twin_services.runtime.plants import started_plant

        solvers = {"scheduler": scheduler, "synthesizer": synthesizer}
        checked = {name: Address.parse(address) for name, address in solvers.items() if address}
        for address in (Address.parse(gateway), Address.parse(historian), *checked.values()):
            for_calling(address.reachable().host)
        clients = Clients(partial(GatewayClient, gateway), partial(HistoryClient, historian))

        def ready(url: str) -> None:
            greet(as_json, f"The console is at {url} .", service="console", address=url)

        service = Console(started_plant(plant), Address.parse(broker), clients, checked)
        service.run(Address(host, port), stop, ready)
