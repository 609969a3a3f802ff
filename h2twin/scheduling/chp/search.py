"""Commitment on planes around the gas turbines, dispatch on their nonlinear models, and closer
planes until the two costs agree."""

import math
from dataclasses import replace
from typing import NoReturn

from h2twin.assets.chp.site import chp_of, loads_of
from h2twin.assets.context import Horizon
from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.milp.model import Linear, Model, Program
from h2twin.milp.windows import Progress
from h2twin.scheduling import shortfall
from h2twin.scheduling.chp.accounts import fuel_price_per_mwh
from h2twin.scheduling.chp.dispatch import Dispatch, dearest_per_mw, dispatch
from h2twin.scheduling.chp.envelope import Envelope
from h2twin.scheduling.plan import Plan, Status, relative_gap
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Floats

RELAXED_ROUNDS, MOST_ROUNDS, MOST_SPLITS = 3, 12, 2
_DEMAND_WEIGHT = 0.02
"""Of a missed contract or level, beside that of the site's own loads."""
_MISS_PRICE = 20.0
_ANY_GAP = 1e6


class _Relaxation:
    """The site, with an envelope for each gas turbine."""

    def __init__(self, site: Site) -> None:
        self._site, chp = site, chp_of(problem := site.problem)
        ambient_c = loads_of(problem)["ambient_c"]
        self.envelopes = {
            name: Envelope(unit, ambient_c, unit.region(Horizon(problem, name)), chp.chiller_cop)
            for name, unit in chp.gas_turbine.items()
        }
        self.barred: list[tuple[int, Floats]] = []
        """Steps, each with a solution whose units failed in it."""

    def program(self, objective: list[Linear]) -> Program:
        return self.model().minimising(objective)

    def model(self) -> Model:
        model = self._site.model.copy()
        for name, envelope in self.envelopes.items():
            model.scope, terms = f"{name}.envelope", self._site.terms[name]
            envelope.state(model, terms.on, list(terms.flows.values()))
        for step, solution in self.barred:
            self._bar(model, step, solution)
        return model

    def _bar(self, model: Model, step: int, solution: Floats) -> None:
        switches = self._site.switches
        changed = (1 - on if on.value(solution)[step] > 0.5 else on for on in switches)
        model.within(1.0, model.total(changed)[step : step + 1], math.inf)

    def cut(self, solution: Floats) -> float:
        return sum(envelope.cut(solution) for envelope in self.envelopes.values())

    def tighten(self, objective: list[Linear], budget: Budget) -> None:
        """Linear programs find most of the planes that matter, and are quick."""
        for _ in range(RELAXED_ROUNDS if self.envelopes else 0):
            values = solve(relaxed(self.program(objective)), budget).values
            if values is None or not self.cut(values):
                return


def outer_approximation(site: Site, *, is_tightened: bool = True) -> Model:
    """The site's rows with planes around each gas turbine: the first ones, or also those that the
    linear relaxation of the cost calls for."""
    relaxation = _Relaxation(site)
    if is_tightened:
        relaxation.tighten(site.costs, Budget())
    return relaxation.model()


def has_plan(problem: Problem, budget: Budget) -> bool | None:
    """On the nonlinear models. None if that was not settled."""
    try:
        search(problem, _ANY_GAP, budget, lambda _: None, may_miss=False)
    except Infeasible:
        return False
    except OutOfTime:
        return None
    return True


def search(
    problem: Problem, gap: float, budget: Budget, progress: Progress, *, may_miss: bool = True
) -> Plan:
    """Where no plan meets the request, the result is one of best effort, if it `may_miss`."""
    site = Site(problem)
    relaxation, finishing = _Relaxation(site), Budget(cancel=budget.cancel)
    relaxation.tighten(site.costs, budget.share(0.3))
    best: Plan | None = None
    bound, splits = site.plain_bound(), 0
    for number in range(MOST_ROUNDS):
        progress(f"Committing the units, round {number + 1}")
        program = relaxation.program(site.costs)
        solution = site.solve(program, budget.share(0.85), gap / 2, progress)
        if solution.values is None:
            if best is None and solution.infeasible and (may_miss or not relaxation.barred):
                return _missing_least(problem, gap, budget) if may_miss else _refuse()
            break
        if not relaxation.barred:  # barring is a guess, and proves nothing
            bound = max(bound, solution.bound)
        if best and relative_gap(best.cost, bound) <= gap:
            break
        found = dispatch(site, solution.values, finishing)
        if not len(found.missed):
            plan = _plan(site, found, budget)
            best = plan if best is None or plan.cost < best.cost else best
        if budget.left_s == 0 or (best and relative_gap(best.cost, bound) <= gap):
            break
        outside_mw = relaxation.cut(solution.values)
        if len(found.missed):
            if not outside_mw or number >= MOST_ROUNDS // 3:
                relaxation.barred += [(step, solution.values) for step in found.missed.tolist()]
            continue
        # If what the new planes cut off is too little to explain the gap, it lies inside them.
        worth = outside_mw * problem.step_h * 4 * float(fuel_price_per_mwh(problem).mean())
        if best and worth < (best.cost - bound) - gap * abs(best.cost):
            if splits == MOST_SPLITS or relaxation.barred or not relaxation.envelopes:
                break
            splits += 1
            for envelope in relaxation.envelopes.values():
                envelope.split()
            relaxation.tighten(site.costs, budget.share(0.3))
    if best is None:
        raise OutOfTime(
            "No plan that satisfies the units' models was found. Allow more time (--time-limit), "
            "or plan day by day ([chp.rolling])."
        )
    return replace(best, bound=bound)


def _refuse() -> NoReturn:
    raise Infeasible(shortfall.NO_PLAN)


def _plan(site: Site, found: Dispatch, budget: Budget) -> Plan:
    columns = site.columns(site.steadied(found.values, budget), found.settings)
    return Plan(site.problem, columns, Status.FEASIBLE, -math.inf, 0.0)


def _missing_least(problem: Problem, gap: float, budget: Budget) -> Plan:
    """Each miss has a price far above that of power, and the site's own loads the highest."""
    site = Site(problem, elastic=True)
    bound, price = site.plain_bound(), _MISS_PRICE * dearest_per_mw(problem)
    for miss in site.misses:
        weight = _DEMAND_WEIGHT if miss.kind in shortfall.DEMANDS else miss.weight
        site.costs.append(miss.amount * (price * weight))
    relaxation = _Relaxation(site)
    relaxation.tighten(site.costs, budget.share(0.3))
    solution = solve(relaxation.program(site.costs), budget, gap=gap)
    values, is_proven = (
        solution.values,
        relative_gap(solution.objective, solution.bound) <= gap + 1e-7,
    )
    if not solution.infeasible and values is None:
        raise OutOfTime(f"{shortfall.NO_PLAN} {shortfall.UNPROVEN}")
    found = None if values is None else dispatch(site, values, Budget(cancel=budget.cancel))
    if found is None or len(found.missed):
        raise Infeasible(
            "No plan meets the request. Check the loads and the initial state against the units' "
            "ranges, at these ambient temperatures."
        )
    notes = tuple(shortfall.describe(site, found.values))
    notes += (shortfall.MAY_MISS_LESS,) * (bool(notes) and not is_proven)
    status = Status.BEST_EFFORT if notes else Status.FEASIBLE
    plan = Plan(problem, site.columns(found.values, found.settings), status, bound, 0.0, notes)
    return replace(plan, bound=min(bound, plan.cost))
