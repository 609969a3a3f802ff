"""The tracking problem as a parametric quadratic program.

It is written in changes. The parameters are the states' drift, the outputs, the inputs in force
and the set-points. Disturbances, measured or not, act through the drift and add no parameter.
"""

from dataclasses import dataclass

import numpy as np

from h2twin.control.identification.linear import Floats, LinearModel
from h2twin.control.mpqp.problem import ParametricQp
from h2twin.control.tracking.controller import Content
from h2twin.control.tracking.objective import Objective
from h2twin.control.tracking.observer import Observer
from h2twin.errors import InputError

_RESPONSE_PERIODS = 5000


@dataclass(frozen=True, eq=False)
class Program:
    problem: ParametricQp
    """Its parameters run from −1 to 1. It begins with the first move of each input."""
    content: Content
    """Without regions."""


def build_program(
    model: LinearModel, observer: Observer, objective: Objective, safe: dict[str, float]
) -> Program:
    mpc, signals = objective.mpc, objective.signals
    n, nu, p = model.order, len(mpc.input), len(mpc.output)
    adjustable = [i for i, name in enumerate(mpc.output) if name in signals.setpoint_limits]
    centre, half = _parameter_box(observer, objective, adjustable)

    # Every quantity below is a matrix that acts on (z, theta, 1).
    limited = np.flatnonzero(np.isfinite(objective.aims).any(axis=0))
    size = nu * mpc.control_horizon + len(limited)
    whole = np.eye(size + len(half) + 1)
    one = whole[-1]
    moves = whole[: nu * mpc.control_horizon].reshape(mpc.control_horizon, nu, -1)
    slacks = whole[nu * mpc.control_horizon : size]
    theta = half[:, None] * whole[size:-1] + np.outer(centre, one)
    drift, now, applied, asked = np.split(theta, np.cumsum([n, p, nu]))
    setpoints = np.outer(objective.setpoints, one)
    setpoints[adjustable] = asked
    inputs = applied + np.cumsum(moves, axis=0)
    outputs = _predicted(model, mpc.prediction_horizon, now, drift, moves)

    held = np.append(np.ones(mpc.control_horizon - 1), mpc.prediction_horizon - len(moves) + 1)
    away = (inputs - np.outer(objective.targets, one)) * np.sqrt(held)[:, None, None]
    costs = np.vstack(
        [
            *(objective.tracking[:, None] * (outputs - setpoints)),
            *(objective.moving[:, None] * moves),
            *(objective.pulling[:, None] * away),
            np.sqrt(mpc.prediction_horizon) * objective.exceeding[limited, None] * slacks,
        ]
    )
    # Each row is at most zero.
    rows = [*(inputs - one), *(-inputs - one)]
    slowed = np.flatnonzero(objective.largest_moves < 2)
    largest = np.outer(objective.largest_moves[slowed], one)
    rows += [*(moves[:, slowed] - largest), *(-moves[:, slowed] - largest)]
    for index, slack in zip(limited, slacks, strict=True):
        checked = outputs[_limit_periods(mpc.prediction_horizon, mpc.limit_points), index]
        for sign, aim in zip((-1, 1), objective.aims[:, index], strict=True):
            if np.isfinite(aim):
                rows.append(sign * (checked - aim * one) - slack)
    cost, limits = costs[:, :size].T @ costs, np.vstack(rows)
    problem = ParametricQp(
        H=cost[:, :size],
        f=cost[:, -1],
        F=cost[:, size:-1],
        G=limits[:, :size],
        w=-limits[:, -1],
        S=-limits[:, size:-1],
        theta_lo=-np.ones(len(half)),
        theta_hi=np.ones(len(half)),
        n_u=nu,
    )
    return Program(problem, _content(observer, objective, adjustable, centre, half, safe))


def _predicted(
    model: LinearModel, periods: int, now: Floats, drift: Floats, moves: Floats
) -> Floats:
    outputs = now + np.cumsum(model.observability(periods), axis=0) @ drift
    response = model.step_response(periods)[:, :, : moves.shape[1]]
    if not np.abs(outputs).max() < 1e9:
        raise InputError("The linear model diverges within the prediction horizon. Shorten it.")
    for delay, move in enumerate(moves):
        outputs[delay:] += response[: periods - delay] @ move
    return outputs


def _limit_periods(horizon: int, count: int) -> list[int]:
    """Counted from 0. Evenly spaced on a logarithmic scale, and always with the last."""
    if count >= horizon:
        return list(range(horizon))
    chosen = [horizon]
    for left in range(count - 1, 0, -1):
        chosen.append(min(chosen[-1] - 1, max(left, round(chosen[-1] ** (1 - 1 / left)))))
    return sorted(each - 1 for each in chosen)


def _parameter_box(
    observer: Observer, objective: Objective, adjustable: list[int]
) -> tuple[Floats, Floats]:
    """Its centre and half-width. It holds all that the observer can give while every signal stays
    within its range: the sum of the sizes of its response to a pulse, and to its start."""
    states, nu = len(observer.start), len(objective.mpc.input)
    memory, fed = np.split(observer.update, [states], axis=1)
    shown, direct = np.split(np.vstack([observer.drift, observer.outputs]), [states], axis=1)
    reach, begun = np.abs(shown @ fed + direct).sum(axis=1), np.zeros(len(shown))
    for _ in range(_RESPONSE_PERIODS):
        shown = shown @ memory
        begun = np.maximum(begun, np.abs(shown @ observer.start).sum(axis=1))
        reach += np.abs(shown @ fed).sum(axis=1)
        if np.abs(shown).max() < 1e-9:
            break
    signals = objective.signals
    ends = np.array(
        [
            [scale.to_law(value) for value in signals.setpoint_limits[scale.name]]
            for scale in (signals.outputs[index] for index in adjustable)
        ]
    ).reshape(-1, 2)
    centre = np.append(np.zeros(len(reach) + nu), ends.mean(axis=1))
    # The last factor keeps an input that is at its limit inside the box, despite rounding.
    half = np.concatenate([reach + begun + 1e-9, np.ones(nu), np.ptp(ends, axis=1) / 2]) * 1.001
    return centre, half


def _content(
    observer: Observer,
    objective: Objective,
    adjustable: list[int],
    centre: Floats,
    half: Floats,
    safe: dict[str, float],
) -> Content:
    signals, (states, width) = objective.signals, observer.update.shape
    whole = np.eye(width + len(adjustable) + 1)
    estimated = np.vstack([observer.drift, observer.outputs]) @ whole[:width]
    theta = np.vstack([estimated, whole[states : states + len(signals.inputs)], whole[width:-1]])
    return Content(
        inputs=signals.inputs,
        readings=(*signals.disturbances, *signals.outputs),
        setpoints=tuple(signals.outputs[index] for index in adjustable),
        safe_inputs=tuple(float(safe[each.name]) for each in signals.inputs),
        start=observer.start.tolist(),
        update=observer.update.tolist(),
        parameters=((theta - np.outer(centre, whole[-1])) / half[:, None]).tolist(),
    )
