"""The scheduler's front door."""

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import replace

from h2twin.errors import Infeasible, InputError, OutOfTime
from h2twin.milp import highs
from h2twin.milp.highs import Budget
from h2twin.plant import Plant, PlantState
from h2twin.scheduling import shortfall
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.series import Prices, Series

DEFAULT_GAP = 5e-4


def schedule(
    plant: Plant,
    prices: Prices,
    *,
    state: PlantState | None = None,
    profiles: Mapping[str, Series] | None = None,
    position: Series | None = None,
    deviation_prices: Prices | None = None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    best_effort: bool = False,
    cancel: threading.Event | None = None,
) -> Plan:
    """The cheapest operation of `plant` over the steps of `prices`.

    `state` overrides the plant file's initial state, and `profiles` the files of its renewables.
    `position` is power in MW already bought at `prices`; what differs from it is settled at
    `deviation_prices`. The search ends once the cost is proven to be within `gap` of the optimum,
    or after `time_limit_s`. A request that cannot be met raises `Infeasible`, unless `best_effort`
    asks for the plan that misses least. Setting `cancel` raises `Cancelled`.
    """
    problem = Problem.of(
        plant,
        prices,
        state=state,
        profiles=profiles,
        position=position,
        deviation_prices=deviation_prices,
    )
    return solve(
        problem, gap=gap, time_limit_s=time_limit_s, best_effort=best_effort, cancel=cancel
    )


def solve(
    problem: Problem,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    best_effort: bool = False,
    cancel: threading.Event | None = None,
) -> Plan:
    """`schedule`, for inputs that are already checked and aligned."""
    began = time.monotonic()
    budget = Budget(began + (time_limit_s or 120), cancel)
    site = Site(problem)
    solution = highs.solve(site.program(), budget, gap=gap)
    notes = []
    if solution.infeasible:
        site, least = shortfall.least_shortfall(problem, budget)
        if not best_effort:
            raise Infeasible(" ".join(shortfall.describe(site, least)))
        solution = highs.solve(shortfall.missing_no_more(site, least), budget, gap=gap, start=least)
        notes = list(shortfall.describe(site, solution.values))
    if solution.values is None:
        raise OutOfTime("No plan was found in time.")
    status = Status.BEST_EFFORT if notes else Status.OPTIMAL
    return Plan(
        problem,
        site.columns(solution.values),
        status,
        solution.bound,
        time.monotonic() - began,
        tuple(notes),
    )
