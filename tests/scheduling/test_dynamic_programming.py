"""Dynamic programming beside brute force and the mixed-integer program, on seeded random plants."""

import threading
from dataclasses import dataclass, fields
from math import inf
from random import Random

import numpy as np
import pytest

from h2twin import Cancelled, Infeasible, InputError, Plant, PlantState, Status
from h2twin.errors import OutOfTime
from h2twin.milp.budget import Budget
from h2twin.scheduling import scheduler
from h2twin.scheduling.dp import lattice, search
from h2twin.scheduling.dp.chain import chain_of
from h2twin.scheduling.dp.lattice import Lattice
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import plan_by_program, solve
from h2twin.series.synthetic import synthetic_prices
from tests.scheduling import brute_force, cases
from tests.scheduling.test_against_brute_force import (
    SEEDS,
    random_curve,
    random_prices,
    random_unit,
    some,
)

UNIT = {"curve": [[26.3179, 1.4931], [91.7713, 5.03]], "hot_start": {"cost": 61.3}}
TANK = {"capacity_kg": 1187.377, "initial_kg": 611.123}
SITE = {
    "electrolyzer": {"el": UNIT},
    "storage": {"tank": TANK},
    "contract": {"pipeline": {"kg_per_h": 44.7191}},
}


def quiet(_):
    pass


def random_site(random, hours, points):
    """Half of them have round numbers, which some lattice fits exactly."""
    spread = random.choice([0, 0.1])

    def about(number):
        return number * random.uniform(1 - spread, 1 + spread)

    curve = [[about(rate), power] for rate, power in random_curve(random, points)]
    unit = random_unit(random, curve, hours) | some(random, wear_per_kg=[0.1, 1])
    capacity = about(random.choice([15, 60])) * hours
    tank = {"capacity_kg": capacity, "initial_kg": capacity * random.choice([0, about(0.5), 1])}
    tank |= some(random, max_fill_kg_per_h=[about(15)], max_draw_kg_per_h=[about(9), about(4)])
    return {
        "electrolyzer": {"el": unit},
        "storage": {"tank": tank},
        "contract": {"pipeline": {"kg_per_h": about(random.choice([0, 2, 5, 5]))}},
        "grid": some(random, limit_mw=[1.2, 2.5], tariff_per_mwh=[15]),
    }


def random_problem(random):
    """With everything that brute force does not know."""
    hours, steps = random.choice([0.25, 0.5, 1, 2]), random.randint(1, 14)
    site = random_site(random, hours, random.randint(1, 4))
    tank = site["storage"]["tank"]
    if random.random() < 0.1:
        site["electrolyzer"]["el"]["curve"].insert(0, [0, 0.1])
    tank |= some(random, min_kg=[tank["initial_kg"] / 2], final_kg=[0, tank["capacity_kg"] / 2])
    site["contract"] |= some(random, shop=[{"kg_per_h": 1, "price_per_kg": 7}])
    site["grid"] |= some(random, tariff_per_mwh=[[*range(24)]], export_fee_per_mwh=[3])
    levels = some(random, tank=[0, tank["capacity_kg"] * random.random()])

    def series(values):
        return cases.series([random.choice(values) for _ in range(steps)], hours * 60)

    options = some(random, stock_value_per_kg=[-1, 0, 2.2, 9])
    if random.random() < 0.5:
        options["position"] = series([-0.5, 0, 0.6, 0.9, 4])
        options["deviation_prices"] = cases.prices(random_prices(random, steps), hours * 60)
        options |= some(random, deviation_fees=[series([0, 10, 80])])
    prices = cases.prices(random_prices(random, steps), hours * 60)
    return Problem.of(cases.plant(**site), prices, state=PlantState(level_kg=levels), **options)


def check_against(optimum, problem, random):
    """Coarse lattices round the most, so they try the bound hardest."""
    plan = search.plan_by_levels(problem, 1e-3, Budget(), quiet)
    chain, plans = chain_of(problem), [plan]
    for cells in (0.7, 2, 5, 23) if chain else ():
        cell_kg = chain.top_kg / cells * random.choice([1, random.uniform(1, 1.3)])
        assert Lattice(chain, cell_kg, outward=True, budget=Budget()).cost <= optimum + 1e-5
        plans.append(search.plan_on_lattice(problem, chain, cell_kg, Budget()))
    for each in filter(None, plans):
        assert each.max_violation < 1e-6
        assert each.bound - 1e-5 <= optimum <= each.cost + 1e-5
    if plan and plan.status is Status.OPTIMAL:
        assert plan.cost - optimum <= 1e-3 * max(abs(plan.cost), 1) + 1e-5
    return plan is not None and plan.status is Status.OPTIMAL


