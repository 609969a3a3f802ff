import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

from h2twin import Prices, schedule
from h2twin.design.combined_cycle.dynamics import StateSpace
from h2twin.design.designer import design
from h2twin.design.reader import study_from
from h2twin.errors import InputError
from h2twin.models import co2_train
from h2twin.plant import parse_plant
from h2twin.report.design import design_report

MODEL = Path(__file__).parents[3] / "examples/combined-cycle-model.json"
NO_HYDROGEN = {"electrolyzer": {"least_mw": 0, "most_mw": 0}}


def study(tax=150, **tables):
    gas = {"price_per_mwh": 16.7, "co2_tax_per_t": tax}
    return study_from({"kind": "combined-cycle", "name": "c", "gas": gas} | tables)


def prices(values):
    return Prices(datetime(2025, 1, 6, tzinfo=UTC), timedelta(hours=1), np.array(values, float))


def test_at_full_load_it_is_netls_plant_with_capture():
    result = design(study(**NO_HYDROGEN), prices([100] * 24))
    table = result.tables["operation"]
    assert -table["grid.power_mw"][-1] == pytest.approx(640, rel=0.005)  # B31B.95
    assert sum(result.figures["investment"].values()) == pytest.approx(1_105.8e6, rel=0.005)
    assert table["generator.power_mw"][:2] == pytest.approx([450, 727])  # the ramp


def test_the_surrogates_give_plausible_duties():
    assert co2_train.compression_mj_per_kmol(1.0, 0.75) == pytest.approx(
        3.19 + 3.248 + 2.727 + 2.207
    )
    assert co2_train.cooling_mj_per_kmol(0.1, 0.75) > 0
    dried = co2_train.drying(50, 40, 1.4, 2.8, 40)
    assert dried.moisture_ppmw == pytest.approx(130, rel=0.1)  # section 3.1.1
    assert dried.co2_passed_share + dried.co2_lost_share == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("tax", [20, 95, 150])
def test_no_capture_size_on_a_grid_beats_the_design(tax):
    market = prices(([45] * 8 + [130] * 16) * 2)
    free = design(study(tax, **NO_HYDROGEN), market).figures
    fixed = [
        design(study(tax, **NO_HYDROGEN, capture={"least_t_per_h": t, "most_t_per_h": t}), market)
        for t in (0, 60, 107, 170, 233)
    ]
    best = max(each.figures["full_year_objective"] for each in fixed)
    assert best <= free["bound"] + 1
    assert free["full_year_objective"] >= best - 0.002 * abs(best)
    assert tax == 95 or (free["capture_t_per_h"] > 200) == (tax == 150)


def test_balances_hold_when_hydrogen_pays_and_schedule_agrees():
    market = prices(([-30] * 6 + [120] * 8 + [400] * 4 + [120] * 6) * 4)
    cheap = {"cost_per_mw": 1e5, "base_cost": 0}
    result = design(study(electrolyzer=cheap, cycle={"buys_power": True}), market, days=2)
    column = {name: np.array(values) for name, values in result.tables["operation"].items()}
    made, burned = column["electrolyzer.production_kg_per_h"], column["generator.hydrogen_kg_per_h"]
    power, gas = column["generator.power_mw"], column["generator.gas_mw"]
    captured, released = column["generator.captured_t_per_h"], column["generator.released_t_per_h"]
    assert burned.sum() > 1000
    assert (made * burned).max() < 1e-3
    assert np.cumsum(made - burned) == pytest.approx(column["store.level_kg"], abs=1e-3)
    fuel = np.where(power > 0, np.interp(power, [290, 727], [560, 1223.8]), 0)
    assert gas + burned * 119.96 / 3600 == pytest.approx(fuel)
    assert (burned <= 0.2 * (burned + gas * 3600 / 47.2) + 1e-6).all()
    assert captured + released == pytest.approx(0.2032 * gas)
    assert (captured <= 0.95 * 0.2032 * gas + 1e-6).all()
    used = column["generator.capture_mw"] + column["electrolyzer.power_mw"]
    assert column["grid.power_mw"] == pytest.approx(used - power)

    cash = result.figures["cash_per_year"]
    plan = schedule(parse_plant(result.files["plant.toml"], "plant.toml"), market)
    assert -plan.cost == pytest.approx((sum(cash.values()) - cash["upkeep"]) * 4 / 365, rel=1e-3)
    assert 0 <= result.figures["gap"] < 0.01
    assert "To capture" in design_report(result)


def test_it_buys_no_power_unless_it_may():
    result = design(study(), prices([-30] * 12 + [120] * 12))
    assert max(result.tables["operation"]["grid.power_mw"]) <= 1e-6


def test_a_state_space_model_lags_as_its_simulation_does():
    content = json.loads(MODEL.read_text()) | {"b": [[0.05, 0.05], [0.002, 0.0018]]}
    model = StateSpace.model_validate(content)
    gas, hydrogen = np.array([0, 800, 1000, 600, 0, 700.0]), np.array([0, 0, 200, 50, 0, 0.0])
    fuel = np.repeat(np.column_stack([gas - model.curve[0][1], hydrogen])[1:4], 900, axis=0)
    system = (content["a"], content["b"], content["c"], [[0, 0]])
    exact = 290 + lsim(system, fuel, np.arange(2700.0), interp=False)[1].reshape(3, -1).mean(axis=1)
    power = model.mean_power_mw(gas, hydrogen, 900)
    assert power[1:4] == pytest.approx(exact, abs=0.25)
    assert power[0] == power[4] == 0


def test_a_users_model_sets_the_curve_and_its_lag_is_valued(tmp_path):
    path = tmp_path / "model.json"
    content = json.loads(MODEL.read_text()) | {"power_mw": 400, "fuel_mw": 700, "min_power_mw": 200}
    path.write_text(json.dumps(content))
    result = design(study(cycle={"state_space": str(path)}), prices([0] * 12 + [150] * 12))
    curve = parse_plant(result.files["plant.toml"], "plant.toml").generator["generator"].curve
    assert np.array(curve) == pytest.approx(np.array([[200, 700 - 200 / 0.658], [400, 700]]))
    assert result.figures["approximations"]["plant_dynamics"]["npv_change"] < 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": [[0.9, 0], [0, 0.9]]}, "not stable"),
        ({"c": [[1, 2, 3]]}, "c must have 1 rows of 2"),
        ({"c": [[430, 228]]}, "must be in MW"),
    ],
)
def test_a_wrong_model_is_refused(tmp_path, change, message):
    path = tmp_path / "model.json"
    path.write_text(json.dumps(json.loads(MODEL.read_text()) | change))
    with pytest.raises(InputError, match=message):
        design(study(cycle={"state_space": str(path)}), prices([50] * 24))
