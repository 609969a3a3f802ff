"""The report of an explicit controller: its checks, responses, regions and model."""

from collections.abc import Iterator

import numpy as np

from h2twin.control.tracking.export import Export
from h2twin.control.tracking.objective import from_law, to_law
from h2twin.control.tracking.study import Study
from h2twin.control.validation.checks import Verdict
from h2twin.report.calibration import amount
from h2twin.report.identification import model_chart, model_tables
from h2twin.report.page import Block, Notice, Table, Tile, Tiles, render
from h2twin.report.plots import Curve, Plot, stacked
from h2twin.report.region_map import region_map
from h2twin.report.timeline import COLOURS, GREY

_CONTROLLERS = {"explicit": "Explicit MPC", "online": "Online MPC", "pid": "PID"}
_SOURCES = {
    "twin": "identified from the twin",
    "linearisation": "linearised from the twin",
    "log": "identified from the log",
    "matrices": "as given",
}
_PALE = "#b9d0ea"


def synthesis_report(study: Study, export: Export) -> str:
    law, verdict = study.law, study.verdict
    checks = [(f"{c.demand}: {c.result}.", "✓" if c.is_met else "✗") for c in verdict.checks]
    blocks: list[Block] = [
        Tiles(list(_tiles(study, export))),
        *(Notice(str(check), is_warning=True) for check in verdict.checks if not check.is_met),
        Notice(_scope(study), is_warning=not study.has_twin),
        Table("Checks, on the worst run", checks),
        _comparison(verdict),
        _responses(study),
        region_map(study),
        _runs(verdict),
        _pid(study),
    ]
    if evidence := study.modelled.evidence:
        signals, drivers = verdict.loop.objective.signals, evidence.record.drivers
        scales, truth = signals.inputs + signals.disturbances, "Twin"
        if study.modelled.source == "log":
            truth = "Synthetic log" if study.is_log_synthetic else "Log"
        else:
            drivers = drivers + to_law(scales, study.modelled.drivers)
        blocks += [*map(Notice, evidence.record.notes), *model_tables(evidence)]
        blocks.append(model_chart(evidence, from_law(scales, drivers), truth))
    mpc = verdict.loop.objective.mpc
    subtitle = (
        f"Explicit MPC: a move every {law.period_s:g} s, {mpc.control_horizon} planned over "
        f"{mpc.prediction_horizon} periods"
    )
    return render(f"Controller for {law.rig} of {law.plant}", subtitle, blocks)


def _tiles(study: Study, export: Export) -> Iterator[Tile]:
    verdict, regions = study.verdict, study.controller.regions
    figures, goal = verdict.summary(), verdict.loop.objective.mpc.goal
    if figures["passed"]:
        yield Tile("Validation", "Passed", f"law {study.law.checksum[:12]}")
    else:
        yield Tile("Validation", "Failed", "no law and no C")
    if goal:
        least = amount(figures[f"optimal_{goal.name}_time_s"], "s", 4)
        taken = amount(figures[f"{goal.name}_time_s"], "s", 4)
        yield Tile(f"{goal.name.capitalize()} time", taken, f"the optimum is {least}")
    detail = f"{len(regions.pieces):,} pieces, {regions.parameters} parameters"
    yield Tile("Regions", f"{regions.regions:,}", detail)
    detail = f"at most {export.worst_case_operations:,} operations"
    yield Tile(
        f"C in {export.summary()['precision']}", f"{export.size_bytes / 1000:,.1f} kB", detail
    )
    order = study.modelled.model.order
    yield Tile("Linear model", f"{order} state{'s' * (order > 1)}", _SOURCES[study.modelled.source])


def _scope(study: Study) -> str:
    verdict = study.verdict
    count, share = len(verdict.trials), verdict.loop.objective.mpc.validation.parameter_error
    wrong = ", ".join(verdict.loop.bench.doubted)
    errors = "No run has a parameter error."
    if count > 1 and wrong and share:
        errors = f"In all but the first, these are {100 * share:g} % too high or low: {wrong}."
    runs = f"{count} synthetic run{'s' * (count > 1)}"
    if study.has_twin:
        return f"Tried in {runs} of the twin {study.law.model}, with sensor noise. {errors}"
    return (
        f"There is no twin, so the law was tried only in {runs} of its own linear model, with "
        f"sensor noise, and at the samples only. {errors} That says nothing of what the linear "
        "model leaves out: commission the controller with care."
    )


