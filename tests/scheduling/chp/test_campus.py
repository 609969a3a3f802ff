import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from h2twin import read_prices, schedule
from h2twin.assets.chp.emergency import Emergency, deployments, duty
from h2twin.errors import Infeasible, InputError
from h2twin.plant import PlantState
from h2twin.scheduling.chp import studies
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.series.series import instant
from h2twin_services.scheduler import solving, wire
from tests.scheduling.chp.campus import PEAKY, ZONE, campus, prices_of

HOUR = timedelta(hours=1)
STORE = {"capacity_mwh": 100.0, "power_mw": 30.0, "initial_mwh": 20.0, "loss_per_h": 0.002}


@pytest.fixture(scope="module")
def plan():
    return schedule(campus("sell-only"), prices_of(PEAKY))


def test_freer_markets_and_commitment_each_lower_the_cost():
    cases = list(studies.over_markets(Problem.of(campus(), prices_of(PEAKY)), solve))
    fixed, committed = np.reshape([case.plan.cost for case in cases], (2, 3))
    assert (np.diff([fixed, committed]) < 0).all()
    assert (committed[1:] < fixed[1:]).all()
    assert cases[0].income == 0
    assert abs(cases[3].plan.columns["grid.power_mw"]).max() < 1e-5
    assert cases[4].plan.columns["grid.power_mw"].max() < 1e-5
    assert max(case.plan.max_violation for case in cases) <= 1e-5


@pytest.mark.parametrize(
    "column", ["gt8.power_mw", "gt8.fuel_demand_pu", "st7.throttle_kg_per_s", "st9.phase"]
)
def test_the_check_notices_a_changed_column(plan, column):
    changed = plan.columns[column].copy()
    changed[5] *= 1.001
    assert replace(plan, columns={**plan.columns, column: changed}).max_violation > 1e-5


def test_a_plan_resumed_in_the_middle_of_a_start_finishes_it(plan):
    step = int(np.flatnonzero(plan.columns["st9.phase"] == 2)[1])
    at = plan.problem.start + step * HOUR
    state = PlantState.model_validate_json(plan.state_at(at).model_dump_json())
    rest = schedule(plan.problem.plant, prices_of([20] * 5, at), state=state)
    assert rest.columns["st9.phase"][:3].tolist() == [2, 2, 3]
    assert rest.columns["st9.cold_starts"].sum() == 0


def test_days_planned_in_turn_carry_a_start_over_midnight():
    prices = prices_of([20, 20, 20, 20, 900, 900, 900, 20, 20, 20], "2019-07-16T21:00")
    rolled = schedule(campus(rolling={"look_ahead_h": 4}), prices)
    assert rolled.columns["st9.phase"][:6].tolist() == [1, 1, 2, 2, 2, 3]
    assert rolled.max_violation <= 1e-5


def test_an_electrolyzer_and_a_chilled_water_store_run_on_an_islanded_plant_also_over_the_wire():
    hydrogen = {
        "electrolyzer": {"el": {"curve": [[20.0, 1.2], [100.0, 5.5]]}},
        "contract": {"pipe": {"kg_per_h": 100.0}},
    }
    problem = Problem.of(campus("islanded", hydrogen, chilled_water=STORE), prices_of([30] * 4))
    plan = wire.plan_of(problem, solving.answer(wire.request_of(problem), None))
    columns = plan.columns
    made = sum(columns[f"{name}.power_mw"] for name in ("gt8", "gt10", "st7", "st9"))
    assert made == pytest.approx(columns["chp.load_mw"] + columns["chp.chiller_mw"] + 5.5)
    assert plan.max_violation <= 1e-5


def test_chilled_water_is_made_when_power_is_cheap():
    plan = schedule(campus(chilled_water=STORE), prices_of([5, 5, 200, 200], minutes=30))
    assert plan.columns["chp.chilled_water_mwh"] == pytest.approx([35, 50, 35, 20], abs=0.3)


def test_a_load_beyond_the_plant_is_explained_or_missed_least():
    plant = campus("islanded", loads={"power_mw": {"value": 90.0}})
    problem = Problem.of(plant, prices_of([30] * 3))
    with pytest.raises(Infeasible, match=r"At 2019-07-16 10:00 CDT the site lacks .* MW of power"):
        solve(problem)
    assert solve(problem, best_effort=True).status == "best_effort"


def test_the_connection_that_a_load_needs_is_named(monkeypatch):
    monkeypatch.setattr("h2twin.scheduling.binding.MOST_ALTERNATIVES", 1)
    plant = campus(loads={"power_mw": {"value": 90.0}})
    plant = plant.with_assets({"grid": plant.grid.model_copy(update={"limit_mw": 5.0})})
    with pytest.raises(Infeasible) as refusal:
        schedule(plant, prices_of([30]))
    lacking, enough = re.search(
        r"lacks (\S+) MW .* The grid's 5 MW binds: raising grid.limit_mw to (\S+) MW",
        str(refusal.value),
    ).groups()
    assert float(enough) == pytest.approx(5 + float(lacking), abs=0.8)


