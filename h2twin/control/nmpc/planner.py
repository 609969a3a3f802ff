"""The optimal control problem, solved by Gauss-Newton SQP.

States and inputs are iterated together. Each iteration eliminates the states from the linearised
collocation equations, which leaves DAQP a small dense problem in the inputs and the slacks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from h2twin.control.nmpc.collocation import POINTS, Collocation, Linearised
from h2twin.models.symbolic import Floats, Symbolic
from h2twin.schema.nmpc import Tuning

MOST_ITERATIONS = 60
MOST_HALVINGS = 12
COST_PRECISION = 1e-5
"""It has converged when an iteration promises less than this share of 1 + the cost..."""
DEFECT_PRECISION = 1e-5
"""...and no collocation equation is off by more than this share of its state's size."""
_UNBOUNDED = 1e30


class Situation(NamedTuple):
    states: Floats
    given: Floats
    """The model's inputs, disturbances and parameters, taken to stay as they are."""
    applied: Floats
    """The moved inputs of the last period, within their limits."""
    targets: Floats
    """Of the held signals, then the preferred ones."""


class Plan(NamedTuple):
    states: Floats
    """By period and collocation point."""
    inputs: Floats
    """For each of the moves."""
    cost: float = math.nan
    iterations: int = 0


class _Iterate(NamedTuple):
    plan: Plan
    about: Linearised
    defect: float


