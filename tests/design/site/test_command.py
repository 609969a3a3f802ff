"""`h2twin design` on a plant file, in the process and through the service."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from h2twin import InputError, load_plant, schedule
from h2twin.design.designer import design, gather
from h2twin.design.reader import load_study
from h2twin.design.study import Inputs
from h2twin.plant import parse_plant
from h2twin_services.design import wire
from h2twin_services.design.client import DesignClient
from h2twin_services.design.service import serving_design
from h2twin_services.runtime.plants import serve_plugins
from tests.design.site.cases import PLAIN, PLAIN_COST, cheap_mornings, series_file, sized, study_of

EXAMPLES = Path(__file__).parents[3] / "examples"
WITH_A_FILE = PLAIN.replace("kg_per_h = 20", 'kg_per_h = { file = "pipe.csv" }  # nominated')


@pytest.fixture
def folder(tmp_path):
    series_file(tmp_path / "prices.csv", cheap_mornings().values)
    series_file(tmp_path / "pipe.csv", [20])
    (tmp_path / "site.toml").write_text(WITH_A_FILE)
    return tmp_path


def test_the_written_plant_file_keeps_its_comments_and_finds_its_files(cli, folder):
    done = cli("design", "site.toml", "--prices=prices.csv", "--out=a/b", "--json")
    assert json.loads(done.stdout)["full_year_objective"] == pytest.approx(PLAIN_COST)
    text = (folder / "a/b/plant.toml").read_text()
    assert 'kg_per_h = { file = "../../pipe.csv" }  # nominated' in text
    assert 'name = "plain"  # by the quay' in text
    assert schedule(load_plant(folder / "a/b/plant.toml"), cheap_mornings()).cost == pytest.approx(
        480
    )
    assert "What to build" in (folder / "a/b/report.html").read_text()
    again = cli("design", "a/b/plant.toml", "--prices=prices.csv", "--out=a/b")
    assert again.returncode
    assert (folder / "a/b/plant.toml").read_text() == text


def test_a_sweep_varies_the_keys_of_the_plant_file(cli, folder):
    vary = "--vary=electrolyzer.el.invest.capacity_mw.cost=1e6,9e6"
    done = cli("design", "site.toml", "--prices=prices.csv", vary, "--out=out", "--json")
    costs = [case["result"]["objective"] for case in json.loads(done.stdout)["cases"]]
    assert costs == pytest.approx([PLAIN_COST, 900_000 + 8760 * 55])


def test_the_service_gets_the_series_with_the_request(folder):
    study = load_study(folder / "site.toml")
    inputs = gather(study, cheap_mornings())
    (folder / "pipe.csv").rename(folder / "moved.csv")
    with serving_design() as address:
        client = DesignClient(str(address))
        result = client.design(study, inputs)
        (folder / "moved.csv").rename(folder / "pipe.csv")
        with pytest.raises(InputError, match=r"needs a series under 'contract\.pipe\.kg_per_h'"):
            client.design(study, Inputs(cheap_mornings()))
    assert result.figures["full_year_objective"] == pytest.approx(PLAIN_COST)
    assert result.files == design(study, inputs).files


def test_a_request_has_only_the_kinds_that_the_service_was_started_with(monkeypatch):
    monkeypatch.setenv("H2TWIN_PLUGINS", "[]")
    study = load_study(EXAMPLES / "own-asset.toml")
    request = wire.request_of(study, Inputs(cheap_mornings()), None, None)
    with pytest.raises(InputError, match="Start the service with --plugin"):
        wire.study_of(request)
    serve_plugins([EXAMPLES / "own_asset.py"])
    assert "liquid" in wire.study_of(request).plant.assets


def test_what_needs_an_asset_that_is_not_built_is_left_out_too(tmp_path):
    reserve = '[reserve.afrr]\ndirection = "up"\nprice_per_mw_h = 1\nduration_h = 1\n'
    result = sized(tmp_path, PLAIN.replace("cost = 100,", "cost = 1e6,") + reserve)
    assert list(parse_plant(result.files["plant.toml"]).assets) == ["el", "pipe", "grid"]
    assert "Left out of the plant file: tank, afrr." in result.notes


def test_a_chp_plant_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\[chp\] table.*cannot be sized"):
        study_of(tmp_path, (EXAMPLES / "campus-chp.toml").read_text())


def test_the_sized_harbour_passes_the_independent_audit(reference, cli, tmp_path):
    shutil.copytree(reference / "data/sites", tmp_path / "data/sites")
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases/harbour.toml").write_text(
        (reference / "cases/harbour.toml").read_text()
        + """
[electrolyzer.el1.invest.count]
cost = 1e6
min = 2
max = 3
[converter.compressor.invest.hydrogen_kg_per_h]
cost = 4000
max = 400
[storage.tank.invest.capacity_kg]
cost = 500
max = 20000
[ppa.wind.invest.capacity_mw]
cost = 0
max = 20
"""
    )
    prices = reference / "data/prices/entsoe_new_NL_2024_hourly.csv"
    days = ("--from=2024-10-28", "--to=2024-10-29", "--time-limit=20")
    assert (
        cli("design", "cases/harbour.toml", "--prices", prices, *days, "--out=out").returncode == 0
    )
    audit = [sys.executable, reference / "tools/audit_site.py", "plant.toml", "schedule.csv"]
    done = subprocess.run(audit, cwd=tmp_path / "out", capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
