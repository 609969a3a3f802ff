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


def pose(
    model: Model,
    logs: Sequence[Log],
    columns: Mapping[str, str],
    values: Settings,
    free: Collection[str] | None,
    fixed: Collection[str],
    dynamic: bool,
    idle: float,
) -> Problem:
    for name in columns:
        model.quantity(name)
    for name in (*(free or ()), *fixed):
        model.quantity(name, "parameters", "states")
    model, conditions = _apply(model, values, len(logs))
    logs, initials = zip(
        *(_prepare(model, log, columns, own) for log, own in zip(logs, conditions, strict=True)),
        strict=True,
    )
    logged = {name for log in logs for name in log.columns}
    candidates = [q.name for q in model.parameters if q.fitted and q.name not in values]
    candidates = [name for name in (candidates if free is None else free) if name not in fixed]
    if twice := [
        name for name in free or () if name in logged and name not in _names(model.states)
    ]:
        raise InputError(f"{twice[0]} cannot be free: a log or --set gives it for each row.")
    drivers = _names((*model.inputs, *model.disturbances))
    variable = {*candidates, *drivers, *logged} - {*_names(model.outputs), *_names(model.states)}
    equations = Equations(model, sorted(variable))
    candidates = [name for name in candidates if name not in logged]

    outputs = [name for name in _names(model.outputs) if name in logged]
    sensed = [name for name in equations.states if name in logged]
    if not outputs + sensed:
        raise InputError(
            f"{logs[0].source} has nothing to compare the model with. Map one of "
            f"{', '.join(equations.readings)} with --column NAME=HEADER."
        )
    slow = _slow_states(equations, logs)
    direct = equations.direct(outputs)
    taken = {name for name in sensed if all(name in log.columns for log in logs)}
    hidden = (direct & set(equations.states)) - taken - slow
    acting = [name for name in candidates if name in direct]
    needs_history = not acting or (free is not None and len(acting) < len(candidates))
    needs_history |= any(name in direct and initials[0][name] != each[name]
                         for each in initials for name in each)  # fmt: skip
    is_dynamic = bool(model.states) and (dynamic or bool(hidden) or needs_history)
    targets = sensed + outputs if is_dynamic else outputs
    influences = equations.upstream(targets) if is_dynamic else direct
    chosen = _influential(model, candidates, influences, targets, is_asked=free is not None)

    given = [
        name
        for name in equations.symbols
        if name in influences and name in logged and not (is_dynamic and name in sensed)
    ]
    flows = [name for name in given if name in drivers and is_throughput(model.quantity(name).unit)]
    drives = {
        name: [each for each in flows if each in equations.direct([name])] for name in targets
    }
    sieve = Sieve(_quantities(model, given), _quantities(model, targets), drives, idle, is_dynamic)
    runs = [run for log, own in zip(logs, initials, strict=True) for run in sieve.runs(log, own)]
    starts: list[tuple[int, Quantity]] = []
    if is_dynamic:
        # What acts only through a slow state has too little effect for its start to be found.
        unknown = (equations.upstream(targets, not_through=slow) - slow - set(fixed)) | set(chosen)
        starts = _starts(model, runs, targets, unknown, refit=chosen)
        chosen = [name for name in chosen if name not in equations.states]
    notes = [f"{log.source}: {note}" for log in logs for note in log.notes]
    notes += _assumed(model, logs, [n for n in drivers if n in influences and n not in values])
    left_out = {cause: count for cause, count in sieve.left_out.items() if count}
    problem = Problem(
        equations, is_dynamic, given, sieve.targets, _quantities(model, chosen), starts, runs,
        left_out, notes,
    )  # fmt: skip
    _refuse_too_few(problem)
    return problem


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
    model: Model, log: Log, columns: Mapping[str, str], conditions: Mapping[str, float]
) -> tuple[Log, dict[str, float]]:
    """The log in the model's names and units, with its conditions; and its known initial states."""
    initial = {name: value for name, value in conditions.items() if name in _names(model.states)}
    constant = {n: np.full(len(log), value) for n, value in conditions.items() if n not in initial}
    if twice := sorted(constant.keys() & columns.keys()):
        raise InputError(f"{twice[0]} is given twice: by --column and by --set.")
    signals = (*model.inputs, *model.disturbances, *model.states, *model.outputs)
    units = {q.name: q.unit for q in (*signals, *_quantities(model, list(columns)))}
    log = log.select(units, columns)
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
    conditions = [{name: float(pair[end]) for name, pair in levels.items()} for end in (0, 1)]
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
                shown = run.measured[:, targets.index(state.name)] if state.name in targets else []
                first = np.asarray(shown)[np.isfinite(shown)][:3]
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
