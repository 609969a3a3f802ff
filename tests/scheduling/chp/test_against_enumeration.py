"""Every lawful course of a unit is written out, and each hour is priced without the scheduler."""

import random
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.chp_minlp import bonmin
from h2twin import schedule
from h2twin.assets.chp.producer import course
from h2twin.assets.chp.region import flows, region
from h2twin.assets.chp.train import Settings, excess, setting_ranges, train
from h2twin.errors import Infeasible
from h2twin.models.gas_turbine_cycle import GasTurbineCycle
from h2twin.plant import Plant
from h2twin.scheduling.chp.studies import with_fixed_units
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from tests.scheduling.chp.campus import ZONE, campus, prices_of

FUEL_PER_KG_PER_S = 54.167 * 14.0
KINDS = ("hot", "warm", "cold")


def random_times(rng):
    unit = {"warm_after_h": rng.randint(1, 2), "cold_after_h": rng.randint(2, 4)}
    unit |= {"desync_h": rng.randint(0, 2), "min_down_h": rng.randint(0, 2)}
    for kind in KINDS:
        times = {"sync_h": rng.randint(0, 1), "soak_h": rng.randint(0, 2)}
        unit[f"{kind}_start"] = times | {"min_up_h": rng.randint(0, 5), "cost": rng.randint(0, 400)}
    mode = rng.choice(["off", "on", "on", "stopping"])
    initial = {"mode": mode, "since_h": rng.randint(0, 3), "start": rng.choice(KINDS)}
    return unit | {"stop_cost": rng.randint(0, 200), "initial": initial}


def courses(unit, hours):
    """As text: `.` off, `y` synchronising, `s` soaking, `D` dispatch; a digit counts down the
    desynchronisation. Each comes with the cost of its starts and stops."""
    falling = "".join(map(str, range(unit["desync_h"], 0, -1)))

    def after_start(past, kind, age, cost):
        start = unit[f"{kind}_start"]
        lead = "y" * start["sync_h"] + "s" * start["soak_h"]
        yield (past + (lead + "D" * 99)[age:])[:hours], cost
        for length in range(1, hours + age + 1):
            up = lead + "D" * length
            whole = past + up[age:] + falling
            if age <= len(up) >= start["min_up_h"] - len(falling) and len(whole) < hours:
                yield from after_stop(whole, 0, cost + unit["stop_cost"])

    def after_stop(past, age, cost):
        yield (past + "." * hours)[:hours], cost
        for wait in range(hours - len(past)):
            if (off := age + wait) >= max(1, unit["min_down_h"]):
                kind = KINDS[(off >= unit["warm_after_h"]) + (off >= unit["cold_after_h"])]
                yield from after_start(
                    past + "." * wait, kind, 0, cost + unit[f"{kind}_start"]["cost"]
                )

    mode, age, kind = unit["initial"].values()
    if mode == "on":
        return list(after_start("", kind, age, 0))
    return list(after_stop("", age, 0) if mode == "off" else after_stop(falling[age:], 0, 0))


def site(loads, **units):
    chp = {"fuel_price_per_mwh": 14.0, "loads": loads, **units}
    return Plant.model_validate({"name": "small", "timezone": ZONE, "chp": chp})


@pytest.fixture(scope="module")
def turbine_points():
    """Power and fuel along the limits of a bare turbine, straight from its model."""
    model, vanes = GasTurbineCycle(), np.linspace(52.2, 88, 300)[:, None]
    out = model.observe(
        model.values(guide_vane_deg=vanes, fuel_demand_pu=np.linspace(0.2, 1.1, 3000))
    )
    keeps = (out["power_mw"] >= 16.8) & (out["exhaust_temperature_c"] <= 523)
    keeps &= out["firing_temperature_c"] <= 1115
    return out["power_mw"][keeps], np.broadcast_to(out["fuel_kg_per_s"], keeps.shape)[keeps]


@pytest.mark.parametrize("seed", range(25))
def test_a_gas_turbine_earns_what_its_best_course_does(seed, turbine_points):
    rng, (power, fuel) = random.Random(seed), turbine_points
    times, prices = random_times(rng), [rng.choice([-30, 5, 45, 120]) for _ in range(9)]
    best = {price: (fuel * FUEL_PER_KG_PER_S - power * price).min() for price in set(prices)}

    def hour(phase, price):
        if phase.isdigit():
            return -price * 16.8 * int(phase) / times["desync_h"]
        return {"D": best[price], "s": -price * 8.4}.get(phase, 0.0)

    least = min(cost + sum(map(hour, text, prices)) for text, cost in courses(times, 9))
    limits = {"min_mw": 16.8, "soak_mw": 8.4, "max_exhaust_c": 523, "max_firing_c": 1115}
    plan = schedule(site({}, gas_turbine={"gt": times | limits}), prices_of(prices), gap=1e-3)
    assert plan.cost == pytest.approx(least, abs=8)
    assert plan.bound <= least + 1e-6
    assert plan.max_violation <= 1e-5


