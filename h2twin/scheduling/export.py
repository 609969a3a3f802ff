"""A scheduling problem as a file for any solver."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin.milp.formats import lp_lines, mps_lines
from h2twin.milp.model import Model
from h2twin.milp.names import portable_names, portable_scopes
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import check_problem
from h2twin.scheduling.site import Site

FORMATS = {".mps": mps_lines, ".lp": lp_lines}
APPROXIMATION = (
    "The gas turbines of [chp] are nonlinear, so this is an outer approximation: its optimum is "
    "a lower bound on the cost, and its solution is no plan."
)
_LONGEST_COMMENT = 200


def export(problem: Problem, path: Path) -> str | None:
    """Write the mixed-integer program, in the format that the suffix names. Returns what the user
    must know if that is not the problem itself."""
    if (lines := FORMATS.get(path.suffix.lower())) is None:
        raise InputError(f"Cannot tell the format of {path}. End its name in .mps or .lp.")
    check_problem(problem)
    site = Site(problem)
    model, caveat = site.model, None
    if problem.plant.chp and problem.plant.chp.gas_turbine:
        from h2twin.scheduling.chp.search import outer_approximation

        model, caveat = outer_approximation(site), APPROXIMATION
    _add_plan_columns(site, model)
    families = model.variable_families(), model.row_families()
    scopes = portable_scopes(name.rpartition(".")[0] for each in families for name, _ in each)
    columns, rows = (portable_names(each, scopes) for each in families)
    comments = [each[:_LONGEST_COMMENT] for each in _comments(problem, scopes, caveat)]
    text = lines(model.minimising(site.costs), columns, rows, comments)
    write_atomically(path, (f"{line}\n" for line in text))
    return caveat


def _add_plan_columns(site: Site, model: Model) -> None:
    """A variable for each decision that is a sum of others, so that a solution shows it."""
    stated = {name for name, _ in model.variable_families()}
    for column, decision in site.decisions.items():
        if column not in stated and np.any(decision.expression.weights):
            model.scope, _, name = column.rpartition(".")
            variable = model.variable(-math.inf, math.inf, name=name)
            model.equal(variable, decision.expression, f"{name}_is")


def _comments(problem: Problem, scopes: dict[str, str], caveat: str | None) -> Iterator[str]:
    yield f"The schedule of {json.dumps(problem.plant.name)}."
    yield f"The cost is in {json.dumps(problem.plant.currency)}, and is to be minimised."
    yield (
        f"Names are asset.quantity(step), for {len(problem)} steps of {problem.step_h * 60:g} "
        f"minutes. Step 0 begins at {problem.start:%Y-%m-%dT%H:%M:%SZ}."
    )
    yield from [caveat] if caveat else []
    for scope, name in scopes.items():
        if scope and name != scope:
            yield f"{name} stands for {json.dumps(scope)}."
