"""How well a linear model follows the data that it did not see."""

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.identification.selection import Identification
from h2twin.report.calibration import amount
from h2twin.report.page import Block, Notice, Table, render
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.timeline import COLOURS, GREY


def identification_report(found: Identification, source: str, is_synthetic: bool) -> str:
    record = found.record
    kind = "synthetic" if is_synthetic else "measured"
    subtitle = f"{len(record.drivers):,} {kind} periods of {record.period_s:g} s"
    blocks = [*map(Notice, record.notes), *model_tables(found)]
    blocks.append(model_chart(found, record.drivers, kind.capitalize()))
    return render(f"Linear model of {source}", subtitle, blocks)


def model_tables(found: Identification) -> list[Block]:
    summary = found.summary()
    fits = [
        (name, f"{fit:.1f} %", amount(summary["held_out_rmse"][name]))
        for name, fit in found.held_out_fit.items()
    ]
    tables: list[Block] = [
        *(Notice(each, is_warning=True) for each in found.warnings),
        Table("The model on held-out data", fits, ("Output", "Fit", "RMS error")),
    ]
    if not found.orders:
        return tables
    rows = [
        (
            f"{order}" + ", chosen" * (order == found.model.order),
            *(f"{fit:.1f} %" for fit in each if fit is not None),
        )
        for order, each in found.orders.items()
    ]
    header = ("States", "Subspace", "Refined") if len(rows[0]) == 3 else ("States", "Fit")
    return [*tables, Table("Orders, by their fit on the training data", rows, header)]


def model_chart(found: Identification, drivers: Floats, truth: str) -> Block:
    record, split = found.record, found.first_held_out
    times_s = np.arange(len(drivers) + 1, dtype=np.float64) * record.period_s
    ends_s = times_s[1:]
    plots = [
        Plot(
            name,
            [
                Curve(truth, ends_s, seen, GREY),
                Curve("Model, training", ends_s[:split], modelled[:split], COLOURS[0]),
                Curve("Model, held out", ends_s[split:], modelled[split:], COLOURS[1]),
            ],
        )
        for name, seen, modelled in zip(
            record.output_names, record.outputs.T, found.modelled.T, strict=True
        )
    ]
    plots += [
        Plot(name, [Curve("", times_s[:-1], values, COLOURS[2], "steps")])
        for name, values in zip(record.driver_names, drivers.T, strict=True)
    ]
    return stacked("The linear model, simulated from the inputs alone", "Time, s", plots)
