"""The same plant and days under other markets, fuel prices or reserves, each against a baseline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from h2twin.assets.chp.emergency import Emergency, last_day
from h2twin.assets.chp.site import chp_of, duty_of, loads_of
from h2twin.errors import Infeasible, InputError
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

MARKETS = ("islanded", "sell-only", "buy-and-sell")
Solver = Callable[[Problem], Plan]


@dataclass(frozen=True)
class Case:
    label: str
    value: float | None
    """What the sweep varies."""
    plan: Plan | None
    baseline: Plan | None
    reason: str = ""
    """Why there is no plan."""

    @property
    def income(self) -> float | None:
        return self.baseline.cost - self.plan.cost if self.plan and self.baseline else None

    def summary(self) -> dict[str, Any]:
        row = {"case": self.label, "value": self.value, "income": self.income}
        row["baseline_cost"] = self.baseline.cost if self.baseline else None
        if self.plan is None:
            return row | {"status": "infeasible", "reason": self.reason}
        kept = ("status", "cost", "gap", "max_violation", "costs", "chp")
        return row | {key: value for key, value in self.plan.summary().items() if key in kept}


def with_chp(problem: Problem, **changes: object) -> Problem:
    chp = chp_of(problem).model_copy(update=changes)
    series = {
        key: each for key, each in problem.series.items() if key.removeprefix("chp.") not in changes
    }
    return replace(problem, plant=problem.plant.model_copy(update={"chp": chp}), series=series)


def in_market(problem: Problem, market: str) -> Problem:
    grid = problem.plant.grid.model_copy(update={"market": market})
    return replace(problem, plant=problem.plant.model_copy(update={"grid": grid}))


def with_fixed_units(problem: Problem) -> Problem:
    """The units that are on at first stay on, and no other starts."""
    changes = {}
    for kind in ("gas_turbine", "boiler", "steam_turbine"):
        changes[kind] = {
            name: unit.model_copy(
                update={
                    "commit": "always" if problem.state.producers[name].mode == "on" else "never"
                }
            )
            for name, unit in getattr(chp_of(problem), kind).items()
        }
    return with_chp(problem, **changes)


def over_markets(problem: Problem, solve: Solver) -> Iterator[Case]:
    """Each market, with fixed units and with commitment. The first case is the baseline."""
    problem, baseline = with_chp(problem, emergency=None), None
    for units, variant in (("fixed units", with_fixed_units(problem)), ("commitment", problem)):
        for market in MARKETS:
            case = _case(f"{market}, {units}", None, solve, in_market(variant, market), baseline)
            if variant is not problem and market == MARKETS[0]:
                baseline = case.plan
            yield replace(case, baseline=baseline)


def over_fuel_prices(problem: Problem, solve: Solver, prices: Sequence[float]) -> Iterator[Case]:
    """Power prices stay as they are. The baseline burns fuel at the same price."""
    for price in prices:
        if not 0 < price < 1e6:
            raise InputError(f"A fuel price must be above zero; got {price:g}.")
    for price in prices:
        variant = with_chp(problem, fuel_price_per_mwh=price)
        yield _case(f"fuel at {price:g}", price, solve, variant, _baseline(variant, solve))


def over_reserves(
    problem: Problem, solve: Solver, capacities_mw: Sequence[float], real_time: Floats
) -> Iterator[Case]:
    if problem.plant.grid.market == "islanded":
        raise InputError("Emergency response service needs the grid, but grid.market is islanded.")
    for capacity in capacities_mw:
        if not 0 <= capacity < 1e6:
            raise InputError(f"A capacity must be zero or more; got {capacity:g}.")
    baseline, service = _baseline(problem, solve), _service(problem)
    for capacity in capacities_mw:
        variant = with_chp(problem, emergency=service.model_copy(update={"capacity_mw": capacity}))
        label = f"{capacity:g} MW sold"
        yield _case(label, capacity, lambda p: settled(p, solve, real_time), variant, baseline)


def settled(problem: Problem, solve: Solver, real_time: Floats) -> Plan:
    """A day-ahead plan that knows of no event and holds the reserve back; then, with that plan as
    the position, one at real-time prices, in which the events happen."""
    service = _service(problem)
    ending = last_day(service, problem.plant.timezone)
    unaware = service.model_copy(update={"events": (), "last_day": ending})
    position = solve(with_chp(problem, emergency=unaware)).columns["grid.power_mw"]
    return solve(replace(problem, position_mw=position, deviation_price=real_time))


def safe_capacity_mw(problem: Problem) -> float:
    """The least, over the contract's steps, that all units in service could give beyond the
    site's power, cooling and steam. Electrolyzers and stores are not counted."""
    chp, least = chp_of(problem), problem.plant.grid.most_export_mw
    problem = with_chp(problem, emergency=_service(problem).model_copy(update={"capacity_mw": 1.0}))
    if not duty_of(problem).sold_mw.any():
        raise InputError("The days of chp.emergency and those of the prices do not overlap.")
    runs = {name: float(unit.commit != "never") for name, unit in chp.units.items()}
    limits = chp.capability(problem, runs)
    load = loads_of(problem)["power_mw"] + loads_of(problem)["cooling_mw"] / chp.chiller_cop
    least = float((np.min(limits, axis=0) - load)[duty_of(problem).sold_mw > 0].min(initial=least))
    return max(0.0, least)


def _service(problem: Problem) -> Emergency:
    return chp_of(problem).emergency or Emergency(capacity_mw=0.0)


def _baseline(problem: Problem, solve: Solver) -> Plan | None:
    alone = in_market(with_fixed_units(with_chp(problem, emergency=None)), "islanded")
    return _case("", None, solve, alone, None).plan


def _case(
    label: str, value: float | None, solve: Solver, problem: Problem, baseline: Plan | None
) -> Case:
    try:
        return Case(label, value, solve(problem), baseline)
    except Infeasible as error:
        return Case(label, value, None, baseline, str(error))
