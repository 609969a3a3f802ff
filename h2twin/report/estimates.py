"""An asset's sensors beside its estimates, set-points and limits, and in a simulation the truth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from h2twin.control.law import ControlLaw
from h2twin.plant import Plant
from h2twin.report.page import Block, Table
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, elapsed
from h2twin.schema.rig import Rig
from h2twin.series.series import Floats

MOST_POINTS = 1500
MOST_EVENTS = 50
TRUE_COLOUR = "#111827"
SETPOINT_COLOUR, LIMIT_COLOUR = COLOURS[2], COLOURS[4]
Marks = Mapping[str, Sequence[tuple[str, float]]]
"""For each signal, levels to draw, with their labels."""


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


@dataclass(frozen=True)
class Control:
    """A rig's law, and in how many cycles it fell back, or was overruled by a limit."""

    law: ControlLaw
    fallbacks: int
    limited: int


def estimate_blocks(
    plant: Plant, traces: Mapping[str, Trace], controls: Mapping[str, Control]
) -> Iterator[Block]:
    """Rigs in full, and stacks by their wear. A tank's level is in the plan's own chart."""
    for asset, trace in traces.items():
        if asset in plant.rig:
            model = plant.rig[asset].configured()
            tracked = map(model.quantity, plant.rig[asset].estimator.track)
            shown = [*model.states, *tracked, *model.outputs, *model.inputs, *model.disturbances]
            marks = _marks(plant.rig[asset], controls.get(asset))
            units = {
                q.name: q.unit
                for q in shown
                if q not in model.outputs or q.noise or q.name in marks
            }
            if control := controls.get(asset):
                yield _control_table(asset, trace, control)
                # What the law is about comes first.
                first = (*control.law.setpoints, *marks)
                units = {name: units[name] for name in first if name in units} | units
            yield _chart(f"{asset}: {plant.rig[asset].model}", trace, units, marks)
        elif asset in controls:
            rig, control = plant.controlled[asset], controls[asset]
            names = ("temperature_c", *control.law.limits, "current_a", "degradation_v")
            units = {name: rig.configured().quantity(name).unit for name in names}
            yield _control_table(asset, trace, control)
            yield _chart(f"{asset}: cooling and wear", trace, units, _marks(rig, control))
        elif asset in plant.electrolyzer:
            yield _chart(f"{asset}: wear of a cell", trace, {"degradation_v": "V"}, {})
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


def _marks(rig: Rig, control: Control | None) -> Marks:
    spans: list[tuple[str, str, float | None, float | None]] = []
    if control:
        outputs = rig.mpc.output if rig.mpc else rig.nmpc.limit if rig.nmpc else {}
        spans += [(name, "limit", each.low, each.high) for name, each in outputs.items()]
        spans += [(name, "limit", *ends) for name, ends in control.law.limits.items()]
    spans += [(name, "limit", each.low, each.high) for name, each in rig.safety.limit.items()]
    spans += [
        (each.signal, "trip", each.below, each.above) for each in rig.safety.interlock.values()
    ]
    marks: dict[str, list[tuple[str, float]]] = {}
    for name, label, *levels in dict.fromkeys(spans):
        marks.setdefault(name, []).extend((label, level) for level in levels if level is not None)
    return marks


def _control_table(rig: str, trace: Trace, control: Control) -> Table:
    law, regions = control.law, trace.measured.get("law_region", np.empty(0))
    cycles = round(float(np.ptp(trace.time_s)) / law.period_s) + 1
    # A scheduled stack that stands still is not held at its set-point.
    working = trace.measured.get("production_kg_per_h", np.ones(len(trace.time_s))) > 0
    rows = [
        ["Law", f"{law.kind}, {law.checksum[:12]}"],
        ["Cycles in which it fell back", f"{control.fallbacks:,} of {cycles:,}"],
        ["Cycles in which the edge limited it", f"{control.limited:,}"],
    ]
    if len(regions):
        rows.append(["Regions visited", f"{len(np.unique(regions[regions >= 0])):,}"])
    for name in law.setpoints:
        if name in trace.measured and f"setpoint_{name}" in trace.measured:
            errors = (trace.measured[name] - trace.measured[f"setpoint_{name}"])[working]
            rms = f"{np.nanmean(errors**2) ** 0.5:.3g}" if len(errors) else "–"
            rows.append([f"{name}: RMS error, as measured", rms])
    return Table(f"{rig}: control", rows)


def _is_asked(plant: Plant, asset: str, name: str) -> bool:
    return asset not in plant.rig or name in plant.rig[asset].estimator.track


def _shown(value: float | None) -> str:
    return "–" if value is None else f"{value:.4g}"


def _chart(title: str, trace: Trace, units: Mapping[str, str], marks: Marks) -> Block:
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
        if (setpoint := trace.measured.get(f"setpoint_{name}")) is not None:
            lines.append(Line("set-point", setpoint[rows], SETPOINT_COLOUR, dashed=True))
        if lines:
            panels.append(Panel(unit, [*lines, *_levels(marks.get(name, ()), lines)]))
    if "law_region" in trace.measured:
        panels.append(Panel("", [Line("region of the law", trace.measured["law_region"][rows])]))
    if (fallback := trace.measured.get("law_fallback")) is not None and np.nansum(fallback):
        # The worst of each stretch, so that thinning hides none.
        worst = np.fmax.reduceat(fallback, np.arange(len(fallback))[rows])
        panels.append(Panel("", [Line("fallback", worst, LIMIT_COLOUR, filled=True)]))
    return elapsed(title, trace.time_s[rows], panels)


def _levels(marks: Sequence[tuple[str, float]], lines: Sequence[Line]) -> Iterator[Line]:
    """A level far from the lines would flatten them, so it stands only in the legend."""
    values = np.concatenate([line.values for line in lines])
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    reach = 2 * (high - low) or abs(high)
    for label, level in marks:
        is_near = low - reach <= level <= high + reach
        drawn = np.full(len(lines[0].values), level if is_near else np.nan)
        name = f"{label} {level:g}" + ("" if is_near else " (off the scale)")
        yield Line(name, drawn, LIMIT_COLOUR, dashed=True)
