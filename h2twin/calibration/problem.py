"""From a model and its logs to what is given, what is compared and what is unknown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from h2twin.calibration.equations import Equations
from h2twin.calibration.rows import Run, Sieve
from h2twin.errors import InputError
from h2twin.models.model import GIVEN, Model, Quantity
from h2twin.series.log import Log
from h2twin.series.log_units import is_throughput
from h2twin.series.series import Floats

Settings = Mapping[str, float | Sequence[float]]
"""A value for all logs, or one for each."""
_DAY_S = 86_400.0


@dataclass(frozen=True, eq=False)
class Problem:
    equations: Equations
    is_dynamic: bool
    given: Sequence[str]
    targets: Sequence[Quantity]
    free: Sequence[Quantity]
    """Parameters, and states that a steady fit takes for constants."""
    starts: Sequence[tuple[int, Quantity]]
    """The unknown initial states, each with the index of its run and a first guess."""
    runs: Sequence[Run]
    left_out: Mapping[str, int]
    notes: Sequence[str]

    @property
    def unknowns(self) -> list[Quantity]:
        return [*self.free, *(state for _, state in self.starts)]

    @property
    def labels(self) -> list[str]:
        several = len(self.runs) > 1
        starts = [f"initial {q.name}" + f" of run {run + 1}" * several for run, q in self.starts]
        return [*(q.name for q in self.free), *starts]

    @cached_property
    def measured(self) -> Floats:
        return np.vstack([run.measured for run in self.runs])


@dataclass(frozen=True)
class Request:
    """The keywords of `fit`."""

    columns: Mapping[str, str]
    values: Settings
    free: Collection[str] | None
    fixed: Collection[str]
    dynamic: bool | None
    idle: float


def pose(model: Model, raw_logs: Sequence[Log], request: Request) -> Problem:
    model, conditions = _apply(model, request.values, len(raw_logs))
    prepared = [_prepare(model, *each, request) for each in zip(raw_logs, conditions, strict=True)]
    logs = [log for log, _ in prepared]
    logged = {name for log in logs for name in log.columns}
    candidates = _candidates(model, logged, request)
    drivers = _names((*model.inputs, *model.disturbances))
    variable = {*candidates, *drivers, *logged} - {*_names(model.outputs), *_names(model.states)}
    equations = Equations(model, sorted(variable))
    outputs = [name for name in _names(model.outputs) if name in logged]
    sensed = [name for name in equations.states if name in logged]
    slow = _slow_states(equations, logs)
    reason = _why_dynamic(equations, prepared, outputs, candidates, slow, request)
    is_dynamic = bool(model.states) and (
        bool(reason) if request.dynamic is None else request.dynamic
    )
    targets = sensed + outputs if is_dynamic else outputs
    if not targets:
        raise InputError(
            f"{logs[0].source} has nothing to compare the model with. Map one of "
            f"{', '.join(equations.readings if is_dynamic else _names(model.outputs))} with "
            "--column NAME=HEADER."
        )
    influences = equations.upstream(targets) if is_dynamic else equations.direct(targets)
    chosen = _influential(model, candidates, influences, targets, request.free is not None)
    for log in logs if is_dynamic else ():
        try:
            log.times()
        except InputError as error:
            raise InputError(f"{error} {reason}".rstrip()) from None

    given = [n for n in equations.symbols if n in influences & logged and n not in targets]
    flows = [name for name in given if name in drivers and is_throughput(model.quantity(name).unit)]
    drives = {name: [n for n in flows if n in equations.direct([name])] for name in targets}
    quantities = _quantities(model, given), _quantities(model, targets)
    sieve = Sieve(*quantities, drives, request.idle, is_dynamic)
    runs = [run for log, initial in prepared for run in sieve.runs(log, initial)]
    starts: list[tuple[int, Quantity]] = []
    if is_dynamic:
        # What acts only through a slow state has too little effect for its start to be found.
        unknown = equations.upstream(targets, not_through=slow) - slow - set(request.fixed)
        starts = _starts(model, runs, targets, unknown | set(chosen), refit=chosen)
        chosen = [name for name in chosen if name not in equations.states]
    held = [*drivers, *(name for name in equations.states if name in slow or not is_dynamic)]
    held = [name for name in held if name in influences and name not in (*request.values, *chosen)]
    notes = [f"{log.source}: {note}" for log in logs for note in log.notes]
    problem = Problem(
        equations=equations,
        is_dynamic=is_dynamic,
        given=given,
        targets=sieve.targets,
        free=_quantities(model, chosen),
        starts=starts,
        runs=runs,
        left_out={cause: count for cause, count in sieve.left_out.items() if count},
        notes=notes + _assumed(model, logs, held),
    )
    _refuse_too_few(problem)
    return problem


def _candidates(model: Model, logged: set[str], request: Request) -> list[str]:
    for name in (*(request.free or ()), *request.fixed):
        model.quantity(name, "parameters", "states")
    if request.free is None:
        usual = (q.name for q in model.parameters if q.fitted)
        return [name for name in usual if name not in (*request.values, *request.fixed, *logged)]
    if twice := [name for name in request.free if name in logged]:
        raise InputError(f"{twice[0]} cannot be free: the log gives it for each row.")
    return [name for name in request.free if name not in request.fixed]


def _why_dynamic(
    equations: Equations,
    prepared: Sequence[tuple[Log, Mapping[str, float]]],
    outputs: Sequence[str],
    candidates: Sequence[str],
    slow: set[str],
    request: Request,
) -> str:
    """Empty if each row can be predicted from that row alone."""
    direct = equations.direct(outputs)
    hidden = [
        name
        for name in equations.states
        if name in direct
        and not all(name in log.columns for log, _ in prepared)
        and (name not in slow or len({initial.get(name) for _, initial in prepared}) > 1)
    ]
    if hidden:
        return (
            f"The fit is dynamic because the log lacks {', '.join(hidden)}. For constant states, "
            "pass --steady and give them with --set."
        )
    indirect = [name for name in candidates if name not in direct]
    if indirect and (request.free is not None or indirect == candidates):
        return f"The fit is dynamic because {indirect[0]} acts on no logged output directly."
    return "" if outputs else "The fit is dynamic because only states are logged."


def _names(quantities: Sequence[Quantity]) -> list[str]:
    return [each.name for each in quantities]


def _quantities(model: Model, names: Sequence[str]) -> list[Quantity]:
    return [model.quantity(name) for name in names]


def _apply(model: Model, values: Settings, count: int) -> tuple[Model, list[dict[str, float]]]:
    """The model with the values of the first log, and the conditions of each log."""
    conditions: list[dict[str, float]] = [{} for _ in range(count)]
    for name, value in values.items():
        each = np.atleast_1d(value).tolist()
        is_parameter = model.quantity(name, *GIVEN) in model.parameters
        if len(each) != 1 and (len(each) != count or is_parameter):
            rule = (
                "one value" if is_parameter or count == 1 else f"one value, or {count}: one per log"
            )
            raise InputError(f"{name} takes {rule}, not {len(each)}. Use a decimal point.")
        for index in reversed(range(count)):
            model = model.with_values({name: each[index % len(each)]})
            if not is_parameter:
                conditions[index][name] = each[index % len(each)]
    return model, conditions


def _prepare(
    model: Model, log: Log, conditions: Mapping[str, float], request: Request
) -> tuple[Log, dict[str, float]]:
    """The log in the model's names and units, with its conditions; and its known initial states."""
    signals = (*model.inputs, *model.disturbances, *model.states, *model.outputs)
    units = {q.name: q.unit for q in (*signals, *_quantities(model, list(request.columns)))}
    log = log.select(units, request.columns)
    starting = (request.free or ()) if request.dynamic is False else _names(model.states)
    initial = {name: value for name, value in conditions.items() if name in starting}
    constant = {n: np.full(len(log), value) for n, value in conditions.items() if n not in initial}
    if twice := sorted(constant.keys() & request.columns.keys()):
        raise InputError(f"{twice[0]} is given twice: by --column and by --set.")
    return replace(log, columns={**log.columns, **constant}), initial


