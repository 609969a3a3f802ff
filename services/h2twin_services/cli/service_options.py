"""The options and the greeting that long-running commands share."""

import os
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin_edge import logs, vitals
from h2twin_edge.address import Address
from h2twin_services.cli.output import print_json

DEFAULT_BROKER = "127.0.0.1:1883"
GATEWAY_PORT = 50054
BrokerOption = Annotated[str, typer.Option(metavar="HOST:PORT", help="The MQTT broker.")]
PortOption = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]
HostOption = Annotated[
    str,
    typer.Option(metavar="ADDRESS", help="Where to listen. Beyond loopback it needs credentials."),
]
SeedOption = Annotated[int, typer.Option(help="The seed of what is simulated at random.")]


def start_metrics(service: str) -> None:
    """If the environment asks for them. Call it once the process has its own credentials."""
    if wanted := os.environ.get(vitals.METRICS):
        from h2twin_edge.metrics import serve_metrics

        try:
            address = Address.parse(wanted)
        except InputError as error:
            raise InputError(f"{vitals.METRICS}: {error}") from None
        serve_metrics(service, address)


def greet(as_json: bool, sentence: str, **facts: object) -> None:
    """Say, in one line, that the process is ready."""
    vitals.ready.set()
    logs.take(sentence)
    if as_json:
        print_json(facts)
    else:
        print(f"{sentence} Ctrl-C stops it.", flush=True)
