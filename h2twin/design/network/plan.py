"""A plan's decisions, and its accounts and balances, worked out without the solver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from h2twin.design.network.problem import Problem
from h2twin.design.network.study import HYDROGEN
from h2twin.errors import H2TwinError
from h2twin.series.series import Floats

TOLERANCE = 1e-5
"""Of a balance, as a share of its larger side or of one unit, whichever is more."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Tonnes or MWh a day, by period and region, and then by technology or destination."""

    capacity: Floats
    expansion: Floats
    closure: Floats
    made: Floats
    oxygen_sold: Floats
    bought: Mapping[str, Floats]
    """Each feedstock and source of electricity, in the region that yields it."""
    imported: Mapping[str, Floats]
    hauled: Mapping[str, Floats]
    vehicles: Mapping[str, Floats]


def present_costs(problem: Problem, plan: Plan) -> dict[str, float]:
    """After tax."""
    study, each, law = problem.study, problem.each, problem.power_law

    def present(worth: Floats, amounts: Floats) -> float:
        return float(worth @ amounts.reshape(len(worth), -1).sum(axis=1))

    def daily(*amounts: Floats) -> float:
        return sum((present(problem.daily_worth, amount) for amount in amounts), 0.0)

    fleets = 0.0
    for name, roads in problem.haulage.items():
        fleet = np.maximum.accumulate(plan.vehicles[name].sum(axis=(1, 2)))  # idle ones are kept
        fleets += present(problem.invested_worth, np.diff(fleet, prepend=0) * roads.vehicle.cost)
    return {
        "plants": present(problem.invested_worth, law(plan.expansion) * each("reference_cost")),
        "closure": present(problem.spent_worth, plan.closure * each("closure_cost_per_t_per_day")),
        "upkeep": daily(law(plan.capacity) * each("reference_upkeep_per_day")),
        "variable": daily(plan.made * each("variable_cost_per_t")),
        "feedstock": daily(
            *(
                plan.bought[name] * f.price_per_t
                + plan.imported[name] * (f.import_price_per_t or 0)
                for name, f in study.feedstock.items()
            )
        ),
        "electricity": daily(
            *(plan.bought[n] * e.price_per_mwh for n, e in study.electricity.items())
        ),
        "vehicles": fleets,
        "haulage": daily(*(plan.hauled[n] * r.cost_per_t for n, r in problem.haulage.items())),
    }


def present_income(problem: Problem, plan: Plan) -> dict[str, float]:
    study, worth = problem.study, problem.daily_worth
    return {
        "hydrogen": float(worth @ problem.demand.sum(axis=1)) * study.hydrogen.price_per_t,
        "oxygen": float(worth @ plan.oxygen_sold.sum(axis=1)) * study.oxygen.price_per_t,
    }


def emissions_t(problem: Problem, plan: Plan) -> dict[str, float]:
    """CO2 equivalent over the whole horizon, not discounted."""
    study = problem.study

    def daily(*amounts: Floats) -> float:
        return problem.period_days * sum((float(amount.sum()) for amount in amounts), 0.0)

    invested = problem.power_law(plan.expansion) * problem.each("reference_cost")
    return {
        "construction": float(
            (invested * problem.each("construction_ghg_kg_per_cost")).sum() / 1000
        ),
        "feedstock": daily(
            *(
                (plan.bought[name] + plan.imported[name]) * feedstock.upstream_ghg_t_per_t
                for name, feedstock in study.feedstock.items()
            )
        ),
        "electricity": daily(
            *(plan.bought[n] * e.ghg_t_per_mwh for n, e in study.electricity.items())
        ),
        "production": daily(plan.made * problem.process_ghg),
        "haulage": daily(*(plan.hauled[n] * r.ghg_t_per_t for n, r in problem.haulage.items())),
    }


def verify(problem: Problem, plan: Plan) -> float:
    """The worst miss of any balance or limit. More than rounding is refused."""
    worst = 0.0
    for rule, small, large in _rules(problem, plan):
        excess = np.maximum(small - large, 0) / np.maximum(1, np.abs(small))
        if not (miss := float(excess.max())) <= TOLERANCE:
            period, region = np.unravel_index(excess.argmax(), excess.shape)[:2]
            raise H2TwinError(
                f"The solver's plan breaks the {rule} in {problem.regions.names[region]}, "
                f"{problem.regions.periods[period]}; look for a number far out of scale."
            )
        worst = max(worst, miss)
    return worst


def _equal(rule: str, left: Floats, right: Floats) -> list[tuple[str, Floats, Floats]]:
    return [(rule, left, right), (rule, right, left)]


def _rules(problem: Problem, plan: Plan) -> Iterator[tuple[str, Floats, Floats]]:
    """Each as its name, and two arrays of which the first may not exceed the second."""
    study, each, none = problem.study, problem.each, np.zeros(())
    amounts = [plan.capacity, plan.expansion, plan.closure, plan.made, plan.oxygen_sold]
    for amount in [*amounts, *plan.bought.values(), *plan.imported.values(), *plan.hauled.values()]:
        yield "sign of an amount", none, amount

    before = np.concatenate([problem.existing[None], plan.capacity[:-1]])
    yield from _equal("balance of capacity", plan.capacity + plan.closure, before + plan.expansion)
    largest = [technology.largest_t_per_day or np.inf for technology in problem.technologies]
    yield "largest size", plan.capacity, np.array(largest)
    yield "limit of capacity", plan.made, plan.capacity * each("availability")
    yield from _equal("balance of output", plan.made.sum(axis=2), plan.hauled[HYDROGEN].sum(axis=2))
    yield from _equal("demand", plan.hauled[HYDROGEN].sum(axis=1), problem.demand)

    oxygen = study.oxygen
    yield "balance of oxygen", plan.oxygen_sold, plan.made @ each("oxygen_t_per_t")
    if not oxygen.sold or oxygen.market_t_per_day is not None:
        yield "oxygen market", plan.oxygen_sold, none + oxygen.sold * (oxygen.market_t_per_day or 0)

    for name, feedstock in study.feedstock.items():
        arrived = plan.bought[name]
        if name in plan.hauled:
            yield from _equal(f"balance of {name}", plan.hauled[name].sum(axis=2), arrived)
            arrived = plan.hauled[name].sum(axis=1)
        used = plan.made @ problem.need(name)
        yield from _equal(f"balance of {name}", arrived + plan.imported[name], used)
        if feedstock.import_price_per_t is None:
            yield f"ban on imports of {name}", plan.imported[name], none
    power = np.sum([plan.bought[name] for name in study.electricity], axis=0)
    used = (
        plan.made @ each("electricity_mwh_per_t") + plan.oxygen_sold * oxygen.electricity_mwh_per_t
    )
    yield from _equal("balance of electricity", power, used)
    for name, bought in plan.bought.items():
        yield f"limit of {name}", bought, problem.limit(name)

    for name, roads in problem.haulage.items():
        hauled, vehicles = plan.hauled[name], plan.vehicles[name]
        yield f"roads for {name}", hauled * ~roads.open, none
        yield (
            f"count of vehicles for {name}",
            hauled * roads.vehicles_per_t_per_day,
            np.floor(vehicles),
        )
