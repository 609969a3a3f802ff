"""The annual cost of the relaxed site at given sizes, and its slope in each size."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median_low
from typing import Any, NamedTuple

import highspy
import numpy as np

from h2twin.design.site.period import Period
from h2twin.design.site.perspective import sized_program
from h2twin.design.site.sizes import Size, scaled
from h2twin.errors import H2TwinError, Infeasible, OutOfTime
from h2twin.milp.highs import Budget, _loaded, _run
from h2twin.milp.model import Program
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

PENALTY_OVER_USUAL = 100.0
"""A missed demand keeps every size feasible, at first at this many times its usual cost."""
NEGLIGIBLE = 1e-6
NEAR_ZERO = 1e-4
"""A size of zero is solved at this share of the usual one, and the cost extrapolated. At zero
itself the duals of the asset's rows are arbitrary, and so is the slope."""
_OF_BUSES = ("lack", "surplus")
BLOCK_STEPS = 500
_Status = highspy.HighsModelStatus


class Cost(NamedTuple):
    """Of a year's operation."""

    running: float
    penalty: float
    """For what is missed, at a `severity` of one."""
    slope: Floats
    """Of both together, in each size."""


class Relaxation:
    """Every size must have a largest value above zero."""

    def __init__(self, period: Period, sizes: Sequence[Size]) -> None:
        self._largest = np.array([size.invest.max for size in sizes])

        def problem_at(shares: Floats) -> Problem:
            return period.prorated(scaled(period.plant, sizes, (shares * self._largest).tolist()))

        self._sized, self._years = sized_program(problem_at, sizes), period.years
        self._problem = problem_at(np.ones(len(sizes)))
        self._usual = np.array([size.usual for size in sizes]) / self._largest
        fixed = sum(size.annual_cost * size.usual for size in sizes) * period.years
        self._penalties = self._usual_costs(fixed) * PENALTY_OVER_USUAL
        self._solver: Any = None
        self._has_slacks = False
        self._is_count = np.array([size.is_count for size in sizes])
        self._bases: dict[tuple[float, ...], Any] = {}
        """By counts, since a unit more or less is many pivots away."""
        self._counts: tuple[float, ...] = ()
        self._values = np.zeros(len(self._penalties))

    def _usual_costs(self, fixed_cost: float) -> Floats:
        """Of each miss: the money that the site turns over in a step, over its usual demand."""
        program, misses = self._sized.at(self._usual), self._sized.misses
        turnover = np.abs(program.cost) @ np.nan_to_num(program.high, posinf=0.0).clip(0)
        per_step = max(fixed_cost + turnover, 1.0) / len(self._problem)
        costs, demands = np.zeros(len(program.cost)), defaultdict(list)
        for miss in misses:
            if (most := program.high[miss.amount.columns].max(initial=0.0)) > 0:
                demands[miss.unit[:2]].append(most)
        for miss in misses:
            # A lower median, since what a bus may lack is as much as the largest sizes can take.
            usual = median_low(demands[miss.unit[:2]] or [1.0])
            costs[miss.amount.columns[:, 0]] = per_step / usual * (1 + (miss.kind in _OF_BUSES))
        return costs

    def at(self, values: Floats, severity: float, budget: Budget) -> Cost:
        """`severity` multiplies the penalty."""
        try:
            return self._cost(values / self._largest, severity, budget)
        except Infeasible:
            if self._has_slacks:
                raise
        # A user's kind may have rules that too small a size cannot keep, and no misses for them.
        self._sized, self._has_slacks, self._solver = self._sized.with_slacks(), True, None
        self._bases.clear()
        slacks = np.full(len(self._sized.cost) - len(self._penalties), self._penalties.max())
        self._penalties = np.append(self._penalties, slacks)
        return self.at(values, severity, budget)

    def _cost(self, wanted: Floats, severity: float, budget: Budget) -> Cost:
        shares = np.maximum(wanted, NEAR_ZERO * self._usual)
        program = self._sized.at(shares)
        penalised = replace(program, cost=program.cost + severity * self._penalties)
        solution = self._solve(penalised, tuple(wanted[self._is_count]), budget).getSolution()
        self._values = np.array(solution.col_value)
        slope = self._sized.slope(shares, np.array(solution.col_dual), np.array(solution.row_dual))
        running = program.cost @ self._values + program.offset + slope @ (wanted - shares)
        penalty = float(self._penalties @ self._values)
        if self._values[self._penalties > 0].max(initial=0.0) <= NEGLIGIBLE:
            running, penalty = running + severity * penalty, 0.0
        years = self._years
        return Cost(float(running) / years, penalty / years, slope / self._largest / years)

    def _solve(self, program: Program, counts: tuple[float, ...], budget: Budget) -> Any:
        """From the last basis with these counts, or else from the last of all."""
        if (solver := self._solver) is None:
            solver = _simplex(program)
            if len(self._problem) > 2 * BLOCK_STEPS:
                solver.setBasis(_basis_by_blocks(program, budget))
            self._solver = solver
        else:
            rows, columns = (np.arange(count, dtype=np.int32) for count in program.matrix.shape)
            solver.changeColsCost(len(columns), columns, program.cost)
            solver.changeColsBounds(len(columns), columns, program.low, program.high)
            solver.changeRowsBounds(len(rows), rows, program.row_low, program.row_high)
            if counts != self._counts:
                self._bases[self._counts] = solver.getBasis()
                if counts in self._bases:
                    solver.setBasis(self._bases[counts])
        self._counts = counts
        return _solved(solver, budget)

    def shortfalls(self) -> Iterator[str]:
        """What the last solution misses."""
        for miss in self._sized.misses:
            amounts = miss.amount.value(self._values)
            if len(missed := np.flatnonzero(amounts > NEGLIGIBLE)):
                first = self._problem.label(int(miss.due[missed[0]]))
                what = f"the {miss.kind} of {miss.name!r} is missed by"
                if miss.kind in _OF_BUSES:
                    what = f"the bus {miss.name!r} has a {miss.kind} of"
                elif "{" in miss.kind:
                    what = f"{miss.name!r} misses a demand by"
                yield f"{what} up to {amounts.max():,.4g} {miss.unit}, first at {first}"


