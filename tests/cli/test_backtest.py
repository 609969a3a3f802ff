import csv
import json
import subprocess
import sys

import pytest


def test_real_days_pass_the_audit_and_add_up_by_month(cli, tmp_path, reference, page):
    """The clocks go back on 27 October."""
    depot, out = reference / "cases/depot.toml", tmp_path / "out"
    prices = reference / "data/prices/entsoe_new_NL_2024_hourly.csv"
    dates = ("--from", "2024-10-26", "--to", "2024-11-03")
    result = cli("backtest", depot, "--prices", prices, *dates, "--out", out, "--json")
    figures = json.loads(result.stdout)
    command = [sys.executable, reference / "tools/audit_schedule.py", depot, out / "schedule.csv"]
    audit = json.loads(subprocess.run(command, capture_output=True).stdout)
    assert audit == {"steps": 193, "cost": pytest.approx(figures["cost"], abs=0.011), "faults": []}
    assert figures["foresight_bound"] <= figures["foresight_cost"] < figures["cost"]
    assert figures["cost"] < figures["threshold_cost"] < figures["flat_cost"]

    months = list(csv.DictReader((out / "monthly.csv").read_text().splitlines()))
    assert [row.pop("month") for row in months] == ["2024-10", "2024-11"]
    for key in months[0]:
        assert sum(float(row[key]) for row in months) == pytest.approx(figures[key], abs=0.01)
    page.goto((out / "report.html").as_uri())
    assert f"{figures['captured_share']:.1%}" in page.inner_text("body")
    assert page.locator(".bars .point").count() == 6


def test_an_input_is_never_replaced(cli, tmp_path):
    cli("init")
    prices = (tmp_path / "synthetic-prices.csv").rename(tmp_path / "monthly.csv")
    result = cli("backtest", "plant.toml", "--prices", prices, "--out", ".")
    assert (result.returncode, result.stdout) == (1, "")
    assert "is an input" in result.stderr
