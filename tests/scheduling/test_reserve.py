"""Reserve capacity. The expected offers are worked out by hand."""

import itertools
import json

import numpy as np
import pytest
from pydantic import ValidationError

from h2twin import InputError, load_plant, schedule
from h2twin.plant.review import caveats
from h2twin.report.operation import operation_report
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin_edge.rigs import rigs_of
from h2twin_services.scheduler import wire
from tests.scheduling.cases import plant, prices, series

# 20 kg for each MWh, from 0.5 to 2 MW. It runs at the outset, and the pipe takes 1.5 MW's worth.
UNIT = {"curve": [[10.0, 0.5], [40.0, 2.0]], "initial": {"production_kg_per_h": 30.0}}
TANK = {"capacity_kg": 1000.0, "initial_kg": 500.0}


def site(reserve, unit=None, tank=None, **tables):
    return plant(
        electrolyzer={"el": UNIT | (unit or {})},
        storage={"tank": TANK | (tank or {})},
        contract={"pipe": {"kg_per_h": 30.0}},
        reserve={"r": {"duration_h": 1.0, "price_per_mw_h": 10.0} | reserve},
        **tables,
    )


def solved(described, values, **options):
    problem = Problem.of(described, prices(values), **options)
    return solve(wire.problem_of(wire.request_of(problem)), gap=0.0)


UP, DOWN, BOTH = ({"direction": way} for way in ("up", "down", "both"))
LIMITS = [
    (site(UP), 1.0, "r: headroom up"),
    (site(DOWN), 0.5, "r: headroom down"),
    (site(BOTH), 0.5, "r: headroom down"),
    (site(UP | {"max_mw": 0.3}), 0.3, "r: offer"),
    (site(UP | {"duration_h": 2.0}, tank={"min_kg": 490.0}), 0.25, "r: tanks up"),
    (site(DOWN, tank={"capacity_kg": 504.0}), 0.2, "r: tanks down"),
    (site(UP, tank={"max_draw_kg_per_h": 8.0}), 0.4, "r: tank rate up"),
    (site(DOWN, tank={"max_fill_kg_per_h": 2.0}), 0.1, "r: tank rate down"),
    (site(DOWN, grid={"limit_mw": 1.75}), 0.25, "r: grid limit down"),
    (site(UP, {"max_ramp_down_kg_per_h_per_h": 48.0}), 0.2, "r: headroom up"),  # 4 kg/h in 5 min
    (site(UP, {"initial": {}}), 0.0, "r: headroom up"),
]


@pytest.mark.parametrize(("described", "offer_mw", "rule"), LIMITS)
def test_the_offer_ends_at_the_tightest_limit_and_the_check_sees_any_more(
    described, offer_mw, rule
):
    plan = solved(described, [50])
    assert plan.columns["r.offered_mw"] == pytest.approx([offer_mw])
    assert (plan.cost, plan.bound, plan.flat_cost) == pytest.approx([75 - 10 * offer_mw] * 2 + [75])
    more = {**plan.columns, "r.offered_mw": np.array([offer_mw + 0.01])}
    breaches = rules.violations(plan.problem, more)
    assert [name for name, size in breaches.items() if size > 1e-6] == [rule]


def test_a_unit_offers_nothing_until_it_is_warm():
    cold = {"initial": {}, "cold_start": {"after_h": 2.0, "energy_factors": [1.5, 1.1]}}
    plan = solved(site(UP, cold, {"max_draw_kg_per_h": 20.0}), [50, 50, 50])
    assert plan.columns["r.offered_mw"] == pytest.approx([0, 0, 1.5])


def test_two_reserves_share_one_headroom():
    one = site(UP | {"max_mw": 0.6})
    cheaper = one.reserve["r"].model_copy(update={"price_per_mw_h": 4.0})
    plan = solved(one.model_copy(update={"reserve": one.reserve | {"s": cheaper}}), [50])
    assert plan.costs["reserve_income"] == pytest.approx(-(0.6 * 10 + 0.4 * 4))


