"""The charts that the peaker and the combined cycle share."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from h2twin.design.power_plant.outcome import ELECTROLYZER, GENERATOR, STORE
from h2twin.design.result import Design
from h2twin.report.page import Block, Chart, Table, Tile, Tiles
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, timeline
from h2twin.series.series import Floats

SHOWN = timedelta(days=10)
_PANELS = {
    "Price per MWh": [("Price", "price", COLOURS[1])],
    "Power, MW": [
        ("Generated", f"{GENERATOR}.power_mw", COLOURS[0]),
        ("To capture", f"{GENERATOR}.capture_mw", COLOURS[2]),
        ("To electrolyzer", f"{ELECTROLYZER}.power_mw", COLOURS[3]),
    ],
    "Hydrogen, kg/h": [
        ("Made", f"{ELECTROLYZER}.production_kg_per_h", COLOURS[3]),
        ("Burned", f"{GENERATOR}.hydrogen_kg_per_h", COLOURS[4]),
    ],
    "Stored, kg": [("In store", f"{STORE}.level_kg", COLOURS[5])],
    "CO2, t/h": [
        ("Captured", f"{GENERATOR}.captured_t_per_h", COLOURS[2]),
        ("Released", f"{GENERATOR}.released_t_per_h", GREY),
    ],
}


def blocks(result: Design) -> list[Block]:
    table = result.tables["operation"]
    columns = {name: np.array(table[name], dtype=float) for name in table if name != "start_utc"}
    start, second = (datetime.fromisoformat(str(text)) for text in table["start_utc"][:2])
    step = second - start
    return [
        _headline(result),
        busiest_days(columns, start, step, result.figures["timezone"]),
        _durations(columns),
        *_money(result),
    ]


def _headline(result: Design) -> Tiles:
    figures, operation = result.figures, result.figures["operation"]

    def millions(money: float) -> str:
        return f"{money / 1e6:,.2f} M {result.currency}"

    tiles = [
        Tile(
            "NPV, full year",
            millions(figures["full_year_objective"]),
            f"no design exceeds {millions(figures['bound'])}",
        )
    ]
    if count := figures["representative_days"]:
        off = f"off by {figures['days_error_of_cost']:+.2%} of the costs"
        tiles.append(Tile(f"NPV, {count} days", millions(figures["objective"]), off))
    margin = f"margin {millions(sum(figures['cash_per_year'].values()))} a year"
    tiles.append(Tile("Investment", millions(sum(figures["investment"].values())), margin))
    share = f"{operation['hydrogen_share']:.1%} hydrogen by volume"
    return Tiles([*tiles, Tile("Capacity factor", f"{operation['capacity_factor']:.2f}", share)])


def busiest_days(columns: dict[str, Floats], start: datetime, step: timedelta, zone: str) -> Chart:
    """Those in which the most hydrogen is burned, or else the power changes most."""
    burned, power = (columns[f"{GENERATOR}.{each}"] for each in ("hydrogen_kg_per_h", "power_mw"))
    count = min(SHOWN // step, len(power))
    activity = burned if burned.any() else np.abs(np.diff(power, prepend=power[0]))
    sums = np.append(0.0, activity.cumsum())
    first = int((sums[count:] - sums[:-count])[:: timedelta(days=1) // step].argmax())
    first *= timedelta(days=1) // step
    panels = []
    for label, lines in _PANELS.items():
        shown = [
            Line(name, columns[column][first : first + count], colour, filled=column != "price")
            for name, column, colour in lines
            if column in columns and columns[column].any()
        ]
        panels += [Panel(label, shown)] * bool(shown)
    title = f"The busiest {(count * step).days} days, in {zone} time"
    return timeline(title, start + first * step, step, count, zone, panels)


def _durations(columns: dict[str, Floats]) -> Chart:
    share = np.linspace(0, 100, len(columns["price"]))
    plots = []
    for label in ("Price per MWh", "Power, MW", "Stored, kg"):
        curves = [
            Curve(name, share, np.sort(columns[column])[::-1], colour)
            for name, column, colour in _PANELS[label]
            if column in columns and columns[column].any()
        ]
        plots += [Plot(label, curves, "Share of the time, %")] * bool(curves)
    return side_by_side("The whole year, from highest to lowest", plots)


def _money(result: Design) -> Iterator[Table]:
    figures = result.figures

    def label(key: str) -> str:
        return key.replace("_", " ").capitalize().replace("Co2", "CO2 tax")

    def amount(money: float | None) -> str:
        return "" if money is None else f"{round(money):,}"

    yield Table(
        f"Where the NPV comes from, {result.currency}",
        [
            [label(key), amount(figures["cash_per_year"].get(key)), amount(money)]
            for key, money in figures["npv_breakdown"].items()
        ],
        header=["", "A year", "Present value"],
        total=["NPV", "", amount(figures["full_year_objective"])],
    )
    parts = figures["investment"]
    yield Table(
        f"Investment, {result.currency}",
        [[label(key), amount(money)] for key, money in parts.items()],
        total=["Total", amount(sum(parts.values()))],
    )
