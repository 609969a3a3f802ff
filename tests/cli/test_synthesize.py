import json
import os
import re
import shutil
from pathlib import Path

from h2twin.control.law import load_law
from tests.control.rigs import EXAMPLES, TANK, edited, example

BAD_TANK = edited(TANK, ("[[0.2, -0.1]]", "[[0.03, -0.01]]"))


def test_the_pod_gives_its_figures_its_law_its_c_and_its_report(cli, tmp_path):
    result = cli("synthesize", EXAMPLES / "hydride-pod.toml", "--out", "out", "--json")
    figures = json.loads(result.stdout)
    assert result.returncode == 0
    assert figures["regions"] > 1
    assert {"peak_temperature_k", "fill_time_s", "optimal_fill_time_s"} < set(figures["validation"])
    checksum = load_law(tmp_path / "out/law.json").checksum
    assert checksum == figures["checksum"] == example("hydride-pod").law.checksum
    assert checksum in (tmp_path / "out/controller.h").read_text()
    assert (tmp_path / "out/report.html").exists()


def test_the_number_of_threads_does_not_change_the_law(cli):
    threads = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    result = cli("synthesize", EXAMPLES / "pem-rig.toml", "--out", "out", "--json", env=threads)
    assert json.loads(result.stdout)["checksum"] == example("pem-rig").law.checksum


def test_a_failed_law_is_not_written_and_leaves_a_good_one_alone(cli, tmp_path):
    (tmp_path / "good.toml").write_text(TANK)
    (tmp_path / "bad.toml").write_text(BAD_TANK)
    assert "passed" in cli("synthesize", "good.toml", "--out", "out").stdout
    before = {each.name: each.read_bytes() for each in (tmp_path / "out").iterdir()}
    result = cli("synthesize", "bad.toml", "--out", "out", "--json")
    assert result.returncode == 1
    assert "must settle" in result.stderr
    assert json.loads(result.stdout)["checksum"] is None
    after = {each.name: each.read_bytes() for each in (tmp_path / "out").iterdir()}
    assert after.items() >= before.items()
    assert after.keys() - before.keys() == {"failed-report.html", "failed-responses.csv"}


def test_of_two_controlled_rigs_one_must_be_named(cli, tmp_path):
    second = TANK[TANK.index("[rig.tank]") :].replace("rig.tank", "rig.other")
    (tmp_path / "two.toml").write_text(TANK + second)
    assert "tank, other" in cli("synthesize", "two.toml", "--out", "out").stderr
    assert not (tmp_path / "out").exists()
    assert cli("synthesize", "two.toml", "--out", "out", "--rig", "other").returncode == 0
    assert load_law(tmp_path / "out/law.json").rig == "other"


def test_the_documented_plant_file_gives_a_law_from_the_measured_dryer(cli, tmp_path, reference):
    page = (Path(__file__).parents[2] / "docs/control.md").read_text()
    text = next(each for each in re.findall(r"```toml\n(.*?)```", page, re.S) if "dryer" in each)
    (tmp_path / "lab.toml").write_text(text)
    shutil.copy(reference / "data/lab/daisy_hair_dryer.dat", tmp_path / "dryer.dat")
    figures = json.loads(cli("synthesize", "lab.toml", "--out", "out", "--json").stdout)
    assert figures["failures"] == []
    assert figures["validation"]["plant"] == "linear model"


def test_identify_writes_a_model_and_a_report(cli, tmp_path, reference):
    log = reference / "data/lab/daisy_hair_dryer.dat"
    result = cli(
        "identify", log, "--input", 1, "--output", 2, "--step", "1s", "--out", "o", "--json"
    )
    figures = json.loads(result.stdout)
    assert json.loads((tmp_path / "o/model.json").read_text()) == {"format": 1} | figures
    assert len(figures["a"]) == figures["order"]
    assert "Model, held out" in (tmp_path / "o/report.html").read_text()
