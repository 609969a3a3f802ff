"""The charts of a depot study."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from h2twin.design.depot.outcome import objective_text
from h2twin.design.result import Design
from h2twin.report.page import Block, Table, Tile, Tiles
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.timeline import COLOURS, Line, Panel, timeline
from h2twin.series.series import Floats

WEEK_DAYS = 7
_QUANTITIES = {
    "Price per MWh": ("price",),
    "Power, MW": (".power_mw", ".discharge_mw"),
    "Made, kg/h": (".production_kg_per_h",),
    "Stored, kg": (".level_kg",),
}


def blocks(result: Design) -> list[Block]:
    charts = list(_operation(result)) if "schedule" in result.tables else []
    return [_headline(result), *charts, *_tables(result)]


def _headline(result: Design) -> Tiles:
    figures, currency = result.figures, result.currency
    label = "NPV" if figures["objective_is"] == "npv" else "Levelized cost"
    value, estimate, bound = (
        objective_text(figures, key, currency)
        for key in ("full_year_objective", "objective", "bound")
    )
    count = figures["representative_days"]
    return Tiles(
        [
            Tile(label, value, f"scheduled on {figures['days']:,} days"),
            Tile(
                f"On {count} representative days" if count else "By the linear model",
                estimate,
                f"{figures['error']:.2%} apart",
            ),
            Tile("Optimality gap", f"{figures['gap']:.2%}", f"no design beats {bound}"),
            Tile("Investment", f"{figures['investment']:,.0f} {currency}"),
        ]
    )


def _operation(result: Design) -> Iterator[Block]:
    figures, schedule = result.figures, result.tables["schedule"]
    step = timedelta(minutes=figures["step_minutes"])
    per_day, count = timedelta(days=1) // step, len(schedule["price"])
    groups: dict[str, dict[str, Floats]] = {}
    for label, endings in _QUANTITIES.items():
        if found := [name for name in schedule if name.endswith(endings)]:
            groups[label] = {name.rsplit(".", 1)[0]: np.array(schedule[name]) for name in found}
    names = dict.fromkeys(name for group in groups.values() for name in group)
    colours = {name: COLOURS[number % len(COLOURS)] for number, name in enumerate(names)}

    days, whole = np.arange(1, count // per_day + 1, dtype=np.float64), count // per_day * per_day
    plots = [
        Plot(
            label,
            [
                Curve(n, days, v[:whole].reshape(-1, per_day).mean(axis=1), colours[n])
                for n, v in group.items()
            ],
        )
        for label, group in groups.items()
    ]
    yield stacked("The scheduled year, in daily means", "Day", plots)

    length, price = min(count, WEEK_DAYS * per_day), groups["Price per MWh"]["price"]
    first = max(range(0, count - length + 1, per_day), key=lambda at: price[at : at + length].std())
    panels = [
        Panel(label, [Line(n, v[first : first + length], colours[n]) for n, v in group.items()])
        for label, group in groups.items()
    ]
    start = datetime.fromisoformat(figures["first_start_utc"]) + first * step
    title = "The week in which prices vary most"
    yield timeline(title, start, step, length, figures["timezone"], panels)


def _tables(result: Design) -> Iterator[Table]:
    built = zip(*result.tables["capacities"].values(), strict=True)
    yield Table(
        f"What to build, in {result.currency}",
        [
            [str(a), f"{size:,.6g} {unit}", f"{cost:,.0f}", f"{rent:,.0f}"]
            for a, size, unit, cost, rent in built
        ],
        ["Asset", "Size", "Investment", "A year"],
    )
    if kg := result.figures["delivered_kg_per_year"]:
        costs = result.figures["annual_costs"].items()
        yield Table(
            "The levelized cost by cause",
            [
                [cause.replace("_", " ").capitalize(), f"{money / kg:,.3f}"]
                for cause, money in costs
            ],
            ["Cause", f"{result.currency}/kg"],
            ["Total", f"{result.figures['lcoh']:,.3f}"],
        )
