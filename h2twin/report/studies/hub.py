"""The report of a hub: what it costs, how it runs, and the blocks that it chose from."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from h2twin.design.hub.results import EQUIPMENT
from h2twin.design.result import Columns, Design
from h2twin.report.page import Block, Chart, Table, Tile, Tiles, chart_text
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, timeline
from h2twin.series.series import Floats

TECHNOLOGIES = {"alkaline": ("Alkaline", COLOURS[2]), "pem": ("PEM", COLOURS[3])}
TIER_COLOURS = (COLOURS[0], COLOURS[1], COLOURS[4], COLOURS[5], COLOURS[6])
COSTS = {"site": "Capital, site", "blocks": "Capital, blocks", "upkeep": "Upkeep of the blocks"}
CLOSE_UP_STEPS = 168
MOST_BLOCKS_SHOWN = 40


def blocks(result: Design) -> list[Block]:
    varies = result.figures["steps"] > 1
    return [
        _tiles(result),
        _costs(result),
        _chosen(result),
        *(_year(result) if varies else [_steady(result)]),
        *(_designs(result) if "designs" in result.tables else []),
        _iterations(result),
    ]


def _numbers(table: Columns, name: str) -> Floats:
    return np.array(table[name], dtype=float)


def _records(table: Columns) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _tiles(result: Design) -> Tiles:
    figures, currency = result.figures, result.currency
    proof = f"proven to {figures['gap']:.2%}"
    return Tiles(
        [
            Tile("Levelized cost", f"{figures['lcoh']:.2f} {currency}/kg", proof),
            *(
                Tile(label, f"{figures['capacity_mw'][name]:,g} MW", "of stacks")
                for name, (label, _) in TECHNOLOGIES.items()
            ),
            Tile("Hydrogen", f"{figures['hydrogen_kg_per_year'] / 1000:,.0f} t", "a year"),
            Tile(
                "Investment", f"{figures['investment'] / 1e6:,.1f} M{currency}", "site and blocks"
            ),
        ]
    )


def _costs(result: Design) -> Table:
    figures = result.figures

    def row(label: str, cost: float) -> tuple[str, ...]:
        return label, f"{cost / 1e6:,.2f}", f"{cost / figures['hydrogen_kg_per_year']:.3f}"

    rows = [row(label, figures["annual_costs"][key]) for key, label in COSTS.items()]
    rows += [row(f"Electricity, {n}", t["cost_per_year"]) for n, t in figures["supply"].items()]
    header = ("", f"M{result.currency} a year", f"{result.currency}/kg")
    return Table("What a kilogram costs", rows, header, row("Total", figures["annual_cost"]))


def _chosen(result: Design) -> Table:
    powers = iter(list(result.tables["schedule"].values())[1:])
    rows = []
    for block in _records(result.tables["blocks"]):
        if built := block["built"]:
            load = np.array([next(powers) for _ in range(built)], float) / block["capacity_mw"]
            starts = (np.diff((load > 0).astype(int)) > 0).sum() / built
            cost = f"{block['cost'] / 1e6:,.2f}"
            rows.append((block["name"], str(built), cost, f"{load.mean():.0%}", f"{starts:,.0f}"))
    header = ("", "Built", f"M{result.currency} each", "Mean load", "Starts each")
    return Table("Blocks to build", rows, header)


def _steady(result: Design) -> Table:
    columns = list(result.tables["schedule"].items())[1:]
    rows = [(name.removesuffix(" (MW)"), f"{float(power[0]):,.1f}") for name, power in columns]
    more = [("… the rest are in schedule.csv", "")] * (len(rows) > MOST_BLOCKS_SHOWN)
    return Table("Power of each block", rows[:MOST_BLOCKS_SHOWN] + more, ("", "MW"))


def _year(result: Design) -> Iterator[Block]:
    table, tiers = result.tables["operation"], list(result.figures["supply"])
    present = {name: look for name, look in TECHNOLOGIES.items() if f"{name}_mw" in table}
    bought = [
        Line(tier, _numbers(table, f"{tier}.bought_mw"), TIER_COLOURS[i % len(TIER_COLOURS)], True)
        for i, tier in enumerate(tiers)
    ]
    stacks, running = (
        [Line(label, _numbers(table, f"{n}_{key}"), tint) for n, (label, tint) in present.items()]
        for key in ("mw", "running")
    )
    available = np.sum([_numbers(table, f"{tier}.available_mw") for tier in tiers], axis=0)
    panels = [
        Panel("Bought, MW", [*bought, Line("Available", available, GREY, dashed=True)]),
        Panel("Stacks, MW", stacks),
        Panel("Blocks running", running),
    ]
    share = 100 * (np.arange(len(available)) + 0.5) / len(available)
    yield side_by_side(
        "Duration curves",
        [
            Plot(
                panel.label,
                [Curve(n.name, share, np.sort(n.values)[::-1], n.colour) for n in panel.lines],
                "Share of the time, %",
            )
            for panel in panels
        ],
    )

    changes = np.abs(np.diff(np.sum([line.values for line in stacks], axis=0)))
    count = min(CLOSE_UP_STEPS, len(available))
    first = int(np.convolve(changes, np.ones(count - 1), "valid").argmax())
    steps = slice(first, first + count)
    start, following = (datetime.fromisoformat(str(t)) for t in table["start_utc"][steps][:2])
    close_up = [
        Panel(
            p.label, [Line(n.name, n.values[steps], n.colour, n.filled, n.dashed) for n in p.lines]
        )
        for p in panels
    ]
    faster = (following - start).total_seconds() / 3600 / result.figures["step_h"]
    title = "The stretch that swings most" + f", played {faster:g} times faster" * (faster > 1.001)
    yield timeline(title, start, following - start, count, "UTC", close_up)
    yield _loads(result, steps)


def _loads(result: Design, steps: slice) -> Chart:
    types = _records(result.tables["blocks"])
    sizes_mw = [block["capacity_mw"] for block in types for _ in range(block["built"])]
    times, *columns = result.tables["schedule"].items()
    shown = range(0, len(columns), -(-len(columns) // MOST_BLOCKS_SHOWN))
    trace = {
        "type": "heatmap",
        "x": list(times[1][steps]),
        "y": [chart_text(columns[i][0].removesuffix(" (MW)")) for i in shown],
        "z": [[round(100 * float(mw) / sizes_mw[i]) for mw in columns[i][1][steps]] for i in shown],
        "zmin": 0,
        "zmax": 100,
        "colorscale": [[0, "#ffffff"], [0.01, "#dbe7f5"], [1, COLOURS[0]]],
        "colorbar": {"title": {"text": "Load, %"}, "thickness": 12},
        "ygap": 1,
    }
    layout = {
        "height": max(240, 90 + 20 * len(shown)),
        "margin": {"r": 20, "t": 10, "b": 50},
        "yaxis": {"type": "category", "automargin": True, "showgrid": False},
    }
    which = "each block" if len(shown) == len(columns) else f"{len(shown)} of the blocks"
    return Chart(f"The load of {which} in that stretch", [trace], layout)


def _designs(result: Design) -> Iterator[Block]:
    designs = _records(result.tables["designs"])
    types = {block["name"]: block for block in _records(result.tables["blocks"])}
    names = [chart_text(each["name"]) for each in designs]
    traces = [
        {
            "type": "bar",
            "name": part,
            "x": names,
            "y": [
                round(d[f"{part}_cost"] / types[d["name"]]["capacity_mw"] / 1e3) for d in designs
            ],
            "marker": {"color": colour},
        }
        for part, colour in zip(("stacks", *EQUIPMENT), COLOURS, strict=False)
    ]
    layout = {
        "barmode": "stack",
        "height": 480,
        "margin": {"l": 80, "r": 20, "t": 30},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {"type": "category", "automargin": True, "tickangle": -60},
        "yaxis": {"title": {"text": f"{result.currency}/kW"}},
    }
    yield Chart("Installed cost of the designed blocks", traces, layout)
    rows: dict[Sequence[str], None] = {}
    for each in designs:
        block = types[each["name"]]
        row = (
            f"{TECHNOLOGIES[each['technology']][0]}, {each['pressure_bar']:.3g} bar",
            f"{each['current_a_per_cm2']:.2f}",
            f"{each['cell_voltage_v']:.3f}",
            f"{block['hydrogen_kg_per_s_per_mw']:.5f}",
            f"{block['hydrogen_offset_kg_per_s_per_mw']:.5f}",
            f"{block['auxiliary_mw_per_mw']:.4f}",
        )
        rows[row] = None
    header = ("", "A/cm²", "Volts", "Slope", "Intercept", "Auxiliaries")
    yield Table("Part-load lines for each MW: kg/s made, and MW of auxiliaries", [*rows], header)


def _iterations(result: Design) -> Table:
    rows = [
        (f"{number}. {each['statement']}", f"{each['trial']:.4f}", f"{each['lcoh']:.4f}")
        for number, each in enumerate(result.figures["history"], 1)
    ]
    total = ("A checked schedule for each block", "", f"{result.figures['lcoh']:.4f}")
    return Table("Dinkelbach's iteration", rows, (f"{result.currency}/kg", "Trial", "Found"), total)
