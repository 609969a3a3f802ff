"""Sites with several buses: against proven optima, the independent audit and another model."""

import json
import subprocess
import sys

import numpy as np
import pytest

from h2twin import Infeasible, load_plant, read_prices, schedule
from h2twin.scheduling import rules
from h2twin.scheduling.fallback import fallback
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin_services.scheduler import wire
from tests.assets.sites import optimum, random_site, site_and_prices
from tests.edge.bench import follow

NL = "data/prices/entsoe_new_NL_2024_hourly.csv"


@pytest.mark.parametrize(
    ("first", "end", "steps", "least", "gap"),
    [
        ("2024-05-08", "2024-05-15", 168, 37_993.60, None),
        ("2024-10-24", "2024-11-03", 241, 92_847.31, 1e-3),
    ],
)
def test_the_harbour_meets_its_optimum(reference, tmp_path, first, end, steps, least, gap):
    harbour = load_plant(file := reference / "cases/harbour.toml")
    prices = read_prices(reference / NL).between(first, end, harbour.timezone)
    plan = schedule(harbour, prices, gap=gap, time_limit_s=280)
    assert plan.bound - 0.01 <= least <= plan.cost + 0.01 <= least * 1.001
    (tmp_path / "plan.csv").write_text(plan.to_csv())
    command = [sys.executable, "-B", reference / "tools/audit_site.py", file, "plan.csv"]
    audit = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert audit == {"steps": steps, "cost": pytest.approx(plan.cost, abs=0.011), "faults": []}


@pytest.mark.parametrize("seed", range(12))
def test_a_site_costs_what_a_plain_model_finds(seed):
    if (least := optimum(*random_site(seed))) is None:
        with pytest.raises(Infeasible):
            schedule(*site_and_prices(seed))
    else:
        plan = schedule(*site_and_prices(seed), gap=0)
        assert (plan.cost, plan.bound) == pytest.approx((least, least), abs=0.01)


@pytest.fixture(scope="module")
def plan():
    return schedule(*site_and_prices(0), gap=0)


@pytest.mark.parametrize("step", [1, 7, 12, 13])
def test_the_rest_of_a_plan_costs_the_same_from_its_state_also_through_the_wire(plan, step):
    problem = plan.problem
    rest = problem.part(step, len(problem), plan.state_at(problem.start + step * problem.step))
    again = solve(wire.problem_of(wire.request_of(rest)), gap=0)
    assert again.cost == pytest.approx(plan.to_frame()["cost"].iloc[step:].sum(), abs=0.01)


@pytest.mark.parametrize(
    ("column", "rule"),
    [
        ("letdown.load", "high balance"),
        ("letdown.load", "hydrogen balance"),
        ("pump.load", "pump: load range"),
        ("pump.load", "warm balance"),
        ("town.sold_mw", "district balance"),
        ("town.sold_mw", "town: rate"),
        ("compressor.starts", "compressor: starts"),
        ("trailers.delivery_kg_per_h", "trailers: amount"),
    ],
)
def test_the_rule_check_sees_a_tampered_plan(plan, column, rule):
    tampered = {**plan.columns, column: plan.columns[column] + 3.0 * (np.arange(24) == 9)}
    assert plan.max_violation < 1e-6
    assert rules.violations(plan.problem, tampered)[rule] > 0.4


def test_a_value_that_is_no_number_breaks_a_rule(plan):
    lost = {**plan.columns, "tank.level_kg": plan.columns["tank.level_kg"] * np.nan}
    assert rules.worst_breach(plan.problem, lost) is not None


@pytest.mark.parametrize("seed", range(4))
def test_a_site_follows_its_plan(seed):
    site, prices = site_and_prices(seed)
    plan = solve(Problem.of(site, prices).part(0, 10, site.complete_state()), gap=0.01)
    trace = follow(plan, seed=seed)
    for name, column, meter in [
        ("pipeline", "delivery_kg_per_h", "delivered_kg"),
        ("town", "sold_mw", "sold_mwh"),
        ("compressor", "load", "full_load_h"),
        ("grid", "power_mw", "energy_mwh"),
    ]:
        planned = plan.columns[f"{name}.{column}"]
        assert trace.per_step_amount(name, meter) == pytest.approx(planned, rel=0.005, abs=0.01)
    assert trace.level_kg("tank")[::360][1:] == pytest.approx(
        plan.columns["tank.level_kg"], abs=0.5
    )
    assert sum(trace.signal(name, "vented_kg")[-1] for name in site.electrolyzer) < 0.3
    if site.converter["compressor"].min_load:
        assert trace.signal("compressor", "starts")[-1] == plan.columns["compressor.starts"].sum()
        loads = trace.signal("compressor", "load")
        assert np.mean(loads[loads > 0] < 0.29) < 0.005


def test_without_prices_a_site_still_serves_every_contract():
    plan = fallback(Problem.of(*site_and_prices(0)))
    assert (plan.status, plan.notes) == ("fallback", ())
    assert plan.max_violation < 1e-6
