"""The entry point. A command module imports heavy packages inside its function, so that
`--help` is instant."""

import sys

import typer

from h2twin.errors import H2TwinError
from h2twin_services.cli.backtest import backtest
from h2twin_services.cli.check import check
from h2twin_services.cli.cluster import cluster
from h2twin_services.cli.command import command
from h2twin_services.cli.credentials import credentials
from h2twin_services.cli.dashboards import dashboards
from h2twin_services.cli.design import design
from h2twin_services.cli.edge import edge
from h2twin_services.cli.fit import fit
from h2twin_services.cli.history import history
from h2twin_services.cli.identify import identify
from h2twin_services.cli.init import init
from h2twin_services.cli.models import models
from h2twin_services.cli.mpqp import mpqp
from h2twin_services.cli.output import tell
from h2twin_services.cli.prices import prices
from h2twin_services.cli.rig import rig
from h2twin_services.cli.run import run
from h2twin_services.cli.schedule import schedule
from h2twin_services.cli.serve import serve
from h2twin_services.cli.simulate import simulate
from h2twin_services.cli.surrogate import surrogate
from h2twin_services.cli.sweep import sweep
from h2twin_services.cli.synthesize import synthesize
from h2twin_services.cli.up import up

app = typer.Typer(
    help="A digital twin for hydrogen and power plants, from price file to actuator.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(init)
app.command()(check)
app.command()(prices)
app.command()(schedule)
app.command()(backtest)
app.command()(sweep)
app.command()(cluster)
app.command()(design)
app.command()(models)
app.command()(simulate)
app.command()(fit)
app.command()(surrogate)
app.command()(mpqp)
app.command()(identify)
app.command()(synthesize)
app.command()(run)
app.command()(up)
app.command()(edge)
app.command()(rig)
app.command()(history)
app.command()(credentials)
app.add_typer(command)
app.add_typer(dashboards)
app.add_typer(serve)


@app.callback()
def _root() -> None:
    pass


def main() -> None:
    try:
        app()
    except H2TwinError as error:
        tell(f"h2twin: {error}")
        sys.exit(1)
