"""From a guess at the capacities to a plan that no small change improves.

The power laws are replaced by their tangents at the guess. A tangent lies above a concave law, so
the linear program's plan costs and emits no more than it seems to; then the tangents are renewed.
"""

import math
from dataclasses import dataclass, replace

import highspy
import numpy as np

from h2twin.design.network.plan import Plan, emissions_t, present_costs, present_income
from h2twin.design.network.problem import NOTHING, Problem
from h2twin.design.network.study import HYDROGEN
from h2twin.design.network.supply import Goal, Supply, run, solver_of, total
from h2twin.errors import Infeasible
from h2twin.milp.highs import OPTIONS, Budget, solve
from h2twin.series.series import Floats

MOST_STEPS = 8
MOST_VEHICLE_NODES = 30


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan with whole vehicles, and its figures."""

    plan: Plan
    gross_cost: float
    """The present value of all costs."""
    cost: float
    """The same, less the income from oxygen."""
    ghg_t: float
    rounding: float
    """The part of the cost that fractions of vehicles would save."""

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> "Candidate":
        """`plan` may have fractions of vehicles."""
        whole = replace(
            plan, vehicles={n: np.ceil(v - 1e-6) + 0.0 for n, v in plan.vehicles.items()}
        )
        gross, fractional = (sum(present_costs(problem, each).values()) for each in (whole, plan))
        cost = gross - present_income(problem, plan)["oxygen"]
        return cls(whole, gross, cost, sum(emissions_t(problem, plan).values()), gross - fractional)

    def value(self, goal: Goal) -> float:
        return goal.per_cost * self.cost + goal.per_t * self.ghg_t

    def meets(self, goal: Goal) -> bool:
        return self.ghg_t <= goal.limit_t + 1e-5 * goal.unit_t


class Flows(Supply):
    """Adds plants and deliveries, but not the costs that follow a power law."""

    def __init__(self, problem: Problem, whole_vehicles: bool = False) -> None:
        super().__init__(problem, whole_vehicles)
        model, shape, roads = self.model, problem.shape, problem.haulage[HYDROGEN]
        self.capacity = self.columns(shape, problem.most_capacity)
        self.expansion, closure = self.columns(shape), self.columns(shape)
        first = np.arange(shape[0])[:, None, None] == 0
        before = (
            total(self.capacity).earlier(problem.existing.size) + (first * problem.existing).ravel()
        )
        model.equal(total(self.capacity), before + total(self.expansion) - total(closure))
        model.at_most(total(self.made), total(self.capacity, problem.each("availability")))
        closing = problem.spent_worth[:, None, None] * problem.each("closure_cost_per_t_per_day")
        self.costs.append(total(closure, closing))

        most = problem.demand[:, None, :] * roads.open
        delivered = self.hauled[HYDROGEN] = self.columns(most.shape, most)
        self.unmet = self.columns(problem.demand.shape, 0.0)
        model.equal(total(delivered, axes=(2,)), total(self.made, axes=(2,)))
        model.equal(total(delivered, axes=(1,)) + total(self.unmet), problem.demand.ravel())
        self.book_daily(delivered, roads.cost_per_t, roads.ghg_t_per_t)
        self.drive(HYDROGEN, total(delivered, problem.trailers_per_t_per_day))

    def plan(self, values: Floats) -> Plan:
        problem, values = self.problem, np.where(values < NOTHING, 0.0, values)
        hauled = {name: values[self.hauled[name]] for name in problem.haulage}
        needed = {name: roads.vehicles_per_t_per_day for name, roads in problem.haulage.items()}
        needed[HYDROGEN] = problem.trailers_per_t_per_day
        return Plan(
            values[self.capacity],
            *problem.changes(values[self.capacity]),
            made=values[self.made],
            oxygen_sold=values[self.oxygen],
            bought={name: values[columns] for name, columns in self.bought.items()},
            imported={name: values[columns] for name, columns in self.imported.items()},
            hauled=hauled,
            vehicles={name: hauled[name] * needed[name] for name in hauled},
        )

    def refuse_shortage(self) -> None:
        """Raise `Infeasible` if no plants could meet the demand."""
        problem, program = self.problem, self.program(Goal(0.0, 0.0, 1.0))
        cost, high = np.zeros_like(program.cost), program.high.copy()
        cost[self.unmet], high[self.unmet] = 1.0, problem.demand
        values = solve(replace(program, cost=cost, high=high), Budget()).values
        assert values is not None  # to deliver nothing is always possible
        short = values[self.unmet] > 1e-6
        if short.any():
            period = int(short.any(axis=1).argmax())
            where = ", ".join(np.array(problem.regions.names)[short[period]][:5])
            raise Infeasible(
                f"In {problem.regions.periods[period]}, {values[self.unmet][period].sum():.6g} t a "
                f"day of the demand cannot be met, for example in {where}. Allow more supply, "
                "imports, roads or larger plants."
            )


class Descent:
    def __init__(self, flows: Flows, goal: Goal) -> None:
        self._flows, self._goal, self._problem = flows, goal, flows.problem
        self._program = flows.program(goal)
        self._solver = solver_of(self._program)

    def anywhere(self) -> Candidate | None:
        """From the guess that every plant is as large as it can be, and built anew each period."""
        most = np.broadcast_to(self._problem.most_capacity, self._problem.shape)
        first = self._step(most, most)
        return first and (self.run(first.plan.capacity) or first)

    def run(self, capacity: Floats) -> Candidate | None:
        """None if plants in these places and periods cannot meet the demand and the limit."""
        best: Candidate | None = None
        for _ in range(MOST_STEPS):
            found = self._step(capacity, self._problem.changes(capacity)[0])
            if found is None or (best and found.value(self._goal) > best.value(self._goal) - 1e-6):
                break
            best, capacity = found, found.plan.capacity
        return best

    def with_whole_vehicles(self, start: Candidate, budget: Budget) -> Candidate | None:
        """One step that routes whole vehicles, where `run` only rounds their number up."""
        self._solver.setOptionValue("time_limit", budget.left_s)
        for name, value in {
            **OPTIONS,
            "mip_max_nodes": MOST_VEHICLE_NODES,
            "mip_rel_gap": 0.0,
        }.items():
            self._solver.setOptionValue(name, value)
        self._solver.setOptionValue("mip_abs_gap", 0.1 * start.rounding * self._goal.per_cost)
        return self._step(start.plan.capacity, start.plan.expansion)

    def _tangent(self, size: Floats) -> tuple[Floats, Floats]:
        """The power law's slope and intercept; zero where nothing stands."""
        share, exponent = self._problem.power_law(size), self._problem.each("scale_exponent")
        return exponent * share / np.maximum(size, NOTHING), (1 - exponent) * share

    def _step(self, capacity: Floats, expansion: Floats) -> Candidate | None:
        problem, goal, solver, flows = self._problem, self._goal, self._solver, self._flows
        invested = problem.each("reference_cost")
        ghg_t = invested * problem.each("construction_ghg_kg_per_cost") / 1000
        upkeep = problem.daily_worth[:, None, None] * problem.each("reference_upkeep_per_day")
        slope, intercept = self._tangent(expansion)
        building = (
            goal.per_cost * problem.invested_worth[:, None, None] * invested + goal.per_t * ghg_t
        )
        keeping = goal.per_cost * upkeep * self._tangent(capacity)[0]

        columns = np.append(flows.capacity, flows.expansion).astype(np.int32)
        high = np.append(
            (capacity > 0) * problem.most_capacity, np.where(expansion > 0, math.inf, 0)
        )
        solver.changeColsCost(len(columns), columns, np.append(keeping, building * slope))
        solver.changeColsBounds(len(columns), columns, np.zeros(len(columns)), high)
        if goal.limit_t < math.inf:
            row, built = len(self._program.row_high) - 1, expansion > 0
            for column, weight in zip(flows.expansion[built], (slope * ghg_t)[built], strict=True):
                solver.changeCoeff(row, column, weight / goal.unit_t)
            left_t = goal.limit_t - (intercept * ghg_t).sum()
            solver.changeRowBounds(row, -math.inf, left_t / goal.unit_t)
        run(solver)
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        found = Candidate.of(problem, flows.plan(np.array(solver.getSolution().col_value)))
        return found if found.meets(goal) else None
