"""Charts over a numeric axis: panels one above the other, and plots side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from h2twin.report.page import Chart, chart_text
from h2twin.series.series import Floats, Ints

MOST_POINTS = 3000
_PANEL_PX, _GAP_PX, _PLOT_PX, _ACROSS = 170, 22, 330, 3


@dataclass(frozen=True)
class Curve:
    name: str
    x: Floats
    y: Floats
    colour: str
    style: str = "lines"
    """Or `markers`, or `steps` for values that hold until the next."""


@dataclass(frozen=True)
class Plot:
    label: str
    curves: Sequence[Curve]
    x_label: str = ""
    is_log: bool = False
    is_x_log: bool = False


def stacked(title: str, x_label: str, plots: Sequence[Plot]) -> Chart:
    """Panels that share the horizontal axis."""
    height = len(plots) * (_PANEL_PX + _GAP_PX)
    layout = _layout(height + 90) | {
        "xaxis": {
            "title": {"text": chart_text(x_label)},
            "anchor": f"y{len(plots)}",
            "zeroline": False,
        },
    }
    traces: list[dict[str, Any]] = []
    for number, plot in enumerate(plots, 1):
        bottom = 1 - number / len(plots)
        domain = [bottom, bottom + _PANEL_PX / height]
        layout[f"yaxis{number}"] = _axis(plot.label, plot.is_log) | {"domain": domain}
        traces += [_trace(curve, traces) | {"yaxis": f"y{number}"} for curve in plot.curves]
    return Chart(title, traces, layout)


def side_by_side(title: str, plots: Sequence[Plot]) -> Chart:
    columns = min(_ACROSS, max(2, len(plots)))
    rows = -(-len(plots) // columns)
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.25, "ygap": 0.25}
    layout = _layout(rows * _PLOT_PX + 60) | {"grid": grid}
    traces: list[dict[str, Any]] = []
    for number, plot in enumerate(plots, 1):
        suffix = str(number) if number > 1 else ""
        layout[f"xaxis{suffix}"] = _axis(plot.x_label, plot.is_x_log)
        layout[f"yaxis{suffix}"] = _axis(plot.label, plot.is_log)
        place = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        traces += [_trace(curve, traces) | place for curve in plot.curves]
    return Chart(title, traces, layout)


def _layout(height_px: int) -> dict[str, Any]:
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    return {"height": height_px, "margin": {"l": 80, "r": 20, "t": 30, "b": 55}, "legend": legend}


def _axis(label: str, is_log: bool) -> dict[str, Any]:
    title = {"text": chart_text(label), "font": {"size": 12}, "standoff": 8}
    scale = {"type": "log", "dtick": 1} if is_log else {}
    return {"title": title, "zeroline": False, "exponentformat": "e"} | scale


def _trace(curve: Curve, earlier: Sequence[dict[str, Any]]) -> dict[str, Any]:
    name, shown = chart_text(curve.name), _thinned(curve.y)
    x, y = (
        [float(f"{value:.8g}") if np.isfinite(value) else None for value in values[shown].tolist()]
        for values in (curve.x, curve.y)
    )
    shape = "hv" if curve.style == "steps" else "linear"
    return {
        "name": name,
        "legendgroup": name,
        "showlegend": bool(name) and all(trace["name"] != name for trace in earlier),
        "x": x,
        "y": y,
        "mode": "markers" if curve.style == "markers" else "lines",
        "line": {"color": curve.colour, "width": 1.5, "shape": shape},
        "marker": {"color": curve.colour, "size": 6 if len(x) < 150 else 3, "opacity": 0.75},
    }


def _thinned(values: Floats) -> Ints:
    """The first, lowest and highest of each stretch, so that spikes and breaks stay visible."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    stretches = np.array_split(np.arange(len(values)), MOST_POINTS // 3)
    kept = [
        rows[0] + np.array([0, values[rows].argmin(), values[rows].argmax()]) for rows in stretches
    ]
    return np.unique(np.append(kept, len(values) - 1))
