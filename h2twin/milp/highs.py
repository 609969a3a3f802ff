"""Solving a program with HiGHS, within a time limit and open to cancellation."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np

from h2twin.errors import Cancelled, H2TwinError
from h2twin.milp.budget import Budget as Budget
from h2twin.milp.model import Program
from h2twin.series.series import Floats

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)

# Our relaxations are tight and a few nodes close them, so work up front costs more than it saves.
OPTIONS = {
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
# A small program is branched through sooner than its nodes are cut or its neighbourhoods searched.
PLAIN_OPTIONS = {"mip_allow_cut_separation_at_nodes": False, "mip_heuristic_run_rens": False}


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats | None
    """None if the program is infeasible, or time ran out before any solution."""
    objective: float = math.inf
    bound: float = -math.inf
    """Infinite if the program is infeasible."""
    duals: Floats | None = None
    """Of the rows, for a program without integers."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


def relaxed(program: Program) -> Program:
    return replace(program, integer=np.zeros_like(program.integer))


def solve(
    program: Program,
    budget: Budget,
    *,
    gap: float = 0.0,
    absolute_gap: float = 1e-6,
    start: Floats | None = None,
    interior: bool = False,
    plain: bool = False,
) -> Solution:
    """The best solution found. The program must be bounded.

    `interior` solves a linear program by the interior-point method; the result need be no vertex.
    `plain` adds `PLAIN_OPTIONS`.
    """
    solver = _loaded(program)
    options = {
        "time_limit": budget.left_s,
        "mip_rel_gap": gap,
        "mip_abs_gap": absolute_gap,
        **OPTIONS,
        **(PLAIN_OPTIONS if plain else {}),
        **({"solver": "ipm", "run_crossover": "choose"} if interior else {}),
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    _run(solver, budget)

    status, info = solver.getModelStatus(), solver.getInfo()
    if status in _INFEASIBLE:
        return Solution(None, bound=math.inf)
    if status not in _STOPPED:
        raise H2TwinError(f"The solver failed: {solver.modelStatusToString(status)}.")
    solution = solver.getSolution()
    values, objective = np.array(solution.col_value), info.objective_function_value
    if not program.integer.any():
        if status != _Status.kOptimal:
            return Solution(None)
        return Solution(values, objective, objective, np.array(solution.row_dual))
    bound = info.mip_dual_bound if info.mip_dual_bound < math.inf else -math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Solution(None, bound=bound)
    return Solution(values, objective, bound)


def _loaded(program: Program) -> Any:
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    matrix = program.matrix
    status = solver.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        program.low,
        program.high,
        program.row_low,
        program.row_high,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise H2TwinError("The solver refused the problem; look for a number far out of scale.")
    return solver


def _run(solver: Any, budget: Budget) -> None:
    """Solve in a thread, so that this one still sees Ctrl-C and the cancel event."""
    solver.HandleUserInterrupt = True
    finished = threading.Event()

    def work() -> None:
        try:
            solver.run()
        finally:
            finished.set()

    threading.Thread(target=work, name="highs").start()
    try:
        while not budget.cancelled:
            if finished.wait(0.05):
                return
        raise Cancelled("The solve was cancelled.")
    finally:
        if not finished.is_set():  # the request would also stop this solver's next run
            solver.cancelSolve()
        finished.wait()
