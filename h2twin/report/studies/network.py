"""The report of a supply network: its front, and the plants and flows of any point on it."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from h2twin.design.network.study import HYDROGEN
from h2twin.design.result import Columns, Design
from h2twin.report.page import Block, Chart, Table, Tile, Tiles, chart_text
from h2twin.report.timeline import COLOURS, GREY
from h2twin.series.series import Floats

Trace = dict[str, Any]
COSTS = {
    "plants": "Building plants",
    "closure": "Closing plants",
    "upkeep": "Upkeep of plants",
    "variable": "Other running costs",
    "feedstock": "Feedstock",
    "electricity": "Electricity",
    "vehicles": "Buying vehicles",
    "haulage": "Drivers and fuel",
}
EMISSIONS = {
    "construction": "Building plants",
    "feedstock": "Extracting feedstock",
    "electricity": "Electricity",
    "production": "Production, less uptake by biomass",
    "haulage": "Haulage",
}
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"}


def blocks(result: Design) -> list[Block]:
    shown = result.figures["shown"]
    point = result.figures["pareto"][shown - 1]
    return [
        _tiles(result, shown, point),
        *([_front(result, shown)] if len(result.figures["pareto"]) > 1 else []),
        _plans(result, shown),
        _money(result, shown, point),
        _emissions(shown, point),
        _routes(result, shown),
    ]


def _records(table: Columns, point: int) -> list[dict[str, Any]]:
    rows = (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
    return [row for row in rows if row["point"] == point]


def _tiles(result: Design, shown: int, point: Mapping[str, Any]) -> Tiles:
    money, count = result.currency, len(result.figures["pareto"])
    return Tiles(
        [
            Tile("Point", f"{shown} of {count}", f"its cost is proven to {point['gap']:.2%}"),
            Tile("NPV", f"{point['npv'] / 1e6:,.1f} M{money}"),
            Tile("Emissions", f"{point['ghg_t'] / 1e3:,.0f} kt", "CO2 equivalent, whole horizon"),
            Tile("Levelized cost", f"{point['lcoh']:.2f} {money}/kg", "delivered"),
        ]
    )


def _front(result: Design, shown: int) -> Chart:
    points = result.figures["pareto"]
    kt = [point["ghg_t"] / 1e3 for point in points]
    numbers = list(range(1, len(points) + 1))
    traces: list[Trace] = [
        {
            "name": "No plan lies above",
            "x": kt,
            "y": [point["npv_bound"] / 1e6 for point in points],
            "mode": "markers",
            "marker": {"symbol": "line-ew", "size": 10, "line": {"color": GREY, "width": 2}},
        },
        {
            "name": "Plans",
            "x": kt,
            "y": [point["npv"] / 1e6 for point in points],
            "text": numbers,
            "mode": "markers+text",
            "textposition": "bottom center",
            "marker": {"color": "#1f2933", "size": [13 if n == shown else 7 for n in numbers]},
        },
    ]
    for name, colour in zip(points[0]["shares"], cycle(COLOURS)):
        bars = {"type": "bar", "name": chart_text(name), "marker": {"color": colour}}
        shares = [round(100 * point["shares"][name], 2) for point in points]
        traces.append(bars | {"x": numbers, "y": shares, "xaxis": "x2", "yaxis": "y2"})
    layout = {
        "height": 440,
        "margin": {"l": 80, "r": 20, "t": 30, "b": 55},
        "barmode": "stack",
        "legend": _LEGEND,
        "xaxis": _axis("Emissions, kt CO2 equivalent") | {"domain": [0, 0.55]},
        "yaxis": _axis(f"NPV, M{result.currency}"),
        "xaxis2": _axis("Point") | {"domain": [0.64, 1], "anchor": "y2", "tickformat": "d"},
        "yaxis2": _axis("Share of all hydrogen, %") | {"anchor": "x2"},
    }
    return Chart("NPV against emissions", traces, layout)


def _axis(title: str) -> dict[str, Any]:
    digits = {"exponentformat": "none", "separatethousands": True}
    return {"title": {"text": chart_text(title)}, "zeroline": False, "automargin": True, **digits}


def _amounts(result: Design, point: int) -> tuple[Floats, Floats]:
    """Capacity by period, technology and region; hydrogen by period, origin and destination."""
    regions, periods = result.figures["regions"], result.figures["periods"]
    technologies = list(result.figures["pareto"][0]["shares"])
    capacity = np.zeros((len(periods), len(technologies), len(regions)))
    flows = np.zeros((len(periods), len(regions), len(regions)))
    for row in _records(result.tables["plants"], point):
        place = technologies.index(row["technology"]), regions.index(row["region"])
        capacity[periods.index(row["period"]), *place] = row["capacity_t_per_day"]
    for row in _records(result.tables["flows"], point):
        if row["material"] == HYDROGEN:
            route = regions.index(row["origin"]), regions.index(row["destination"])
            flows[periods.index(row["period"]), *route] = row["t_per_day"]
    return capacity, flows


def _plans(result: Design, shown: int) -> Chart:
    """A column for each period: capacity above, and below it where each region's hydrogen goes."""
    figures = result.figures
    regions, count = [chart_text(name) for name in figures["regions"]], len(figures["periods"])
    technologies = list(zip(figures["pareto"][0]["shares"], cycle(COLOURS)))

    def data(point: int) -> list[Trace]:
        traces: list[Trace] = []
        for capacity, flows in zip(*_amounts(result, point), strict=True):
            traces += [{"x": [float(f"{t:.4g}") for t in row], "z": None} for row in capacity]
            cells = [[float(f"{t:.4g}") or None for t in row] for row in flows]
            traces.append({"x": regions, "z": cells})
        return traces

    looks: list[Trace] = []
    panel_px = 70 + 16 * len(regions)
    layout: dict[str, Any] = {
        "height": 2 * panel_px + 270,
        "margin": {"r": 20, "t": 100},
        "barmode": "stack",
        "legend": _LEGEND | {"y": 1.05},
        "annotations": [],
        "coloraxis": {
            "colorscale": [[0, "#c9d3de"], [1, "#1f2933"]],
            "cmin": 0,
            "colorbar": {"title": {"text": "t/day"}, "thickness": 12, "len": 0.45, "y": 0.22},
        },
    }
    names = {"type": "category", "showgrid": True, "dtick": 1, "tickfont": {"size": 11}}
    rows = names | {"range": [len(regions) - 0.5, -0.5]}
    for period, label in enumerate(figures["periods"]):
        upper, lower = (str(n) if n > 1 else "" for n in (period + 1, count + period + 1))
        domain = [(period + 0.04) / count, (period + 0.96) / count]
        for suffix, heights, title in [
            (upper, [0.57, 1], "Plants in"),
            (lower, [0, 0.43], "Hydrogen from"),
        ]:
            layout[f"yaxis{suffix}"] = (
                _axis(title * (not period))
                | rows
                | {"domain": heights, "anchor": f"x{suffix}", "showticklabels": not period}
            )
        layout[f"xaxis{upper}"] = _axis("Capacity, t/day") | {
            "domain": domain,
            "anchor": f"y{upper}",
            "rangemode": "nonnegative",
        }
        layout[f"xaxis{lower}"] = (
            _axis("to") | names | {"domain": domain, "anchor": f"y{lower}", "tickangle": -90}
        )
        above = {
            "xref": "paper",
            "yref": "paper",
            "x": sum(domain) / 2,
            "y": 1,
            "xanchor": "center",
        }
        layout["annotations"].append(
            above | {"text": chart_text(label), "yanchor": "bottom", "showarrow": False}
        )
        for name, colour in technologies:
            bar = {"type": "bar", "orientation": "h", "marker": {"color": colour}, "y": regions}
            legend = {"name": chart_text(name), "legendgroup": name, "showlegend": not period}
            looks.append(bar | legend | {"xaxis": f"x{upper}", "yaxis": f"y{upper}"})
        looks.append(
            {
                "type": "heatmap",
                "y": regions,
                "coloraxis": "coloraxis",
                "xgap": 1,
                "ygap": 1,
                "hoverongaps": False,
                "hovertemplate": "%{y} to %{x}: %{z} t/day<extra></extra>",
                "xaxis": f"x{lower}",
                "yaxis": f"y{lower}",
            }
        )

    buttons = []
    for number, point in enumerate(figures["pareto"], 1):
        traces, label = data(number), f"{point['npv'] / 1e6:,.1f} M{result.currency}"
        change = {key: [trace[key] for trace in traces] for key in ("x", "z")}
        label = f"Point {number}: {label}, {point['ghg_t'] / 1e3:,.0f} kt"
        buttons.append({"label": label, "method": "restyle", "args": [change]})
    place = {"x": 1, "xanchor": "right", "y": 1.06, "yanchor": "bottom"}
    layout["updatemenus"] = [{"buttons": buttons, "active": shown - 1, **place}]
    traces = [look | values for look, values in zip(looks, data(shown), strict=True)]
    return Chart("Technology mix and flows, for the point chosen in the menu", traces, layout)


