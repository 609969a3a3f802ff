"""The report of a simulation."""

import numpy as np

from h2twin.models.model import Model
from h2twin.report.calibration import amount
from h2twin.report.page import Block, Notice, Table, render
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.timeline import COLOURS
from h2twin.series.log import Log


def simulation_report(log: Log, model: Model, name: str, is_noisy: bool) -> str:
    x, x_label = np.arange(1, len(log) + 1, dtype=float), "Row"
    if log.time_s is not None:
        in_hours = log.time_s[-1] > 6 * 3600
        x, x_label = (log.time_s / 3600, "Time, h") if in_hours else (log.time_s, "Time, s")
    tables: list[Block] = []
    charts: list[Block] = []
    for title, quantities, colour, style in (
        ("Inputs and disturbances", (*model.inputs, *model.disturbances), COLOURS[2], "steps"),
        ("States", model.states, COLOURS[1], "lines"),
        ("Outputs", model.outputs, COLOURS[0], "lines"),
    ):
        columns = {q.name: log.columns[q.name] for q in quantities if q.name in log.columns}
        rows = [
            (each, *(amount(value, digits=5) for value in (y[0], y[-1], y.min(), y.max())))
            for each, y in columns.items()
        ]
        plots = [Plot(n, [Curve("", x, y, colour, style)]) for n, y in columns.items() if np.ptp(y)]
        if rows:
            tables.append(Table(title, rows, ("Name", "First", "Last", "Lowest", "Highest")))
        if plots:
            charts.append(stacked(f"{title} that change", x_label, plots))
    subtitle = f"{len(log):,} synthetic rows" + ", with sensor noise" * is_noisy
    return render(f"Simulation of {name}", subtitle, [*map(Notice, log.notes), *tables, *charts])
