from datetime import timedelta
from itertools import groupby, product

import numpy as np
import pytest

from h2twin import schedule
from h2twin.errors import InputError
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import GeneratorState, PlantState
from h2twin_services.scheduler import wire
from tests.scheduling.cases import START, plant, prices

KG_PER_MWH = 3600 / 119.96
TURBINE = {"curve": [[4.0, 12.0], [7.0, 18.0], [10.0, 25.0]], "gas_price_per_mwh": 20.0}
MAKER = {"el": {"curve": [[100.0, 5.0]]}}
TANK = {"tank": {"capacity_kg": 300.0, "initial_kg": 0.0}}


def site(generator, **tables):
    return plant(generator={"gt": TURBINE | generator}, **tables)


@pytest.mark.parametrize("seed", range(6))
def test_commitment_matches_brute_force(seed):
    price = np.random.default_rng(seed).uniform(10, 110, 7).round()
    keys = {"start_cost": 60.0, "min_up_h": 2.0, "min_down_h": 2.0, "max_h_per_day": 4.0}
    keys |= {"max_ramp_mw_per_h": 3.0, "wear_per_mwh": 1.0}
    fuel, best = {0: 0, 4: 12, 7: 18, 10: 25}, 0.0
    for powers in product(fuel, repeat=7):
        runs = [(on, len(list(steps))) for on, steps in groupby(powers, bool)]
        inner = runs[not runs[0][0] : -1]
        pairs = list(zip((0, *powers), powers, strict=False))
        if (
            all(length >= 2 for _, length in inner)
            and sum(map(bool, powers)) <= 4
            and all(abs(a - b) <= (3 if a and b else 4) for a, b in pairs)
        ):
            cost = sum(20 * fuel[p] + p * (1 - each) for p, each in zip(powers, price, strict=True))
            best = min(best, cost + 60 * sum(on for on, _ in runs))
    assert schedule(site(keys), prices(price), gap=0).cost == pytest.approx(best, abs=1e-4)


def test_pure_hydrogen_is_made_before_it_is_burned_and_never_at_once():
    keys = {"curve": [[1.0, 100 / KG_PER_MWH]], "min_hydrogen_share": 1.0}
    market = prices([900, 10, 900, 900])
    apart = schedule(site(keys, electrolyzer=MAKER, storage=TANK), market, gap=0)
    assert apart.cost == pytest.approx(5 * 10 - 900)
    assert apart.columns["gt.gas_mw"] == pytest.approx(np.zeros(4))

    # An absurdly efficient pair would run for ever, if it were allowed to.
    keys["curve"] = [[1.0, 10 / KG_PER_MWH * 4]]
    tables = {"electrolyzer": {"el": {"curve": [[40.0, 0.5]]}}, "storage": TANK}
    assert schedule(site(keys, **tables), prices([100, 100]), gap=0).cost == pytest.approx(-50)
    together = site(keys | {"burns_while_making": True}, **tables)
    assert schedule(together, prices([100, 100]), gap=0).cost == pytest.approx(-100)


def test_fifteen_percent_by_volume_is_five_percent_of_the_heat():
    keys = {"min_hydrogen_share": 0.15, "max_hydrogen_share": 0.15}
    full = {"tank": {"capacity_kg": 300.0, "initial_kg": 300.0, "final_kg": 0.0}}
    plan = schedule(site(keys, storage=full), prices([200]))
    # 242 and 817 kJ/mol
    heat_share = 0.15 * 241.8 / (0.15 * 241.8 + 0.85 * 816.6)
    assert plan.summary()["burned_kg"] == pytest.approx(25 * heat_share * KG_PER_MWH, rel=1e-3)


def test_capture_is_bypassed_when_power_is_worth_more_than_the_tax():
    capture = {"capacity_t_per_h": 4.0, "mwh_per_t": 0.4, "cost_per_t": 10.0}
    keys = {"co2_price_per_t": 100.0, "gas_co2_t_per_mwh": 0.2, "capture": capture}
    plan = schedule(site(keys), prices([224, 226]), gap=0)  # (100 − 10) / 0.4 = 225
    assert plan.columns["gt.captured_t_per_h"] == pytest.approx([4, 0])
    assert plan.cost == pytest.approx(2 * 500 + 100 * 6 + 40 - 8.4 * 224 - 10 * 226)


def test_the_days_hours_and_the_pause_carry_over_also_on_the_wire():
    peaker = site({"max_h_per_day": 3.0, "min_down_h": 2.0})
    state = schedule(peaker, prices([200, 200, 0])).state_at()
    assert state.generators["gt"] == GeneratorState(since_h=1.0, ran_today_h=2.0)
    later = prices([500, 200, 300], start=START + timedelta(hours=3))
    sent = wire.problem_of(wire.request_of(Problem.of(peaker, later, state=state)))
    assert schedule(peaker, later, state=sent.state).columns["gt.power_mw"].tolist() == [0, 0, 10]
    with pytest.raises(InputError, match="curve runs from 4 to 10"):
        schedule(peaker, later, state=PlantState(generators={"gt": {"power_mw": 2.0}}))


@pytest.mark.parametrize(
    ("rule", "power", "hydrogen", "captured"),
    [
        ("load range", [3, 0, 0], 0, 0),
        ("minimum up time", [4, 0, 0], 0, 0),
        ("daily hours", [4, 4, 4], 0, 0),
        ("ramp up", [0, 4, 10], 0, 0),
        ("hydrogen share", [0, 4, 4], 200, 0),
        ("burning while making", [0, 4, 4], 1, 0),
        ("capture", [0, 4, 4], 0, 1),
    ],
)
def test_the_check_sees_each_broken_rule(rule, power, hydrogen, captured):
    keys = {"min_up_h": 2.0, "max_h_per_day": 2.0, "max_ramp_mw_per_h": 3.0}
    peaker = site(keys | {"max_hydrogen_share": 0.15}, electrolyzer=MAKER, storage=TANK)
    plan = schedule(peaker, prices([-5, -5, -5]))
    on = np.array(power) > 0
    keys = ("gt.power_mw", "gt.hydrogen_kg_per_h", "gt.captured_t_per_h")
    decided = dict(zip(keys, (np.array(power, float), on * hydrogen, on * captured), strict=True))
    broken = rules.completed(plan.problem, {**plan.columns, **decided})
    assert plan.max_violation < 1e-6
    assert rules.violations(plan.problem, broken)[f"gt: {rule}"] > 0.5
