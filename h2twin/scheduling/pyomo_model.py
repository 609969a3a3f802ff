"""A scheduling problem as a Pyomo model, and its solution as a plan. Only `to_pyomo` loads this."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyomo
from pyomo.core.expr import LinearExpression

from h2twin.errors import H2TwinError, Infeasible, InputError
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.milp.model import Linear, Program
from h2twin.milp.names import members
from h2twin.scheduling import rules
from h2twin.scheduling.plan import Method, Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import DEFAULT_GAP, check_problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Floats

TOLERANCE = 1e-4
"""Of a value that is one or less, and in proportion above that."""


@dataclass(frozen=True, eq=False)
class _Source:
    site: Site
    program: Program
    columns: dict[str, Linear]
    notes: tuple[str, ...]
    began: float

    def __deepcopy__(self, _: object) -> "_Source":
        return self


class ScheduleModel(pyomo.ConcreteModel):  # type: ignore[misc]
    """`column[name, step]` is a column of the plan, `cost` its cost, and `objective` minimises
    that. `variable[name, step]` and `row[name, step]` are the program behind them. `steps` counts
    from zero, `local_times` has the start of each, and `step_h` is their length."""

    def to_plan(self, results: Any = None) -> Plan:
        """The solution that is loaded, once it has passed the rule check.

        `results` is what the solver returned, and gives the plan its bound. Without it, or with
        cost terms of your own, the bound is that of the plant's linear relaxation.
        """
        ending = getattr(getattr(results, "solver", results), "termination_condition", "")
        if "infeasible" in str(ending).lower():
            raise Infeasible("The solver found that no plan meets the model's constraints.")
        source: _Source = self._source
        site, values = source.site, self._values()
        self._check_own_constraints()
        columns = site.columns(values)
        if breach := rules.worst_breach(site.problem, columns):
            raise H2TwinError("The solution breaks a rule ({}, by {:.3g}).".format(*breach))
        for name, expression in source.columns.items():
            solved, ruled = expression.value(values), columns[name]
            if len(steps := np.flatnonzero(~np.isclose(solved, ruled, TOLERANCE, 10 * TOLERANCE))):
                raise H2TwinError(
                    f"The solution breaks a rule: {name} is {solved[steps[0]]:.6g} at "
                    f"{site.problem.label(int(steps[0]))}, where the plant gives "
                    f"{ruled[steps[0]]:.6g}. Keep the model's rows, and its integers whole."
                )
        seconds = time.monotonic() - source.began
        plan = Plan(
            site.problem, columns, Status.FEASIBLE, 0, seconds, source.notes, method=Method.EXTERNAL
        )
        bound = _bound_of(results) if self._minimises(plan.cost) else None
        if bound is None:
            bound = solve(relaxed(source.program), Budget()).bound
        plan = replace(plan, bound=min(bound, plan.cost))
        return replace(plan, status=Status.OPTIMAL) if plan.gap <= DEFAULT_GAP + 1e-7 else plan

    def _values(self) -> Floats:
        """A solver is not told of a variable that nothing depends on."""
        program = self._source.program
        values = np.array([each.value for each in self.variable.values()], dtype=float)
        is_used = np.bincount(program.matrix.indices, minlength=len(values)) > 0
        is_needed = (is_used | (program.cost != 0)) & (program.low < program.high)
        if np.isnan(values[is_needed]).any():
            raise InputError(
                "The model holds no solution. Solve it first, and see whether the solver found one."
            )
        return np.where(np.isnan(values), np.clip(0.0, program.low, program.high), values)

    def _check_own_constraints(self) -> None:
        """After a solve that failed, the variables still hold the solution before it."""
        for each in self.component_data_objects(pyomo.Constraint, active=True):
            if each.parent_component() is not self.row:
                body = pyomo.value(each.body, exception=False)
                low, high = _or(each.lb, -math.inf), _or(each.ub, math.inf)
                if body is None or max(low - body, body - high) > TOLERANCE * max(1.0, abs(body)):
                    raise InputError(
                        f"The solution breaks your constraint {each.name}. Solve the model again, "
                        "and see whether the solver found a solution."
                    )

    def _minimises(self, cost: float) -> bool:
        """Whether the objective is still the plan's cost, and nothing else."""
        objectives = self.component_data_objects(pyomo.Objective, active=True)
        stated = [(each.sense, each.expr is self.cost) for each in objectives]
        is_same = math.isclose(pyomo.value(self.cost), cost, rel_tol=TOLERANCE, abs_tol=0.01)
        return is_same and stated == [(pyomo.minimize, True)]


