"""`h2twin dashboards`: Grafana's dashboards and alert rules."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin_services.cli.output import JsonOption, print_json, print_rows

dashboards = typer.Typer(name="dashboards", no_args_is_help=True, rich_markup_mode=None)
ReplaceOption = Annotated[bool, typer.Option("--replace", help="Overwrite what is there already.")]


@dashboards.callback()
def _dashboards() -> None:
    """Dashboards and alert rules for Grafana, over a history in InfluxDB."""


@dashboards.command()
def push(
    url: Annotated[str, typer.Argument(metavar="URL", help="Grafana's.")],
    datasource: Annotated[
        str | None, typer.Option(metavar="NAME", help="Left out: the only one for InfluxQL.")
    ] = None,
    replace: ReplaceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Send them to a running Grafana, with the token in H2TWIN_GRAFANA_TOKEN."""
    _check_extra()
    from h2twin_services.dashboards.push import push

    pushed = push(url, datasource, replace=replace)
    if as_json:
        print_json(pushed._asdict())
        return
    rows = [("Data source", pushed.datasource), *(("Dashboard", url) for url in pushed.dashboards)]
    print_rows([*rows, *(("Alert rule", title) for title in pushed.alerts)])


@dashboards.command()
def write(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Grafana's provisioning folder.")],
    replace: ReplaceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write them as the files from which a Grafana provisions itself."""
    _check_extra()
    from h2twin.files import read_bytes, write_atomically
    from h2twin_services.dashboards.provisioning import files

    texts = {folder / name: text for name, text in files().items()}
    for path, text in texts.items():
        if path.exists() and not replace and read_bytes(path, 2**24) != text.encode():
            raise InputError(f"{path} is there already, and differs. --replace overwrites it.")
    for path, text in texts.items():
        write_atomically(path, text)
    if as_json:
        print_json({"files": list(map(str, texts))})
    else:
        print_rows(("Written", str(path)) for path in texts)


def _check_extra() -> None:
    if not (find_spec("grafana_foundation_sdk") and find_spec("grafana_api")):
        raise InputError("The dashboards need an extra: pip install 'h2twin[grafana]'.")
