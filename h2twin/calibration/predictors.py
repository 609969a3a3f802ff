"""The model's value for every logged cell, and its exact slope in every unknown."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from h2twin.calibration.equations import column
from h2twin.calibration.problem import Problem
from h2twin.calibration.rows import Run
from h2twin.errors import InputError
from h2twin.models.maths import Value
from h2twin.models.symbolic import Buffered, Floats

MOST_STEPS = 2_000_000


@dataclass(frozen=True)
class Predictor:
    values: Callable[[Floats], Floats]
    """Unknowns → rows × targets."""
    slopes: Callable[[Floats], Floats]
    """Unknowns → rows × targets × unknowns."""


def predictor(problem: Problem, refinement: int = 1) -> Predictor:
    """`refinement` divides the steps of a dynamic model's integration."""
    return _dynamic(problem, refinement) if problem.is_dynamic else _steady(problem)


def _rows(matrix: Value) -> Value:
    return ca.densify(ca.vec(matrix.T))


def _steady(problem: Problem) -> Predictor:
    equations, free = problem.equations, [q.name for q in problem.free]
    resting = [name for name in equations.symbols if name not in (*problem.given, *free)]
    readings = column(equations.readings[q.name] for q in problem.targets)
    readings = equations.with_own_values(readings, resting)
    arguments = [equations.vector(free), equations.vector(problem.given)]
    given = np.vstack([run.given for run in problem.runs])

    def over_rows(expression: Value, *shape: int) -> Callable[[Floats], Floats]:
        row = ca.Function("row", arguments, [expression], {"cse": True})
        table = Buffered(row.map(len(given), [True, False], [False]))
        flat = given.ravel()
        return lambda unknowns: table(unknowns, flat)[0].T.reshape(len(given), *shape).copy()

    count = len(problem.targets)
    slopes = _rows(ca.jacobian(readings, arguments[0]))
    return Predictor(over_rows(readings, count), over_rows(slopes, count, len(free)))


def _dynamic(problem: Problem, refinement: int) -> Predictor:
    equations, targets = problem.equations, [q.name for q in problem.targets]
    model, free = equations.model, [q.name for q in problem.free]
    influences = equations.upstream(targets)
    states = [name for name in equations.states if name in influences]
    started = [name for name in states if any(q.name == name for _, q in problem.starts)]
    width = len(free) + len(started)
    plain, with_slopes = _steps(problem, states, width)
    seed = np.zeros((len(states), width))
    seed[[states.index(name) for name in started], range(len(free), width)] = 1
    longest_s = model.step_s / refinement
    passes = [
        (_Pass(plain, run, longest_s), _Pass(with_slopes, run, longest_s)) for run in problem.runs
    ]

    def start(index: int, unknowns: Floats) -> Floats:
        known = dict(problem.runs[index].initial)
        for (run, state), value in zip(problem.starts, unknowns[len(free) :], strict=True):
            known |= {state.name: value} if run == index else {}
        return np.array([known.get(name, model.quantity(name).value) for name in states])

    def values(unknowns: Floats) -> Floats:
        parameters = unknowns[: len(free)]
        return np.vstack(
            [each(start(i, unknowns), parameters) for i, (each, _) in enumerate(passes)]
        )

    def slopes(unknowns: Floats) -> Floats:
        blocks = []
        for index, (_, each) in enumerate(passes):
            own = each(np.append(start(index, unknowns), seed), unknowns[: len(free)])
            own = own.reshape(-1, len(targets), width)
            block = np.zeros((*own.shape[:2], len(unknowns)))
            block[..., : len(free)] = own[..., : len(free)]
            for place, (run, state) in enumerate(problem.starts, len(free)):
                if run == index:
                    block[..., place] = own[..., len(free) + started.index(state.name)]
            blocks.append(block)
        return np.concatenate(blocks)

    return Predictor(values, slopes)


def _steps(problem: Problem, states: list[str], width: int) -> tuple[ca.Function, ca.Function]:
    """One step of the states, and one of the states together with their slopes.

    Each maps (carried, given and seconds, free parameters) to (carried after, readings before).
    """
    equations, seconds = problem.equations, ca.SX.sym("seconds")
    free = [q.name for q in problem.free]
    stepped = equations.symbolic.substep(*equations.arguments, seconds)
    after = column(stepped[equations.states.index(name)] for name in states)
    readings = column(equations.readings[q.name] for q in problem.targets)
    both = ca.vertcat(after, readings)
    unused = [name for name in equations.symbols if name not in (*states, *problem.given, *free)]
    both = equations.with_own_values(both, unused)
    x, p = equations.vector(states), equations.vector(free)
    held = ca.vertcat(equations.vector(problem.given), seconds)
    carried = ca.SX.sym("slopes", len(states) * width)
    directions = ca.vertcat(
        ca.reshape(carried, width, len(states)).T, ca.SX.eye(width)[: len(free), :]
    )
    moved, cut = ca.jtimes(both, ca.vertcat(x, p), directions), len(states)
    after, readings = both[:cut, :], both[cut:, :]
    results = [ca.vertcat(after, _rows(moved[:cut, :])), _rows(moved[cut:, :])]
    return (
        ca.Function("step", [x, held, p], [after, readings], {"cse": True}),
        ca.Function("slopes", [ca.vertcat(x, carried), held, p], results, {"cse": True}),
    )


class _Pass:
    """All steps through one run. Each row's inputs hold until the next row."""

    def __init__(self, step: ca.Function, run: Run, longest_s: float) -> None:
        intervals = np.append(np.diff(run.time_s), 0.0)
        counts = np.maximum(1, np.ceil(intervals / longest_s - 1e-6))
        if counts.sum() > MOST_STEPS:
            raise InputError(
                f"{run.log.source} spans {intervals.sum():g} s, which is more than {MOST_STEPS:,} "
                f"steps of {longest_s:g} s. Check the unit of its times, or fit a part of it."
            )
        repeats = counts.astype(int)
        self.held = np.repeat(np.column_stack([run.given, intervals / counts]), repeats, axis=0)
        self.rows = np.cumsum(repeats) - repeats
        steps, carried = len(self.held), ca.MX.sym("carried", step.size1_in(0))
        held, free = ca.MX.sym("held", *self.held.T.shape), ca.MX.sym("free", step.size1_in(2))
        readings = step.mapaccum(steps)(carried, held, ca.repmat(free, 1, steps))[1]
        self.function = Buffered(ca.Function("run", [carried, held, free], [readings]))

    def __call__(self, carried: Floats, parameters: Floats) -> Floats:
        readings = self.function(carried, self.held.ravel(), parameters)[0]
        at_rows: Floats = readings.T.reshape(len(self.held), -1)[self.rows]
        return at_rows