def schedule_model(problem: Problem, notes: tuple[str, ...] = ()) -> ScheduleModel:
    if problem.plant.chp:
        raise InputError(
            "A plant with [chp] is planned on nonlinear models, and has no Pyomo model. "
            "`h2twin schedule --export` writes its outer approximation."
        )
    check_problem(problem)
    # A user's constraint may reward more power than a curve's in any step.
    began, site = time.monotonic(), Site(problem, waste_pays=True)
    program, columns = site.program(), dict(_plan_columns(site))
    model = ScheduleModel(name=problem.plant.name)
    model._source = _Source(site, program, columns, notes, began)
    model.steps = pyomo.RangeSet(0, len(problem) - 1)
    model.local_times, model.step_h = list(problem.local_times), problem.step_h

    model.variable = pyomo.Var(list(members(site.model.variable_families())))
    variables = list(model.variable.values())
    kinds = zip(program.low.tolist(), program.high.tolist(), program.integer, strict=True)
    for variable, (low, high, is_integer) in zip(variables, kinds, strict=True):
        variable.domain = pyomo.Integers if is_integer else pyomo.Reals
        variable.bounds = low, high

    def linear(places: Sequence[int], weights: Sequence[float], constant: float = 0.0) -> Any:
        terms = [w * variables[at] for at, w in zip(places, weights, strict=True) if w]
        return LinearExpression([constant, *terms] if constant or not terms else terms)

    places, weights = program.matrix.indices.tolist(), program.matrix.data.tolist()
    rows, spans = {}, pairwise(program.matrix.indptr.tolist())
    sides = zip(program.row_low.tolist(), program.row_high.tolist(), strict=True)
    names = members(site.model.row_families())
    for name, (first, end), (low, high) in zip(names, spans, sides, strict=True):
        if first == end and (low > 1e-9 or high < -1e-9):
            raise _no_plan(problem, name)
        if first < end and (low > -math.inf or high < math.inf):
            body = linear(places[first:end], weights[first:end])
            rows[name] = (body, low) if low == high else (low, body, high)
    model.row = pyomo.Constraint(list(rows), rule=rows)

    entries = {
        (name, step): linear(*entry)
        for name, each in columns.items()
        for step, entry in enumerate(
            zip(each.columns.tolist(), each.weights.tolist(), each.constant.tolist(), strict=True)
        )
    }
    model.column = pyomo.Expression(list(entries), initialize=entries)
    cost = linear(range(len(variables)), program.cost.tolist(), program.offset)
    model.cost = pyomo.Expression(expr=cost)
    model.objective = pyomo.Objective(expr=model.cost)
    return model


def _no_plan(problem: Problem, row: tuple[str, int]) -> Infeasible:
    """Solvers' interfaces refuse a row without variables, each in its own way."""
    return Infeasible(
        f"No plan meets the request: nothing can satisfy {row[0]} at {problem.label(row[1])}. "
        "`schedule` explains the shortfall."
    )


def _plan_columns(site: Site) -> Iterator[tuple[str, Linear]]:
    """The decisions, the starts of units, and what follows from the inputs alone."""
    problem, families, count = site.problem, {}, 0
    for name, steps in site.model.variable_families():
        families[name], count = np.arange(count, count + len(steps)), count + len(steps)
    deciding = {column.rpartition(".")[0] for column in site.decisions}
    yield from ((column, decision.expression) for column, decision in site.decisions.items())
    for column, at_rest in rules.completed(problem, {}).items():
        name, _, key = column.rpartition(".")
        asset, nothing = problem.assets[name], site.model.constant()
        if column in site.decisions:
            continue
        if key.endswith("starts") and f"{name}.on" in families:
            if (places := families.get(column.removesuffix("s"))) is None:
                yield column, nothing
            else:
                yield column, Linear(places[:, None], np.ones((len(places), 1)), nothing.constant)
        elif name not in deciding or key in (*asset.inputs(), *asset.signals().forecasts):
            yield column, nothing + at_rest


def _bound_of(results: Any) -> float | None:
    """Each generation of Pyomo's solver interfaces has its own name for it."""
    names = ("objective_bound", "best_objective_bound")
    found = [getattr(results, name, None) for name in names]
    found.append(getattr(getattr(results, "problem", None), "lower_bound", None))
    return next((x for x in found if isinstance(x, float | int) and math.isfinite(x)), None)


def _or(side: float | None, left_out: float) -> float:
    return left_out if side is None else side
