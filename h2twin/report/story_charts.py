"""The top of the report of a run that learns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from h2twin.learning.twins import learnable
from h2twin.learning.versions import Version
from h2twin.report.estimates import LIMIT_COLOUR, MOST_POINTS, SETPOINT_COLOUR, TRUE_COLOUR
from h2twin.report.page import Block, Chart
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.story import NAMES, Story, headline, narrative, percent, tables
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, elapsed
from h2twin.series.series import Floats

OLD_COLOUR, NEW_COLOUR, MARK_COLOUR = COLOURS[1:4]
MOST_PERIODS = 14
SHOWN_BELOW_K = 8.0
"""A stopped stack cools far below its set-point, which would flatten the part that matters."""


def story_blocks(story: Story) -> Iterator[Block]:
    yield from headline(story)
    yield from narrative(story)
    if story.plans and story.plant.electrolyzer:
        yield _energy(story)
    yield from (_course(story, asset) for asset in learnable(story.plant))
    refitted = {each.asset for each in story.versions}
    if plots := [p for n in story.plant.electrolyzer if n in refitted for p in _curves(story, n)]:
        yield side_by_side("The scheduler's curve, before and after the refit", plots)
    yield from tables(story)


def _energy(story: Story) -> Chart:
    """No period lies across a change of plan."""
    problem = story.plans[0].problem
    least_h = len(problem) * problem.step_h / MOST_PERIODS
    length_h = next((h for h in (1, 3, 6, 12) if h >= least_h), 24 * math.ceil(least_h / 24))
    regular = range(0, len(problem), max(1, round(length_h / problem.step_h)))
    spans = list(pairwise(sorted({*regular, *story.firsts, len(problem)})))
    labels = [f"{first * problem.step_h:g}–{end * problem.step_h:g}" for first, end in spans]
    planned, actual = (
        [round(float(each[first:end].sum()), 3) for first, end in spans]
        for each in story.energies_mwh
    )
    renewed = story.firsts[1] if story.plans[1:] else len(problem)
    old = sum(first < renewed for first, _ in spans)
    bar = {"type": "bar", "offsetgroup": "planned", "hovertemplate": "%{y:.2f} MWh"}
    traces: list[dict[str, Any]] = [
        bar | {"name": name, "x": labels[rows], "y": planned[rows], "marker": {"color": colour}}
        for name, rows, colour in (
            ("Planned, on the plant file's twin", slice(old), OLD_COLOUR),
            ("Planned, on the refitted twin", slice(old, None), NEW_COLOUR),
        )
        if labels[rows]
    ]
    errors = [percent(story.energy_error(*span)).strip("–") for span in spans]
    metered = {"name": "Metered, with its difference from the plan", "offsetgroup": "metered"}
    labelled = {"textposition": "outside", "constraintext": "none", "cliponaxis": False}
    layout = {
        "height": 300,
        "margin": {"l": 70, "r": 30, "t": 30, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "xaxis": {"type": "category", "title": {"text": "Hours from the start"}},
        "yaxis": {"title": {"text": "MWh"}, "range": [0, 1.15 * max(*planned, *actual, 1e-3)]},
        "bargap": 0.3,
    }
    measured = {"x": labels, "y": actual, "text": errors, "marker": {"color": GREY}}
    traces.append({**bar, **metered, **labelled, **measured})
    return Chart("Planned against actual energy", traces, layout)


def _course(story: Story, asset: str) -> Chart:
    trace = story.traces[asset]
    rows = slice(None, None, -(-len(trace.time_s) // MOST_POINTS))
    time_s, panels = trace.time_s[rows], []
    own = [each for each in story.versions if each.asset == asset]
    for name, quantity in learnable(story.plant)[asset].items():
        twin = np.full(len(time_s), quantity.value)
        for version in own:
            if name in version.changes:
                twin[time_s >= 3600 * story.hour(version.time_ns)] = version.changes[name].after
        lines = [Line(f"{NAMES.get(name, name).capitalize()}: the twin in force", twin, OLD_COLOUR)]
        if name in trace.estimated:
            lines.append(Line("estimated", trace.estimated[name][rows]))
        if name in trace.true:
            lines.append(Line("true", trace.true[name][rows], TRUE_COLOUR, dashed=True))
        panels.append(Panel(quantity.unit, lines))
    view, labelled = {}, 1
    if asset in story.plant.electrolyzer and (rig := story.plant.controlled.get(asset)):
        assert rig.mpc
        held = rig.mpc.output["temperature_c"]
        # The highest of each stretch, so that thinning hides no peak.
        firsts = np.arange(len(trace.time_s))[rows]
        highest = np.fmax.reduceat(trace.measured["temperature_c"], firsts)
        lines = [Line("Temperature (a stopped stack cools off the scale)", highest)]
        for label, level, colour in (
            ("set-point", held.setpoint, SETPOINT_COLOUR),
            ("limit", held.high, LIMIT_COLOUR),
        ):
            if level is not None:
                drawn = np.full(len(time_s), level)
                lines.append(Line(f"{label} {level:g} °C", drawn, colour, dashed=True))
        panels.append(Panel("°C", lines))
        top = max(float(np.nanmax(line.values)) for line in lines) + 1
        labelled = len(panels)
        view[f"yaxis{labelled}"] = [(held.setpoint or 0.0) - SHOWN_BELOW_K, top]
        panels += [
            Panel("", [Line(f"Cooling input, {name}", trace.measured[name][rows], COLOURS[5])])
            for name in rig.mpc.input
        ]
    chart = elapsed(f"{asset}: drift, refit and control", time_s, panels)
    layout = {**chart.layout, **{a: chart.layout[a] | {"range": r} for a, r in view.items()}}
    return replace(chart, layout=layout | _marked(story, own, chart, labelled))


def _marked(story: Story, versions: Sequence[Version], chart: Chart, panel: int) -> dict[str, Any]:
    """A line through all panels for each version, labelled in one of them."""
    last_h = story.traces[versions[0].asset].time_s[-1] / 3600 if versions else 1.0
    per_hour, marks = float(chart.layout["xaxis"]["range"][1] / last_h), []
    for each in versions:
        swapped_ns = story.swaps_ns.get(each.number)
        text = f"<b>version {each.number}{': law swapped' * bool(swapped_ns)}</b>"
        marks.append((per_hour * story.hour(swapped_ns or each.time_ns), text))
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": chart.layout["yaxis"]["domain"][1]}
    label = {"yref": f"y{panel if panel > 1 else ''} domain", "y": 0.25, "xanchor": "left"}
    label |= {"showarrow": False, "font": {"color": MARK_COLOUR}, "xshift": 4, "bgcolor": "#fff"}
    return {
        "shapes": [line | {"x0": x, "x1": x, "line": {"color": MARK_COLOUR}} for x, _ in marks],
        "annotations": [label | {"x": x, "text": text} for x, text in marks],
    }


def _curves(story: Story, unit: str) -> Iterator[Plot]:
    newest = story.book.plant_at(story.plant, story.book.in_force).electrolyzer[unit]
    lines: list[tuple[str, Floats, Floats, str, str]] = []
    for name, each, colour in (
        ("Plant file", story.plant.electrolyzer[unit], OLD_COLOUR),
        ("Refitted", newest, NEW_COLOUR),
    ):
        rates = np.linspace(each.min_load_kg_per_h, each.capacity_kg_per_h, 60)
        lines.append((name, rates, np.interp(rates, *np.transpose(each.curve)), colour, "lines"))
    made, drawn = (story.actual[f"{unit}.{name}"] for name in ("production_kg_per_h", "power_mw"))
    # A start's delay lowers both means, and would put its step beside the curve.
    steady = (made >= 0.99 * newest.min_load_kg_per_h) & ~(
        story.actual[f"{unit}.hot_starts"] + story.actual[f"{unit}.cold_starts"] > 0
    )
    is_late = np.arange(len(made)) >= (story.firsts[-1] or len(made))
    for name, steps, colour in (
        ("Metered steps, earlier", steady & ~is_late, GREY),
        ("Metered steps, under the last plan", steady & is_late, TRUE_COLOUR),
    ):
        if steps.any():
            lines.append((name, made[steps], drawn[steps], colour, "markers"))
    x_label = f"{unit}: production, kg/h"
    yield Plot("Power, MW", [Curve(*line) for line in lines], x_label)
    specific = [Curve(name, x, 1000 * y / x, *style) for name, x, y, *style in lines]
    yield Plot("Energy, kWh/kg", specific, x_label)
