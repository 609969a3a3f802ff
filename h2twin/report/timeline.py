"""Panels that share one axis of plant-local time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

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


@dataclass(frozen=True)
class Panel:
    label: str
    lines: Sequence[Line]


def timeline(
    title: str, start: datetime, step: timedelta, count: int, timezone: str, panels: Sequence[Panel]
) -> Chart:
    times = [(start + index * step).astimezone(ZoneInfo(timezone)) for index in range(count + 1)]
    height = len(panels) * (_PANEL_PX + _LEGEND_PX)
    layout: dict[str, Any] = {
        "height": height + _AXIS_PX,
        "margin": {"l": 70, "r": 30, "t": 0, "b": _AXIS_PX},
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "xaxis": {
            "type": "category",
            "range": [0, count],
            "anchor": f"y{len(panels)}",
            "showgrid": True,
            "tickangle": 0,
            "nticks": 10,
        },
    }
    traces = []
    for number, panel in enumerate(panels, start=1):
        suffix = str(number) if number > 1 else ""
        bottom = 1 - number / len(panels)
        top = bottom + _PANEL_PX / height
        layout[f"yaxis{suffix}"] = {
            "title": {"text": chart_text(panel.label)},
            "domain": [bottom, top],
            "rangemode": "tozero",
            "fixedrange": True,
            "zerolinecolor": "#b8c0c8",
            "hoverformat": ",.2f",
        }
        layout[f"legend{suffix}"] = {"orientation": "h", "x": 0, "y": top, "yanchor": "bottom"}
        place = {"yaxis": f"y{suffix}", "legend": f"legend{suffix}"}
        traces += [_trace(line, count) | place for line in panel.lines]
    axis = {
        "labels": [f"{time:%a} {time.day} {time:%b %Y %H:%M %Z}" for time in times],
        "roundness": [_roundness(time) for time in times],
    }
    return Chart(title, traces, layout, axis)


def _trace(line: Line, count: int) -> dict[str, Any]:
    values = [None if math.isnan(value) else round(value, 5) for value in line.values.tolist()]
    is_held = len(values) == count
    trace = {
        "name": chart_text(line.name),
        "y": values + values[-1:] * is_held,
        "mode": "lines",
        "showlegend": True,
        "line": {
            "shape": "hv" if is_held else "linear",
            "color": line.colour,
            "width": 0.8 if line.filled else 1.7,
            "dash": "dot" if line.dashed else "solid",
        },
    }
    return trace | ({"fill": "tozeroy", "fillcolor": f"{line.colour}38"} if line.filled else {})


def _roundness(time: datetime) -> int:
    """How coarse a grid of ticks still holds this time."""
    if time.minute:
        return int(time.minute % 15 == 0)
    if time.hour:
        return 2 + sum(time.hour % hours == 0 for hours in (3, 6, 12))
    if time.day != 1:
        return 6 + (time.day % 2 == 1 and time.day < 31) + (time.day in (9, 17, 25))
    return 9 + (time.month % 3 == 1) + (time.month == 1)
