"""The exported file and the Pyomo model, against other solvers and optima worked out by hand."""

import re
import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyomo
import pytest

from h2twin import (
    H2TwinError,
    Infeasible,
    InputError,
    Status,
    load_plant,
    read_prices,
    schedule,
    to_pyomo,
)
from h2twin.examples import DEPOT
from h2twin.milp import formats, names
from h2twin.milp.model import Model
from h2twin.scheduling import open_model
from h2twin.scheduling.export import export
from h2twin.scheduling.problem import Problem
from h2twin.series.synthetic import synthetic_prices
from tests.scheduling.cases import plant, prices, series
from tests.scheduling.chp.campus import campus, prices_of

MANUAL = Path(__file__).parents[2] / "docs/open-model.md"
UNIT = {"curve": [[10, 0.5], [40, 2]], "hot_start": {"cost": 8}}
SMALL = {
    "electrolyzer": {"el": UNIT},
    "storage": {"tank": {"capacity_kg": 100, "initial_kg": 50}},
    "contract": {"pipe": {"kg_per_h": 20, "price_per_kg": 3}},
}
PRICES = prices([10, 90])
OPTIMUM = 2 * 10 + 8 - 40 * 3
"""All 40 kg in the cheap hour, one start, and the contract's income."""


def read_by_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 0.0)
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    solver.run()
    return solver


def optimum_by_cbc(program, path):
    output = subprocess.run([program("cbc"), path, "solve"], capture_output=True, text=True).stdout
    assert "###" not in output, output
    return float(re.search(r"Objective value: +(\S+)", output)[1])


def solved(model):
    return model.to_plan(pyomo.SolverFactory("appsi_highs").solve(model))


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_awkward_names_stay_apart_and_two_solvers_find_the_optimum(tmp_path, program, suffix):
    idle = {"capacity_kg": 0, "initial_kg": 0}
    tanks = ["tank a", "tank_a", "tänk-a", "水槽", "2nd", "inflow", "x" * 59 + "1", "x" * 59 + "2"]
    site = plant(**SMALL | {"storage": SMALL["storage"] | dict.fromkeys(tanks, idle)})
    export(Problem.of(site, PRICES), path := tmp_path / f"model{suffix}")
    solver = read_by_highs(path)
    assert solver.getObjectiveValue() == pytest.approx(OPTIMUM)
    assert optimum_by_cbc(program, path) == pytest.approx(OPTIMUM)
    values = dict(zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True))
    assert values["el.production_kg_per_h(0)"] == pytest.approx(40)
    assert len([name for name in values if name.endswith(".level_kg(1)")]) == 1 + len(tanks)
    assert {"tank_a.level_kg(0)", "tank_a~2.level_kg(0)", "_2nd.level_kg(0)"} <= values.keys()
    assert "bus.hydrogen.balance(1)" in solver.getLp().row_names_
    assert 'tank_a~2 stands for "tank a"' in path.read_text("ascii")


@pytest.mark.parametrize("lines", [formats.mps_lines, formats.lp_lines])
def test_every_form_of_row_and_bound_is_written(tmp_path, program, lines):
    model = Model(1)
    free, whole = model.variable(-np.inf, np.inf), model.variable(-7, np.inf, integer=True)
    negative, _ = model.variable(-np.inf, -2), model.variable(1, 2)
    model.within(-3.5, free, 4.0)
    model.within(1.5, whole, 6.5)
    model.within(-np.inf, free + whole, np.inf)
    model.within(-1.0, model.constant(), 1.0)
    columns, rows = (
        names.portable_names(each, {}) for each in (model.variable_families(), model.row_families())
    )
    path = tmp_path / ("a.mps" if lines is formats.mps_lines else "a.lp")
    text = lines(model.minimising([free - whole - negative + 100]), columns, rows, [])
    path.write_text("\n".join([*text, ""]))
    assert read_by_highs(path).getObjectiveValue() == pytest.approx(-3.5 - 6 + 2 + 100)
    assert optimum_by_cbc(program, path) == pytest.approx(-3.5 - 6 + 2 + 100)


