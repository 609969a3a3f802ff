"""The report and the tables of a fit."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from h2twin.calibration.result import Comparison, Estimate, Fit
from h2twin.files import spreadsheet_text
from h2twin.report.page import Block, Chart, Notice, Table, Tile, Tiles, render
from h2twin.report.plots import Curve, Plot, side_by_side, stacked
from h2twin.report.timeline import COLOURS, GREY
from h2twin.series.series import Floats

MEASURED, MODEL, HELD_OUT = GREY, COLOURS[0], COLOURS[1]
_MOST_LOGS, _MOST_GIVEN = 12, 6


def amount(value: float | None, unit: str = "", digits: int = 3) -> str:
    if value is None:
        return "none"
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return f"{text} {unit}".rstrip()


def share_explained(r2: float | None) -> str:
    return "none" if r2 is None else f"{r2:.4f}"


def interval(estimate: Estimate) -> str:
    span = f"{amount(estimate.low, digits=4)} to {amount(estimate.high, digits=4)}"
    return span + ", not determined" * (not estimate.determined)


def noise(output: Comparison) -> str:
    return (
        amount(100 * output.noise, "%") if output.is_relative else amount(output.noise, output.unit)
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (header, *rows):
        writer.writerow(
            spreadsheet_text(cell) if isinstance(cell, str) else f"{cell:.10g}" * (cell == cell)
            for cell in row
        )
    return text.getvalue()


def parameters_csv(fit: Fit) -> str:
    header = ["name", "unit", "start", "value", "low", "high", "determined", "sensitivity"]
    starts = {f"initial {name}": each for name, each in fit.initial_states.items()}
    rows = (
        (
            name,
            e.unit,
            e.start,
            e.value,
            e.low,
            e.high,
            e.determined,
            fit.sensitivities.get(name, np.nan),
        )
        for name, e in {**fit.parameters, **starts}.items()
    )
    return csv_text(header, rows)


def predictions_csv(fit: Fit) -> str:
    columns = {
        "log": fit.log_numbers + 1.0,
        "line": _lines(fit),
        "time_s": _times(fit),
        **fit.given,
    }
    for name, each in fit.outputs.items():
        columns[name], columns[f"model_{name}"] = each.measured, each.predicted
        columns[f"held_out_{name}"] = each.held_out
    remark = "# Synthetic, not measured.\n" * fit.synthetic
    return remark + csv_text(list(columns), np.column_stack(list(columns.values())).tolist())


def _lines(fit: Fit) -> Floats:
    numbers = [np.arange(len(log)) + 1 if log.lines is None else log.lines for log in fit.logs]
    return _by_row(fit, [each.astype(float) for each in numbers])


def _times(fit: Fit) -> Floats:
    return _by_row(
        fit, [np.full(len(log), np.nan) if log.time_s is None else log.time_s for log in fit.logs]
    )


def _by_row(fit: Fit, columns: Sequence[Floats]) -> Floats:
    return np.concatenate([each[fit.rows[fit.log_numbers == n]] for n, each in enumerate(columns)])


def fit_report(fit: Fit, model: str) -> str:
    kind = "Dynamic" if fit.is_dynamic else "Steady"
    tiles = [
        Tile(
            f"Held-out error of {name}",
            amount(fit.validation_rmse[name], each.unit),
            f"R² {share_explained(each.validation.r2 if each.validation else None)}",
        )
        for name, each in list(fit.outputs.items())[:4]
    ]
    determined = sum(each.determined for each in fit.parameters.values())
    tiles += [
        Tile("Rows used", f"{fit.rows_used:,}", f"{sum(fit.left_out.values()):,} left out"),
        Tile("Parameters", str(len(fit.parameters)), f"{determined} determined by the data"),
    ]
    blocks: list[Block] = [Tiles(tiles)]
    blocks += [Notice("The data are synthetic, not measured.")] * fit.synthetic
    blocks += [Notice(text, is_warning=True) for text in fit.warnings]
    blocks += [*_tables(fit), *map(Notice, fit.notes)]
    blocks += [_over_time(fit, number) for number in range(min(len(fit.logs), _MOST_LOGS))]
    blocks += [_scatter(fit, name, each) for name, each in fit.outputs.items()]
    files = ", ".join(Path(log.source).name for log in fit.logs)
    return render(f"Calibration of {model}", f"{kind} fit to {files}", blocks)


def _tables(fit: Fit) -> Iterator[Table]:
    for title, estimates in (
        ("Parameters", fit.parameters),
        ("Initial states", fit.initial_states),
    ):
        rows = [(name, amount(e.value, digits=4), interval(e)) for name, e in estimates.items()]
        if rows:
            yield Table(title, rows, ("Name", "Value", "95 % interval"))
    ranking = [(name, amount(effect, digits=2)) for name, effect in fit.sensitivities.items()]
    yield Table(
        "Sensitivity", ranking, ("Parameter", "Effect of 1 % more, in multiples of the noise")
    )
    errors = [
        (
            name,
            amount(each.errors.rmse),
            amount(fit.validation_rmse[name]),
            share_explained(each.errors.r2),
            noise(each),
            f"{each.outliers:,}",
        )
        for name, each in fit.outputs.items()
    ]
    yield Table("Errors", errors, ("Output", "RMSE", "Held out", "R²", "Noise", "Outliers"))
    if fit.left_out:
        causes = [
            (cause.capitalize() if " out of" not in cause else cause, f"{count:,}")
            for cause, count in fit.left_out.items()
        ]
        yield Table("Left out", causes, ("Cause", "Rows"))


def _over_time(fit: Fit, number: int) -> Chart:
    log, own = fit.logs[number], fit.log_numbers == number
    x = np.arange(1, len(log) + 1, dtype=float) if log.time_s is None else log.time_s
    style = "lines" if fit.is_dynamic or own.sum() > 150 else "markers"

    def in_place(values: Floats) -> Floats:
        placed = np.full(len(log), np.nan)
        placed[fit.rows[own]] = values[own]
        return placed

    plots = []
    for name, each in fit.outputs.items():
        measured = in_place(each.measured)
        unused = np.where(np.isnan(measured), log.columns.get(name, measured), np.nan)
        curves = [Curve("Left out", x, unused, "#d3d8de", "markers")] * bool(
            np.isfinite(unused).any()
        )
        curves += [
            Curve("Measured", x, measured, MEASURED, "markers"),
            Curve("Model", x, in_place(each.predicted), MODEL, style),
        ]
        error, unit = in_place(each.held_out) - measured, each.unit
        if each.is_relative:
            error, unit = 100 * error / measured, "%"
        miss = Curve("Held-out error", x, error, HELD_OUT, "markers")
        plots += [
            Plot(name, curves, is_log=each.is_relative),
            Plot(f"Error, {unit}".rstrip(", "), [miss]),
        ]
    varying = [name for name, values in fit.given.items() if np.ptp(values[own]) > 0]
    plots += [
        Plot(n, [Curve("", x, log.columns[n], COLOURS[2], "steps")]) for n in varying[:_MOST_GIVEN]
    ]
    return stacked(Path(log.source).name, "Row" if log.time_s is None else "Time, s", plots)


def _scatter(fit: Fit, name: str, output: Comparison) -> Chart:
    measured, is_log = output.measured, output.is_relative
    shown = np.flatnonzero(np.isfinite(measured))
    shown = shown[:: 1 + len(shown) // 2000]
    plots = [parity(name, measured[shown], output.held_out[shown], is_log)]
    varying = [each for each, values in fit.given.items() if np.ptp(values) > 0]
    for given in [] if fit.is_dynamic else varying[: _MOST_GIVEN - 1]:
        x = fit.given[given][shown]
        curves = [
            Curve("Measured", x, measured[shown], MEASURED, "markers"),
            Curve("Model", x, output.predicted[shown], MODEL, "markers"),
        ]
        plots.append(Plot(name, curves, given, is_log))
    return side_by_side(f"{name}: model against measurement", plots)


def parity(name: str, true: Floats, held_out: Floats, is_log: bool = False) -> Plot:
    ends = np.array([true.min(), true.max()])
    curves = [Curve("Held out", true, held_out, HELD_OUT, "markers"), Curve("", ends, ends, GREY)]
    return Plot(f"Predicted {name}", curves, name, is_log, is_log)
