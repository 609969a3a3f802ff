"""Fitting any model to logs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from h2twin.calibration import diagnosis
from h2twin.calibration.intervals import uncertainty
from h2twin.calibration.likelihood import Coordinates, Likelihood, Solution
from h2twin.calibration.predictors import predictor
from h2twin.calibration.problem import Problem, Request, Settings, pose
from h2twin.calibration.result import Comparison, Fit
from h2twin.calibration.validation import FOLDS, Errors, folds
from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.series.log import Log
from h2twin.series.series import Floats

IDLE = 0.02
OUTLIER_NOISES = 5.0
_WIDE_RANGE = 10.0
_FINEST = 64
_NORMAL_SPREAD = 1.4826
"""A normal distribution's standard deviation over its median absolute deviation."""


def fit(
    model: Model,
    logs: Log | Sequence[Log],
    *,
    columns: Mapping[str, str] | None = None,
    values: Settings | None = None,
    free: Collection[str] | None = None,
    fixed: Collection[str] = (),
    dynamic: bool | None = None,
    idle: float = IDLE,
    validate: bool = True,
    progress: Callable[[str], None] = lambda _: None,
) -> Fit:
    """The likeliest parameters for these logs, with intervals and the error on held-out blocks.

    `columns` maps the model's names to headers. `values` fixes parameters, initial states and
    inputs that are not logged; the last two may have one value per log. `free` replaces the
    model's own choice of parameters, and `fixed` takes some out. An output is left out while all
    that drives it is below the share `idle` of its largest value. `dynamic` overrules the choice
    between predicting the states and taking them as logged or set.
    """
    logs = [logs] if isinstance(logs, Log) else logs
    if not logs:
        raise InputError("A fit needs at least one log.")
    if not 0 <= idle < 1:
        raise InputError(f"--idle is a share from 0 to below 1, not {idle:g}.")
    problem = pose(model, logs, Request(columns or {}, values or {}, free, fixed, dynamic, idle))
    progress(f"Fitting {', '.join(q.name for q in problem.free)}")
    likelihood, solution = solve(problem)
    held_out = np.full_like(problem.measured, np.nan)
    scored = held_out.copy()
    if validate:
        held_out, scored = _cross_validate(problem, likelihood, solution, progress)
    return _result(problem, likelihood, solution, held_out, scored)


def solve(problem: Problem) -> tuple[Likelihood, Solution]:
    space, refinement = Coordinates(problem.unknowns), 1
    absolute = np.zeros(len(problem.targets), dtype=bool)
    likelihood = Likelihood(predictor(problem), space, problem.measured, absolute)
    solution = None
    while True:
        # The model's step suits its own parameters. Others may make it faster.
        point = space.start if solution is None else solution.point
        if problem.is_dynamic and refinement < _FINEST:
            finer = replace(likelihood, predictor=predictor(problem, 2 * refinement))
            if not _agree(likelihood, finer, point, solution):
                likelihood, refinement, solution = finer, 2 * refinement, None
                continue
        if solution is not None:
            return likelihood, solution
        likelihood, solution = _with_likeliest_noise(replace(likelihood, is_relative=absolute))


def _agree(coarse: Likelihood, fine: Likelihood, point: Floats, solution: Solution | None) -> bool:
    """Whether the error of integration is small beside the noise, or at least beside the signal."""
    used = np.isfinite(coarse.measured)
    with np.errstate(all="ignore"):
        change = np.where(used, coarse.residuals(point) - fine.residuals(point), 0.0)
        error = np.sqrt((change**2).sum(axis=0) / used.sum(axis=0))
    sizes = np.where(coarse.is_relative, 1, np.nanmax(np.abs(coarse.measured), axis=0))
    allowed = 0.01 * sizes if solution is None else np.maximum(0.05 * solution.scales, 1e-5 * sizes)
    return bool((error <= allowed + 1e-12).all())