@pytest.mark.parametrize("seed", SEEDS)
def test_brackets_the_optimum_of_brute_force(seed):
    random = Random(seed)
    hours, points = random.choice([0.5, 1]), random.choice([2, 3])
    site, prices = random_site(random, hours, points), random_prices(random, 6 - points)
    no_trailers = {"contract": site["contract"] | {"trailers": {"kg_per_day": 0}}}
    optimum = brute_force.cheapest(site | no_trailers, prices, hours, [0] * len(prices))
    check_against(
        optimum, Problem.of(cases.plant(**site), cases.prices(prices, hours * 60)), random
    )


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_brackets_the_optimum_of_the_program(seed, monkeypatch):
    monkeypatch.setattr(lattice, "SHORTEST_BLOCK_STEPS", 4)
    random, proven, feasible = Random(seed), 0, 0
    for _ in range(20):
        problem = random_problem(random)
        try:
            optimum = plan_by_program(problem, 0.0, Budget(), quiet).cost
        except Infeasible:
            optimum = inf
        except InputError:  # a start's delay that no step can hold
            assert chain_of(problem) is None
            continue
        proven += check_against(optimum, problem, random)
        feasible += optimum < inf
    assert proven > feasible / 2


def test_odd_numbers_over_weeks_are_proven_without_the_program(monkeypatch):
    problem = Problem.of(cases.plant(**SITE), synthetic_prices("2025-03-01", 20))
    in_windows = plan_by_program(problem, 5e-4, Budget(), quiet)
    monkeypatch.delattr(scheduler, "plan_by_program")
    plan = solve(problem)
    assert (plan.status, plan.gap <= 5e-4) == (Status.OPTIMAL, True)
    assert max(plan.bound, in_windows.bound) <= min(plan.cost, in_windows.cost) + 1e-5
    assert list(plan.columns) == list(in_windows.columns)


def test_a_gap_that_no_lattice_proves_is_left_to_the_program():
    problem = Problem.of(cases.plant(**SITE), synthetic_prices("2025-03-01", 2))
    rough = search.plan_by_levels(problem, 0.0, Budget(), quiet)
    plan = solve(problem, gap=0.0)
    assert (rough.status, plan.status) == (Status.FEASIBLE, Status.OPTIMAL)
    assert rough.bound < plan.bound == pytest.approx(plan.cost, abs=1e-4)


def test_the_rough_plan_stands_if_the_program_finds_none_in_time(monkeypatch):
    def too_late(problem, gap, _, progress, **options):
        return plan_by_program(problem, gap, Budget(deadline=0.0), progress, **options)

    monkeypatch.setattr(scheduler, "plan_by_program", too_late)
    plan = solve(Problem.of(cases.plant(**SITE), synthetic_prices("2025-03-01", 2)), gap=0.0)
    assert plan.status is Status.FEASIBLE
    assert 0 < plan.gap < 1e-3


def test_cancelling_and_running_out_of_time_give_no_plan():
    problem = Problem.of(cases.plant(**SITE), synthetic_prices("2025-03-01", 30))
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        search.plan_by_levels(problem, 1e-3, Budget(cancel=cancel), lambda _: cancel.set())
    with pytest.raises(OutOfTime, match="--time-limit"):
        solve(problem, time_limit_s=1e-6)


@pytest.mark.parametrize(
    "tables",
    [
        {"electrolyzer": {"el": UNIT, "other": UNIT}},
        {"electrolyzer": {"el": UNIT | {"wear_per_ramp_kg_per_h": 0.1}}},
        {"electrolyzer": {"el": UNIT | {"max_ramp_down_kg_per_h_per_h": 30}}},
        {"storage": {"tank": TANK, "other": TANK}},
        {"contract": {"trailers": {"kg_per_day": 500}}},
        {"sale": {"spot": {"price_per_kg": 3}}},
        {"battery": {"cell": {"capacity_mwh": 1, "power_mw": 1}}},
    ],
)
def test_declines_what_it_cannot_state(tables):
    assert chain_of(Problem.of(cases.plant(**SITE | tables), cases.prices([5] * 4))) is None


def test_declines_a_key_that_it_has_never_heard_of_once_that_is_set():
    class LaterPlant(Plant):
        novelty: dict[str, float] = {}

    @dataclass(frozen=True, eq=False)
    class LaterProblem(Problem):
        novelty: np.ndarray | None = None

    def is_stated(in_plant, in_problem):
        plant = LaterPlant(name="later", timezone="UTC", novelty=in_plant, **SITE)
        problem = Problem.of(plant, cases.prices([5] * 4))
        known = {field.name: getattr(problem, field.name) for field in fields(problem)}
        return chain_of(LaterProblem(**known, novelty=in_problem)) is not None

    assert is_stated({}, None)
    assert not is_stated({"a": 1.0}, None)
    assert not is_stated({}, np.zeros(4))