def _comparison(verdict: Verdict) -> Table:
    figures = verdict.summary()
    columns = (figures, figures["online_mpc"], figures["pid"])
    rows = [(key, *(amount(each[key], digits=5) for each in columns)) for key in figures["pid"]]
    return Table("Beside online MPC and PID", rows, ("Figure", *_CONTROLLERS.values()))


def _runs(verdict: Verdict) -> Table:
    goal, rows = verdict.loop.objective.mpc.goal, []
    for trial in verdict.trials:
        errors = " ".join(
            "+" if share > 0 else "−" for share in trial.case.errors.values() if share
        )
        values = [run.cost if run.is_whole else None for run in (trial.explicit, trial.pid)]
        if trial.optimum:
            values += [verdict.goal_s(trial.explicit), trial.optimum.time_s]
        errors = (errors or "none") + ", from safe" * trial.case.is_from_safe
        rows.append((errors, *(amount(value, digits=4) for value in values)))
    header = ("Errors", "MPC cost", "PID cost", *(("Time, s", "Least, s") if goal else ()))
    return Table("Each run, with its errors in the order above", rows, header)


def _pid(study: Study) -> Table:
    signals, period_s, rows = study.verdict.loop.objective.signals, study.law.period_s, []
    for pair, (kp, ki, kd, *ahead) in zip(study.pid.pairs, study.pid.gains, strict=True):
        output, moved = signals.outputs[pair.output], signals.inputs[pair.input]
        rows += [
            (output.name, f"by {'ln ' * moved.logarithmic}{moved.name}"),
            ("Gain", amount(kp * moved.half / output.half)),
            ("Integral time", amount(period_s * kp / ki, "s")),
            ("Derivative time", amount(period_s * kd / kp, "s")),
        ]
        for scale, gain in zip(signals.disturbances, ahead, strict=True):
            rows.append((f"Feed-forward of {scale.name}", amount(-gain * moved.half / scale.half)))
    return Table("The PID, tuned for the same cost on the first plant", rows)


def _responses(study: Study) -> Block:
    verdict = study.verdict
    loop, first = verdict.loop, verdict.trials[0]
    mpc, scenario = loop.objective.mpc, loop.scenario
    times_s = scenario.times_s
    shown = [
        ("Explicit MPC, other runs" * (index == 0), each.explicit, _PALE)
        for index, each in enumerate(verdict.trials[1:5])
    ]
    shown += [("PID", first.pid, COLOURS[1]), ("Online MPC", first.online, COLOURS[3])]
    shown += [("Explicit MPC", first.explicit, COLOURS[0])]
    plots = []
    for index, name in enumerate([*mpc.output, *([mpc.goal.signal] if mpc.goal else [])]):
        curves = [Curve(label, times_s, run.watched[:, index], hue) for label, run, hue in shown]
        if best := first.optimum:
            curves.append(Curve("Optimum", best.times_s, best.watched[:, index], COLOURS[2]))
        if index == len(mpc.output) and mpc.goal:
            curves.append(Curve("Goal", times_s[[0, -1]], np.full(2, mpc.goal.level), GREY))
        else:
            curves += _marks(study, index, name)
        plots.append(Plot(name, curves))
    for index, name in enumerate(mpc.input):
        curves = [
            Curve(label, times_s[:-1], run.inputs[1:, index], hue, "steps")
            for label, run, hue in shown
        ]
        if best := first.optimum:
            starts_s = np.append(0, best.times_s[:-1])
            curves.append(Curve("Optimum", starts_s, best.inputs[:, index], COLOURS[2], "steps"))
        plots.append(Plot(name, curves))
    for name, course in zip(loop.bench.disturbances, scenario.disturbances.T, strict=True):
        if np.ptp(course):
            plots.append(Plot(name, [Curve("", times_s[:-1], course, GREY, "steps")]))
    return stacked("Closed loop, true values; online MPC lies under the explicit", "Time, s", plots)


def _marks(study: Study, index: int, name: str) -> Iterator[Curve]:
    """The set-point, and each limit that is near enough not to flatten the curves."""
    loop = study.verdict.loop
    output, scenario = loop.objective.mpc.output[name], loop.scenario
    times_s = scenario.times_s[:-1]
    if output.setpoint is not None:
        yield Curve("Set-point", times_s, scenario.setpoints[:, index], GREY, "steps")
    values = study.verdict.trials[0].explicit.watched[:, index]
    low, high = np.nanmin(values), np.nanmax(values)
    for limit in (output.low, output.high):
        if limit is not None and low - (high - low) <= limit <= high + (high - low):
            yield Curve("Limit", times_s[[0, -1]], np.full(2, limit), COLOURS[4])
