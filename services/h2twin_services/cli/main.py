"""The entry point. A command module imports heavy packages inside its function, so that
`--help` is instant."""

import gc
import sys
from collections.abc import Iterable
from importlib import import_module

import typer

from h2twin.errors import H2TwinError
from h2twin_services.cli.output import tell

COMMANDS = (
    "init",
    "check",
    "prices",
    "schedule",
    "backtest",
    "sweep",
    "cluster",
    "design",
    "models",
    "simulate",
    "fit",
    "surrogate",
    "mpqp",
    "identify",
    "synthesize",
    "run",
    "up",
    "edge",
    "rig",
    "history",
    "credentials",
    "command",
    "dashboards",
    "serve",
)
"""Each is a function or a group, of the same name as its module here."""


def _app(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        help="A digital twin for hydrogen and power plants, from price file to actuator.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        callback=lambda: None,  # so that a single command is still a subcommand
    )
    for name in names:
        command = getattr(import_module(f"{__package__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command)
        else:
            app.command()(command)
    return app


def main() -> None:
    # At Python's default of 700, collecting during the imports takes a tenth of a short command.
    gc.set_threshold(10_000)
    # Building every command's options would take longer than most commands do.
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        _app(asked or COMMANDS)()
    except H2TwinError as error:
        tell(f"h2twin: {error}")
        sys.exit(1)
