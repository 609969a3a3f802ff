"""The proven optima of the reference plants, checked by the independent audit."""

import json
import subprocess
import sys

import pytest

from h2twin import Status, load_plant, read_prices, schedule

NL, FI = "entsoe_new_NL_2024_hourly.csv", "entsoe_new_FI_2025_15min.csv"


@pytest.mark.parametrize(
    ("name", "file", "first", "end", "steps", "optimum"),
    [
        ("depot", NL, "2024-05-08", "2024-05-15", 168, 5314.22),
        ("depot", NL, "2024-10-24", "2024-10-31", 169, 38900.62),
        ("depot", FI, "2025-10-25", "2025-10-27", 196, 555.34),
        ("linear", NL, None, None, 8784, 1118526.71),
    ],
)
def test_meets_the_optimum(reference, tmp_path, name, file, first, end, steps, optimum):
    plant_file = reference / "cases" / f"{name}.toml"
    plant = load_plant(plant_file)
    prices = read_prices(reference / "data/prices" / file).between(first, end, plant.timezone)
    plan = schedule(plant, prices)

    assert plan.status is Status.OPTIMAL
    assert plan.bound - 0.01 <= optimum <= plan.cost + 0.01
    assert plan.cost <= optimum * 1.001
    (tmp_path / "plan.csv").write_text(plan.to_csv())
    command = [sys.executable, reference / "tools/audit_schedule.py", plant_file, "plan.csv"]
    audit = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert audit == {"steps": steps, "cost": pytest.approx(plan.cost, abs=0.011), "faults": []}
