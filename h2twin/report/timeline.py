"""Panels that share one axis of time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.report.page import Chart, chart_text
from h2twin.series.series import Floats

COLOURS = ("#2563a8", "#d9730d", "#2f8f5b", "#8a56b8", "#b8403a", "#0e8c9c", "#8c6d31")
GREY = "#7b8794"
_PANEL_PX, _LEGEND_PX, _AXIS_PX = 150, 46, 50


@dataclass(frozen=True)
class Line:
    name: str
    values: Floats
    """One per step, held over it; or one more, for a level at the edges of the steps."""
    colour: str = COLOURS[0]
    filled: bool = False
    dashed: bool = False
    margin: Floats | None = None
    """Shaded on both sides."""
    stack: str = ""
    """The lines of a panel that have the same stack are filled, and stand on each other."""


@dataclass(frozen=True)
class Panel:
    label: str
    lines: Sequence[Line]


def timeline(
    title: str, start: datetime, step: timedelta, count: int, timezone: str, panels: Sequence[Panel]
) -> Chart:
    times = [(start + index * step).astimezone(ZoneInfo(timezone)) for index in range(count + 1)]
    x_axis = {"type": "category", "range": [0, count], "tickangle": 0, "nticks": 10}
    traces, layout = _stacked(
        panels, x_axis, {"rangemode": "tozero", "hoverformat": ",.2f"}, _PANEL_PX
    )
    for trace in traces:
        if len(trace["y"]) == count:
            trace["y"].append(trace["y"][-1])
            trace["line"]["shape"] = "hv"
    axis = {
        "labels": [f"{time:%a} {time.day} {time:%b %Y %H:%M %Z}" for time in times],
        "roundness": [_roundness(time) for time in times],
    }
    return Chart(title, traces, layout, axis)


def elapsed(title: str, time_s: Floats, panels: Sequence[Panel]) -> Chart:
    """Against the time since the start, with one value for each of `time_s`."""
    span_s = float(time_s[-1])
    unit, length_s = ("h", 3600) if span_s > 21_600 else ("min", 60) if span_s > 1800 else ("s", 1)
    x_axis = {
        "title": {"text": f"Time, {unit}"},
        "range": [time_s[0] / length_s, span_s / length_s],
    }
    traces, layout = _stacked(panels, x_axis, {"hoverformat": ".5~g", "exponentformat": "e"}, 110)
    return Chart(title, [trace | {"x": _plain(time_s / length_s)} for trace in traces], layout)


def _stacked(
    panels: Sequence[Panel], x_axis: dict[str, Any], y_axis: dict[str, Any], panel_px: int
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    height = len(panels) * (panel_px + _LEGEND_PX)
    layout: dict[str, Any] = {
        "height": height + _AXIS_PX,
        "margin": {"l": 70, "r": 30, "t": 0, "b": _AXIS_PX},
        "meta": {"panels": len(panels), "panel_px": panel_px, "legend_px": _LEGEND_PX},
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "xaxis": {"anchor": f"y{len(panels)}", "showgrid": True, "zeroline": False, **x_axis},
    }
    traces = []
    for number, panel in enumerate(panels, start=1):
        suffix = str(number) if number > 1 else ""
        bottom = 1 - number / len(panels)
        top = bottom + panel_px / height
        layout[f"yaxis{suffix}"] = {
            "title": {"text": chart_text(panel.label)},
            "domain": [bottom, top],
            "fixedrange": True,
            "zerolinecolor": "#b8c0c8",
            **y_axis,
            **_range(panel),
        }
        legend = {"orientation": "h", "x": 0, "y": top, "yanchor": "bottom", "traceorder": "normal"}
        layout[f"legend{suffix}"] = legend
        place = {"yaxis": f"y{suffix}", "legend": f"legend{suffix}"}
        traces += [trace | place for line in panel.lines for trace in _traces(line)]
    return traces, layout


def _range(panel: Panel) -> dict[str, Any]:
    """A margin that is wide at first must not flatten the lines."""
    margins = [line.margin for line in panel.lines if line.margin is not None]
    values = np.concatenate([line.values for line in panel.lines])
    if not margins or np.isnan(values).all():
        return {}
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = max(0.08 * (high - low), 1.3 * float(np.median(np.nan_to_num(margins))), 1e-12)
    return {"range": [low - room, high + room]}


def _plain(values: Floats) -> list[float | None]:
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values.tolist()]


def _traces(line: Line) -> Iterator[dict[str, Any]]:
    shade = {"fillcolor": f"{line.colour}38"}
    if line.margin is not None:
        edge = {"mode": "lines", "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
        yield edge | {"y": _plain(line.values - line.margin)}
        yield edge | {"y": _plain(line.values + line.margin), "fill": "tonexty", **shade}
    yield {
        "name": chart_text(line.name),
        "y": _plain(line.values),
        "mode": "lines",
        "showlegend": True,
        "line": {
            "color": line.colour,
            "width": 0 if line.stack else 0.8 if line.filled else 1.7,
            "dash": "dot" if line.dashed else "solid",
        },
        **({"fill": "tozeroy", **shade} if line.filled else {}),
        **({"stackgroup": line.stack, "fillcolor": f"{line.colour}b0"} if line.stack else {}),
    }


def _roundness(time: datetime) -> int:
    """How coarse a grid of ticks still holds this time."""
    if time.minute:
        return int(time.minute % 15 == 0)
    if time.hour:
        return 2 + sum(time.hour % hours == 0 for hours in (3, 6, 12))
    if time.day != 1:
        return 6 + (time.day % 2 == 1 and time.day < 31) + (time.day in (9, 17, 25))
    return 9 + (time.month % 3 == 1) + (time.month == 1)
