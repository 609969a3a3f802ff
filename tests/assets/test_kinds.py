"""Each kind on cases that are small enough to work out by hand, or to enumerate."""

import random
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby, product

import numpy as np
import pytest
from pydantic import ValidationError

from h2twin import PlantState, schedule
from h2twin.plant.review import doubts
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from tests.assets.sites import by_hour
from tests.edge.bench import follow
from tests.scheduling.cases import plant, prices, series

HEAT = {"heat": {"carrier": "heat"}}
BOILER = {"takes": {"power_mw": 2}, "gives": {"heat_mw": 2}}
UNIT = {"curve": [[10, 0.5], [40, 2]]}


def boiler_site(price_per_mwh=50, **keys):
    sale = {"town": {"bus": "heat", "price_per_mwh": price_per_mwh}}
    return plant(bus=HEAT, converter={"boiler": BOILER | keys}, sale=sale)


@pytest.mark.parametrize("seed", range(20))
def test_a_converter_earns_what_its_best_sequence_of_loads_does(seed):
    r = random.Random(seed)
    up, down, start, ramp = r.randint(1, 3), r.randint(1, 3), r.choice([0, 30]), r.choice([0.5, 1])
    price, out = [r.choice([0, 30, 70, 120]) for _ in range(6)], r.randrange(9)

    def cost(loads):
        runs = [(on, len(list(steps))) for on, steps in groupby(loads, bool)]
        inner = [(on, n) for at, (on, n) in enumerate(runs[:-1]) if on or at]
        if any(n < (up if on else down) for on, n in inner) or any(loads[out : out + 1]):
            return np.inf
        if np.abs(np.diff([0, *loads])).max() > ramp:
            return np.inf
        return 2 * np.dot(loads, np.subtract(price, 50)) + start * sum(on for on, _ in runs)

    keys = {"min_load": 0.5, "min_up_h": up, "min_down_h": down, "max_ramp_per_h": ramp}
    site = boiler_site(start_cost=start, available=by_hour(1, f"{out}-{out + 1}", 0), **keys)
    least = min(map(cost, product([0, 0.5, 1], repeat=6)))
    assert schedule(site, prices(price), gap=0).cost == pytest.approx(least)


@pytest.mark.parametrize("price", [-30, 20])
def test_a_part_load_curve_is_followed_also_where_more_input_would_pay(price):
    curve = {"power_mw": [[0.2, 0.4], [0.6, 0.55], [1, 1]]}
    site = plant(
        bus=HEAT,
        converter={"boiler": BOILER | {"min_load": 0.2, "part_load": curve}},
        contract={"school": {"bus": "heat", "mw": 1.6}},
    )
    plan = schedule(site, prices([price]))
    assert plan.columns["grid.power_mw"] == pytest.approx([2 * (0.55 + 0.45 / 2)])
    assert plan.bound == pytest.approx(plan.cost)


def test_an_outage_ends_a_minimum_up_time_and_a_ramp_that_began_before_the_plan():
    keys = {"min_load": 0.2, "min_up_h": 9, "max_ramp_per_h": 0.1}
    site = boiler_site(initial={"load": 1, "since_h": 1}, available=by_hour(1, "1-3", 0), **keys)
    assert schedule(site, prices([0] * 3)).columns["boiler.load"].tolist() == [1, 0, 0]


def test_a_heat_store_loses_its_share_and_a_boiler_buys_its_gas():
    site = plant(
        bus=HEAT | {"gas": {"carrier": "natural gas"}},
        converter={
            "electric": BOILER,
            "fired": {"takes": {"gas_mw": 1}, "gives": {"heat_mw": 0.5}},
        },
        purchase={"supply": {"bus": "gas", "price_per_mwh": 30, "max_mw": 9}},
        storage={"pit": {"bus": "heat", "capacity_mwh": 1, "initial_mwh": 0, "loss_per_h": 0.2}},
        contract={"school": {"bus": "heat", "mw": 1, "price_per_mwh": 70}},
    )
    plan = schedule(site, prices([10, 500]))
    assert plan.columns["pit.level_mwh"] == pytest.approx([1, 0])
    expected = {"electricity": 20, "natural gas_purchases": 0.4 * 30, "contract_income": -140}
    assert {cause: plan.costs[cause] for cause in expected} == pytest.approx(expected)
    trace = follow(plan)
    assert trace.per_step_amount("school", "delivered_mwh") == pytest.approx([1, 1], abs=0.01)
    assert trace.signal("supply", "bought_mwh")[-1] == pytest.approx(0.4, abs=0.2)


