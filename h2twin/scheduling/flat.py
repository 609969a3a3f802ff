"""The yardstick: the same hydrogen, made at a constant rate whatever the price."""

from itertools import groupby

from h2twin.assets.grid import GRID
from h2twin.scheduling import accounts, rules
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats


def flat_cost(problem: Problem, planned: Columns) -> float:
    return sum(accounts.costs_by_cause(problem, flat_columns(problem, planned)).values())


def flat_columns(
    problem: Problem, planned: Columns, *, idles_plants: bool = False
) -> dict[str, Floats]:
    """Deliveries, sales and purchases are as planned, converters run at their mean load, batteries
    idle, and no reserve is offered. Starts and warm-up are paid for; outages and the limits of
    tanks, ramps and the grid are not applied, nor the rule against burning hydrogen while making
    it. Power plants run as planned, or rest with `idles_plants`."""
    columns = {
        name: each for name, each in planned.items() if name.rpartition(".")[0] in problem.assets
    }
    for kind, group in groupby(
        accounts.operations(problem, columns), lambda each: type(each.asset)
    ):
        columns |= rules.named(kind.flat(list(group), idles_plants=idles_plants))
    free = {GRID, *problem.free_mw}
    return rules.completed(
        problem, {n: v for n, v in columns.items() if n.rpartition(".")[0] not in free}
    )
