import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from h2twin.errors import InputError
from h2twin.models.catalogue import named_model
from h2twin.models.parameter_file import write_parameters
from h2twin.plant import Plant, load_plant, parse_plant
from h2twin.plant.review import doubts
from h2twin.scheduling.problem import Problem
from h2twin.schema.mistakes import validated
from h2twin.schema.twin import LocalFile, Twin
from h2twin.series.prices import read_prices
from h2twin_services.scheduler import wire

EXAMPLE = Path(__file__).parents[2] / "examples/stack-depot.toml"


def text(*lines, model="pem-megawatt"):
    head = f'name = "a"\ntimezone = "UTC"\n[electrolyzer.el.stack]\nmodel = "{model}"\n'
    return head + "\n".join(lines)


def unit(*lines, **options):
    return parse_plant(text(*lines, **options)).electrolyzer["el"]


@pytest.fixture
def prices(tmp_path):
    path = tmp_path / "prices.csv"
    rows = [f"2025-05-08T{hour:02}:00+02:00,{20 + 150 * (6 < hour < 15)}" for hour in range(24)]
    path.write_text("\n".join(["time,price EUR/MWh", *rows]))
    return path


@pytest.mark.parametrize("tolerance", [0.02, 0.005, 0.0005])
def test_the_stated_error_is_the_curves_distance_from_the_published_cubic(tolerance):
    derived = unit(f"curve_tolerance = {tolerance}", "count = 2", model="alkaline-cubic")
    load = np.linspace(0.15, 1, 5000)
    exact_mw = 32 * load * np.polyval([-80.76, 189.04, -135.17, 89.54], load) / 1000
    error = np.abs(np.interp(32 * load, *np.transpose(derived.curve)) / exact_mw - 1).max()
    assert derived.stack.curve().error <= tolerance
    assert derived.stack.curve().error == pytest.approx(error, rel=0.02)
    assert len(derived.curve) <= 2 + 0.4 / tolerance**0.5


def test_the_curve_adds_the_balance_of_plant_to_the_stacks():
    around = "balance_of_plant = { rectifier_efficiency = 0.9, fixed_kw = 50, kwh_per_kg = 2 }"
    model = named_model("pem-megawatt")
    one = model.observe(model.values(temperature_c=70.0))
    rate = 3 * one["hydrogen_kg_per_h"]
    derived = unit("count = 3", around, "operating_point = { temperature_c = 70 }")
    power_mw = (3 * one["power_kw"] / 0.9 + 50 + 2 * rate) / 1000
    assert derived.curve[-1] == pytest.approx((rate, power_mw))


@pytest.mark.parametrize("model", ["pem", "PEM_megawatt", "alkaline"])
def test_no_load_makes_hydrogen_for_less_than_its_heating_value(model):
    rates, powers = np.transpose(unit("min_load = 0.01", model=model).curve)
    assert (1000 * powers / rates).min() > 39.4


def test_parameters_from_a_file_travel_with_the_plant(tmp_path, prices):
    write_parameters(tmp_path / "fit.toml", "pem", {"cells": 100, "contact_ohm_cm2": 0.05})
    lines = ('parameters_file = "fit.toml"', "parameters = { cells = 200 }")
    (tmp_path / "plant.toml").write_text(text(*lines))
    plant = load_plant(tmp_path / "plant.toml")
    (tmp_path / "fit.toml").unlink()
    assert plant == parse_plant(text("parameters = { cells = 200, contact_ohm_cm2 = 0.05 }"))
    assert Plant.model_validate(plant.model_dump()) == plant
    assert wire.problem_of(wire.request_of(Problem.of(plant, read_prices(prices)))).plant == plant


def test_text_from_elsewhere_opens_no_file(tmp_path):
    write_parameters(tmp_path / "fit.toml", "pem", {"cells": 100})
    with pytest.raises(InputError, match="only from a plant file on this computer"):
        unit(f"parameters_file = '{tmp_path / 'fit.toml'}'")


