"""A slice through the regions of an explicit law, in the plant's own units."""

from typing import Any

import numpy as np

from h2twin.control.tracking.objective import from_law
from h2twin.control.tracking.study import Study
from h2twin.report.page import Chart, chart_text

_PIXELS = 90
_SHADES = ("#a9c8ea", "#f3c69a", "#a8d8bd", "#cdb5e3", "#e8aeab", "#9fd6de", "#ddcda4", "#c5ccd4")


def region_map(study: Study) -> Chart:
    """Over the first output and the first input, with all else steady at the operating point."""
    controller, law, modelled = study.controller, study.law, study.modelled
    objective = study.verdict.loop.objective
    mpc, moved = objective.mpc, objective.signals.inputs[0]
    point = dict(zip(mpc.drivers, modelled.drivers.tolist(), strict=True))
    point |= dict(zip(mpc.output, modelled.outputs.tolist(), strict=True)) | law.setpoints
    name, output = next(iter(mpc.output.items()))
    visited = study.verdict.trials[0].explicit.watched[:, 0]
    low, high = np.nanmin(visited), np.nanmax(visited)
    room = max(0.25 * (high - low), 5 * output.tolerance)
    across = np.linspace(low - room, high + room, _PIXELS)
    up = from_law([moved], np.linspace(-1, 1, _PIXELS)[:, None])[:, 0]
    moves = [
        [
            controller.step(at := point | {name: y, moved.name: u}, law.setpoints, at, None)
            for y in across.tolist()
        ]
        for u in up.tolist()
    ]
    regions = [[int(move.diagnostics["region"]) for move in row] for row in moves]
    ranks = {
        each: rank for rank, each in enumerate(sorted({n for row in regions for n in row} - {-1}))
    }
    grid: dict[str, Any] = {"type": "heatmap", "x": across.tolist(), "y": up.tolist()}
    traces = [
        grid
        | {
            "z": [[ranks[n] % len(_SHADES) if n >= 0 else None for n in row] for row in regions],
            "customdata": regions,
            "zmin": 0,
            "zmax": len(_SHADES) - 1,
            "colorscale": [[i / (len(_SHADES) - 1), shade] for i, shade in enumerate(_SHADES)],
            "showscale": False,
            "hovertemplate": "region %{customdata}<extra></extra>",
        },
        grid
        | {
            "z": [[float(f"{move.inputs[moved.name]:.5g}") for move in row] for row in moves],
            "colorscale": "Viridis",
            "colorbar": {"title": {"text": chart_text(f"next {moved.name}"), "side": "right"}},
            "hovertemplate": "%{z}<extra></extra>",
            "xaxis": "x2",
            "yaxis": "y2",
        },
    ]
    x_axis = {"title": {"text": chart_text(name)}}
    y_axis = {"title": {"text": chart_text(f"{moved.name} in force")}}
    y_axis |= {"type": "log"} if moved.logarithmic else {}  # type: ignore[dict-item]
    layout = {
        "height": 400,
        "margin": {"l": 80, "r": 20, "t": 20, "b": 55},
        "grid": {"rows": 1, "columns": 2, "pattern": "independent", "xgap": 0.2},
        "xaxis": x_axis,
        "yaxis": y_axis,
        "xaxis2": x_axis,
        "yaxis2": y_axis,
    }
    title = f"Region map: a slice at steady state meets {len(ranks)} of the law's "
    return Chart(f"{title}{len(controller.regions.pieces):,} pieces", traces, layout)
