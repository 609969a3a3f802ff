"""The history as tables that a spreadsheet shows, and never runs."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from h2twin.errors import InputError
from h2twin.files import spreadsheet_text
from h2twin_edge.clock import SECOND, as_datetime, unstamp
from h2twin_services.historian.client import History
from h2twin_services.historian.plans import status_name
from h2twin_services.historian.queries import CHANNELS, MOST_EVENTS, among
from h2twin_services.historian.store import Channel

Row = Sequence[str | float | None]


@dataclass(frozen=True)
class Choice:
    """No assets, or no signals: all."""

    plant: str
    assets: Sequence[str]
    signals: Sequence[str]
    start: datetime | None
    end: datetime | None


def samples(history: History, choice: Choice, channel: Channel) -> Iterator[Row]:
    """A row for each instant, and a column for each signal."""
    columns = _columns(history, choice, channel)
    places = {place: at for at, place in enumerate(_places(columns), 1)}
    yield ["time_utc", *map(".".join, places)]
    row, time_ns, filled = list[str | float | None](), None, set[str]()
    found = history.samples(
        list(columns), choice.start, choice.end, channel=channel, plant=choice.plant
    )
    for sample in found:
        if unstamp(sample.time) != time_ns or sample.asset in filled:
            if row:
                yield row
            time_ns, filled = unstamp(sample.time), set()
            row = [utc(time_ns), *[None] * len(places)]
        filled.add(sample.asset)
        for name, value in sample.values.items():
            if at := places.get((sample.asset, name)):
                row[at] = value
    if row:
        yield row


def summaries(history: History, choice: Choice, channel: Channel, points: int) -> Iterator[Row]:
    """Assets differ in their intervals, so each signal and interval has a row of its own."""
    yield ["start_utc", "duration_s", "asset", "signal", "mean", "min", "max"]
    for asset, names in _columns(history, choice, channel).items():
        reply = history.series(
            asset,
            names,
            choice.start,
            choice.end,
            max_points=points,
            channel=channel,
            plant=choice.plant,
        )
        width_s = reply.width.ToNanoseconds() / SECOND
        for c in reply.curves:
            for time_ns, *figures in zip(c.times_ns, c.means, c.lows, c.highs, strict=True):
                yield [utc(time_ns), width_s, asset, c.signal, *figures]


def events(history: History, choice: Choice) -> Iterator[Row]:
    _check_assets(history, choice)
    reply = history.events(choice.start, choice.end, max_events=MOST_EVENTS, plant=choice.plant)
    if reply.truncated:
        raise InputError(f"There are more than {MOST_EVENTS:,} events. Narrow --from and --to.")
    yield ["time_utc", "asset", "kind", "signal", "message", "sender"]
    for stored in reply.events:
        e = stored.event
        if _is_chosen(choice, stored.asset, e.signal):
            yield [utc(unstamp(e.time)), stored.asset, e.kind, e.signal, e.message, e.sender]


def plan(history: History, choice: Choice) -> Iterator[Row]:
    _check_assets(history, choice)
    steps = history.plan(choice.start, choice.end, plant=choice.plant)
    names = sorted({name for step in steps for name in step.values})
    names = [name for name in names if _is_chosen(choice, *name.rpartition(".")[::2])]
    yield [
        "start_utc",
        "end_utc",
        "plan_id",
        "status",
        "price",
        "currency",
        "synthetic_price",
        "forecast_price",
        "model_version",
        "reason",
        *names,
    ]
    for step in steps:
        times = (utc(unstamp(time)) for time in (step.period.start_time, step.period.end_time))
        published = None if math.isnan(step.price_per_mwh) else step.price_per_mwh
        forecast = step.forecast_per_mwh if step.HasField("forecast_per_mwh") else None
        price = published, step.currency, int(step.synthetic_price), forecast
        origin = step.origin.model_version, step.origin.reason
        facts = step.plan_id, status_name(step.status), *price, *origin
        yield [*times, *facts, *map(step.values.get, names)]


def as_csv(rows: Iterable[Row]) -> Iterator[str]:
    """A missing value is an empty cell. The mark in front tells Excel that the text is UTF-8."""
    line = io.StringIO()
    # With this ending the writer quotes both kinds of line break.
    writer, mark = csv.writer(line, lineterminator="\r\n"), "\ufeff"
    for row in rows:
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row)
        yield mark + line.getvalue()
        mark = ""
        line.seek(0)
        line.truncate()


def utc(time_ns: int) -> str:
    fraction = f".{time_ns % SECOND:09d}".rstrip("0").rstrip(".")
    return f"{as_datetime(time_ns):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def _is_chosen(choice: Choice, asset: str, signal: str) -> bool:
    return asset in (choice.assets or [asset]) and signal in (choice.signals or [signal])


def _check_assets(history: History, choice: Choice) -> None:
    if choice.assets:
        among(choice.assets, sorted({each.asset for each in history.assets(choice.plant)}), "asset")


def _columns(history: History, choice: Choice, channel: Channel) -> dict[str, list[str]]:
    held = {a.asset: a for a in history.assets(choice.plant) if a.channel == CHANNELS[channel]}
    if not held:
        raise InputError(f"The history has no {channel} of {choice.plant}.")
    assets = among(choice.assets, list(held), f"asset with {channel}")
    wanted = among(choice.signals, sorted({n for a in assets for n in held[a].signals}), "signal")
    columns = {asset: [n for n in wanted if n in held[asset].signals] for asset in assets}
    return {asset: names for asset, names in columns.items() if names}


def _places(columns: dict[str, list[str]]) -> list[tuple[str, str]]:
    return [(asset, name) for asset, names in columns.items() for name in names]
