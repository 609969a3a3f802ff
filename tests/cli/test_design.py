import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from h2twin.series.synthetic import synthetic_prices, synthetic_wind, write_synthetic

EXAMPLE = Path(__file__).parents[2] / "examples/depot-sizing.toml"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    write_synthetic(tmp_path / "prices.csv", synthetic_prices("2025-01-01", 12, timezone="UTC"))
    write_synthetic(tmp_path / "wind.csv", synthetic_wind("2025-01-01", 12, timezone="UTC"))


def test_cluster_writes_its_days(cli, tmp_path):
    run = cli("cluster", "prices.csv", "--days", 4, "--profile", "wind.csv", "--out", "o", "--json")
    found = json.loads(run.stdout)
    assert (found["n_clusters"], len(found["assignment"]), sum(found["weights"])) == (4, 12, 12)
    rows = (tmp_path / "o/representatives.csv").read_text().splitlines()
    assert (rows[0], len(rows)) == ("cluster,hour,price,wind", 1 + 4 * 24)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cluster", "prices.csv"], "either --tolerances"),
        (["cluster", "prices.csv", "--tolerances", "20,20,40,10"], "fractions"),
        (["design", EXAMPLE, "--out", "prices.csv"], "takes a folder"),
    ],
)
def test_a_wrong_request_is_refused(cli, arguments, message):
    run = cli(*arguments)
    assert run.returncode == 1
    assert message in run.stderr


def test_design_writes_a_plant_that_check_accepts(cli):
    arguments = ["--prices", "prices.csv", "--to", "2025-01-04", "--days", 2, "--out", "o"]
    found = json.loads(cli("design", EXAMPLE, *arguments, "--json").stdout)
    assert found["bound"] <= found["full_year_objective"] == found["lcoh"]
    assert found["objective"] == pytest.approx(
        found["full_year_objective"], rel=1.001 * found["error"]
    )
    assert cli("check", "o/plant.toml").returncode == 0


def test_ctrl_c_ends_a_study_and_writes_nothing(tmp_path):
    command = [sys.executable, "-m", "h2twin_services.cli", "design", EXAMPLE, "--out", "o"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert "%" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Cancelled" in process.stderr.read()
    assert process.returncode == 130
    assert not (tmp_path / "o").exists()
