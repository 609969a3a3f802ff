import csv
import json
import shlex
import tomllib
from pathlib import Path

import pytest

from h2twin import load_model, load_surrogate
from h2twin.models.parameter_file import read_parameters

OWN = Path(__file__).parents[2] / "examples" / "own_model.py"
NORCE = (
    "--column current_a=PS-I-MON --column cell_voltage_v=CV-mean --column temperature_c=T-ELY-CH1 "
    "--column cathode_pressure_barg=H-P1 --column anode_pressure_barg=O-P1 --set area_cm2=12.5"
)


@pytest.fixture
def result(cli):
    def run(*arguments, options=""):
        done = cli(*arguments, *shlex.split(options), "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.mark.parametrize("step", ["", "--step 1s"])
def test_the_norce_stack_is_predicted_within_25_mv(result, reference, step):
    found = result(
        "fit", "pem", reference / "data/lab/pem_norce_current_sweep.csv", options=f"{NORCE} {step}"
    )
    assert found["validation_rmse"]["cell_voltage_v"] < 0.025
    assert found["rows_used"] > 16_500
    assert found["rows_used"] + sum(found["left_out"].values()) == 32_401
    assert found["parameters"]["contact_ohm_cm2_per_bar"]["low"] > 0


def test_the_lani5_isotherms_give_the_known_heat_of_reaction(result, reference):
    options = (
        "--column loading_mass_percent=mass --column pressure_bar=pressure "
        "--column temperature_k=Temp --column desorbing=Abs/Des=Des"
    )
    found = result(
        "fit", "hydride-isotherm", reference / "data/lab/lani5_pct_isotherms.csv", options=options
    )
    heat = found["parameters"]["desorption_heat_j_per_mol"]
    assert 27_000 < heat["low"] < 30_800 < heat["high"] < 34_000
    assert found["validation_r2"]["pressure_bar"] > 0.85


def test_the_three_ab2_runs_share_one_rate_law(result, reference):
    options = (
        "--column reacted_fraction=Alpha --set reacted_fraction=0 "
        "--set temperature_k=283.15,293.15,303.15 --set pressure_bar=18.4,25.2,33.7 "
        "--free absorption_rate_per_s,absorption_activation_j_per_mol,absorption_order "
        "--free absorption_plateau_bar,absorption_heat_j_per_mol"
    )
    found = result(
        "fit", "hydride-kinetics", *sorted(reference.glob("data/lab/ab2_*")), options=options
    )
    assert found["rows_used"] == 780
    assert found["validation_rmse"]["reacted_fraction"] < 0.025


def test_a_simulated_rig_of_ones_own_is_recovered_and_reported(result, tmp_path, page):
    (tmp_path / "in.csv").write_text("Time (min);Heater [W]\n0;2,5\n5;0,5\n10;2\n15;2\n")
    result(
        "simulate",
        OWN,
        "in.csv",
        options="--step 2s --set lag_s=30 --set area_m2=0.002 --noise --out run",
    )
    log = (tmp_path / "run/log.csv").rename(tmp_path / "<b>log.csv")
    found = result("fit", OWN, log, options="--set area_m2=0.002 --out fit")
    assert found["synthetic"]
    assert found["parameters"]["lag_s"]["value"] == pytest.approx(30, rel=0.03)
    written = read_parameters(tmp_path / "fit/parameters.toml", load_model(str(OWN)))
    assert written == {"area_m2": 0.002} | {n: e["value"] for n, e in found["parameters"].items()}
    rows = list(csv.DictReader((tmp_path / "fit/predictions.csv").read_text().splitlines()[1:]))
    assert [float(row["time_s"]) for row in rows] == list(range(0, 901, 2))

    result("fit", OWN, log, options="--parameters fit/parameters.toml --free lag_s --out again")
    assert (
        tomllib.loads((tmp_path / "again/parameters.toml").read_text())["parameters"].keys()
        == written.keys()
    )
    for folder, charts in (("run", 2), ("fit", 2)):
        page.goto((tmp_path / folder / "report.html").as_uri())
        assert page.locator(".js-plotly-plot").count() == charts
        assert "synthetic" in page.inner_text("body")
    assert "<b>log.csv" in page.inner_text("header")


def test_a_surrogate_of_a_model_can_be_sampled_again_as_a_table(result, tmp_path, page):
    options = "--input current_a=10:60 --input temperature_c=30:80 --output cell_voltage_v --out s"
    found = result("surrogate", "pem", options=options)
    model, point = load_model("pem"), {"current_a": 33.0, "temperature_c": 61.0}
    exact = model.observe(model.values(**point))["cell_voltage_v"]
    assert load_surrogate(tmp_path / "s/surrogate.json")(**point)[
        "cell_voltage_v"
    ] == pytest.approx(exact, abs=1e-3)
    again = result(
        "surrogate", "s/samples.csv", options="--input current --input temp --output volt"
    )
    assert again["validation_rmse"] == pytest.approx(found["validation_rmse"], rel=1e-4)
    last = result(
        "simulate", "s/surrogate.json", options="--set current_a=33 --set temperature_c=61"
    )
    assert last["columns"]["cell_voltage_v"]["last"] == pytest.approx(exact, abs=1e-3)
    page.goto((tmp_path / "s/report.html").as_uri())
    assert "(chosen)" in page.inner_text("body")


def test_models_are_listed_with_their_quantities(result, cli):
    assert "pem" in result("models")["models"]
    assert result("models", OWN)["outputs"]["loss_w"]["high"] is None
    assert "1 to 600" in cli("models", OWN).stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit pem log.csv --set area_cm2", "NAME=VALUE"),
        ("fit pem log.csv --step fast", "duration such as 1s"),
        ("fit pem log.csv --column current=I", "Did you mean current_a"),
        ("simulate pem log.csv --out .", "would be replaced"),
        ("simulate pem --duration 1min --out log.csv", "is a file"),
        ("surrogate log.csv", "needs --input and --output"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(cli, tmp_path, command, message):
    (tmp_path / "log.csv").write_text("I,U\n1,2\n")
    done = cli(*command.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [
        ("log.csv", "I,U\n1,2\n")
    ]