def _slow_states(equations: Equations, logs: Sequence[Log]) -> set[str]:
    """Tried at the logs' low and high values, for a day or as long as the longest log."""
    seconds = max(_DAY_S, *(0 if log.time_s is None else np.ptp(log.time_s) for log in logs))
    levels = {}
    for name in equations.symbols:
        values = np.concatenate([log.columns.get(name, np.zeros(0)) for log in logs])
        if np.isfinite(values).any():
            quantity = equations.model.quantity(name)
            usual = np.percentile(values[np.isfinite(values)], [5, 95])
            levels[name] = np.clip(usual, quantity.low, quantity.high)
    # Each is also high on its own, or an inflow and an outflow of one size would cancel.
    highs = [(), tuple(levels), *((name,) for name in levels)]
    conditions = [{n: float(pair[int(n in high)]) for n, pair in levels.items()} for high in highs]
    return equations.slow_states(conditions, seconds)


def _influential(
    model: Model, names: Sequence[str], influences: set[str], targets: Sequence[str], is_asked: bool
) -> list[str]:
    chosen = [name for name in dict.fromkeys(names) if name in influences]
    if is_asked and (idle := [name for name in names if name not in influences]):
        raise InputError(
            f"{idle[0]} has no effect on {', '.join(targets)}, so this log cannot tell its value."
        )
    if not chosen:
        raise InputError(
            f"No parameter that is free has an effect on {', '.join(targets)}. Choose with --free "
            f"among {', '.join(_names(model.parameters)) or 'none'}."
        )
    for quantity in _quantities(model, chosen):
        if not quantity.low < quantity.high:
            raise InputError(f"{quantity.name} cannot be free: its bounds leave it no room.")
    return chosen


