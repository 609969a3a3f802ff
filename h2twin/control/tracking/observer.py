"""A steady Kalman filter for the model and one unknown, lasting disturbance for each output.

Since those disturbances take up whatever the model gets wrong, a settled estimate agrees with the
readings, and so a settled loop has no offset.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from h2twin.control.identification.linear import Floats, LinearModel
from h2twin.errors import InputError

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Observer:
    """Each matrix acts on (estimate, drivers, outputs), or for `start` on the last two."""

    start: Floats
    """The estimate of a plant that is steady at these readings."""
    update: Floats
    drift: Floats
    """How the model's states change in the next period, if the drivers stay as they are."""
    outputs: Floats
    """The filtered outputs."""


def design_observer(model: LinearModel, inputs: int, noise: Floats, periods: float) -> Observer:
    """The first `inputs` drivers are moved. `noise` is each sensor's, and `periods` about how long
    an offset takes to be learnt."""
    n, (p, m) = model.order, model.d.shape
    pushes, biases = _disturbances(model, inputs, max(1, round(periods)))
    a = np.block([[model.a, pushes], [np.zeros((p, n)), np.eye(p)]])
    b, c = np.vstack([model.b, np.zeros((p, m))]), np.hstack([model.c, biases])
    wander = np.vstack([np.zeros((n, p)), np.diag(noise / periods)])
    # The states are in doubt too, or the filter would blame every surprise on the disturbances.
    jolts = np.vstack([np.linalg.pinv(model.c) * noise / periods, np.zeros((p, p))])
    q = wander @ wander.T + jolts @ jolts.T + _ROUNDING * noise.min() ** 2 * np.eye(n + p)
    r = np.diag(noise**2)
    try:
        spread = solve_discrete_are(a.T, c.T, q / r.max(), r / r.max()) * r.max()
    except (np.linalg.LinAlgError, ValueError):
        raise _undetectable() from None
    gain = np.linalg.solve(c @ spread @ c.T + r, c @ spread).T
    kept = np.eye(n + p) - gain @ c
    drift = np.hstack([(a - np.eye(n + p))[:n], model.b, np.zeros((n, p))])
    outputs = np.hstack([c, model.d, np.zeros((p, p))])
    steady = np.vstack([drift, outputs - np.eye(p, n + p + m + p, n + p + m)])
    start = -np.linalg.solve(steady[:, : n + p], steady[:, n + p :])
    return Observer(start, np.hstack([kept @ a, kept @ b - gain @ model.d, gain]), drift, outputs)


def _disturbances(model: LinearModel, inputs: int, periods: int) -> tuple[Floats, Floats]:
    """How they enter the states and the outputs, each moving its own output by 1 in `periods`.

    In order of preference they act like the inputs, on the slowest states, or on the outputs. In
    a slow plant the first two are seen coming, where the last is followed only as it arrives.
    """
    n, p = model.order, len(model.c)
    response, lasting = model.step_response(periods), model.observability(periods).sum(axis=0)
    mix = np.linalg.pinv(response[-1, :, :inputs], rcond=1e-2).astype(np.float64)
    towards = np.linalg.pinv(lasting, rcond=1e-3).astype(np.float64)
    ways = [(model.b[:, :inputs] @ mix, model.d[:, :inputs] @ mix)]
    ways += [(towards, np.eye(p) - lasting @ towards), (np.zeros((n, p)), np.eye(p))]
    for pushes, biases in (*ways, (towards, np.eye(p))):
        effect = LinearModel(model.a, pushes, model.c, biases).step_response(periods)[-1]
        steady = np.block([[model.a - np.eye(n), pushes], [model.c, biases]])
        if np.linalg.cond(steady) < 1e8 and np.linalg.cond(effect) < 1e4:
            return pushes @ np.linalg.inv(effect), biases @ np.linalg.inv(effect)
    raise _undetectable()


def _undetectable() -> InputError:
    return InputError(
        "The linear model has a mode that does not decay and that no output shows, so no observer "
        "can follow it. Add an output, or use a model of lower order."
    )