def _with_likeliest_noise(likelihood: Likelihood) -> tuple[Likelihood, Solution]:
    """Noise of constant size, or of constant share for positive targets that span a decade."""
    start, measured = likelihood.coordinates.start, likelihood.measured
    low, high = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
    best = likelihood, likelihood.maximise(start)
    for target in np.flatnonzero((low > 0) & (high > _WIDE_RANGE * low)):
        other = replace(best[0], is_relative=best[0].is_relative | (np.arange(len(low)) == target))
        best = min(best, (other, other.maximise(start)), key=lambda pair: pair[1].cost)
    return best


def _cross_validate(
    problem: Problem, likelihood: Likelihood, solution: Solution, progress: Callable[[str], None]
) -> tuple[Floats, Floats]:
    """Each row's prediction by a fit without its fold, and the measurements to score them on."""
    rows = np.flatnonzero(np.isfinite(problem.measured).any(axis=1))
    fold = np.full(len(problem.measured), -1)
    fold[rows] = folds(len(rows))
    if problem.starts:  # a prediction has to start somewhere
        firsts = np.cumsum([0, *(len(run.rows) for run in problem.runs[:-1])])
        fold[rows[np.searchsorted(rows, firsts)]] = -1
    held_out = np.full_like(problem.measured, np.nan)
    for number in np.unique(fold[fold >= 0]).tolist():
        progress(f"Holding out fold {number + 1} of {FOLDS}")
        hidden = fold == number
        with suppress(InputError):
            point = likelihood.without(hidden).maximise(solution.point).point
            held_out[hidden] = likelihood.predicted(point)[hidden]
    return held_out, np.where((fold >= 0)[:, None], problem.measured, np.nan)


def _result(
    problem: Problem, likelihood: Likelihood, solution: Solution, held_out: Floats, scored: Floats
) -> Fit:
    runs, point, measured = problem.runs, solution.point, problem.measured
    run_numbers = np.repeat(np.arange(len(runs)), [len(run.rows) for run in runs])
    spread = uncertainty(likelihood, solution, run_numbers)
    found = diagnosis.estimates(problem, likelihood.coordinates, point, spread.half_width)
    predicted, misses = likelihood.predicted(point), np.abs(likelihood.residuals(point))
    noise = np.maximum(_NORMAL_SPREAD * np.nanmedian(misses, axis=0), solution.scales)
    outputs = {}
    for k, target in enumerate(problem.targets):
        if (errors := Errors.between(predicted[:, k], measured[:, k])) is None:
            raise InputError(f"The fit found no parameters that give a finite {target.name}.")
        is_outlier = misses[:, k] > OUTLIER_NOISES * noise[k]
        outputs[target.name] = Comparison(
            unit=target.unit,
            measured=measured[:, k],
            predicted=predicted[:, k],
            held_out=held_out[:, k],
            errors=errors,
            validation=Errors.between(held_out[:, k], scored[:, k]),
            noise=float(noise[k]),
            is_relative=bool(likelihood.is_relative[k]),
            outliers=int(is_outlier.sum()),
            longest_miss=int(np.bincount(np.cumsum(~is_outlier), is_outlier).max()),
        )
    groups = diagnosis.inseparable(found, spread)
    unsettled = ["The search did not settle. Start nearer with --parameters, or free fewer."]
    parameters = {q.name: found[q.name] for q in problem.free}
    logs = list(dict.fromkeys(run.log for run in runs))
    given = np.vstack([run.given for run in runs]).T
    return Fit(
        model=problem.equations.model.with_values({n: e.value for n, e in parameters.items()}),
        is_dynamic=problem.is_dynamic,
        converged=solution.converged,
        parameters=parameters,
        initial_states={
            n.removeprefix("initial "): e for n, e in found.items() if n not in parameters
        },
        outputs=outputs,
        sensitivities=diagnosis.sensitivities(problem, likelihood, solution, noise),
        inseparable=groups,
        logs=logs,
        log_numbers=np.array([logs.index(run.log) for run in runs])[run_numbers],
        rows=np.concatenate([run.rows for run in runs]),
        given=dict(zip(problem.given, given, strict=True)),
        rows_used=int(np.isfinite(measured).any(axis=1).sum()),
        left_out=problem.left_out,
        warnings=[
            *unsettled * (not solution.converged),
            *diagnosis.warnings(problem, found, groups, outputs),
        ],
        notes=problem.notes,
    )
