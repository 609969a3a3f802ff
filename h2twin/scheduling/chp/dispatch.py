"""Dispatch on the nonlinear models, for a given commitment, by successive linear programs.

The whole site stays in each of them, so stores and electrolyzers move with the turbines. The
settings may move only so far in a round, and that distance shrinks until the tangents and the
models agree.
"""

from dataclasses import dataclass, replace

import numpy as np

from h2twin.assets.chp.region import bounds, flows
from h2twin.assets.chp.site import chp_of, loads_of
from h2twin.assets.chp.train import Settings
from h2twin.assets.context import Horizon
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.milp.model import Linear, Model, Program, added
from h2twin.scheduling.chp.accounts import fuel_price_per_mwh
from h2twin.scheduling.chp.envelope import nearest
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Floats, Ints

AGREEMENT_MW, MOST_ERROR_MW = 3e-7, 6e-6
"""For each turbine, and for all together."""
MOST_ROUNDS, FREE_ROUNDS = 24, 5
FIRST_RADIUS = 0.12
_REACH = np.array([1.0, 2.0, 3.0, 8.0])
"""Each setting's move as a multiple of the radius: the straighter its effect, the further."""
_LIMIT_MW = 50.0
"""Makes a limit's relative excess as large as a flow's error."""
_PENALTY = 100.0
"""What an error costs, over the dearest power."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    values: Floats
    """Of the site's variables."""
    settings: dict[str, Floats]
    """The gas turbines' columns."""
    missed: Ints
    """The steps in which the models could not do what the commitment needs."""


class _Turbine:
    """One gas turbine, in the steps of its dispatch."""

    def __init__(self, site: Site, name: str, solution: Floats) -> None:
        problem, self.name, self._unit = site.problem, name, chp_of(site.problem).gas_turbine[name]
        self.steps = np.flatnonzero(site.terms[name].on.value(solution) > 0.5)
        self._flows = [flow[self.steps] for flow in site.terms[name].flows.values()]
        self._ambient_c = loads_of(problem)["ambient_c"][self.steps]
        self._low, self._high = bounds(self._unit, self._ambient_c)
        self._span = np.where(self._high > self._low, self._high - self._low, 1.0)
        targets = zip(self.steps.tolist(), self._planned(solution), strict=True)
        region = self._unit.region(Horizon(problem, name))
        settings = [nearest(region, step, target)[1] for step, target in targets]
        self.settings = np.clip(np.reshape(settings, (-1, 4)), self._low, self._high)
        self._radius = np.full(len(self.steps), FIRST_RADIUS)
        self._last_move = np.zeros_like(self.settings)
        self._moves: list[Linear] = []

    def _planned(self, solution: Floats) -> Floats:
        return np.transpose([flow.value(solution) for flow in self._flows])

    def _exact(self, settings: Floats) -> Floats:
        made, limits = flows(self._unit, self._ambient_c, settings)
        return np.concatenate([made, limits * _LIMIT_MW], axis=-1)

    def linearise(self, model: Model) -> Linear:
        """Tie the flows to the tangents. Returns the error that is allowed, at a price."""
        nudges = 1e-6 * np.eye(4)[:, None, :] * self._span
        here = self._exact(self.settings)
        slopes = (self._exact(self.settings + nudges) - here) / 1e-6
        reach = self._radius[:, None] * _REACH
        low = np.maximum(-reach, (self._low - self.settings) / self._span)
        high = np.minimum(reach, (self._high - self.settings) / self._span)
        # In hundredths of a range, so that the solver's tolerances are small beside the moves.
        self._moves = [
            model.variable(100 * low[:, k], 100 * high[:, k], at=self.steps) * 0.01
            for k in range(4)
        ]
        error = model.variable(0.0, 1e4, at=self.steps)
        for row in range(here.shape[1]):
            terms = (move * slopes[k, :, row] for k, move in enumerate(self._moves))
            tangent = added(terms, len(self.steps)) + here[:, row]
            if row < len(self._flows):
                tangent -= self._flows[row]
                model.at_most(-tangent, error)
            model.at_most(tangent, error)
        return error

    def move(self, solution: Floats, most_radius: float) -> Floats:
        """Returns how far each step's models now are from the solution, or beyond a limit."""
        move = np.transpose([each.value(solution) for each in self._moves])
        self.settings = np.clip(self.settings + move * self._span, self._low, self._high)
        has_turned = (move * self._last_move / _REACH**2).sum(axis=1) < -1e-12
        self._radius = np.minimum(self._radius * np.where(has_turned, 0.4, 1.0), most_radius)
        self._last_move = move
        exact = self._exact(self.settings)
        exact[:, :4] = np.abs(exact[:, :4] - self._planned(solution))
        return np.asarray(exact.max(axis=1))


def dispatch(site: Site, solution: Floats, budget: Budget) -> Dispatch:
    """The cheapest operation near `solution` that keeps its integers. It is a local optimum."""
    problem, base = site.problem, site.program()
    solution = solution[: len(base.cost)]
    turbines = [_Turbine(site, name, solution) for name in chp_of(problem).gas_turbine]
    running = [turbine for turbine in turbines if len(turbine.steps)]
    values, errors = solution, np.zeros(len(problem))
    tolerance = min(AGREEMENT_MW * len(running), MOST_ERROR_MW)
    for number in range(MOST_ROUNDS if running else 0):
        model = site.model.copy()
        allowed = [turbine.linearise(model) for turbine in running]
        penalties = [error * (_PENALTY * dearest_per_mw(problem)) for error in allowed]
        program = _holding(model.minimising([*site.costs, *penalties]), base, solution)
        found = solve(program, budget).values
        if found is None:
            return Dispatch(solution, {}, np.arange(len(problem)))
        values, errors = found, np.zeros(len(problem))
        most_radius = max(FIRST_RADIUS * 0.2 ** max(0, number + 1 - FREE_ROUNDS), 2e-6)
        for turbine in running:
            errors[turbine.steps] += turbine.move(values, most_radius)
        if errors.max() <= tolerance:
            break
    settings: dict[str, Floats] = {}
    for turbine in turbines:
        table = np.zeros((len(problem), 4))
        table[turbine.steps] = turbine.settings
        settings |= {f"{turbine.name}.{key}": table[:, k] for k, key in enumerate(Settings._fields)}
    missed = np.flatnonzero(errors > tolerance)
    return Dispatch(values[: len(base.cost)], settings, missed)


def dearest_per_mw(problem: Problem) -> float:
    """More than 1 MW for a step costs in any sound plan."""
    fuel_price = float(fuel_price_per_mwh(problem).max())
    return (float(np.abs(problem.import_price).max()) + 10 * fuel_price) * problem.step_h


def _holding(program: Program, base: Program, solution: Floats) -> Program:
    low, high, held = program.low.copy(), program.high.copy(), np.flatnonzero(base.integer)
    low[held] = high[held] = solution[held].round()
    return replace(relaxed(program), low=low, high=high)
