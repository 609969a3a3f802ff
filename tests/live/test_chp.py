import csv
import json

import pytest

from h2twin.series.export import write_series
from tests.scheduling.chp.campus import EXAMPLE, PEAKY, prices_of

MORE = """
[chp.chilled_water]
capacity_mwh = 100
power_mw = 30
initial_mwh = 20
"""


@pytest.fixture
def given(tmp_path):
    (tmp_path / "plant.toml").write_text(EXAMPLE.read_text("utf-8") + MORE, "utf-8")
    write_series(tmp_path / "prices.csv", prices_of(PEAKY[:7]))
    return "plant.toml", "--prices", "prices.csv", "--out", "out"


def test_the_simulated_units_go_through_the_planned_phases_at_the_planned_cost(
    cli, given, tmp_path
):
    result = cli("run", *given, "--json")
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["actual_costs"] == pytest.approx(figures["planned_costs"], rel=0.005)
    assert figures["actual_cost"] != figures["planned_cost"]
    planned, actual = (
        list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))
        for name in ("schedule.csv", "actual.csv")
    )
    for column in (name for name in planned[0] if name.endswith((".phase", "_mwh"))):
        wanted = [float(row[column]) for row in planned]
        assert [float(row[column]) for row in actual] == pytest.approx(wanted, abs=0.1)
    assert "Power and steam by unit" in (tmp_path / "out/report.html").read_text("utf-8")


def test_up_carries_a_start_through_new_plans_and_a_restart(cli, given, tmp_path):
    def st9_at(hour):
        result = cli("up", *given, "--speed", 1e8, "--to", f"2019-07-16T{hour}:00")
        assert result.returncode == 0, result.stderr
        assert "No new plan" not in result.stderr
        return json.loads((tmp_path / "out/up.json").read_text())["state"]["producers"]["st9"]

    assert st9_at(16) == {"mode": "on", "start": "cold", "since_h": pytest.approx(6)}
    assert st9_at(17)["since_h"] == pytest.approx(7)