class Planner:
    def __init__(self, symbolic: Symbolic, tuning: Tuning, period_s: float) -> None:
        limits = tuning.input_limits(symbolic.model)
        moved = [tuning.move[name] for name in limits]
        aims = {name: each.tolerance for name, each in (tuning.hold | tuning.prefer).items()}
        soft = list(tuning.limit.values())
        self.collocation = Collocation(
            symbolic, list(limits), [*aims, *tuning.limit], tuning.horizon, period_s
        )
        self.moves, self.aims = tuning.moves, len(aims)
        self.low, self.high = np.array(list(limits.values())).T
        self.largest_move = np.array([(each.rate_per_s or np.inf) * period_s for each in moved])
        self.move_tolerance = np.array([each.tolerance for each in moved])
        self.soft_low = np.array([-np.inf if each.low is None else each.low for each in soft])
        self.soft_high = np.array([np.inf if each.high is None else each.high for each in soft])
        tolerances = np.array([*aims.values(), *(each.tolerance for each in soft)])
        self.weights = np.sqrt(self.collocation.weights)[:, None] / tolerances
        """By point and signal: the cost is the sum of the squares of error times weight."""

        # The unknowns of a QP are the changes of the moves, in tolerances.
        self._move_of = np.minimum(np.arange(tuning.horizon), tuning.moves - 1)
        self._sums = np.kron(np.tri(tuning.moves), np.eye(len(moved)))
        by_move = self._sums.reshape(tuning.moves, len(moved), -1) * self.move_tolerance[:, None]
        self._input_changes = np.pad(by_move[self._move_of], ((0, 0), (0, 0), (1, 0)))

    def solve(
        self, now: Situation, last: Plan | None, is_late: Callable[[], bool] = lambda: False
    ) -> Plan | None:
        """From the last period's plan if there is one. None if it fails or is late.

        `is_late` can only end the search, never shorten it: a plan does not depend on the clock.
        """
        guesses = (
            [self._standing(now)] if last is None else [self._shifted(last), self._standing(now)]
        )
        for guess in guesses:
            try:
                with np.errstate(all="ignore"):  # what is not finite fails a comparison
                    plan = self._converged(now, self._reachable(now, guess), is_late)
            except np.linalg.LinAlgError:
                continue
            if plan is not None:
                return plan
        return None

    def _standing(self, now: Situation) -> Plan:
        states = np.tile(now.states, (self.collocation.horizon, POINTS, 1))
        return Plan(states, np.tile(now.applied, (self.moves, 1)))

    def _shifted(self, last: Plan) -> Plan:
        end = np.tile(last.states[-1, -1], (1, POINTS, 1))
        return Plan(
            np.vstack([last.states[1:], end]), np.vstack([last.inputs[1:], last.inputs[-1]])
        )

    def _reachable(self, now: Situation, guess: Plan) -> Plan:
        inputs, before = guess.inputs.copy(), now.applied
        for row in inputs:
            before = row[:] = self.allowed(row, before)
        return Plan(guess.states, inputs)

    def allowed(self, wanted: Floats, applied: Floats) -> Floats:
        """The nearest inputs within the limits on value and move."""
        near = np.clip(wanted, applied - self.largest_move, applied + self.largest_move)
        return np.clip(near, self.low, self.high)

    def _converged(self, now: Situation, guess: Plan, is_late: Callable[[], bool]) -> Plan | None:
        current, penalty = self._evaluated(now, guess.states, guess.inputs), 1.0
        for iteration in range(1, MOST_ITERATIONS + 1):
            if is_late() or (step := self._step(now, current)) is None:
                return None
            plan = current.plan
            gain = plan.cost - step.cost
            worst = np.abs(current.about.defects / self.collocation.scale).max()
            if abs(gain) < COST_PRECISION * (1 + plan.cost) and worst < DEFECT_PRECISION:
                return plan._replace(iterations=iteration)
            # A penalty on the defects makes the step go downhill. One that could fall may cycle.
            needed = -2 * gain / current.defect if current.defect else 0.0
            penalty = max(penalty, needed)
            merit = plan.cost + penalty * current.defect
            for halvings in range(MOST_HALVINGS):
                share = 0.5**halvings
                trial = self._evaluated(
                    now, plan.states + share * step.states, plan.inputs + share * step.inputs
                )
                achieved = merit - trial.plan.cost - penalty * trial.defect
                if achieved >= 0.1 * share * (merit - step.cost):
                    break
            else:
                return None
            current = trial
        return None

    def _evaluated(self, now: Situation, states: Floats, inputs: Floats) -> _Iterate:
        about = self.collocation.linearised(now.states, states, inputs[self._move_of], now.given)
        errors = about.signals.copy()
        errors[..., : self.aims] -= now.targets
        limited = errors[..., self.aims :]
        limited -= limited.clip(self.soft_low, self.soft_high)
        cost = np.square(errors * self.weights).sum() + np.square(self._moves(now, inputs)).sum()
        defect = np.abs(about.defects / self.collocation.scale).sum()
        return _Iterate(Plan(states, inputs, float(cost)), about, float(defect))

    def _moves(self, now: Situation, inputs: Floats) -> Floats:
        """In tolerances."""
        moves: Floats = (inputs - np.vstack([now.applied, inputs[:-1]])) / self.move_tolerance
        return moves

    def _step(self, now: Situation, current: _Iterate) -> Plan | None:
        """The changes that solve the linearised problem, and the cost that they promise."""
        plan, about, size = current.plan, current.about, len(now.states)
        states = self.collocation.condensed(about, self._input_changes)
        signals = about.signal_slopes[..., :size] @ states
        signals += about.signal_slopes[..., size:] @ self._input_changes[:, None]
        signals[..., 0] += about.signals
        signals[:, :, : self.aims, 0] -= now.targets
        signals *= self.weights[..., None]
        if not np.isfinite(signals).all():
            return None
        moves, count = self._moves(now, plan.inputs), plan.inputs.size
        errors = np.vstack(
            [
                signals[:, :, : self.aims].reshape(-1, count + 1),
                np.column_stack([moves.ravel(), np.eye(count)]),
            ]
        )
        limited, weights = signals[:, :, self.aims :], self.weights[:, self.aims :]
        slacks = limited[..., 0].size
        hessian = np.eye(count + slacks)
        hessian[:count, :count] = errors[:, 1:].T.dot(errors[:, 1:])
        gradient = np.append(errors[:, 0].dot(errors[:, 1:]), np.zeros(slacks))
        rows = np.zeros((2 * count + slacks, count + slacks))
        rows[:, :count] = np.vstack(
            [np.eye(count), self._sums, limited[..., 1:].reshape(slacks, count)]
        )
        np.fill_diagonal(rows[2 * count :, count:], 1.0)
        lower, upper = (
            np.concatenate(
                [
                    sign * self.largest_move / self.move_tolerance - moves,
                    (hard - plan.inputs) / self.move_tolerance,
                    soft * weights - limited[..., 0],
                ],
                axis=None,
            ).clip(-_UNBOUNDED, _UNBOUNDED)
            for sign, hard, soft in ((-1, self.low, self.soft_low), (1, self.high, self.soft_high))
        )
        solution, _, status, _ = daqp.solve(hessian, gradient, rows, upper, lower, primal_tol=1e-9)
        if status != 1:
            return None
        affine = np.append(1.0, solution[:count])
        cost = np.square(errors.dot(affine)).sum() + np.square(solution[count:]).sum()
        return Plan(states @ affine, self._input_changes[: self.moves] @ affine, float(cost))
