"""Cases small enough to work out by hand."""

import threading
from datetime import timedelta

import numpy as np
import pytest

from h2twin import Cancelled, Infeasible, InputError, PlantState, Status, load_plant, schedule
from h2twin.errors import OutOfTime
from h2twin.examples import DEPOT
from h2twin.milp import windows
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.series.synthetic import synthetic_prices
from tests.scheduling.cases import START, plant, prices, series

UNIT = {"curve": [[10, 0.5], [40, 2]]}
TANK = {"tank": {"capacity_kg": 100, "initial_kg": 50}}
STEADY = {"pipeline": {"kg_per_h": 20}}


def test_figures_and_the_saving_over_flat_operation():
    contracts = {"pipeline": {"kg_per_h": 5}, "trailers": {"kg_per_day": 360, "price_per_kg": 6}}
    unit = UNIT | {"hot_start": {"cost": 8}}
    plan = schedule(
        plant(electrolyzer={"el": unit}, storage=TANK, contract=contracts), prices([10, 90])
    )
    assert plan.columns["el.production_kg_per_h"].tolist() == [40, 0]
    assert plan.costs["contract_income"] == pytest.approx(-180)
    assert plan.cost == pytest.approx(20 + 8 - 180)
    assert plan.saving == pytest.approx(100 - 20)
    figures = plan.figures
    assert (figures.cost_per_kg, figures.kwh_per_kg) == pytest.approx((28 / 40, 50))
    assert (figures.flexible_share, figures.hot_starts) == pytest.approx((0.75, 1))
    assert figures.oxygen_kg == pytest.approx(40 * 7.936, rel=1e-4)


def test_flat_operation_below_minimum_load_runs_for_part_of_the_day():
    site = plant(electrolyzer={"el": UNIT}, storage=TANK, contract={"p": {"kg_per_h": 2.5}})
    assert schedule(site, prices([100] * 6 + [20] * 18)).flat_cost == pytest.approx(6 * 0.5 * 100)


def test_deviations_from_a_position_are_settled_at_their_own_price():
    site = plant(electrolyzer={"el": UNIT}, storage=TANK, contract=STEADY)
    plan = schedule(
        site, prices([30, 60]), position=series([2, 0]), deviation_prices=prices([200, 50])
    )
    assert plan.columns["grid.power_mw"].tolist() == [0, 2]
    assert (plan.costs["electricity"], plan.costs["deviation"]) == pytest.approx((60, -400 + 100))
    assert plan.bound == pytest.approx(plan.cost)


def test_a_position_needs_its_deviation_prices():
    with pytest.raises(InputError, match="--deviation-prices"):
        schedule(plant(electrolyzer={"el": UNIT}), prices([30]), position=series([2]))


def test_the_tariff_follows_the_local_clock():
    tariff = [0] * 24
    tariff[1] = 500
    site = plant(
        timezone="Europe/Berlin",
        electrolyzer={"el": UNIT},
        storage=TANK,
        contract=STEADY,
        grid={"tariff_per_mwh": tariff},
    )
    assert schedule(site, prices([10, 20])).columns["grid.power_mw"].tolist() == [0, 2]


def test_several_tanks_keep_their_own_limits():
    tanks = {
        "slow": {"capacity_kg": 100, "initial_kg": 0, "max_fill_kg_per_h": 4},
        "small": {"capacity_kg": 16, "initial_kg": 10, "min_kg": 10},
    }
    plan = schedule(
        plant(electrolyzer={"el": UNIT}, storage=tanks, contract=STEADY), prices([1, 99])
    )
    assert plan.columns["slow.level_kg"].tolist() == pytest.approx([4, 0])
    assert plan.columns["small.level_kg"].tolist() == pytest.approx([16, 10])


def test_a_daily_contract_is_served_evenly_where_the_tank_allows():
    site = plant(electrolyzer={"el": UNIT}, storage=TANK, contract={"t": {"kg_per_day": 96}})
    plan = schedule(site, prices([50] * 11 + [1] * 3 + [50] * 10))
    assert plan.columns["t.delivery_kg_per_h"] == pytest.approx(4)


def test_replanning_from_the_middle_of_a_day_costs_the_same():
    site, days = load_plant(DEPOT), synthetic_prices("2025-05-10", 2, step_minutes=30)
    whole = schedule(site, days, gap=0)
    for step in (1, 21, 48, 61):
        when = days.start + step * days.step
        rest = schedule(site, days.between(when), state=whole.state_at(when), gap=0)
        assert rest.cost == pytest.approx(whole.to_frame()["cost"].iloc[step:].sum(), abs=1e-3)


@pytest.mark.parametrize("first_day", ["2025-01-10", "2025-06-03"])
def test_windows_and_blocks_bracket_the_optimum_of_the_whole(monkeypatch, first_day):
    problem = Problem.of(load_plant(DEPOT), synthetic_prices(first_day, 7))
    optimum = solve(problem, gap=0).cost
    for name, steps in (("LARGEST_WHOLE_STEPS", 0), ("WINDOW_STEPS", 24), ("LOOK_AHEAD_STEPS", 0)):
        monkeypatch.setattr(windows, name, steps)
    stages = []
    for gap in (1e-2, 1e-3, 3e-4, 1e-5):
        plan = solve(problem, gap=gap, progress=stages.append)
        assert plan.status is Status.OPTIMAL
        assert plan.bound - 1e-4 <= optimum <= plan.cost + 1e-4
    assert any("Narrowing" in stage for stage in stages)


