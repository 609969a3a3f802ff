"""A study as figures and files. Only a law that passed is among them."""

import numpy as np

from h2twin.control.result import Synthesis
from h2twin.control.tracking.export import Export
from h2twin.control.tracking.study import Study
from h2twin.report.synthesis import synthesis_report
from h2twin.series.log import Log


def published(study: Study) -> Synthesis:
    law, regions = study.law, study.controller.regions
    law.to_json()  # refuses a law that is too large to send
    failures = tuple(str(check) for check in study.verdict.checks if not check.is_met)
    export = Export(law, study.verdict.loop.objective.mpc.precision)
    figures = {
        "kind": law.kind,
        "regions": regions.regions,
        "pieces": len(regions.pieces),
        "parameters": regions.parameters,
        "linear_model": study.model_summary(),
        "c": export.summary(),
        "validation": study.validation_summary(),
    }
    files = {"report.html": synthesis_report(study, export), "responses.csv": _responses(study)}
    if failures:
        return Synthesis(None, failures, figures, files)
    return Synthesis(law, (), figures, files | export.files())


def _responses(study: Study) -> str:
    loop = study.verdict.loop
    mpc, scenario = loop.objective.mpc, loop.scenario
    columns = dict(zip(loop.bench.disturbances, scenario.disturbances.T, strict=True))
    for name, asked in zip(mpc.output, scenario.setpoints.T, strict=True):
        if np.isfinite(asked).all():
            columns[f"setpoint_{name}"] = asked
    watched = [*mpc.output, *([mpc.goal.signal] if mpc.goal else [])]
    for controller in ("explicit", "online", "pid"):
        run = study.verdict.runs(controller)[0]
        courses = [*run.inputs[1:].T, *run.watched[:-1].T]
        for name, course in zip((*mpc.input, *watched), courses, strict=True):
            columns[f"{controller}_{name}"] = course
    log = Log(columns, scenario.times_s[:-1], synthetic=True)
    return log.to_csv("The first run of the validation; outputs are true values.")