def test_a_day_of_the_harbour_costs_the_same_by_every_path(reference, tmp_path, program):
    site = load_plant(reference / "cases/harbour.toml")
    day = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    day = day.between("2024-05-12", "2024-05-13", site.timezone)
    direct = schedule(site, day, gap=0)
    export(direct.problem, path := tmp_path / "harbour.mps")
    assert optimum_by_cbc(program, path) == pytest.approx(direct.cost, abs=0.01)
    model = to_pyomo(site, day)
    plan = model.to_plan(pyomo.SolverFactory("cbc", executable=program("cbc")).solve(model))
    assert (plan.cost, plan.method) == (pytest.approx(direct.cost, abs=0.01), "external")
    unreachable = plan.columns.keys() - {name for name, _ in model.column}
    assert unreachable == {"letdown.starts", "heat_pump.starts"}


def test_a_combined_plant_is_exported_as_a_lower_bound_and_has_no_pyomo_model(tmp_path):
    site, hours = campus(), prices_of([30, 40])
    assert "outer approximation" in export(Problem.of(site, hours), path := tmp_path / "chp.mps")
    cost = schedule(site, hours).cost
    assert 0.95 * cost < read_by_highs(path).getObjectiveValue() <= cost + 1e-6
    with pytest.raises(InputError, match="nonlinear"):
        to_pyomo(site, hours)


def test_the_command_exports_an_impossible_site_and_never_over_an_input(cli, tmp_path):
    text = 'name = "a"\ntimezone = "UTC"\n[electrolyzer.el]\ncurve = [[10, 0.5], [200, 10]]\n'
    (tmp_path / "a.lp").write_text(text + "[contract.pipe]\nkg_per_h = 190\n[grid]\nlimit_mw = 9")
    (tmp_path / "p.csv").write_text("start_utc,price\n2025-01-06T00:00Z,10\n2025-01-06T01:00Z,90\n")
    command = ("schedule", "a.lp", "--prices", "p.csv", "--export")
    assert "is an input" in cli(*command, "a.lp").stderr
    assert "raising grid.limit_mw to 9.5 MW" in cli(*command, "model.mps").stderr
    status = read_by_highs(tmp_path / "model.mps").getModelStatus()
    assert status == highspy.HighsModelStatus.kInfeasible
    summary = cli(*command, "model.lp", "--best-effort")
    assert "The grid's 9 MW binds" in summary.stderr
    assert re.search(r"Method +mixed-integer", summary.stdout)
    assert re.search(r"Grid +18.0 MWh drawn, at up to 9.00 MW", summary.stdout)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.mps or \.lp"):
        export(Problem.of(plant(**SMALL), PRICES), tmp_path / "model.txt")


def test_a_constraint_of_the_user_changes_the_plan():
    model = to_pyomo(plant(**SMALL), PRICES)
    assert isinstance(model, pyomo.ConcreteModel)
    assert solved(model.clone()).cost == pytest.approx(OPTIMUM)
    model.cap = pyomo.Constraint(expr=model.column["grid.power_mw", 0] <= 1.5)
    plan = solved(model)
    assert plan.columns["el.production_kg_per_h"] == pytest.approx([30, 10])
    assert (plan.cost, plan.status) == (pytest.approx(15 + 45 + 8 - 120), Status.OPTIMAL)
    assert model.to_plan().status is Status.FEASIBLE


def test_a_cost_term_of_the_user_steers_the_plan_but_is_not_its_cost():
    model = to_pyomo(plant(**SMALL), PRICES)
    model.objective.expr += 100 * model.column["grid.power_mw", 0]
    plan = solved(model)
    assert (plan.cost, plan.status) == (pytest.approx(180 + 8 - 120), Status.FEASIBLE)
    assert plan.bound <= OPTIMUM + 1e-6