def test_a_users_model_runs_only_from_a_local_plant_file(tmp_path):
    (tmp_path / "own.py").write_text(
        "from h2twin.models.pem import Pem\nclass Own(Pem): pass\n"
        "open(__file__ + '.ran', 'w').close()"
    )
    content = {"model": f"{tmp_path / 'own.py'}:Own", "parameters": {"cells": 7}}
    sent = validated(Twin, content, "request")
    with pytest.raises(InputError, match="only from a plant file"):
        sent.configured()
    assert not (tmp_path / "own.py.ran").exists()
    local = validated(Twin, content, "file", LocalFile(tmp_path))
    assert local.configured().values().cells == 7
    assert local == sent


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("parameters = { area = 5 }", "Did you mean area_cm2"),
        ("parameters = { cells = 0 }", "cells is 0, outside its range"),
        ('parameters = { cells = "4" }', "parameters.cells: write a number"),
        ("operating_point = { temperature_c = 340 }", "temperature_c is 340, outside"),
        ("operating_point = { pressure_barg = 3 }", "cathode_pressure_barg.*not pressure_barg"),
        ("initial = { recent_load = 1 }", "initial takes degradation_v"),
        ("min_load = 1.0", "min_load must be below max_load"),
        ("cout = 2", "Did you mean count"),
        ("[electrolyzer.el]\ncurve = [[1.0, 0.1]]", "curve or stack, not both"),
    ],
)
def test_a_mistake_is_named_once(line, message):
    with pytest.raises(InputError, match=message) as error:
        unit(line)
    assert "mistakes" not in str(error.value)


def test_models_that_give_no_curve_are_refused():
    with pytest.raises(InputError, match="not an electrolyzer; choose from pem"):
        unit(model="own.py:Own")
    with pytest.raises(InputError, match="power must be positive and rise"):
        unit("parameters = { cube_kwh_per_kg = -140 }", model="alkaline-cubic")


def test_too_little_cooling_draws_a_warning():
    assert not list(doubts(parse_plant(text())))
    (warning,) = doubts(parse_plant(text("parameters = { cooling_factor = 0.3 }")))
    assert "kW of cooling" in warning


def test_loading_a_stack_needs_no_solver():
    code = (
        "import sys; from h2twin.plant import load_plant; load_plant(sys.argv[1]); "
        "sys.exit(bool({'casadi', 'scipy', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code, EXAMPLE]).returncode == 0


def test_the_commands_state_the_curves_error(cli, prices, tmp_path):
    stated = f"within {load_plant(EXAMPLE).electrolyzer['pem'].stack.curve().error:.2%}"
    assert stated in cli("check", EXAMPLE).stdout
    assert stated in cli("schedule", EXAMPLE, "--prices", prices, "--report", "r.html").stdout
    assert stated in (tmp_path / "r.html").read_text("utf-8")
    summary = json.loads(cli("schedule", EXAMPLE, "--prices", prices, "--json").stdout)
    assert 0 < summary["derived_curves"]["alkaline"]["error"] <= 0.005


def test_a_schedule_never_replaces_the_fitted_parameters(cli, prices, tmp_path):
    write_parameters(tmp_path / "fit.toml", "pem", {"cells": 100})
    (tmp_path / "plant.toml").write_text(text('parameters_file = "fit.toml"'))
    assert cli("schedule", "plant.toml", "--prices", prices, "--out", "fit.toml").returncode
    assert "cells" in (tmp_path / "fit.toml").read_text()


def test_the_example_delivers_at_the_planned_cost(cli, prices):
    result = json.loads(cli("run", EXAMPLE, "--prices", prices, "--json").stdout)
    assert result["actual_cost"] == pytest.approx(result["planned_cost"], rel=0.01)
    delivered = {name: each["delivered_kg"] for name, each in result["contracts"].items()}
    assert delivered == pytest.approx({"pipeline": 22 * 24, "trailers": 500}, rel=0.01)