def _money(result: Design, shown: int, point: Mapping[str, Any]) -> Table:
    rows = [(f"Sales of {name}", amount) for name, amount in point["present_income"].items()]
    rows += [(label, -point["present_costs"][key]) for key, label in COSTS.items()]
    return Table(
        f"Present values of point {shown}",
        [(label, f"{amount / 1e6:,.2f}") for label, amount in rows if amount],
        ("", f"M{result.currency}"),
        ("NPV", f"{point['npv'] / 1e6:,.2f}"),
    )


def _emissions(shown: int, point: Mapping[str, Any]) -> Table:
    rows = [(label, f"{point['emissions_t'][key] / 1e3:,.1f}") for key, label in EMISSIONS.items()]
    total = ("Total", f"{point['ghg_t'] / 1e3:,.1f}")
    return Table(f"Emissions of point {shown}", rows, ("", "kt CO2 equivalent"), total)


def _routes(result: Design, shown: int) -> Table:
    last = result.figures["periods"][-1]
    rows = [
        (
            f"{row['material']}: {row['origin']} to {row['destination']}",
            f"{row['t_per_day']:,.2f}",
            str(row["vehicles"]),
        )
        for row in _records(result.tables["flows"], shown)
        if row["period"] == last
    ]
    return Table(f"Routes of point {shown} in {last}", rows, ("", "t/day", "Vehicles"))