@pytest.mark.parametrize("price", [0.0, 8.0, 30.0, 200.0])
def test_energy_and_a_block_on_a_bent_curve_are_as_cheap_as_by_enumeration(price):
    """At the highest price, drawing more than the curve's power would pay."""
    points, energy = [[10.0, 0.5], [30.0, 1.5], [40.0, 2.5]], np.array([20.0, 90.0, 60.0])
    reserve = UP | {"price_per_mw_h": price, "block_h": 3}
    plan = solved(site(reserve, {"curve": points}, {"capacity_kg": 530.0}), energy)
    costs = []
    for rates in itertools.product([0, *range(10, 41, 5)], repeat=3):
        if sum(rates) >= 90:
            power = np.interp(rates, *np.transpose(points)) * np.sign(rates)
            costs.append(power @ energy - 3 * price * max(0.0, power.min() - 0.5))
    assert (plan.cost, plan.bound) == pytest.approx([min(costs)] * 2)
    assert np.ptp(plan.columns["r.offered_mw"]) < 1e-9


def test_own_wind_is_not_curtailed_into_the_room_held_on_the_grid():
    wind = {"wind": {"capacity_mw": 1.0, "profile": "unused"}}
    reserve, tank = DOWN | {"price_per_mw_h": 40.0}, {"max_draw_kg_per_h": 0.0}
    described = site(reserve, tank=tank, renewable=wind, grid={"limit_mw": 1.5})
    plan = solved(described, [-5], profiles={"wind": series([1.0])})
    assert (plan.columns["r.offered_mw"], plan.columns["grid.power_mw"]) == ([0.5], [1.0])


FILE = """
name = "test"
timezone = "UTC"
electrolyzer.el = { curve = [[10, 0.5], [40, 2]], initial.production_kg_per_h = 30 }
storage.tank = { capacity_kg = 900, initial_kg = 500, max_fill_kg_per_h = 0 }
contract.pipe.kg_per_h = 30
reserve."<b>afrr" = { direction = "up", prices = "afrr.csv", duration_h = 1 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "afrr.csv").write_text("time;EUR/MW\n2025-01-06 00:00;12,5\n2025-01-06 01:00;0\n")
    (tmp_path / "plant.toml").write_text(FILE)
    return tmp_path / "plant.toml"


def test_prices_come_from_a_file_whose_gaps_are_named(path):
    plan = schedule(load_plant(path), prices([50, 50]))
    assert plan.columns["<b>afrr.offered_mw"] == pytest.approx([1, 0])
    assert json.loads(json.dumps(plan.summary()))["costs"]["reserve_income"] == -12.5
    assert "<b>afrr.price_per_mw_h" in plan.to_csv()
    report = operation_report(plan)
    assert "Reserve income" in report
    assert "<b>afrr" not in report
    with pytest.raises(InputError, match=r"no prices for reserve\.<b>afrr from 2025-01-06 02:00"):
        schedule(load_plant(path), prices([50] * 3))


def test_the_server_opens_no_price_file(path):
    request = wire.request_of(Problem.of(load_plant(path), prices([50, 50])))
    (path.parent / "afrr.csv").write_text("time,price\n2025-01-06 00:00,1\n2025-01-06 01:00,1\n")
    assert wire.problem_of(request).reserve_prices["<b>afrr"].tolist() == [12.5, 0]
    request.ClearField("reserve_prices_per_mw_h")
    with pytest.raises(InputError, match="has no series for '<b>afrr'"):
        wire.problem_of(request)


def test_a_plant_with_reserve_is_run_without_its_calls_and_says_so():
    (rig,) = rigs_of(site(UP))
    assert "r" not in rig.setpoints
    assert "no call is answered" in caveats(site(UP))[0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"reserve": UP | {"prices": "a.csv"}}, "either price_per_mw_h or prices"),
        ({"reserve": UP | {"block_h": 5}}, "must divide"),
        ({"reserve": UP, "grid": {"market": "islanded"}}, "needs the grid"),
        ({"reserve": UP, "unit": {"curve": [[10.0, 1.0], [40.0, 1.0]]}}, "power to rise"),
        ({"reserve": UP, "sale": {"r": {"price_per_kg": 1.0}}}, "same name"),
    ],
)
def test_a_reserve_that_cannot_be_held_is_refused(arguments, cause):
    with pytest.raises(ValidationError, match=cause):
        site(**arguments)
