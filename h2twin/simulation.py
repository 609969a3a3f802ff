"""Driving a model through a table of inputs, with an integrator that controls its error."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from h2twin.errors import InputError
from h2twin.models.model import Model, Quantity
from h2twin.models.symbolic import Buffered, Floats, Symbolic, vector
from h2twin.series.log import Log

MOST_ROWS = 2_000_000
QUIET_INTEGRATOR = {
    "reltol": 1e-9,
    "abstol": 1e-11,
    "max_num_steps": 100_000,
    "disable_internal_warnings": True,
    "show_eval_warnings": False,
}
_USUAL_ROWS = 1000


def simulate(
    model: Model,
    inputs: Log | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    duration_s: float | None = None,
    step_s: float | None = None,
    noise_seed: int | None = None,
) -> Log:
    """A synthetic log of the inputs, disturbances, states and outputs.

    Each row of `inputs` holds until the next, and what it lacks is nominal. The result has the
    table's rows, or one every `step_s`. With `noise_seed` it has only the states and outputs that
    a sensor shows, each with that sensor's white noise.
    """
    drivers = (*model.inputs, *model.disturbances)
    for name in columns or ():
        model.quantity(name, "inputs", "disturbances")
    if inputs is None:
        if model.states and duration_s is None:
            raise InputError("Give a table of inputs, or a --duration to run at nominal inputs.")
        inputs = Log({q.name: np.array([q.value]) for q in drivers}, np.zeros(1))
    else:
        inputs = inputs.select({q.name: q.unit for q in drivers}, columns)
    held = np.reshape([_held(q, inputs) for q in drivers], (len(drivers), len(inputs)))
    symbolic, times = Symbolic(model), None
    states = np.zeros((0, len(inputs)))
    if model.states or inputs.time_s is not None or duration_s or step_s:
        changes = inputs.times()
        times = _row_times(model, changes, duration_s, step_s)
        grid = np.union1d(changes[changes < times[-1]], times)
        held = held[:, np.searchsorted(changes, grid, side="right") - 1]
        rows = np.searchsorted(grid, times)
        states, held = _integrate(symbolic, grid, held)[:, rows], held[:, rows]
    values = np.vstack([held, states, _outputs(symbolic, states, held)])
    quantities = (*drivers, *model.states, *model.outputs)
    result = {q.name: row for q, row in zip(quantities, values, strict=True)}
    if broken := [name for name, row in result.items() if not np.isfinite(row).all()]:
        row = int(np.argmin(np.isfinite(result[broken[0]])))
        raise InputError(
            f"The model gives no {broken[0]} in row {row + 1}. Check the inputs there."
        )
    notes = [note for q in model.states for note in _beyond_bounds(q, result[q.name], times)]
    if nominal := [q.name for q in drivers if q.name not in inputs.columns]:
        notes.append(f"Not in the table, and so nominal: {', '.join(nominal)}.")
    units = {q.name: q.unit for q in quantities}
    log = Log(result, times, "simulation", units, synthetic=True, notes=(*inputs.notes, *notes))
    return log if noise_seed is None else _sensed(model, log, noise_seed)


def fill_forward(values: Floats, first: float) -> Floats:
    """Each missing value takes the one before it."""
    padded = np.append(first, values)
    latest = np.maximum.accumulate(np.where(np.isnan(padded), 0, np.arange(len(padded))))
    return padded[latest][1:]


def _held(quantity: Quantity, inputs: Log) -> Floats:
    values = inputs.columns.get(quantity.name, np.full(len(inputs), np.nan))
    if (outside := (values < quantity.low) | (values > quantity.high)).any():
        row = int(np.argmax(outside))
        place = f"row {row + 1}" if inputs.lines is None else f"line {inputs.lines[row]}"
        span = f"{quantity.low:g} to {quantity.high:g} {quantity.unit}".rstrip()
        raise InputError(
            f"{inputs.source}, {place}: {quantity.name} is {values[row]:g}, outside its range of "
            f"{span}."
        )
    return fill_forward(values, quantity.value)


def _row_times(
    model: Model, changes: Floats, duration_s: float | None, step_s: float | None
) -> Floats:
    if any(value is not None and not 0 < value < math.inf for value in (duration_s, step_s)):
        raise InputError("The duration and the step must be above zero.")
    if duration_s is None and step_s is None:
        return changes
    span_s = duration_s or changes[-1] - changes[0]
    step_s = step_s or max(min(model.step_s, span_s / 100), span_s / _USUAL_ROWS)
    if span_s / step_s > MOST_ROWS:
        raise InputError(f"That is more than {MOST_ROWS:,} rows. Choose a longer --step.")
    count = math.ceil(span_s / step_s - 1e-9)
    # Rounded, so that 3 × 0.1 meets a change of input at 0.3.
    times: Floats = np.round(changes[0] + np.append(np.arange(count) * step_s, span_s), 9)
    return times.clip(changes[0])


def _integrate(symbolic: Symbolic, times: Floats, held: Floats) -> Floats:
    initial = vector(symbolic.model.states)
    if not initial.size or len(times) == 1:
        return np.tile(initial[:, None], len(times))
    x, u, d, _ = symbolic.arguments
    rates = symbolic.derivatives(x, u, d, vector(symbolic.model.parameters))
    # Time runs from 0 to 1 in each interval: the integrator starts afresh where an input jumps.
    seconds = ca.SX.sym("seconds")
    problem = {"x": x, "p": ca.vertcat(u, d, seconds), "ode": seconds * rates}
    integrator = ca.integrator("interval", "cvodes", problem, 0, 1, QUIET_INTEGRATOR)
    start, given = ca.MX.sym("start", initial.size), ca.MX.sym("given", len(held) + 1)
    step = ca.Function("step", [start, given], [integrator(x0=start, p=given)["xf"]])
    try:
        after = step.mapaccum(len(times) - 1)(
            initial, np.vstack([held[:, :-1], np.diff(times)])
        ).full()
    except RuntimeError:
        raise InputError(
            "The integration failed: these inputs and parameters drive the model beyond where its "
            "equations hold. Try a shorter --duration to see where it is heading."
        ) from None
    return np.column_stack([initial, after])


def _outputs(symbolic: Symbolic, states: Floats, held: Floats) -> Floats:
    x, u, d, _ = symbolic.arguments
    outputs = symbolic.outputs(x, u, d, vector(symbolic.model.parameters))
    each_row = ca.Function("row", [ca.vertcat(x, u, d)], [outputs]).map(held.shape[1])
    values = Buffered(each_row)(np.vstack([states, held]).ravel(order="F"))[0]
    return values.reshape(len(symbolic.model.outputs), held.shape[1]).copy()


def _beyond_bounds(state: Quantity, values: Floats, times: Floats | None) -> list[str]:
    slack = 1e-6 * np.abs(values).max() + 1e-9
    outside = (values < state.low - slack) | (values > state.high + slack)
    if times is None or not outside.any():
        return []
    return [
        f"{state.name} leaves its range of {state.low:g} to {state.high:g} at "
        f"{times[np.argmax(outside)]:g} s. The model does not hold from there on."
    ]


def _sensed(model: Model, log: Log, seed: int) -> Log:
    sensors = {q.name: q.noise for q in (*model.states, *model.outputs) if q.noise is not None}
    if not sensors:
        raise InputError("No state or output of this model states the `noise` of a sensor.")
    random = np.random.default_rng(seed)
    exact = {q.name: log.columns[q.name] for q in (*model.inputs, *model.disturbances)}
    noisy = {name: random.normal(log.columns[name], noise) for name, noise in sensors.items()}
    return replace(log, columns=exact | noisy)
