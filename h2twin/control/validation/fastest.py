"""The least time in which the nonlinear twin can reach a goal, by dynamic optimisation.

The optimiser knows the plant exactly, goes right up to the limits, and moves as fast as it likes,
so no controller does better.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.validation.bench import Case, TwinBench
from h2twin.control.validation.scenario import MOST_PERIODS
from h2twin.errors import Infeasible, InputError
from h2twin.schema.mpc import Goal, Mpc

INTERVALS = 80
_DEGREE = 2
_GRADING = 1.5
"""The first intervals are shorter, since the start is where things happen fast."""
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-7, "mu_strategy": "adaptive"}


@dataclass(frozen=True, eq=False)
class Optimum:
    """A row for the end of each interval."""

    times_s: Floats
    states: Floats
    inputs: Floats
    watched: Floats

    @property
    def time_s(self) -> float:
        return float(self.times_s[-1])


def crossing_s(times_s: Floats, values: Floats, level: float) -> float | None:
    """When the values first reach the level, from the side on which they begin."""
    past = (values - level) * np.sign(level - values[0])
    if not (past >= 0).any():
        return None
    row = max(1, int(np.argmax(past >= 0)))
    return float(np.interp(0, past[row - 1 : row + 1], times_s[row - 1 : row + 1]))


class Fastest:
    """Radau collocation with a free end time, and inputs that are constant on each interval."""

    def __init__(self, bench: TwinBench, mpc: Mpc, goal: Goal, period_s: float) -> None:
        self._bench, self._goal = bench, goal
        self._held = np.array(list(bench.disturbances.values()))
        self._edges = np.linspace(0, 1, INTERVALS + 1) ** _GRADING
        points = ca.collocation_points(_DEGREE, "radau")
        shares = (self._edges[:-1, None] + np.outer(np.diff(self._edges), points)).ravel()
        self._low, self._high = np.array([(s.low, s.high) for s in mpc.input.values()]).T
        pushed = [s.target for s in mpc.input.values()]
        inputs = np.array(
            [u if t is None else t for u, t in zip(bench.inputs, pushed, strict=True)]
        )
        times_s, states, start = self._pushed(inputs, period_s)
        self._time_s, self._units = times_s[-1], np.ptp(states, axis=0) + 1e-3 * abs(states).max(0)
        self._units[self._units == 0] = 1.0
        guess = np.column_stack([np.interp(shares * times_s[-1], times_s, x) for x in states.T])
        levels = np.tile((inputs - self._low) / (self._high - self._low), INTERVALS)
        self._guess = np.concatenate([[1.0], levels, ((guess - bench.state) / self._units).ravel()])
        free = np.full(guess.size, np.inf)
        self._bounds = {
            "lbx": np.concatenate([[1e-3], 0 * levels, -free]),
            "ubx": np.concatenate([[100.0], 1 + 0 * levels, free]),
        }
        self._build(mpc, points, start)

    def _pushed(self, inputs: Floats, period_s: float) -> tuple[Floats, Floats, float]:
        """The first guess: the inputs at their targets, whatever the limits."""
        bench, goal = self._bench, self._goal
        drivers, nominal, states = np.append(inputs, self._held), bench.case({}), [bench.state]
        start = float(bench.watch(bench.state, drivers, nominal)[-1])
        if start == goal.level:
            raise InputError(f"{goal.signal} is at its goal from the start. Set the rig's initial.")
        while len(states) <= MOST_PERIODS // 3:
            state, seen = bench.advance(states[-1], drivers, nominal)
            states.append(state.copy())
            if (seen[0, -1] - goal.level) * (goal.level - start) >= 0:
                return np.arange(len(states), dtype=np.float64) * period_s, np.array(states), start
        raise Infeasible(
            f"With the inputs at their targets, {goal.signal} does not reach {goal.level:g} in "
            f"{period_s * (len(states) - 1):g} s. Give each input a target that pushes towards it."
        )

    def _build(self, mpc: Mpc, points: list[float], start: float) -> None:
        bench, n = self._bench, len(self._units)
        time, levels = ca.MX.sym("time"), ca.MX.sym("levels", len(self._low), INTERVALS)
        changes = ca.MX.sym("changes", n, INTERVALS * _DEGREE)
        parameters = ca.MX.sym("parameters", len(bench.twin.parameters))
        states = ca.diag(self._units) @ changes + ca.DM(bench.state)
        inputs = ca.diag(self._high - self._low) @ levels + ca.DM(self._low)
        held = ca.repmat(ca.DM(self._held), 1, INTERVALS)
        drivers = ca.vertcat(inputs, held)[:, np.repeat(np.arange(INTERVALS), _DEGREE).tolist()]
        rates = bench.rates.map(changes.shape[1])(states, drivers, parameters)
        watched = bench.watched.map(changes.shape[1])(states, drivers, parameters)
        slopes = np.zeros((changes.shape[1] + 1, changes.shape[1]))
        for first in range(0, changes.shape[1], _DEGREE):
            block = np.s_[first : first + _DEGREE + 1, first : first + _DEGREE]
            slopes[block] = np.array(ca.collocation_coeff(points)[0])
        lengths_s = ca.diag(np.repeat(np.diff(self._edges), _DEGREE)) * self._time_s
        moved = time * ca.diag(1 / self._units) @ rates @ lengths_s
        rows = [(ca.vec(changes @ ca.sparsify(slopes[1:]) - moved), 0.0, 0.0)]
        for index, each in enumerate(mpc.output.values()):
            low = -np.inf if each.low is None else each.low / each.tolerance
            high = np.inf if each.high is None else each.high / each.tolerance
            rows.append((watched[index, :].T / each.tolerance, low, high))
        rows.append(((watched[-1, -1] - start) / (self._goal.level - start), 1.0, np.inf))
        for side, key in ((1, "lbg"), (2, "ubg")):
            self._bounds[key] = np.concatenate([np.full(r[0].numel(), r[side]) for r in rows])
        unknowns = ca.vertcat(time, ca.vec(levels), ca.vec(changes))
        problem = {
            "x": unknowns,
            "p": parameters,
            "f": time,
            "g": ca.vertcat(*(r[0] for r in rows)),
        }
        options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
        self._solver = ca.nlpsol("fastest", "ipopt", problem, options | {"expand": True})
        ends = slice(_DEGREE - 1, None, _DEGREE)
        results = [states[:, ends].T, inputs.T, watched[:, ends].T]
        self._results = ca.Function("results", [unknowns, parameters], results)

    def solve(self, case: Case) -> Optimum:
        found = self._solver(x0=self._guess, p=case.parameters, **self._bounds)["x"]
        if not self._solver.stats()["success"]:
            raise Infeasible(
                f"Dynamic optimisation finds no way for {self._goal.signal} to reach "
                f"{self._goal.level:g} within the limits. Widen them, or lower the goal."
            )
        if not case.errors:
            self._guess = np.array(found).ravel()
        times_s = float(found[0]) * self._time_s * self._edges[1:]
        return Optimum(times_s, *map(np.array, self._results(found, case.parameters)))
