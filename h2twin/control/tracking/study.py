"""From a rig's `mpc` table to a law and the evidence for it."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.law import ControlLaw
from h2twin.control.mpqp.budget import TooManyRegions
from h2twin.control.mpqp.solver import solve_mpqp
from h2twin.control.tracking import modelling
from h2twin.control.tracking.controller import KIND, ExplicitMpc, Tracker
from h2twin.control.tracking.modelling import Experiment, Modelled
from h2twin.control.tracking.objective import Objective, signals_of, to_law
from h2twin.control.tracking.observer import design_observer
from h2twin.control.tracking.program import build_program
from h2twin.control.validation.bench import Bench, LinearBench, TwinBench, cases_for
from h2twin.control.validation.checks import Trial, Verdict
from h2twin.control.validation.fastest import Fastest, Optimum
from h2twin.control.validation.loop import Loop
from h2twin.control.validation.online import OnlineSolver
from h2twin.control.validation.pid import Pid, tuned_pid
from h2twin.control.validation.scenario import scenario_for
from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.schema.mpc import Mpc
from h2twin.schema.rig import Rig
from h2twin.series.log import Log

Progress = Callable[[str], None]

_OBSERVER_PERIODS = 5
_NOISE_PER_TOLERANCE = 0.1
"""For a sensor that neither a twin, a log nor the plant file says anything about."""


@dataclass(frozen=True, eq=False)
class Study:
    law: ControlLaw
    """Whether it passed or not."""
    controller: ExplicitMpc
    online: Tracker
    modelled: Modelled
    verdict: Verdict
    pid: Pid
    has_twin: bool
    is_log_synthetic: bool

    def model_summary(self) -> dict[str, Any]:
        summary = self.modelled.evidence.summary() if self.modelled.evidence else {}
        return {"source": self.modelled.source, "order": self.modelled.model.order} | summary

    def validation_summary(self) -> dict[str, Any]:
        return {"plant": "twin" if self.has_twin else "linear model"} | self.verdict.summary()


def study_rig(
    plant: Plant,
    name: str,
    mpc: Mpc,
    log: Log | None,
    seed: int,
    progress: Progress,
    cancel: threading.Event | None,
) -> Study:
    rig = plant.controlled[name]
    exciting, erring, tuning, *noises = np.random.SeedSequence(seed).spawn(3 + mpc.validation.runs)
    progress("Building the linear model")
    twin = TwinBench(rig.configured(), mpc, rig.period_s) if rig.has_twin else None
    fastest = Fastest(twin, mpc, mpc.goal, rig.period_s) if twin and mpc.goal else None
    optimum = fastest.solve(twin.case({})) if twin and fastest else None
    modelled = _modelled(rig, mpc, twin, optimum, log, exciting, progress)
    bench = twin or _linear_bench(mpc, modelled)

    objective = Objective(mpc, signals_of(mpc, _usual_outputs(mpc, bench, modelled)))
    signals = objective.signals
    halves = np.array([each.half for each in signals.outputs])
    model = modelled.model.scaled(np.ones(len(mpc.drivers)), halves)
    model = model.balanced(mpc.prediction_horizon)
    if not np.abs(model.step_response(mpc.prediction_horizon)[:, :, : len(mpc.input)]).max() > 1e-9:
        raise InputError(
            "In the linear model, no input moves any output within the prediction horizon. Check "
            "the model and its operating point, or lengthen the horizon."
        )
    periods = mpc.observer_s / rig.period_s if mpc.observer_s else _OBSERVER_PERIODS
    noise = np.maximum(bench.noise[len(mpc.disturbance) :] / halves, 1e-6)
    observer = design_observer(model, len(mpc.input), noise, min(periods, 1000))
    program = build_program(model, observer, objective, rig.safe_state())
    goal_s = optimum.time_s if optimum else None
    scenario = scenario_for(rig, mpc, bench.disturbances, goal_s)
    loop = Loop(bench, scenario, objective, np.array(program.content.safe_inputs))

    progress("Solving the parametric program")
    try:
        regions = solve_mpqp(
            program.problem,
            outputs=len(mpc.input),
            max_regions=mpc.max_regions,
            cancel=cancel,
            progress=progress,
        )
    except TooManyRegions:
        raise InputError(
            f"The law has more than {mpc.max_regions:,} regions, so none was made. Lower "
            "control_horizon or limit_points, drop idle limits, or raise mpc.max_regions."
        ) from None
    law = ControlLaw(
        kind=KIND,
        plant=plant.name,
        rig=name,
        model=rig.model,
        period_s=rig.period_s,
        signals=(*mpc.disturbance, *mpc.output),
        limits={each.name: (each.low, each.high) for each in signals.inputs},
        setpoints={n: y.setpoint for n, y in mpc.output.items() if y.setpoint is not None},
        setpoint_limits=signals.setpoint_limits,
        source=_source(rig, log, seed),
        content=program.content.model_dump(mode="json") | {"regions": regions.to_dict()},
    )

    explicit = ExplicitMpc(law)
    online = Tracker(program.content, signals.setpoint_limits, OnlineSolver(program.problem))
    pid, trials = (
        tuned_pid(loop, model, to_law(signals.outputs, modelled.outputs), tuning, progress),
        [],
    )
    cases = cases_for(bench, mpc, np.random.default_rng(erring))
    for number, (case, each) in enumerate(zip(cases, noises, strict=True), 1):
        progress(f"Validating in closed loop, run {number} of {len(cases)}")
        runs = [loop.run(controller, case, each) for controller in (explicit, online, pid)]
        best = fastest.solve(case) if fastest and case.errors else optimum
        trials.append(Trial(case, runs[0], runs[1], runs[2], best))
    fits = modelled.evidence.held_out_fit if modelled.evidence and not twin else {}
    is_synthetic = log is not None and log.synthetic
    study = Study(
        law, explicit, online, modelled, Verdict(loop, trials, fits), pid, bool(twin), is_synthetic
    )
    results = {"linear_model": study.model_summary(), "validation": study.validation_summary()}
    return replace(study, law=law.model_copy(update={"source": law.source | results}))


def _modelled(
    rig: Rig,
    mpc: Mpc,
    twin: TwinBench | None,
    optimum: Optimum | None,
    log: Log | None,
    seed: np.random.SeedSequence,
    progress: Progress,
) -> Modelled:
    if log is not None:
        return modelling.from_log(rig, mpc, log, progress)
    if twin is None:
        return modelling.from_matrices(rig, mpc)
    random = np.random.default_rng(seed)
    if mpc.model.a is None:
        experiment = Experiment(rig, mpc, twin, optimum, random)
        is_linearised = mpc.model.method == "linearise"
        return experiment.linearised() if is_linearised else experiment.identified(progress)
    nominal = dict(zip(mpc.input, twin.inputs.tolist(), strict=True)) | twin.disturbances
    given = modelling.from_matrices(rig.model_copy(update={"inputs": nominal}), mpc)
    experiment = Experiment(rig, mpc, twin, optimum, random)
    evidence = experiment.compared(given.model, 0, {})
    return replace(given, outputs=experiment.outputs, evidence=evidence)


def _linear_bench(mpc: Mpc, modelled: Modelled) -> LinearBench:
    noise = np.array([_NOISE_PER_TOLERANCE * each.tolerance for each in mpc.output.values()])
    if modelled.evidence:
        # Differences leave the white part of the errors, with twice its variance.
        noise = np.nan_to_num(np.nanstd(np.diff(modelled.evidence.errors, axis=0), axis=0)) / 2**0.5
    stated = [each.noise or usual for each, usual in zip(mpc.output.values(), noise, strict=True)]
    return LinearBench(modelled.model, modelled.drivers, modelled.outputs, mpc, np.array(stated))


def _usual_outputs(mpc: Mpc, bench: Bench, modelled: Modelled) -> Floats:
    """At the start, at the operating point, and as far as the drivers take them in a horizon."""
    drivers = np.append(bench.inputs, list(bench.disturbances.values()))
    first = bench.watch(bench.state, drivers, bench.case({}))[: len(mpc.output)]
    reach = abs(modelled.model.step_response(mpc.prediction_horizon)).sum(axis=2).max(axis=0)
    return np.array([first, modelled.outputs - reach, modelled.outputs + reach])


def _source(rig: Rig, log: Log | None, seed: int) -> dict[str, Any]:
    source = {"seed": seed, "rig": rig.model_dump(mode="json", exclude_defaults=True)}
    if log is not None:
        columns = [log.times(), *(log.columns[name] for name in sorted(log.columns))]
        source["log_sha256"] = hashlib.sha256(np.array(columns, "<f8").tobytes()).hexdigest()
    return source
