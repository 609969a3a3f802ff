"""The working tree beside the release: the same optima, in at most a tenth more CPU time.

    H2TWIN_REFERENCE=... python -m benchmarks.release [--rounds N] [--record] [WORKLOAD ...]

Each workload runs on the release and on the working tree in turn, every time in a new process.
The round with the median ratio counts. One that seems slower is repeated before it is a miss.
"""

import argparse
import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import release_workloads
from benchmarks.release_workloads import WORKLOADS

RELEASE = "91091bc"
ROOT = Path(__file__).resolve().parents[1]
OPTIMA = Path(__file__).with_name("release_optima.json")
PACKAGES = (".", "services", "edge")
SLOWEST_RATIO = 1.1
ENOUGH_CPU_S, USUAL_ROUNDS, MOST_ROUNDS = 2.0, 3, 5
"""A short workload is repeated until the release has had that much time, or for those rounds."""


class Measurement(NamedTuple):
    optimum: float | None
    cpu_s: float


def extract_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This checkout lacks the release {RELEASE}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)


def measure(name: str, tree: Path, release: Path) -> Measurement:
    path = os.pathsep.join(str(tree / package) for package in PACKAGES)
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", release_workloads.__file__, name, tree, release / "examples"]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        side = "release" if tree == release else "working tree"
        raise RuntimeError(f"it failed on the {side}:\n{done.stderr}")
    return Measurement(*json.loads(done.stdout.splitlines()[-1]))


def compare(name: str, release: Path, least_rounds: int) -> tuple[Measurement, Measurement]:
    """Of the release and the working tree. A shared computer's speed drifts, so only neighbouring
    runs are compared."""
    pairs = []
    for rounds in range(1, max(MOST_ROUNDS, least_rounds) + 1):
        order = (release, ROOT) if rounds % 2 else (ROOT, release)
        runs = {tree: measure(name, tree, release) for tree in order}
        pairs.append((runs[release], runs[ROOT]))
        old, new = sorted(pairs, key=lambda pair: pair[1].cpu_s / pair[0].cpu_s)[rounds // 2]
        is_enough = rounds * old.cpu_s >= ENOUGH_CPU_S or rounds >= USUAL_ROUNDS
        if is_enough and rounds >= least_rounds and new.cpu_s <= SLOWEST_RATIO * old.cpu_s:
            break
    return old, new


def misses(name: str, old: Measurement, new: Measurement, recorded: float | None) -> list[str]:
    found = []
    if new.cpu_s > SLOWEST_RATIO * old.cpu_s:
        found.append(f"{name}: {new.cpu_s / old.cpu_s - 1:.0%} slower")
    for source, optimum in (("the release's", old.optimum), ("the recorded", recorded)):
        if optimum is None or new.optimum is None:
            continue
        if abs(new.optimum - optimum) > WORKLOADS[name].gap * abs(optimum):
            found.append(f"{name}: {new.optimum:,.3f} differs from {source} {optimum:,.3f}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=1, help="At least so many of each.")
    parser.add_argument("--record", action="store_true", help="Keep the release's results.")
    options = parser.parse_args()
    if unknown := set(options.names) - set(WORKLOADS):
        parser.error(f"there is no workload {min(unknown)}, only: {', '.join(WORKLOADS)}")
    reference = os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE.")
    os.environ["H2TWIN_REFERENCE"] = str(Path(reference).resolve())
    recorded, missed = json.loads(OPTIMA.read_text("utf-8")), []
    print("| Workload | Release | Working tree | Release, CPU s | Working tree, CPU s | Ratio |")
    print("|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        extract_release(release := Path(folder).resolve())
        for tree in (release, ROOT):
            for package in ("h2twin", "services", "edge"):
                compileall.compile_dir(tree / package, quiet=1)
        for name in options.names or WORKLOADS:
            try:
                old, new = compare(name, release, options.rounds)
            except RuntimeError as error:
                missed.append(f"{name}: {error}")
                continue
            optima = ["–" if run.optimum is None else f"{run.optimum:,.3f}" for run in (old, new)]
            times = (f"{each:.2f}" for each in (old.cpu_s, new.cpu_s, new.cpu_s / old.cpu_s))
            print(f"| {' | '.join([name, *optima, *times])} |", flush=True)
            if options.record:
                optimum = None if old.optimum is None else round(old.optimum, 4)
                recorded[name] = {"optimum": optimum, "cpu_s": round(old.cpu_s, 2)}
                OPTIMA.write_text(json.dumps(recorded, indent=1) + "\n", "utf-8")
            missed += misses(name, old, new, recorded.get(name, {}).get("optimum"))
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