def test_power_that_is_demanded_is_drawn_on_the_curve_and_deliveries_stay_where_they_are_put():
    unit = {"curve": [[10, 0.5], [20, 1], [40, 3]]}
    site = plant(**SMALL | {"electrolyzer": {"el": unit}, "contract": {"t": {"kg_per_day": 240}}})
    model = to_pyomo(site, prices([50, 50]))
    model.draw = pyomo.Constraint(expr=model.column["el.power_mw", 0] >= 2)
    model.late = pyomo.Constraint(expr=model.column["t.delivery_kg_per_h", 0] == 0)
    model.objective.expr += model.column["tank.level_kg", 1]
    plan = solved(model)
    assert plan.columns["el.production_kg_per_h"] == pytest.approx([30, 0])
    assert plan.columns["t.delivery_kg_per_h"] == pytest.approx([0, 20])


def test_every_column_of_a_generator_wind_and_a_battery_can_be_named():
    turbine = {"curve": [[2, 5], [10, 25]], "gas_price_per_mwh": 10, "gas_co2_t_per_mwh": 0.2}
    site = plant(
        generator={"gt": turbine},
        renewable={"wind": {"capacity_mw": 2, "profile": ""}},
        battery={"b": {"capacity_mwh": 1, "power_mw": 1, "initial_mwh": 0}},
    )
    model = to_pyomo(site, prices([100, 90]), profiles={"wind": series([1, 0.5])})
    released = sum(model.column["gt.released_t_per_h", t] for t in model.steps)
    model.co2 = pyomo.Constraint(expr=released <= 7)
    plan = solved(model)
    assert plan.columns["gt.power_mw"] == pytest.approx([10, 4])
    assert plan.columns.keys() == {name for name, _ in model.column}


def test_no_plan_comes_of_a_model_that_is_unsolved_stale_or_breaks_a_rule():
    model = to_pyomo(plant(**SMALL), PRICES)
    with pytest.raises(InputError, match="no solution"):
        model.to_plan()
    solved(model)
    model.later = pyomo.Constraint(expr=model.column["el.power_mw", 0] <= 1)
    with pytest.raises(InputError, match="your constraint later"):
        model.to_plan()
    model.row["bus.hydrogen.balance", 1].deactivate()
    with pytest.raises(H2TwinError, match=r"breaks a rule \(hydrogen balance"):
        solved(model)


def test_free_power_that_a_dropped_row_gives_is_refused():
    model = to_pyomo(plant(**SMALL), PRICES)
    model.row["bus.power.balance", 0].deactivate()
    with pytest.raises(H2TwinError, match=r"grid\.power_mw is 0 .* the plant gives 2"):
        solved(model)


def test_a_demand_that_nothing_serves_is_refused_before_any_solver_sees_it():
    cut_off = {"bus": {"high": {"carrier": "hydrogen"}}}
    cut_off["contract"] = {"pipe": {"bus": "high", "kg_per_h": 1}}
    with pytest.raises(Infeasible, match=r"bus\.high\.balance"):
        to_pyomo(plant(**SMALL | cut_off), PRICES)


def test_the_verdict_of_a_solver_that_found_nothing_is_passed_on():
    model = to_pyomo(plant(**SMALL), PRICES)
    solved(model)
    for step in model.steps:
        model.variable["grid.import_mw", step].setub(0)
    results = pyomo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
    with pytest.raises(Infeasible):
        model.to_plan(results)


def test_pyomo_is_optional(monkeypatch):
    code = "import sys; from h2twin import schedule, to_pyomo; sys.exit('pyomo' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setattr(open_model, "find_spec", lambda _: None)
    with pytest.raises(H2TwinError, match=r"h2twin\[pyomo\]"):
        to_pyomo(plant(**SMALL), PRICES)


def test_the_example_of_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(DEPOT.read_text())
    made = synthetic_prices("2025-05-09", 3)
    times = (f"{made.start + at * made.step:%Y-%m-%dT%H:%MZ}" for at in range(len(made)))
    rows = (f"{time},{price}" for time, price in zip(times, made.values, strict=True))
    Path("synthetic-prices.csv").write_text("\n".join(["start_utc,price", *rows]))
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], scope := {})
    plan = scope["plan"]
    evening = [17 <= time.hour < 20 for time in plan.problem.local_times]
    assert plan.columns["grid.power_mw"][evening].min() >= 1 - 1e-6
    assert plan.status is Status.OPTIMAL