def test_a_long_horizon_stocks_up_for_a_distant_lull():
    site = plant(
        electrolyzer={"el": UNIT | {"hot_start": {"cost": 5}}},
        storage={"tank": {"capacity_kg": 5000, "initial_kg": 0}},
        contract=STEADY,
        renewable={"wind": {"capacity_mw": 2, "profile": ""}},
        grid={"limit_mw": 0},
    )
    plan = schedule(site, prices([50] * 480), profiles={"wind": series([1] * 250 + [0] * 230)})
    assert plan.columns["tank.level_kg"][249] >= 230 * 20 - 1e-6
    assert plan.cost == pytest.approx(5)


def test_the_flexible_contract_is_cut_first_and_as_late_as_possible():
    contracts = {"trailers": {"kg_per_day": 600}, "pipeline": {"kg_per_h": 20}}
    tank = {"tank": {"capacity_kg": 200, "initial_kg": 200}}
    with pytest.raises(Infeasible) as refusal:
        schedule(
            plant(electrolyzer={"el": UNIT}, storage=tank, contract=contracts), prices([9] * 72)
        )
    assert str(refusal.value) == (
        "No plan meets the request. Contract 'trailers' is 160 kg short at hour 72 "
        "(2025-01-09 00:00 UTC); it first falls short, by 40 kg, at hour 48 (2025-01-08 00:00 UTC)."
        " Storage 'tank' ends 200 kg below the 200 kg that it must end with."
        # 45 kg/h are due, and 2 MW make 40.
        " The 2 MW of electrolyzer 'el' binds: scaling electrolyzer.el to 2.25 MW is the least "
        "change that meets the request."
    )


def test_a_unit_that_must_run_into_a_full_tank_is_named_as_the_cause():
    unit = UNIT | {"min_up_h": 3, "initial": {"production_kg_per_h": 10, "on_h": 1}}
    site = plant(electrolyzer={"el": unit}, storage={"t": {"capacity_kg": 10, "initial_kg": 10}})
    with pytest.raises(Infeasible, match=r"minimum up time .* 10 kg/h more than the tanks"):
        schedule(site, prices([5] * 4), best_effort=True)


def test_a_start_delay_longer_than_the_step_is_explained():
    site = plant(electrolyzer={"el": UNIT | {"hot_start": {"delay_s": 600}}})
    with pytest.raises(InputError, match=r"el\.hot_start\.delay_s .*--step-minutes"):
        schedule(site, prices([5] * 4, minutes=5))


def test_a_profile_of_other_dates_is_refused():
    site = plant(renewable={"wind": {"capacity_mw": 2, "profile": ""}})
    late = series([1, 1], start=START + timedelta(hours=1))
    with pytest.raises(InputError, match=r"'wind' from 2025-01-06 00:00 UTC .*typical_year"):
        schedule(site, prices([5, 5]), profiles={"wind": late})


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"level_kg": {"tnak": 1}}, "storage 'tnak'"),
        ({"level_kg": {"tank": 101}}, "above its capacity"),
        ({"units": {"el": {"production_kg_per_h": 3}}}, "from 10 to 40"),
    ],
)
def test_a_state_must_fit_the_plant(state, message):
    with pytest.raises(InputError, match=message):
        schedule(
            plant(electrolyzer={"el": UNIT}, storage=TANK), prices([5]), state=PlantState(**state)
        )


def test_cancelling_and_running_out_of_time_give_no_plan():
    site, days, cancel = load_plant(DEPOT), synthetic_prices("2025-05-01", 60), threading.Event()
    cancel.set()
    with pytest.raises(Cancelled):
        schedule(site, days, cancel=cancel)
    with pytest.raises(OutOfTime, match="--time-limit"):
        schedule(site, days, time_limit_s=1e-6)


@pytest.mark.parametrize(
    ("column", "change", "rule"),
    [
        ("el1.production_kg_per_h", 80, "el1: load range"),
        ("el1.power_mw", 0.5, "el1: curve"),
        ("el1.standby", 1, "el1: standby"),
        ("tank.level_kg", 2000, "tank: level"),
        ("tank.level_kg", 0.5, "hydrogen balance"),
        ("pipeline.delivery_kg_per_h", -1, "pipeline: amount"),
        ("trailers.delivery_kg_per_h", 1, "trailers: amount"),
        ("grid.power_mw", 1, "power balance"),
    ],
)
def test_the_rule_check_sees_a_tampered_plan(column, change, rule):
    plan = schedule(load_plant(DEPOT), synthetic_prices("2025-05-10", 1))
    tampered = {**plan.columns, column: plan.columns[column] + change * (np.arange(24) == 9)}
    assert plan.max_violation < 1e-6
    assert rules.violations(plan.problem, tampered)[rule] > 0.4


def test_a_name_like_a_formula_stays_text_in_the_csv():
    plan = schedule(plant(electrolyzer={"=1+1,x": UNIT}, contract=STEADY), prices([5]))
    assert '"\'=1+1,x.power_mw"' in plan.to_csv()
