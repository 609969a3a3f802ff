"""A kind of asset that no source file knows."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from h2twin import InputError, load_plant, schedule
from h2twin.plant import parse_plant
from h2twin.scheduling import rules
from h2twin.scheduling.problem import Problem
from h2twin.series.export import write_series
from h2twin_services.scheduler import wire
from tests.scheduling.cases import prices

ROOT = Path(__file__).parents[2]
PLANT, PLUGIN = ROOT / "examples/own-asset.toml", ROOT / "examples/own_asset.py"


def test_the_example_is_short_and_no_source_file_names_its_kind():
    sources = [f for top in ("h2twin", "edge", "services") for f in (ROOT / top).rglob("*.py")]
    assert len(PLUGIN.read_text().splitlines()) <= 100
    assert len(sources) > 100
    assert not [file for file in sources if "cryostore" in file.read_text().lower()]


def test_it_is_planned_and_its_own_rules_are_checked():
    plan = schedule(load_plant(PLANT), prices([10, 200]))
    assert plan.columns["el1.production_kg_per_h"] == pytest.approx([70, 0], abs=0.1)
    assert plan.columns["grid.power_mw"][0] == pytest.approx(0.55 + 3.75 * 6 / 7 + 0.35, abs=0.01)
    tampered = {**plan.columns, "liquid.level_kg": plan.columns["liquid.level_kg"] + np.eye(2)[0]}
    assert rules.violations(plan.problem, tampered)["liquid: balance"] == pytest.approx(1)


def test_it_is_checked_run_and_shown(cli, tmp_path):
    write_series(tmp_path / "prices.csv", prices([10, 200, 20, 150]))
    assert "cryostore" in cli("check", PLANT).stdout
    figures = json.loads(cli("run", PLANT, "--prices", "prices.csv", "--out", "o", "--json").stdout)
    assert figures["actual_cost"] == pytest.approx(figures["planned_cost"], rel=0.005)
    assert figures["delivered_kg"] == pytest.approx(4 * 35, rel=0.002)
    assert "liquid.evaporated_kg_per_h" in (tmp_path / "o/actual.csv").read_text()
    assert "liquid" in (tmp_path / "o/report.html").read_text()


def test_a_plant_that_is_sent_runs_no_code(tmp_path):
    shutil.copy(PLANT, tmp_path)
    plugin, trace = tmp_path / "own_asset.py", tmp_path / "ran"
    plugin.write_text(PLUGIN.read_text())
    request = wire.request_of(Problem.of(load_plant(tmp_path / PLANT.name), prices([10])))
    plugin.write_text(f"{PLUGIN.read_text()}\nopen({str(trace)!r}, 'w').close()\n")
    assert str(plugin) in request.plant_json
    with pytest.raises(InputError, match=r"'cryostore' is not known here.*--plugin"):
        wire.problem_of(request)
    with pytest.raises(InputError, match="'cryostore' is not known here"):
        parse_plant(PLANT.read_text().replace("own_asset.py", plugin.as_posix()))
    assert not trace.exists()
    load_plant(tmp_path / PLANT.name)
    assert trace.exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            PLANT,
            "max_kg_per_h",
            "max_kg",
            "liquid.max_kg is not a known key. Did you mean max_kg_per_h",
        ),
        (PLANT, '["own_asset.py"]', '["absent.py"]', "Cannot load"),
        (PLANT, '["own_asset.py"]', '"own_asset.py"', "a list of files"),
        (PLUGIN, 'KIND = "cryostore"', 'KIND = "storage"', "not in use"),
        (PLUGIN, "def check(", "def chek(", "lacks the method check"),
        (PLUGIN, "import numpy as np", "import nmpy", "ModuleNotFoundError"),
    ],
)
def test_a_mistake_is_named(tmp_path, file, old, new, cause):
    for each in (PLANT, PLUGIN):
        text = each.read_text()
        (tmp_path / each.name).write_text(text.replace(old, new) if each == file else text)
    with pytest.raises(InputError, match=cause):
        load_plant(tmp_path / PLANT.name)
