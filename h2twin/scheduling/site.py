"""The whole site as one program: the rows of each asset, and the balance of each bus."""

import math

import numpy as np

from h2twin.assets.buses import POWER
from h2twin.assets.context import Columns, Rows, SiteRows
from h2twin.milp.highs import Budget, Solution, relaxed, solve
from h2twin.milp.model import Model, Program
from h2twin.milp.windows import Progress, solve_in_windows
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats


class Site(SiteRows):
    """If `elastic`, deliveries, levels and balances may be missed, as `misses` records."""

    def __init__(
        self, problem: Problem, *, elastic: bool = False, waste_pays: bool = False
    ) -> None:
        super().__init__(Model(len(problem)), elastic, waste_pays=waste_pays)
        self.problem = problem
        in_order = sorted(problem.assets.items(), key=lambda item: item[1].STAGE)
        rows = {name: Rows(problem, name, self) for name, _ in in_order}
        for name, asset in in_order:
            self.model.scope = name
            self.terms[name] = asset.add_rows(rows[name])
        for name, asset in in_order:
            self.model.scope = name
            asset.add_site_rows(rows[name])
        for name in problem.buses:
            self.model.scope = f"bus.{name}"
            self._balance(name)
        self.model.scope = ""

    def _balance(self, name: str) -> None:
        bus, model, (least, most) = self.problem.buses[name], self.model, self.extremes(name)
        if bus.spill and not (least < 0).any():
            return
        surplus, steps = model.total(term.flow for term in self.flows[name]), np.arange(model.steps)
        if not bus.is_internal:
            unit = bus.units.rate_symbol
            surplus += self.miss(
                "lack", name, steps, (-least).clip(0), unit, 1 if name == POWER else 10
            )
            surplus -= self.miss("surplus", name, steps, most.clip(0) * (not bus.spill), unit)
        model.within(0.0, surplus, math.inf if bus.spill else 0.0, "balance")

    def program(self) -> Program:
        return self.model.minimising(self.costs)

    def solve(
        self,
        program: Program,
        budget: Budget,
        gap: float,
        progress: Progress,
        start: Floats | None = None,
    ) -> Solution:
        """Solve one of this site's programs; a long one is divided at local midnights."""
        return solve_in_windows(
            program,
            budget,
            gap=gap,
            cuts=[0, *(day.end for day in self.problem.days)],
            stocks=self.model.total(self.stocks).columns.ravel(),
            start=start,
            progress=progress,
        )

    def steadied(self, solution: Floats, budget: Budget) -> Floats:
        """The same plan, with daily contracts served as evenly as the stores allow.

        Their timing is free, so a solver leaves it flickering from step to step.
        """
        if not (self.free_rates and self.stocks):
            return solution
        model = self.model.copy()
        changes = [model.variable(0.0, math.inf) for _ in self.free_rates]
        for rate, size in zip(self.free_rates, changes, strict=True):
            change = (rate - rate.earlier()) * (np.arange(model.steps) > 0)
            model.at_most(change, size)
            model.at_most(-change, size)
        program = relaxed(model.minimising(changes))
        free = model.total(self.free_rates + self.stocks).columns
        held = np.setdiff1d(np.arange(len(solution)), free)
        program.low[held] = program.high[held] = solution[held]
        steadier = solve(program, budget).values
        return solution if steadier is None else steadier[: len(solution)]

    def plain_bound(self) -> float:
        """A weak bound that needs no solver: each variable at its cheaper end."""
        program = self.program()
        ends = np.where(program.cost < 0, program.high, program.low)
        return float(program.cost @ ends + program.offset)

    def columns(self, solution: Floats, more: Columns | None = None) -> dict[str, Floats]:
        """The operation that a solution stands for. `more` are decisions made outside it."""
        decided = {name: decision.read(solution) for name, decision in self.decisions.items()}
        return rules.completed(self.problem, {**decided, **(more or {})})
