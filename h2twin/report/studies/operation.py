"""The charts of a design's schedule."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import numpy as np

from h2twin.design.result import Design
from h2twin.report.page import Block
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.timeline import COLOURS, Line, Panel, timeline
from h2twin.series.series import Floats

WEEK_DAYS = 7


def operation_charts(result: Design, quantities: Mapping[str, tuple[str, ...]]) -> Iterator[Block]:
    """`quantities` are the panels, each with the endings of its columns."""
    figures, schedule = result.figures, result.tables["schedule"]
    step = timedelta(minutes=figures["step_minutes"])
    per_day, count = max(1, timedelta(days=1) // step), len(schedule["price"])
    groups: dict[str, dict[str, Floats]] = {}
    for label, endings in quantities.items():
        if found := [name for name in schedule if name.endswith(endings)]:
            groups[label] = {name.rsplit(".", 1)[0]: np.array(schedule[name]) for name in found}
    names = dict.fromkeys(name for group in groups.values() for name in group)
    colours = {name: COLOURS[number % len(COLOURS)] for number, name in enumerate(names)}

    days, whole = np.arange(1, count // per_day + 1, dtype=np.float64), count // per_day * per_day
    plots = [
        Plot(
            label,
            [
                Curve(n, days, v[:whole].reshape(-1, per_day).mean(axis=1), colours[n])
                for n, v in group.items()
            ],
        )
        for label, group in groups.items()
    ]
    if len(days) > WEEK_DAYS:
        period = "year" if len(days) >= 360 else "period"
        yield stacked(f"The scheduled {period}, in daily means", "Day", plots)

    length, price = min(count, WEEK_DAYS * per_day), groups["Price per MWh"]["price"]
    first = max(range(0, count - length + 1, per_day), key=lambda at: price[at : at + length].std())
    panels = [
        Panel(label, [Line(n, v[first : first + length], colours[n]) for n, v in group.items()])
        for label, group in groups.items()
    ]
    start = datetime.fromisoformat(figures["first_start_utc"]) + first * step
    title = "The week in which prices vary most" if length < count else "The schedule"
    yield timeline(title, start, step, length, figures["timezone"], panels)