def test_the_storm_of_2021_is_planned_in_frost(reference):
    prices = read_prices(reference / "data/prices/ercot_dam_2021_02.csv", zone="LZ_AEN")
    loads = {"synthetic": {"power_mw": 32, "steam_kg_per_s": 20}, "ambient_c": {"value": -12}}
    plan = schedule(campus(loads=loads), prices.between("2021-02-16", "2021-02-17", ZONE))
    assert plan.status == "optimal"
    assert plan.max_violation <= 1e-5
    assert plan.cost < -1e6
    assert not plan.columns["gt8.chilled_water_kg_per_s"].any()


def test_loads_come_from_a_real_file_without_times(reference):
    file = str(reference / "data/loads/asu_tempe_campus_hourly.csv")
    source = {"file": file, "start": "2019-07-16T10:00", "column": "KW", "scale": 0.001}
    problem = Problem.of(campus(loads={"power_mw": source}), prices_of([30, 30]))
    assert problem.loads["power_mw"] == pytest.approx([13.64135, 13.75242])
    request = wire.request_of(problem)
    del request.chp_loads["power_mw"]
    with pytest.raises(InputError, match="chp_loads has no series"):
        wire.problem_of(request)


def test_loads_come_from_a_file_with_times_which_must_cover_the_plan(tmp_path):
    (tmp_path / "a.csv").write_text("time,air F\n2019-07-16 10:00,95\n2019-07-16 11:00,50\n")
    source = {"file": str(tmp_path / "a.csv"), "scale": 5 / 9, "offset": -160 / 9}
    plant = campus(loads={"ambient_c": source})
    assert Problem.of(plant, prices_of([1, 1])).loads["ambient_c"] == pytest.approx([35, 10])
    with pytest.raises(InputError, match=r"no values of chp\.loads\.ambient_c from .* 12:00"):
        Problem.of(plant, prices_of([1, 1, 1]))


def test_the_summer_of_2012_pays_what_the_thesis_says():
    paid = duty(Emergency(capacity_mw=1.0), ZONE, instant("2012-06-01", ZONE), HOUR, 122 * 24)
    assert round(paid.payment.sum()) == 26_394


@pytest.mark.parametrize(
    ("asked", "obliged"),
    [([11, 2], [8]), ([3, 9, 1], [3, 5]), ([6, 9, 1], [6, 4]), ([2, 2, 9], [2, 2, 4])],
)
def test_calls_oblige_for_eight_hours_and_the_contract_then_ends_at_midnight(asked, obliged):
    events = [(f"2012-06-0{day + 1}T09:00", float(hours)) for day, hours in enumerate(asked)]
    service = Emergency(capacity_mw=1.0, events=events)
    assert [hours for _, hours in deployments(service, ZONE)] == obliged
    sold, called, _ = duty(service, ZONE, instant("2012-06-01", ZONE), HOUR, 96)
    assert (sold.sum(), called.sum()) == (24 * len(obliged), sum(obliged))


def test_the_reserve_is_held_a_day_ahead_sold_in_real_time_and_delivered_unpaid_in_an_event():
    def problem(**emergency):
        plant = campus("sell-only", emergency={"capacity_mw": 6.0, **emergency})
        return studies.with_fixed_units(Problem.of(plant, prices_of([500] * 3)))

    full = solve(problem(capacity_mw=0.0)).columns["grid.power_mw"]
    quiet = studies.settled(problem(), solve, np.array([500.0, 500, 0]))
    assert quiet.problem.position_mw == pytest.approx(full + 6, abs=0.1)
    assert quiet.columns["grid.power_mw"][:2] == pytest.approx(full[:2], abs=0.1)
    assert quiet.costs["emergency_payment"] == pytest.approx(-3 * 6 * 8.7)
    event = problem(events=[("2019-07-16T11:00", 2.0)])
    called = studies.settled(event, solve, np.array([500.0, 500, 0]))
    assert called.columns["grid.power_mw"][2] == pytest.approx(full[2], abs=0.1)
    assert called.costs["emergency_energy"] == pytest.approx(6 * 500)


def test_the_safe_capacity_can_be_held_and_more_cannot():
    on = dict.fromkeys(campus().chp.units, {"mode": "on"})  # noqa: RUF024
    state = PlantState.model_validate({"producers": on})
    problem = Problem.of(campus("sell-only"), prices_of([20] * 2), state=state)
    safe = studies.safe_capacity_mw(problem)
    below, above = studies.over_reserves(problem, solve, [safe - 0.1, safe + 0.1], problem.price)
    assert below.plan.max_violation <= 1e-5
    assert above.plan is None
    assert "lacks" in above.reason
