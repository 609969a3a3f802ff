"""An asset's sensors beside its estimates and, in a simulation, the truth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from h2twin.plant import Plant
from h2twin.report.page import Block, Table
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, elapsed
from h2twin.series.series import Floats

MOST_POINTS = 1500
MOST_EVENTS = 50
TRUE_COLOUR = "#111827"


@dataclass(frozen=True, eq=False)
class Trace:
    """Columns by name, one row for each sample; NaN where there is no value."""

    time_s: Floats
    measured: Mapping[str, Floats]
    true: Mapping[str, Floats]
    estimated: Mapping[str, Floats]
    deviations: Mapping[str, Floats]
    events: Sequence[tuple[float, str]]

    def final(self) -> dict[str, dict[str, float]]:
        """The last estimate of each value, with its deviation, and the truth where it is known."""
        sources = {"value": self.estimated, "deviation": self.deviations, "true": self.true}
        return {
            name: {
                key: float(columns[name][-1])
                for key, columns in sources.items()
                if name in columns and np.isfinite(columns[name][-1])
            }
            for name in self.estimated
        }


def estimate_blocks(plant: Plant, traces: Mapping[str, Trace]) -> Iterator[Block]:
    """Rigs in full, and stacks by their wear. A tank's level is in the plan's own chart."""
    for asset, trace in traces.items():
        if asset in plant.rig:
            model = plant.rig[asset].configured()
            tracked = map(model.quantity, plant.rig[asset].estimator.track)
            shown = [*model.states, *tracked, *model.outputs, *model.inputs, *model.disturbances]
            units = {q.name: q.unit for q in shown if q not in model.outputs or q.noise}
            yield _chart(f"{asset}: {plant.rig[asset].model}", trace, units)
        elif asset in plant.electrolyzer:
            yield _chart(f"{asset}: wear of a cell", trace, {"degradation_v": "V"})
    rows = [
        [f"{asset}: {name}", *(_shown(last.get(key)) for key in ("value", "deviation", "true"))]
        for asset, trace in traces.items()
        for name, last in trace.final().items()
        if name not in trace.measured and (name in trace.true or _is_asked(plant, asset, name))
    ]
    if rows:
        yield Table("Last estimates of what no sensor shows", rows, ["", "Estimate", "±", "True"])
    events = sorted((*event, asset) for asset, trace in traces.items() for event in trace.events)
    if events:
        rows = [[f"{asset}: {text}", f"{time_s:,.0f}"] for time_s, text, asset in events]
        yield Table(f"Events ({len(events)})", rows[:MOST_EVENTS], ["", "Second"])


def _is_asked(plant: Plant, asset: str, name: str) -> bool:
    return asset not in plant.rig or name in plant.rig[asset].estimator.track


def _shown(value: float | None) -> str:
    return "–" if value is None else f"{value:.4g}"


def _chart(title: str, trace: Trace, units: Mapping[str, str]) -> Block:
    rows = slice(None, None, -(-len(trace.time_s) // MOST_POINTS))
    panels = []
    for name, unit in units.items():
        lines = []
        if name in trace.measured:
            is_sensed = name in trace.estimated
            label = f"{name}, measured" if is_sensed else name
            lines.append(Line(label, trace.measured[name][rows], GREY if is_sensed else COLOURS[1]))
        if name in trace.estimated:
            margin = 2 * trace.deviations[name][rows]
            lines.append(
                Line(f"{name}, estimated ± 2 σ", trace.estimated[name][rows], margin=margin)
            )
        if name in trace.true:
            lines.append(Line("true", trace.true[name][rows], TRUE_COLOUR, dashed=True))
        panels += [Panel(unit, lines)] if lines else []
    return elapsed(title, trace.time_s[rows], panels)