def _starts(
    model: Model, runs: Sequence[Run], targets: list[str], unknown: set[str], refit: Sequence[str]
) -> list[tuple[int, Quantity]]:
    starts = []
    for index, run in enumerate(runs):
        for state in model.states:
            if state.name in unknown and (state.name not in run.initial or state.name in refit):
                shown = run.measured[:, np.equal(targets, state.name)]
                first = shown[np.isfinite(shown)][:3]
                guess = float(np.median(first)) if first.size else state.value
                starts.append((index, replace(state, value=min(max(guess, state.low), state.high))))
    return starts


def _assumed(model: Model, logs: Sequence[Log], names: Sequence[str]) -> list[str]:
    return [
        f"{q.name} is not in {', '.join(lacking)} and is taken as "
        + f"{q.value:g} {q.unit}".rstrip()
        + ". Give it with --column or --set."
        for q in _quantities(model, names)
        if (lacking := [log.source for log in logs if q.name not in log.columns])
    ]


def _refuse_too_few(problem: Problem) -> None:
    counts = np.isfinite(problem.measured).sum(axis=0) if problem.runs else np.zeros(1, dtype=int)
    causes = ", ".join(f"{count:,} {cause}" for cause, count in problem.left_out.items())
    lost = f" Left out: {causes}." if causes else ""
    if counts.min() < 3:
        name = problem.targets[int(counts.argmin())].name
        raise InputError(f"{name} has only {counts.min()} usable values.{lost}")
    if counts.sum() < len(problem.unknowns) + 2:
        raise InputError(
            f"{counts.sum()} usable values are too few for {len(problem.unknowns)} unknowns "
            f"({', '.join(problem.labels)}). Free fewer with --free or --fix.{lost}"
        )