def test_ammonia_is_a_carrier_like_any_other_and_is_not_counted_as_hydrogen():
    loop = {"takes": {"hydrogen_kg_per_h": 18}, "gives": {"nh3_kg_per_h": 100}}
    site = plant(
        bus={"nh3": {"carrier": "ammonia"}},
        electrolyzer={"el": UNIT},
        converter={"loop": loop},
        storage={"sphere": {"bus": "nh3", "capacity_kg": 500, "initial_kg": 100}},
        contract={"ship": {"bus": "nh3", "kg_per_h": 50}},
    )
    problem = Problem.of(site, prices([10, 90]), stock_value_per_kg=99.0)
    plan = solve(problem)
    assert plan.columns["sphere.level_kg"] == pytest.approx([150, 100])
    assert (plan.figures.produced_kg, plan.figures.delivered_kg) == pytest.approx((18, 0))


def test_recovered_heat_makes_no_unit_draw_more_than_its_curve():
    unit = {"curve": [[10, 0.6], [20, 1], [40, 2.4]], "heat": {"bus": "heat", "share": 0.5}}
    site = plant(
        bus=HEAT,
        electrolyzer={"el": unit},
        contract={"pipe": {"kg_per_h": 20}},
        sale={"town": {"bus": "heat", "price_per_mwh": 100}},
    )
    plan = schedule(site, prices([49, 51]))
    assert (plan.cost, plan.bound) == pytest.approx((0, 0), abs=1e-6)


def test_a_purchase_agreement_is_settled_against_the_market():
    ppa = {"capacity_mw": 10, "profile": "", "price_per_mwh": 60}
    site = plant(ppa={"wind": ppa}, contract={"load": {"mw": 1}})
    plan = schedule(site, prices([20, 90]), profiles={"ppa.wind.profile": series([0.5, 0.1])})
    assert plan.costs == pytest.approx({"electricity": 110, "ppa": 5 * 40 - 30})


def peak_site(**grid):
    return plant(
        contract={"load": {"mwh_per_day": 24}}, grid={"peak_charge_per_mw_month": 100} | grid
    )


def test_each_month_pays_for_its_own_peak_and_the_first_only_for_the_rise():
    start = datetime(2025, 1, 31, tzinfo=UTC)
    plan = schedule(peak_site(peak_so_far_mw=3), prices([49, *[50] * 23] * 2, start=start))
    assert plan.columns["grid.power_mw"][[0, 24]] == pytest.approx([3, 1])
    assert plan.costs["peak_charge"] == pytest.approx(100)
    peaks = [
        plan.state_at(f"2025-{day}").assets["grid"] for day in ("01-31T05:00", "02-01", "02-02")
    ]
    assert peaks == [pytest.approx({"peak_mw": mw}) for mw in (3, 0, 1)]


@pytest.mark.parametrize(("beyond_h", "peak_mw"), [(None, 1), (24.0, 1), (1e6, 24)])
def test_a_peak_that_later_plans_share_is_raised_sooner(beyond_h, peak_mw):
    problem = Problem.of(peak_site(), prices([40, *[50] * 23]))
    plan = solve(replace(problem, beyond_h=beyond_h))
    assert plan.columns["grid.power_mw"].max() == pytest.approx(peak_mw)
    assert plan.bound == pytest.approx(plan.cost)


@pytest.mark.parametrize(("grid", "fed_mw"), [({}, 0), ({"export_limit_mw": 0.4}, 0.4)])
def test_a_fuel_cell_feeds_in_only_under_a_stated_limit(grid, fed_mw):
    site = plant(
        converter={"cell": {"takes": {"hydrogen_kg_per_h": 60}, "gives": {"power_mw": 1}}},
        purchase={"trailer": {"price_per_kg": 1, "max_kg_per_h": 100}},
        grid=grid,
    )
    assert schedule(site, prices([500])).columns["grid.power_mw"] == pytest.approx([-fed_mw])
    assert any("export_limit_mw" in doubt for doubt in doubts(site)) == (not fed_mw)


def test_part_of_a_day_owes_its_share_of_the_hours_in_which_trailers_load():
    trailers = {"kg_per_day": 120, "max_kg_per_h": by_hour(0, "6-18", 40)}
    site = plant(electrolyzer={"el": UNIT}, contract={"t": trailers})
    assert schedule(site, prices([50] * 6)).figures.delivered_kg == 0
    assert schedule(site, prices([50] * 9)).figures.delivered_kg == pytest.approx(30)
    late = prices([50] * 12, start=datetime(2025, 1, 6, 12, tzinfo=UTC))
    assert schedule(site, late).figures.delivered_kg == pytest.approx(60)
    behind = PlantState(delivered_today_kg={"t": 20})
    assert schedule(site, late, state=behind).figures.delivered_kg == pytest.approx(100)


def test_a_generator_runs_as_planned_and_keeps_its_pause():
    turbine = {"curve": [[2, 7], [5, 14]], "gas_price_per_mwh": 30, "max_hydrogen_share": 0.5}
    tank = {"capacity_kg": 300, "initial_kg": 200, "final_kg": 0}
    site = plant(generator={"gt": turbine | {"min_down_h": 1}}, storage={"tank": tank})
    plan = schedule(site, prices([300, 0, 300]))
    trace = follow(plan)
    for column, meter in (("power_mw", "generated_mwh"), ("hydrogen_kg_per_h", "burned_kg")):
        assert trace.per_step_amount("gt", meter) == pytest.approx(
            plan.columns[f"gt.{column}"], rel=0.005
        )
    assert trace.signal("grid", "energy_mwh")[-1] == pytest.approx(-10, rel=0.005)
    assert trace.signal("gt", "starts")[-1] == 2