@pytest.mark.parametrize("seed", range(25))
def test_two_boilers_follow_a_steam_load_as_their_best_pair_of_courses_does(seed):
    rng = random.Random(seed)
    units = [random_times(rng), random_times(rng)]
    load = [0, 0, *(rng.choice([0, 0, 8, 8, 15]) for _ in range(5))]
    fuel = FUEL_PER_KG_PER_S * (3090 - 945) / 52_200

    def hour(first, second, steam):
        count = (first == "D") + (second == "D")
        return max(steam, 6 * count) * fuel if steam <= 10 * count else np.inf

    pairs = product(*(courses(unit, 7) for unit in units))
    least = min(a[1] + b[1] + sum(map(hour, a[0], b[0], load)) for a, b in pairs)
    size = {"min_steam_kg_per_s": 6, "max_steam_kg_per_s": 10}
    plant = site({}, boiler={"a": units[0] | size, "b": units[1] | size})
    request = {"profiles": {"chp.loads.steam_kg_per_s": prices_of(load)}, "gap": 0.0}
    if least == np.inf:
        with pytest.raises(Infeasible, match=r"lacks .* kg/s of steam"):
            schedule(plant, prices_of([30] * 7), **request)
    else:
        assert schedule(plant, prices_of([30] * 7), **request).cost == pytest.approx(least)


@pytest.mark.parametrize("seed", range(4))
def test_the_check_of_phases_accepts_exactly_the_lawful_courses(seed):
    times = random_times(random.Random(seed))
    plant = site({}, boiler={"b": times | {"min_steam_kg_per_s": 1, "max_steam_kg_per_s": 2}})
    unit, numbers = plant.chp.boiler["b"], {".": 0, "y": 1, "s": 2, "D": 3}
    lawful = {tuple(numbers.get(phase, 4) for phase in text) for text, _ in courses(times, 5)}
    accepted = {
        phases
        for phases in product(range(5), repeat=5)
        if not course(unit, unit.initial, np.array(phases), 1.0).breaches.any()
    }
    assert accepted == lawful


def test_an_islanded_hour_costs_what_a_general_nonlinear_solver_finds():
    values = {"power_mw": 48.0, "steam_kg_per_s": 9.0, "ambient_c": 35.0}
    plant = campus("islanded", loads={key: {"value": value} for key, value in values.items()})
    unit = plant.chp.gas_turbine["gt8"]
    low, high = np.transpose([*setting_ranges(unit), (3.36, 18.9), (9.0, 40.0)])

    def parts(shares):
        *settings, boiler, extraction = low + shares * (high - low)
        state = train(unit, 35.0, Settings(*settings))
        throttle = state.steam_kg_per_s + boiler
        st7 = 0.899e-3 * (3197 * throttle - 3060 * extraction - 2325.6 * (throttle - extraction))
        fuel = state.fuel_kg_per_s + boiler * (3090 - 945) / 52_200
        room = [st7 - 6, 25 - st7, *(-50 * each for each in excess(unit, 35.0, state).values())]
        return fuel, state.power_mw + st7 - state.cooling_mw / 6 - 48, room

    rows = [
        {"type": kind, "fun": lambda x, k=k: parts(x)[k]} for k, kind in ((1, "eq"), (2, "ineq"))
    ]
    found = minimize(lambda x: parts(x)[0], np.full(6, 0.5), bounds=[(0, 1)] * 6, constraints=rows)
    plan = solve(with_fixed_units(Problem.of(plant, prices_of([30]))))
    assert found.success
    assert plan.cost == pytest.approx(found.fun * 54.167 * 13.51, rel=2e-4)
    assert plan.bound <= found.fun * 54.167 * 13.51


@pytest.mark.parametrize("name", ["gt8", "gt10"])
def test_no_operating_point_of_a_much_finer_grid_lies_beyond_the_planes(name):
    unit, ambient_c = campus().chp.gas_turbine[name], np.array([-5.0, 18.0, 38.0])
    whole, rng = region(unit, ambient_c), np.random.default_rng(0)
    fine = np.concatenate(
        [region(unit, ambient_c, part, 25).settings for part in range(25)], axis=1
    )
    made, limits = flows(unit, ambient_c[:, None], fine)
    assert limits.max() < 1e-6
    for worth, steam in rng.uniform([0, 0], [12, 0.85], (60, 2)):
        direction = np.array([worth, worth * steam, -1, -worth / 6])
        direction /= np.linalg.norm(direction)
        assert ((made @ direction).max(axis=1) <= whole.reach(direction[None]) + 0.03).all()


def test_four_hours_of_six_units_cost_what_bonmin_finds_for_the_direct_minlp():
    problem = Problem.of(campus("sell-only"), prices_of([30, 35, 60, 45]))
    assert solve(problem).cost == pytest.approx(bonmin(problem, 1e-4, 60)[0], rel=1e-4)
