import json

import pytest

from h2twin.series.export import write_series
from tests.scheduling.chp.campus import EXAMPLE, prices_of


@pytest.fixture
def sweep(cli, tmp_path):
    write_series(tmp_path / "prices.csv", prices_of([60, 80, 70]))
    return lambda *options: cli("sweep", EXAMPLE, "--prices", "prices.csv", *options)


def test_dearer_fuel_leaves_less_income_from_selling_power(sweep, tmp_path):
    result = sweep("--over", "fuel", "--values", "20,10", "--json", "--report", "fuel.html")
    cheap, dear = json.loads(result.stdout)["cases"]
    assert (cheap["value"], dear["value"]) == (10, 20)
    assert cheap["income"] > dear["income"] > 0
    assert dear["baseline_cost"] == pytest.approx(2 * cheap["baseline_cost"], rel=0.005)
    assert "synthetic" in (tmp_path / "fuel.html").read_text("utf-8")


def test_values_that_are_no_numbers_are_refused(sweep):
    result = sweep("--over", "emergency", "--values", "2;4")
    assert result.returncode == 1
    assert "--values takes numbers" in result.stderr
