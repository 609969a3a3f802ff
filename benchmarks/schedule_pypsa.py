"""The linear plant beside PyPSA: a year, a rolling year, and up to ten years.

H2TWIN_REFERENCE=... python -m benchmarks.schedule_pypsa [--without-pypsa]

The first run installs PyPSA in out/pypsa. Both sides have the same HiGHS, a gap of 0.1 % and one
thread for numpy, and their costs and bounds must bracket each other.

- The year: whole processes, which read the real price file and write a schedule. h2twin's is the
  median of three. "Odd numbers" is the same plant with no round number in it, so that dynamic
  programming must round its limits; PyPSA is not run on it.
- The rolling year: 48 hours are planned each day, from the state that the last plan left. PyPSA
  solves an evenly spread sample of those windows from the same states, after one to warm up. It
  is timed for `optimize` alone, and h2twin also for cutting the window and carrying the state.
- More years: the prices of 2024 repeated, in whole processes.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from importlib.metadata import version
from pathlib import Path

for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

ENVIRONMENT = Path(__file__).parents[1] / "out/pypsa"
GAP = 1e-3
WINDOW_STEPS, DAY_STEPS = 48, 24
SAMPLE_EVERY = 15
YEARS = (1, 2, 5, 10)
ODD_PLANT = """
name = "odd"
timezone = "Europe/Amsterdam"
electrolyzer.el1 = { curve = [[26.3179, 1.4931], [91.7713, 5.03]], hot_start = { cost = 61.3 } }
storage.tank = { capacity_kg = 1187.377, initial_kg = 611.123 }
contract.pipeline = { kg_per_h = 44.7191 }
"""


def peer_command():
    python, done = ENVIRONMENT / "bin/python", ENVIRONMENT / ".installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        packages = ["pypsa==1.4.0", "linopy==0.10.1", f"highspy=={version('highspy')}"]
        install = [python, "-m", "pip", "install", "--quiet", *packages]
        subprocess.run(install, check=True, stdout=sys.stderr)
        subprocess.run([python, "-c", "import pypsa"], check=True)  # fills its caches
        done.touch()
    # -P keeps this folder's modules from hiding installed ones.
    return [python, "-P", Path(__file__).with_name("schedule_pypsa_peer.py")]


def measured(command):
    """What a whole process takes, and what it prints."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, wall_s = status, time.perf_counter() - started
        out.seek(0)
        errors.seek(0)
        if status:
            sys.exit(errors.read())
        cpu_s, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
        return {"cpu_s": cpu_s, "wall_s": wall_s, "mb": megabytes}, out.read()


def run_h2twin(plant_file, price_file, out, times=1):
    command = [Path(sys.executable).with_name("h2twin"), "schedule", plant_file, "--json"]
    command += ["--prices", price_file, "--gap", str(GAP), "--out", out]
    runs = [measured(command) for _ in range(times)]
    summary = json.loads(runs[0][1])
    if summary["status"] != "optimal":
        sys.exit(f"h2twin ended as {summary['status']}.")
    return summary | {key: statistics.median(run[key] for run, _ in runs) for key in runs[0][0]}


def run_pypsa(plant_file, price_file, folder, *windows):
    result = folder / "pypsa.json"
    usage, _ = measured([*peer_command(), plant_file, price_file, str(GAP), result, *windows])
    found = json.loads(result.read_text())
    return found if windows else found | usage


def cross_check(ours, theirs):
    if max(ours["bound"], theirs["bound"]) > min(ours["cost"], theirs["cost"]) + 0.01:
        sys.exit(f"The two solved different problems: {ours} and {theirs}.")


def print_header(*titles):
    print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|", flush=True)


def print_process(name, run):
    money = f"{run['cost']:,.2f} | {run['bound']:,.2f}"
    usage = f"{run['cpu_s']:.2f} | {run['wall_s']:.2f} | {run['mb']:,.0f}"
    print(f"| {name} | {money} | {usage} |", flush=True)


def print_ratio(ours, theirs):
    cpu, wall = (theirs[key] / ours[key] for key in ("cpu_s", "wall_s"))
    print(f"\nh2twin is {cpu:.1f} times faster in CPU time, and {wall:.1f} in wall time.")


