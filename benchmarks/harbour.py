"""The reference harbour, planned, run and sized by the commands that a user types.

    H2TWIN_REFERENCE=... python -m benchmarks.harbour [plan] [run] [size]

Every plan goes through the reference folder's independent audit. Times are of the whole command.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

OPTIMA = {("2024-05-08", "2024-05-15"): 37_993.60, ("2024-10-24", "2024-11-03"): 92_847.31}
MOST_ABOVE_OPTIMUM, MOST_OFF_PLAN = 0.001, 0.01
INVESTMENTS = """
[economics]
discount_rate = 0.08

[electrolyzer.el1.invest.count]
cost = 5_000_000
max = 3

[converter.compressor.invest.hydrogen_kg_per_h]
cost = 6000
max = 400

[storage.tank.invest.capacity_kg]
cost = 500
max = 20_000

[ppa.wind.invest.capacity_mw]
cost = 0
max = 30
"""
"""Round costs, made up for this benchmark."""


def command(*words: object) -> tuple[dict[str, Any], str]:
    """Its JSON, and its times in words."""
    cpu_s, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    line = [sys.executable, "-m", "h2twin_services.cli", *map(str, words), "--json"]
    printed = subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s
    return json.loads(printed), f"{time.perf_counter() - began:.0f} s, {cpu_s:.0f} CPU s"


def faults(reference: Path, plant: Path, plan: Path) -> list[str]:
    line = [sys.executable, "-B", reference / "tools/audit_site.py", plant, plan]
    return json.loads(subprocess.run(line, stdout=subprocess.PIPE).stdout)["faults"]


def main() -> None:
    folder = os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE.")
    reference, parts = Path(folder).resolve(), sys.argv[1:] or ["plan", "run", "size"]
    harbour = reference / "cases/harbour.toml"
    prices = f"--prices={reference}/data/prices/entsoe_new_NL_2024_hourly.csv"
    missed = []
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        for (first, end), optimum in OPTIMA.items() if "plan" in parts else ():
            period = (f"--from={first}", f"--to={end}")
            plan, times = command("schedule", harbour, prices, *period, "--out", out / "plan.csv")
            above = plan["cost"] / optimum - 1
            print(f"Plan from {first}: {plan['cost']:,.2f}, {above:.3%} above the optimum; {times}")
            missed += faults(reference, harbour, out / "plan.csv")
            missed += ["The plan costs too much."] * (above > MOST_ABOVE_OPTIMUM)
        if "run" in parts:
            period = ("--from=2024-05-08", "--to=2024-05-15")
            run, times = command("run", harbour, prices, *period, "--out", out / "run")
            off = run["actual_cost"] / run["planned_cost"] - 1
            print(f"Run of a week: {run['actual_cost']:,.2f}, {off:+.3%} from the plan; {times}")
            missed += ["The run is too far from its plan."] * (abs(off) > MOST_OFF_PLAN)
        if "size" in parts:
            tables = harbour.read_text("utf-8").replace('"../', f'"{reference.as_posix()}/')
            (out / "open.toml").write_text(tables + INVESTMENTS, "utf-8")
            sized, times = command("design", out / "open.toml", prices, "--out", out / "sized")
            cost, gap = sized["full_year_objective"], sized["gap"]
            print(f"Sized on 2024: {sized['capacities']}, {cost:,.0f} a year, gap {gap}; {times}")
            missed += faults(reference, out / "sized/plant.toml", out / "sized/schedule.csv")
    sys.exit("\n".join(missed) or None)


if __name__ == "__main__":
    main()
