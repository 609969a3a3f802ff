"""Random tiny plants. Each test draws from a seeded generator, so a failure names its seed."""

import os
from math import inf
from random import Random

import pytest

from h2twin import Infeasible, Status, schedule
from tests.scheduling import brute_force, cases

SEEDS = range(int(os.environ.get("H2TWIN_RANDOM_PLANTS", "20")))


def some(random, **options):
    """Each option, or not, with one of its values."""
    return {key: random.choice(values) for key, values in options.items() if random.random() < 0.5}


def random_unit(random, curve, hours):
    delays = [0, 0.1 * 3600 * hours, 0.45 * 3600 * hours] if len(curve) > 1 else [0]
    spans = [0.5 * hours, hours, 2 * hours, 2.5 * hours, 3 * hours]
    unit = {"curve": curve, "hot_start": some(random, cost=[3, 25], delay_s=delays)}
    unit |= some(random, min_up_h=spans, min_down_h=spans)
    states = [{}, {"off_h": random.choice([0, *spans])}]
    states.append({"production_kg_per_h": random.choice(curve)[0], **some(random, on_h=spans)})
    if random.random() < 0.85:
        factors = [random.choice([1, 1.25, 2, 3]) for _ in range(random.randint(0, 4))]
        unit["cold_start"] = {"after_h": random.choice(spans), "energy_factors": factors}
        unit["cold_start"] |= some(random, cost=[1, 40], delay_s=delays)
        unit |= some(random, standby_mw=[0.02, 0.3])
    if "standby_mw" in unit:
        states.append({"standby_h": hours, **some(random, off_h=spans)})
    unit["initial"] = random.choice(states) | some(random, since_cold_start_h=spans)
    return unit


def random_curve(random, points):
    curve = [[random.choice([4, 8]), random.choice([0.3, 0.6])]]
    for _ in range(points - 1):
        rate, power = curve[-1]
        curve.append([rate + random.choice([8, 14]), power + random.choice([0.2, 0.5, 1.1])])
    return curve


def random_site(random, hours, unit_count, points):
    units = {}
    for number in range(unit_count):
        units[f"el{number}"] = random_unit(random, random_curve(random, points), hours) | some(
            random,
            wear_per_kg=[0.1, 1],
            wear_per_ramp_kg_per_h=[0.1, 2],
            max_ramp_up_kg_per_h_per_h=[5 / hours, 12 / hours],
            max_ramp_down_kg_per_h_per_h=[5 / hours, 12 / hours],
        )
    capacity = random.choice([15, 60]) * hours
    tank = {"capacity_kg": capacity, "initial_kg": capacity * random.choice([0, 0.3, 0.6])}
    return {
        "electrolyzer": units,
        "storage": {"tank": tank | some(random, max_fill_kg_per_h=[15], max_draw_kg_per_h=[9])},
        "contract": {
            "pipeline": {"kg_per_h": random.choice([0, 2, 5])},
            "trailers": {
                "kg_per_day": random.choice([0, 48, 120]),
                **some(random, max_kg_per_h=[8]),
            },
        },
        "sale": some(
            random,
            spot=[{"product": "hydrogen", "price_per_kg": 2.5, "max_kg_per_h": 10}],
            hospital=[{"product": "oxygen", "price_per_kg": 0.2, "max_kg_per_h": 90}],
        ),
        "grid": some(random, limit_mw=[1.2, 2.5], export_limit_mw=[0, 0.4], tariff_per_mwh=[15]),
    }


def random_prices(random, count):
    return [random.choice([-90, -20, 0, 15, 40, 70, 160]) for _ in range(count)]


@pytest.mark.parametrize("seed", SEEDS)
def test_starts_stops_standby_and_warm_up(seed):
    random = Random(seed)
    for _ in range(5):
        hours = random.choice([0.25, 0.5, 1, 2])
        unit = random_unit(random, [[20, 1]], hours)
        prices = random_prices(random, 7 if "standby_mw" in unit else 10)
        plant = cases.plant(electrolyzer={"el": unit}, sale={"spot": {"price_per_kg": 2}})
        plan = schedule(plant, cases.prices(prices, hours * 60), gap=0)
        best = brute_force.cheapest_switching(unit, prices, hours, 2)
        assert (plan.cost, plan.bound) == pytest.approx((best, best), abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("units", "points", "steps", "battery"),
    [(1, 3, 4, False), (1, 4, 3, False), (2, 2, 3, False), (1, 3, 3, True)],
)
def test_whole_sites(seed, units, points, steps, battery):
    random = Random(f"{seed} {units} {points} {battery}")
    hours = random.choice([0.5, 1])
    site, prices = random_site(random, hours, units, points), random_prices(random, steps)
    wind = [random.choice([0, 0.2, 1]) for _ in prices] if random.random() < 0.5 else [0] * steps
    site["renewable"] = {"wind": {"capacity_mw": 1, "profile": ""}}
    if battery:
        cell = {"capacity_mwh": 1, "power_mw": 1.5, "initial_mwh": random.choice([0, 0.5, 1])}
        site["battery"] = {
            "battery": cell | {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
        }

    def solve():
        profiles = {"wind": cases.series(wind, hours * 60)}
        return schedule(
            cases.plant(**site), cases.prices(prices, hours * 60), profiles=profiles, gap=0
        )

    best = brute_force.cheapest(site, prices, hours, wind)
    if best == inf:
        with pytest.raises(Infeasible, match=r"short|below|keeps a unit running"):
            solve()
    else:
        plan = solve()
        assert plan.status is Status.OPTIMAL
        assert (plan.cost, plan.bound) == pytest.approx((best, best), abs=1e-3)
        assert plan.max_violation < 1e-4