def _simplex(program: Program) -> Any:
    solver = _loaded(program)
    solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    return solver


def _solved(solver: Any, budget: Budget) -> Any:
    for _ in range(2):
        solver.setOptionValue("time_limit", solver.getRunTime() + budget.left_s)
        _run(solver, budget)
        if (status := solver.getModelStatus()) == _Status.kOptimal:
            return solver
        if status == _Status.kTimeLimit:
            raise OutOfTime("Time ran out before there was a design. Allow more (--time-limit).")
        solver.clearSolver()  # an old basis may be all that is wrong
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        raise Infeasible("An asset's limits conflict at some of its sizes. Raise min under invest.")
    raise H2TwinError("The solver failed; look for a cost or a size far out of scale.")


def _basis_by_blocks(program: Program, budget: Budget) -> Any:
    """The simplex method takes far longer for a year than for its parts. Their bases, with the
    slacks of the rows that join them, are a dual feasible basis of the whole."""
    entries, (height, width) = program.matrix.tocoo(), program.matrix.shape
    first, last = np.full(height, program.step.max() + 1), np.full(height, -1)
    np.minimum.at(first, entries.row, program.step[entries.col])
    np.maximum.at(last, entries.row, program.step[entries.col])
    row_status, column_status = (
        np.full(count, highspy.HighsBasisStatus.kBasic, object) for count in (height, width)
    )
    for begin, end in pairwise(range(0, int(program.step.max()) + BLOCK_STEPS + 1, BLOCK_STEPS)):
        columns = np.flatnonzero((begin <= program.step) & (program.step < end))
        rows = np.flatnonzero((begin <= first) & (first <= last) & (last < end))
        of_columns = ("cost", "low", "high", "integer", "step")
        block = Program(
            offset=0.0,
            matrix=program.matrix[rows][:, columns],
            row_low=program.row_low[rows],
            row_high=program.row_high[rows],
            **{key: getattr(program, key)[columns] for key in of_columns},
        )
        found = _solved(_simplex(block), budget).getBasis()
        row_status[rows], column_status[columns] = found.row_status, found.col_status
    basis = highspy.HighsBasis()
    basis.row_status, basis.col_status = row_status.tolist(), column_status.tolist()
    basis.valid = True
    return basis
