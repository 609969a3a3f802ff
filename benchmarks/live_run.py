"""Two simulated days of the depot, end to end, as a user runs them: python benchmarks/live_run.py

It takes the real prices and plant under H2TWIN_REFERENCE if that is set, else the bundled example
with synthetic prices. The time is that of the whole command, from process start to report.
"""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from h2twin.examples import DEPOT
from h2twin.series.synthetic import synthetic_prices, write_synthetic

FIRST_DAY, END_DAY = "2024-10-26", "2024-10-28"
REPEATS = 3
TARGET_S = 30.0


def inputs(folder: Path) -> tuple[Path, Path]:
    if reference := os.environ.get("H2TWIN_REFERENCE"):
        root = Path(reference).resolve()
        return root / "cases/depot.toml", root / "data/prices/entsoe_new_NL_2024_hourly.csv"
    write_synthetic(folder / "synthetic.csv", synthetic_prices(FIRST_DAY, 2))
    return DEPOT, folder / "synthetic.csv"


def measure(plant: Path, prices: Path, out: Path, search_path: str) -> dict[str, float]:
    command = [sys.executable, "-m", "h2twin_services.cli", "run", str(plant), "--json"]
    command += [f"--prices={prices}", f"--from={FIRST_DAY}", f"--to={END_DAY}", f"--out={out}"]
    cpu_before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    result = subprocess.run(
        command, env=os.environ | {"PATH": search_path}, capture_output=True, text=True
    )
    wall_s = time.perf_counter() - began
    if result.returncode:
        sys.exit(result.stderr)
    cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_before
    return json.loads(result.stdout) | {"wall_s": wall_s, "cpu_s": cpu_s}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plant, prices = inputs(folder)
        print(f"{plant.name}, {prices.name}, {FIRST_DAY} to {END_DAY}; median of {REPEATS} runs")
        # The broker is chosen by what is on the PATH.
        search_paths = {"iotcore": name}
        if mosquitto := shutil.which("mosquitto", path=f"{os.environ.get('PATH')}:/usr/sbin"):
            search_paths["mosquitto"] = str(Path(mosquitto).parent)
        slowest_s = 0.0
        for broker, search_path in search_paths.items():
            runs = [measure(plant, prices, folder / "out", search_path) for _ in range(REPEATS)]
            wall_s, cpu_s = (statistics.median(r[key] for r in runs) for key in ("wall_s", "cpu_s"))
            slowest_s, last = max(slowest_s, wall_s), runs[-1]
            print(
                f"{broker:<10} {wall_s:5.1f} s wall  {cpu_s:5.1f} s CPU  "
                f"cost {last['actual_cost']:,.2f} (planned {last['planned_cost']:,.2f})  "
                f"{last['delivered_kg']:,.1f} of {last['planned_kg']:,.1f} kg  "
                f"{last['samples_stored']:,} of {last['samples_sent']:,} samples"
            )
    if slowest_s > TARGET_S:
        sys.exit(f"Slower than the target of {TARGET_S:g} s.")


if __name__ == "__main__":
    main()
