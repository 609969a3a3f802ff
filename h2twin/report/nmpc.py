"""The report and the table of responses of a nonlinear predictive controller."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from h2twin.control.law import ControlLaw
from h2twin.control.nmpc.trial import LOOKS, Trace
from h2twin.control.nmpc.verdict import watched
from h2twin.files import spreadsheet_text
from h2twin.models.model import Model
from h2twin.report.page import Block, Chart, Notice, Table, Tile, Tiles, render
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.timeline import COLOURS, GREY
from h2twin.schema.nmpc import Case, Nmpc

Traces = Mapping[str, Mapping[str, Trace]]
"""By case, then by controller."""

_FIGURES = {
    "lowest": ("Lowest", 5),
    "highest": ("Highest", 5),
    "final": ("Final", 5),
    "rms_error": ("RMS error", 2),
    "beyond_limit_s": ("Beyond limit, s", 3),
    "estimate_rms_error": ("Estimate's RMS error", 2),
}


def nmpc_report(
    law: ControlLaw,
    nmpc: Nmpc,
    cases: Mapping[str, Case],
    traces: Traces,
    figures: Mapping[str, Any],
    failures: Sequence[str],
) -> str:
    labels = {
        "nmpc": "NMPC",
        "governor": f"Governor, {law.period_s:g} s",
        "fast_governor": f"Governor, {law.period_s / LOOKS:g} s",
    }
    validation, slow_s = figures["validation"], figures["step_cpu_s"]["p99"]
    tiles = [
        Tile("Validation", "Failed" if failures else "Passed", f"seed {validation['seed']}"),
        Tile("Horizon", f"{nmpc.horizon * law.period_s:g} s", f"with {nmpc.moves} moves"),
        Tile(
            "Fallback",
            "Governor" if nmpc.governor else "Safe inputs",
            "if a solve fails or is late",
        ),
    ]
    if slow_s is not None:
        share = f"{100 * slow_s / law.period_s:.2g} % of the period"
        tiles.append(Tile("A step, 99th percentile", f"{1000 * slow_s:.1f} ms", share))
    blocks: list[Block] = [Tiles(tiles), *(Notice(each, is_warning=True) for each in failures)]
    for name, case in cases.items():
        results = validation["cases"][name]
        blocks.append(_responses(name, case, traces[name], nmpc, labels))
        blocks += _remarks(results, nmpc, labels)
        blocks += _tables(results, labels)
    if gains := law.content["governor"]:
        rows = [(name, f"{value:.4g}") for name, value in gains.items()]
        blocks.append(Table("The governor that stands by", rows, ("Setting", "Value")))
    subtitle = f"{law.plant}. Synthetic trials on simulated equipment, not measurements."
    return render(f"Nonlinear predictive control of {law.rig}", subtitle, blocks)


def _tables(results: Mapping[str, Any], labels: Mapping[str, str]) -> Iterator[Table]:
    def row(label: str, values: Iterable[float | None], digits: int) -> Sequence[str]:
        return (label, *("–" if value is None else f"{value:.{digits}g}" for value in values))

    header, every = ("", *(labels[rival] for rival in results)), results.values()
    for name, own in results["nmpc"]["signals"].items():
        rows = [
            row(label, (each["signals"][name].get(key) for each in every), digits)
            for key, (label, digits) in _FIGURES.items()
            if key in own
        ]
        yield Table(name, rows, header)
    rows = [row(n, (each["travel"][n] for each in every), 3) for n in results["nmpc"]["travel"]]
    yield Table("Distance moved", rows, header)


def _remarks(results: Mapping[str, Any], nmpc: Nmpc, labels: Mapping[str, str]) -> Iterator[Notice]:
    for name, limit in nmpc.limit.items():
        own = results["nmpc"]["signals"][name]
        if own["beyond_limit_s"] and None not in own.values():
            over = 0.0 if limit.high is None else own["highest"] - limit.high
            under = 0.0 if limit.low is None else limit.low - own["lowest"]
            yield Notice(
                f"NMPC: {name} was beyond its soft limit for {own['beyond_limit_s']:.3g} s, "
                f"by up to {max(over, under):.3g}."
            )
    for rival, result in results.items():
        if rival != "nmpc" and result["failures"]:
            yield Notice(f"{labels[rival]}: {'; '.join(result['failures'])}.")


def _responses(
    title: str, case: Case, traces: Mapping[str, Trace], nmpc: Nmpc, labels: Mapping[str, str]
) -> Chart:
    own, plots = traces["nmpc"], []
    for name in (*case.steps, *case.random):
        plots.append(Plot(name, [Curve("", own.time_s, own.true[name], GREY)]))
    for name in (*watched(nmpc, case), *nmpc.move):
        curves = [
            Curve(labels[rival], trace.time_s, trace.true[name], colour)
            for (rival, trace), colour in zip(traces.items(), COLOURS, strict=False)
        ]
        if limit := nmpc.limit.get(name):
            curves += [
                Curve("Soft limit", own.time_s[[0, -1]], np.full(2, level), COLOURS[4])
                for level in (limit.low, limit.high)
                if level is not None
            ]
        plots.append(Plot(name, curves[::-1]))
    return stacked(f"Case: {title}", "Time, s", plots)


def responses_csv(model: Model, traces: Traces) -> str:
    """The true values, once a period."""
    names = [q.name for q in (*model.disturbances, *model.inputs, *model.states, *model.outputs)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["case", "controller", "time_s", *names])
    for case, by_rival in traces.items():
        for rival, trace in by_rival.items():
            table = np.column_stack([trace.time_s, *(trace.true[name] for name in names)])
            for row in table[::LOOKS].tolist():
                writer.writerow([spreadsheet_text(case), rival, *(f"{v:.7g}" for v in row)])
    return text.getvalue()