def compressing(**tables):
    compressor = {
        "takes": {"hydrogen_kg_per_h": 40},
        "gives": {"high_kg_per_h": 40},
        "min_load": 0.5,
    }
    tank = {"bus": "high", "capacity_kg": 100, "initial_kg": 0, "final_kg": 25}
    return plant(
        bus={"high": {"carrier": "hydrogen"}},
        electrolyzer={"el": UNIT | {"min_down_h": 0.5}},
        converter={"compressor": compressor},
        storage={"tank": tank},
        **tables,
    )


def test_a_full_tank_stops_its_compressor_and_the_pipeline_is_still_served():
    plan = schedule(compressing(contract={"pipe": {"kg_per_h": 12}}), prices([50]))
    trace = follow(plan, state=PlantState(level_kg={"tank": 95.0}))
    assert trace.signal("compressor", "starts")[-1] == 1
    assert trace.signal("compressor", "running")[-1] == 0
    assert trace.signal("el", "vented_kg")[-1] < 0.1
    assert trace.signal("pipe", "delivered_kg")[-1] == pytest.approx(12, rel=0.002)


def test_a_compressor_waits_for_its_hydrogen():
    plan = schedule(compressing(), prices([50]))
    trace = follow(plan, state=PlantState(units={"el": {"off_h": 0.25}}))
    assert np.flatnonzero(trace.signal("compressor", "running"))[0] == 91
    assert trace.level_kg("tank")[-1] == pytest.approx(25, abs=0.1)


def test_the_edge_holds_a_grid_limit_that_varies():
    tank = {"tank": {"capacity_kg": 100, "initial_kg": 0, "final_kg": 50}}
    unit = UNIT | {"hot_start": {"delay_s": 360}}
    site = plant(electrolyzer={"el": unit}, storage=tank, grid={"limit_mw": by_hour(2, "0-1", 1)})
    trace = follow(schedule(site, prices([10, 90])))
    assert trace.signal("grid", "power_mw")[:361].max() < 1.015
    assert trace.level_kg("tank")[-1] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"converter": {"c": {"takes": {"haet_mw": 1}}}},
            "'haet', which does not exist; did you mean heat",
        ),
        (
            {"converter": {"c": {"takes": {"heat_kg_per_h": 1}}}},
            "in kg/h, but that is measured in MW",
        ),
        ({"converter": {"c": {"takes": {"heat_kw": 1}}}}, "BUS_kg_per_h or BUS_mw"),
        ({"converter": {"c": {}}}, "give its flows"),
        (
            {"converter": {"c": BOILER | {"part_load": {"power_mw": [[0.5, 0.6], [1, 1]]}}}},
            "from min_load",
        ),
        ({"storage": {"s": {"bus": "heat", "capacity_mwh": 1, "initial_kg": 1}}}, "keep to one"),
        ({"storage": {"s": {"bus": "heat", "capacity_mwh": 1}}}, "initial_mwh is required"),
        ({"purchase": {"p": {"price_per_kg": 1}}}, "max_kg_per_h"),
        ({"sale": {"s": {"price_per_mwh": 1}}}, "needs max_mw"),
        ({"electrolyzer": {"el": UNIT | {"bus": "heat"}}}, "measured in MW"),
        (
            {"electrolyzer": {"el": UNIT | {"invest": {"mw": {"cost": 1, "max": 1}}}}},
            "capacity_mw, count",
        ),
        ({"bus": {"power": {"carrier": "heat"}}, "electrolyzer": {"el": UNIT}}, "always exists"),
    ],
)
def test_a_site_that_does_not_fit_together_is_refused(tables, cause):
    with pytest.raises(ValidationError, match=cause):
        plant(**{"bus": HEAT} | tables)


@pytest.mark.parametrize("first", [[0.0, 0.2], [10.0, 0.7]])
def test_the_edge_reads_a_curve_as_the_plan_does(first):
    cold = {"after_h": 4.0, "energy_factors": [1.2, 1.1]}
    table = {"curve": [first, [40.0, 2.0], [90.0, 5.1]], "cold_start": cold}
    unit = plant(electrolyzer={"el": table}).electrolyzer["el"]
    rates, hours = [0, 1e-9, 5, 10, 25, 40, 89.9, 90, 95], [0, 0.5, 1 - 1e-12, 1.5, 2, np.inf]
    assert [*map(unit.warm_now_mw, rates)] == pytest.approx(unit.warm_power_mw(rates))
    assert [*map(unit.factor_now, hours)] == unit.energy_factor(hours).tolist()
