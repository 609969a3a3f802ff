"""The rival: PID loops with feed-forward, tuned on the plant for the MPC's own objective."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares, linear_sum_assignment

from h2twin.control.identification.linear import Floats, LinearModel
from h2twin.control.law import Move
from h2twin.control.tracking.objective import Objective
from h2twin.control.validation.loop import Loop

_DERIVATIVE_FILTER = 0.3
"""The share of each new slope that the derivative term takes up."""
_STARTS = [(gain, periods) for gain in (0.3, 1.5, 7.0) for periods in (0.1, 1.0)]
"""Loop gains over the horizon, and integral times as shares of it."""
_ITERATIONS = 8
_BROKEN = 1e6


@dataclass(frozen=True)
class Pair:
    output: int
    input: int
    effect: float
    """Of a scaled step of the input, over the horizon."""
    limit: float | None = None
    """For an output with no set-point: the scaled aim that the loop guards."""
    span: tuple[float, float] = (-1.0, 1.0)
    """Where the loop may take its scaled input. A guard only pulls it back from its target."""


def pairs_for(model: LinearModel, objective: Objective, usual: Floats) -> list[Pair]:
    """Set-points first, and then limits, each get the free input that moves them most. Of two
    limits, a loop guards the one nearer to the `usual` scaled outputs."""
    response = model.step_response(objective.mpc.prediction_horizon)[:, :, : len(objective.moving)]
    effects = np.take_along_axis(response, abs(response).argmax(axis=0)[None], axis=0)[0]
    pairs, free = [], np.arange(effects.shape[1])
    for is_tracked in (True, False):
        outputs = np.flatnonzero((objective.tracking > 0) == is_tracked)
        free = free if is_tracked else free[objective.pulling[free] > 0]
        sizes = np.log(abs(effects[np.ix_(outputs, free)]) + 1e-12)
        rows, columns = linear_sum_assignment(sizes, maximize=True)
        for y, u in zip(outputs[rows].tolist(), free[columns].tolist(), strict=True):
            effect, target = float(effects[y, u]), float(objective.targets[u])
            side = int(np.argmin(abs(objective.aims[:, y] - usual[y])))
            span = (-1.0, target) if (effect > 0) == bool(side) else (target, 1.0)
            guard = Pair(y, u, effect, float(objective.aims[side, y]), span)
            pairs += [Pair(y, u, effect) if is_tracked else guard] * (abs(effect) > 1e-9)
        free = np.setdiff1d(free, [pair.input for pair in pairs])
    return pairs


class Pid:
    """In velocity form, so it starts without a bump and cannot wind up. It has the MPC's scaling
    and move limits. An input in no loop goes to its target, or stays.

    A row of `settings` has the logarithms of the proportional and the integral gain, the
    derivative gain, and a feed-forward gain for each disturbance; all times the pair's effect.
    """

    def __init__(self, objective: Objective, pairs: list[Pair], settings: Floats) -> None:
        signals, self.pairs, self.settings = objective.signals, pairs, settings
        self._inputs = [
            (s.name, s.logarithmic, s.centre, s.half, target if pull else None, largest)
            for s, target, pull, largest in zip(
                signals.inputs,
                objective.targets.tolist(),
                objective.pulling.tolist(),
                objective.largest_moves.tolist(),
                strict=True,
            )
        ]
        self._readings = [
            (s.name, s.centre, s.half) for s in signals.outputs + signals.disturbances
        ]
        gains = np.column_stack([np.exp(settings[:, :2].clip(-30, 30)), settings[:, 2:]])
        self.gains = [(row / pair.effect).tolist() for row, pair in zip(gains, pairs, strict=True)]
        self._outputs = len(signals.outputs)
        self._spans = {pair.input: pair.span for pair in pairs}

    def step(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
        memory: Any,
    ) -> Move:
        now = [(readings[name] - centre) / half for name, centre, half in self._readings]
        before, states = memory or (now, [(None, 0.0)] * len(self.pairs))
        changes = [new - old for new, old in zip(now, before, strict=True)]
        moves, after = {}, []
        for pair, gains, (last, slope) in zip(self.pairs, self.gains, states, strict=True):
            name, centre, half = self._readings[pair.output]
            aim = (setpoints[name] - centre) / half if pair.limit is None else pair.limit
            error, bend = (
                aim - now[pair.output],
                _DERIVATIVE_FILTER * (changes[pair.output] - slope),
            )
            ahead = sum(g * d for g, d in zip(gains[3:], changes[self._outputs :], strict=True))
            change = 0.0 if last is None else error - last
            moves[pair.input] = gains[0] * change + gains[1] * error - gains[2] * bend - ahead
            after.append((error, slope + bend))
        inputs = {}
        for index, (name, is_log, centre, half, target, largest) in enumerate(self._inputs):
            level = ((math.log(applied[name]) if is_log else applied[name]) - centre) / half
            move = moves.get(index, 0.0 if target is None else target - level)
            low, high = self._spans.get(index, (-1.0, 1.0))
            wanted = min(max(level + move, low), high)
            value = centre + half * min(max(wanted, level - largest), level + largest)
            inputs[name] = math.exp(value) if is_log else value
        return Move(inputs, (now, after))


def tuned_pid(
    loop: Loop,
    model: LinearModel,
    usual: Floats,
    seed: np.random.SeedSequence,
    progress: Callable[[str], None],
) -> Pid:
    """Least squares on the closed loop itself, from the best of a few starts."""
    objective, nominal = loop.objective, loop.bench.case({})
    pairs, horizon = pairs_for(model, objective, usual), objective.mpc.prediction_horizon
    shape = (len(pairs), 3 + len(objective.mpc.disturbance))

    def terms(settings: Floats) -> Floats:
        progress("Tuning a PID to compare with")
        run = loop.run(Pid(objective, pairs, settings.reshape(shape)), nominal, seed)
        return np.nan_to_num(run.terms.ravel(), nan=_BROKEN).clip(-_BROKEN, _BROKEN)

    def start(gain: float, integral_time: float) -> Floats:
        settings = np.zeros(shape)
        settings[:, :2] = np.log([gain, gain / max(1.0, integral_time * horizon)])
        return settings.ravel()

    if not pairs:
        return Pid(objective, pairs, np.zeros(shape))
    starts = [start(*each) for each in _STARTS]
    first = starts[int(np.argmin([np.sum(terms(each) ** 2) for each in starts]))]

    def terms_at(change: Floats) -> Floats:
        return terms(first + change)

    # Searching from zero makes the first trust region a unit one, whatever the start.
    found = least_squares(terms_at, np.zeros(len(first)), max_nfev=_ITERATIONS, ftol=5e-3)
    return Pid(objective, pairs, (first + found.x).reshape(shape))
