"""`h2twin history`: what is stored, and any of it as CSV."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from h2twin.errors import InputError
from h2twin_services.cli.output import JsonOption, print_json, print_rows
from h2twin_services.cli.price_options import FromOption, ToOption

if TYPE_CHECKING:
    from h2twin_services.historian.client import History
    from h2twin_services.historian.export import Choice, Row
    from h2twin_services.historian.store import Channel


class Table(StrEnum):
    TELEMETRY = "telemetry"
    ESTIMATE = "estimate"
    STATUS = "status"
    ACCOUNT = "account"
    EVENTS = "events"
    PLAN = "plan"


def history(
    store: Annotated[
        str | None,
        typer.Argument(metavar="FILE|URL", help="A history.sqlite, or an InfluxDB database."),
    ] = None,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Ask a running historian instead.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write CSV. Left out: list what there is.")
    ] = None,
    table: Annotated[Table, typer.Option(help="What to write.")] = Table.TELEMETRY,
    plant: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="Its name, or its plant file.")
    ] = "",
    asset: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only these.")] = None,
    signal: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only these.")] = None,
    start: FromOption = None,
    end: ToOption = None,
    points: Annotated[
        int | None, typer.Option(help="At most so many means of each signal, not every sample.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List what a history holds, or export it as CSV. Without a plant file, dates are in UTC."""
    if (store is None) == (server is None):
        raise InputError("Name a history, such as out/history.sqlite, or give --server; not both.")
    if not out and (asset or signal or points is not None or table != Table.TELEMETRY):
        raise InputError("--table, --asset, --signal and --points go with --out FILE.csv.")
    if points is not None and table in (Table.EVENTS, Table.PLAN):
        raise InputError(f"--points does not go with --table {table}.")

    from h2twin.files import refuse_to_replace
    from h2twin.series.series import instant
    from h2twin_services.historian.client import HistoryClient, StoredHistory
    from h2twin_services.historian.export import Choice
    from h2twin_services.historian.location import is_url, open_store
    from h2twin_services.historian.queries import the_plant

    timezone = "UTC"
    if plant.lower().endswith(".toml"):
        from h2twin.plant import load_plant

        refuse_to_replace(out, Path(plant))
        described = load_plant(plant)
        plant, timezone = described.name, described.timezone
    first, last = (None if date is None else instant(date, timezone) for date in (start, end))
    with ExitStack() as stack:
        if store is None:
            source: History = HistoryClient(str(server))
        else:
            if not is_url(store):
                refuse_to_replace(out, *(Path(store + ending) for ending in ("", "-wal", "-shm")))
            source = StoredHistory(stack.enter_context(closing(open_store(store, read_only=True))))
        plant = the_plant(plant, [each.plant for each in source.assets()])
        choice = Choice(plant, asset or (), signal or (), first, last)
        if out:
            _export(source, choice, table, points, out, as_json)
        else:
            _list(source, choice, as_json)


def _export(
    source: "History", choice: "Choice", table: Table, points: int | None, out: Path, as_json: bool
) -> None:
    from h2twin.files import write_atomically
    from h2twin_services.historian import export

    channel = cast("Channel", table.value)
    if table == Table.EVENTS:
        rows = export.events(source, choice)
    elif table == Table.PLAN:
        rows = export.plan(source, choice)
    elif points is None:
        rows = export.samples(source, choice, channel)
    else:
        rows = export.summaries(source, choice, channel, points)
    written = -1

    def counted() -> Iterator["Row"]:
        nonlocal written
        for row in rows:
            written += 1
            yield row

    write_atomically(out, export.as_csv(counted()))
    if as_json:
        print_json({"plant": choice.plant, "table": table.value, "rows": written, "out": str(out)})
    else:
        print_rows([("Plant", choice.plant), ("Rows", f"{written:,}"), ("Written", str(out))])


def _list(source: "History", choice: "Choice", as_json: bool) -> None:
    from h2twin_edge.clock import unstamp
    from h2twin_services.historian.export import utc
    from h2twin_services.historian.queries import CHANNELS

    tables = {number: name for name, number in CHANNELS.items()}
    assets = [
        {
            "asset": each.asset,
            "table": tables[each.channel],
            "first_utc": utc(unstamp(each.first_time)),
            "last_utc": utc(unstamp(each.last_time)),
            "signals": list(each.signals),
        }
        for each in source.assets(choice.plant)
    ]
    costs = source.costs(choice.start, choice.end, plant=choice.plant)
    figures = {
        name: getattr(costs, name) if costs.HasField(name) else None
        for name in ("cost", "planned_cost", "produced_kg", "cost_per_kg")
    }
    if as_json:
        currency = costs.currency or None
        print_json({"plant": choice.plant, "assets": assets, "currency": currency, **figures})
        return
    rows = [("Plant", choice.plant)]
    for each in assets:
        span = f"{each['first_utc'][:19]}Z to {each['last_utc'][:19]}Z"
        rows += [(f"{each['asset']} ({each['table']})", span), ("", ", ".join(each["signals"]))]
    if figures["cost"] is not None:
        rows.append(
            ("Cost", f"{costs.cost:,.2f} {costs.currency}, planned {costs.planned_cost:,.2f}")
        )
    if figures["cost_per_kg"] is not None:
        each_kg = f"{costs.cost_per_kg:,.2f} {costs.currency}/kg"
        rows.append(("Hydrogen", f"{costs.produced_kg:,.1f} kg at {each_kg}"))
    print_rows(rows)
