"""The linear part of the network: what output takes in feedstock, electricity and vehicles, and
what its oxygen earns. Flows are in tonnes or MWh a day."""

import math
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from h2twin.design.network.problem import Problem
from h2twin.milp.highs import _loaded
from h2twin.milp.model import Indices, Linear, Model, Program, added


@dataclass(frozen=True)
class Goal:
    """Minimise `per_cost` · present cost + `per_t` · emissions, within a limit on emissions.

    The weights also bring the objective, and `unit_t` the limit's row, to about a thousand.
    """

    per_cost: float
    per_t: float
    unit_t: float
    limit_t: float = math.inf


def total(columns: Indices, weights: ArrayLike = 1.0, axes: tuple[int, ...] = ()) -> Linear:
    """The weighted sum over `axes`, with one entry for each place on the other axes."""
    last = tuple(range(-len(axes), 0))
    width = math.prod(columns.shape[axis] for axis in axes)
    spread = np.broadcast_to(np.asarray(weights, float), columns.shape)
    flat = np.moveaxis(columns, axes, last).reshape(-1, width)
    factors = np.moveaxis(spread, axes, last).reshape(-1, width)
    return Linear(flat, factors, np.zeros(len(flat)))


def solver_of(program: Program) -> Any:
    """HiGHS, kept between solves so that each starts from the last basis."""
    solver = _loaded(program)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    return solver


def run(solver: Any) -> None:
    """From the last basis: by the primal method after new columns, by the dual after new bounds.
    Now and then that stalls on a degenerate vertex; the dual method then starts afresh."""
    status = highspy.HighsModelStatus
    for strategy, most_steps in [(0, 3 * solver.getNumRow()), (1, highspy.kHighsIInf)]:
        solver.setOptionValue("simplex_strategy", strategy)
        solver.setOptionValue("simplex_iteration_limit", most_steps)
        solver.run()
        if solver.getModelStatus() not in (
            status.kIterationLimit,
            status.kUnknown,
            status.kNotset,
            status.kSolveError,
        ):
            return
        solver.clearSolver()


class Supply:
    """All that follows from `made`. Those who use it add the plants and the deliveries."""

    def __init__(self, problem: Problem, whole_vehicles: bool = False) -> None:
        self.problem, self.model, self._whole = problem, Model(1), whole_vehicles
        self.costs: list[Linear] = []
        self.emissions: list[Linear] = []
        self.hauled: dict[str, Indices] = {}
        self.bought: dict[str, Indices] = {}
        self.imported: dict[str, Indices] = {}
        self.made = self.columns(problem.shape)
        self.book_daily(self.made, problem.each("variable_cost_per_t"), problem.process_ghg)
        self._oxygen_market()
        self._feedstocks()
        self._electricity()

    def columns(
        self, shape: tuple[int, ...], high: ArrayLike = math.inf, integer: bool = False
    ) -> Indices:
        limit = np.broadcast_to(np.asarray(high, float), shape).ravel()
        at = np.zeros(len(limit), np.int64)
        return self.model.variable(0.0, limit, integer=integer, at=at).columns.reshape(shape)

    def book_daily(self, columns: Indices, cost: ArrayLike, ghg_t: ArrayLike = 0.0) -> None:
        """A cost and an emission for each unit on each day."""
        worth = self.problem.daily_worth.reshape(-1, *[1] * (columns.ndim - 1))
        self.costs.append(total(columns, worth * np.asarray(cost)))
        self.emissions.append(total(columns, self.problem.period_days * np.asarray(ghg_t)))

    def fleet(self, material: str) -> Linear:
        """The vehicles owned in each period. They can change routes when one begins."""
        periods = self.problem.shape[0]
        bought = total(self.columns((periods,)))
        price = self.problem.haulage[material].vehicle.cost
        self.costs.append(bought * (price * self.problem.invested_worth))
        return bought.window(0, periods)

    def drive(self, material: str, needed: Linear) -> None:
        """`needed` is the vehicles by period, origin and destination."""
        periods, routes = self.problem.shape[0], self.problem.shape[1] ** 2
        if self._whole:
            vehicles = total(self.columns((len(needed),), integer=True))
            self.model.at_most(needed, vehicles)
            needed = vehicles
        spans = [(period * routes, (period + 1) * routes) for period in range(periods)]
        self.model.at_most(needed.sums(spans), self.fleet(material))

    def program(self, goal: Goal) -> Program:
        """Its last row is the limit on emissions."""
        program, ghg = self.model.minimising(self.costs), self.model.minimising(self.emissions).cost
        return replace(
            program,
            cost=goal.per_cost * program.cost + goal.per_t * ghg,
            matrix=vstack([program.matrix, csr_array(ghg[None] / goal.unit_t)], "csr"),
            row_low=np.append(program.row_low, -math.inf),
            row_high=np.append(program.row_high, goal.limit_t / goal.unit_t),
        )

    def _use(self, for_each_t: ArrayLike) -> Linear:
        """By period and region."""
        return total(self.made, for_each_t, (2,))

    def _oxygen_market(self) -> None:
        oxygen = self.problem.study.oxygen
        market = math.inf if oxygen.market_t_per_day is None else oxygen.market_t_per_day
        self.oxygen = self.columns(self.problem.demand.shape, market if oxygen.sold else 0.0)
        self.book_daily(self.oxygen, -oxygen.price_per_t)
        if oxygen.sold:
            self.model.at_most(total(self.oxygen), self._use(self.problem.each("oxygen_t_per_t")))

    def _feedstocks(self) -> None:
        problem, shape = self.problem, self.problem.demand.shape
        for name, feedstock in problem.study.feedstock.items():
            price, upstream = feedstock.import_price_per_t, feedstock.upstream_ghg_t_per_t
            bought = self.bought[name] = self.columns(shape, problem.limit(name))
            imported = self.imported[name] = self.columns(shape, 0 if price is None else math.inf)
            self.book_daily(bought, feedstock.price_per_t, upstream)
            self.book_daily(imported, price or 0.0, upstream)
            arrived = total(bought)
            if roads := problem.haulage.get(name):
                most = np.where(roads.open, problem.limit(name)[:, None], 0.0)
                hauled = self.hauled[name] = self.columns((*shape, shape[1]), most)
                self.model.equal(total(hauled, axes=(2,)), total(bought))
                self.book_daily(hauled, roads.cost_per_t, roads.ghg_t_per_t)
                self.drive(name, total(hauled, roads.vehicles_per_t_per_day))
                arrived = total(hauled, axes=(1,))
            self.model.equal(arrived + total(imported), self._use(problem.need(name)))

    def _electricity(self) -> None:
        problem, shape = self.problem, self.problem.demand.shape
        for name, source in problem.study.electricity.items():
            self.bought[name] = self.columns(shape, problem.limit(name))
            self.book_daily(self.bought[name], source.price_per_mwh, source.ghg_t_per_mwh)
        sources = (total(self.bought[name]) for name in problem.study.electricity)
        conditioning = total(self.oxygen, problem.study.oxygen.electricity_mwh_per_t)
        used = self._use(problem.each("electricity_mwh_per_t")) + conditioning
        self.model.equal(added(sources, len(used)), used)