def year(plant_file, price_file, folder, with_pypsa):
    (folder / "odd.toml").write_text(ODD_PLANT)
    print_header("The year", "Cost", "Bound", "CPU, s", "Wall, s", "Peak memory, MB")
    print_process("h2twin", ours := run_h2twin(plant_file, price_file, folder / "year.csv", 3))
    odd = run_h2twin(folder / "odd.toml", price_file, folder / "out.csv", 3)
    print_process("h2twin, odd numbers", odd)
    if with_pypsa:
        print_process("PyPSA", theirs := run_pypsa(plant_file, price_file, folder))
        cross_check(ours, theirs)
        print_ratio(ours, theirs)


def more_years(plant_file, folder):
    with (folder / "year.csv").open() as file:
        rows = list(csv.DictReader(file))
    start = datetime.fromisoformat(rows[0]["start_utc"])
    print_header("Years", "Steps", "Gap", "CPU, s", "Solving, wall s", "Peak memory, MB")
    for years in YEARS:
        with (folder / "years.csv").open("w") as file:
            file.write("start_utc,price\n")
            for hour, row in enumerate(rows * years):
                file.write(f"{start + timedelta(hours=hour):%Y-%m-%dT%H:%M:%SZ},{row['price']}\n")
        run = run_h2twin(plant_file, folder / "years.csv", folder / "out.csv")
        usage = f"{run['cpu_s']:.2f} | {run['seconds']:.2f} | {run['mb']:,.0f}"
        print(f"| {years} | {run['steps']:,} | {run['gap']:.3%} | {usage} |", flush=True)


def rolled(plant_file, price_file):
    """Each window of the year: where it begins, and what it cost and took."""
    # A child's peak memory counts its parent's, so this one stays small until here.
    from h2twin import load_plant, read_prices
    from h2twin.scheduling.problem import Problem
    from h2twin.scheduling.scheduler import solve

    whole = Problem.of(load_plant(plant_file), read_prices(price_file))
    state, windows = whole.state, []
    for first in range(0, len(whole) - WINDOW_STEPS + 1, DAY_STEPS):
        (level_kg,), (unit,) = state.level_kg.values(), state.units.values()
        cpu, wall = time.process_time(), time.perf_counter()
        plan = solve(whole.part(first, first + WINDOW_STEPS, state), gap=GAP)
        state = plan.state_at(plan.problem.start + DAY_STEPS * whole.step)
        took = {"cpu_s": time.process_time() - cpu, "wall_s": time.perf_counter() - wall}
        if plan.status != "optimal":
            sys.exit(f"The window from {whole.label(first)} ended as {plan.status}.")
        begins = (first, first + WINDOW_STEPS, level_kg, unit.running)
        windows.append({"begins": begins, "cost": plan.cost, "bound": plan.bound, **took})
    return windows


def print_windows(name, windows):
    mean = {key: statistics.mean(each[key] for each in windows) for key in ("cpu_s", "wall_s")}
    times = f"{1000 * mean['cpu_s']:,.1f} | {1000 * mean['wall_s']:,.1f}"
    print(f"| {name} | {len(windows)} | {times} |", flush=True)
    return mean


def rolling_year(plant_file, price_file, folder, with_pypsa):
    windows = rolled(plant_file, price_file)
    sample = windows[::SAMPLE_EVERY]
    print_header("The rolling year", "Windows", "Mean CPU, ms", "Mean wall, ms")
    print_windows("h2twin", windows)
    print_windows("h2twin, odd numbers", rolled(folder / "odd.toml", price_file))
    if with_pypsa:
        begins = [window["begins"] for window in [windows[1], *sample]]
        (folder / "windows.json").write_text(json.dumps(begins))
        theirs = run_pypsa(plant_file, price_file, folder, folder / "windows.json")[1:]
        for pair in zip(sample, theirs, strict=True):
            cross_check(*pair)
        print_ratio(print_windows("h2twin, the sample", sample), print_windows("PyPSA", theirs))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--without-pypsa", action="store_true")
    with_pypsa = not parser.parse_args().without_pypsa
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    plant_file = reference / "cases/linear.toml"
    price_file = reference / "data/prices/entsoe_new_NL_2024_hourly.csv"
    with tempfile.TemporaryDirectory() as name:
        year(plant_file, price_file, Path(name), with_pypsa)
        more_years(plant_file, Path(name))
        rolling_year(plant_file, price_file, Path(name), with_pypsa)


if __name__ == "__main__":
    main()
