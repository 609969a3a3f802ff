"""The mpQP solver beside PPOPT, and its C beside DAQP, on the reference problems.

H2TWIN_REFERENCE=... python -m benchmarks.mpqp [p1 p5 ...] [--without-ppopt]

The first run installs PPOPT in out/ppopt. Times are CPU seconds on one thread: the best of up to
five runs within three seconds, on both sides. Neither side counts imports or reading the file.

- PPOPT: building its program and finding the regions, for all of z. It builds no search
  structure and checks nothing.
- h2twin: all of `solve_mpqp` as `h2twin mpqp` calls it: scaling, regions, merging, the search
  tree or walk, and the check against DAQP. Writing the C is not counted.
- No tree: the same for all of z, as in PPOPT, and always with the walk.
- C: the mean of a call, with gcc -O2 and warm caches. DAQP: the median and mean of the time that
  it reports for its own solve, without set-up and without Python.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402

from h2twin.control.explicit.c99 import c_source  # noqa: E402
from h2twin.control.mpqp.problem import read_problem  # noqa: E402
from h2twin.control.mpqp.solver import solve_mpqp  # noqa: E402
from tests.control.mpqp.problems import direct_solutions, evaluated, samples, timed_solution  # noqa: E402

ENVIRONMENT = Path(__file__).parents[1] / "out/ppopt"
# PPOPT is installed without its requirements, since Gurobi is among them.
REQUIREMENTS = "numpy scipy numba matplotlib pathos plotly daqp cvxopt==1.3.3 quadprog==0.1.14"
# The fastest of its serial algorithms that gives a whole law. On p4 none does, and only
# `geometric` ends within a minute.
ALGORITHMS = {"p3": "geometric", "p4": "geometric", "p5": "graph"}
PPOPT_LIMIT_S = 240
ACCURACY = 1e-6

HARNESS = """
#include <stdio.h>
#include <time.h>
#include "law.h"
static double theta[COUNT][P], u[COUNT][OUTPUTS + 1];
int main(void)
{
    clock_t started, best = 0;
    if (fread(theta, sizeof theta, 1, stdin) != 1) return 1;
    for (int trial = 0; trial < 5; ++trial) {
        started = clock();
        for (int pass = 0; pass < 20; ++pass)
            for (int i = 0; i < COUNT; ++i) u[i][OUTPUTS] = h2_law(theta[i], u[i]);
        if (!trial || clock() - started < best) best = clock() - started;
    }
    fprintf(stderr, "%g", (double)best / CLOCKS_PER_SEC / 20 / COUNT);
    return fwrite(u, sizeof u, 1, stdout) != 1;
}
"""


def ppopt_python() -> Path:
    python, done = ENVIRONMENT / "bin/python", ENVIRONMENT / ".installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
        install = [python, "-m", "pip", "install", "--quiet"]
        subprocess.run([*install, *REQUIREMENTS.split()], check=True, stdout=sys.stderr)
        subprocess.run([*install, "--no-deps", "ppopt==1.6.12"], check=True, stdout=sys.stderr)
        done.touch()
    return python


def best_time(work):
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 3:
        started = time.process_time()
        result = work()
        seconds.append(time.process_time() - started)
    return min(seconds), result


def difference(ours, theirs):
    """How many verdicts differ, and the largest error where both have an answer."""
    verdicts = int((np.isnan(ours[:, 0]) != np.isnan(theirs[:, 0])).sum())
    return verdicts, np.nan_to_num(np.abs(ours - theirs[:, : ours.shape[1]])).max()


def checked_error(name, ours, direct):
    verdicts, error = difference(ours, direct)
    if verdicts or error > ACCURACY:
        sys.exit(f"{name} differs from DAQP: {verdicts} verdicts, error {error:.1e}")
    return error


def run_ppopt(path, thetas, ours, folder):
    """Its seconds if it solved the problem, and what it found."""
    np.save(folder / "thetas.npy", thetas)
    algorithm = ALGORITHMS.get(path.name[:2], "combinatorial_graph")
    script, result = Path(__file__).with_name("mpqp_ppopt.py"), folder / "result.npz"
    # -P keeps this folder's modules from hiding installed ones.
    command = [ppopt_python(), "-P", script, path, algorithm, folder / "thetas.npy", result]
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=PPOPT_LIMIT_S)
    except subprocess.TimeoutExpired:
        return None, f"not done in {PPOPT_LIMIT_S} s"
    if run.returncode:
        return None, run.stderr.strip().splitlines()[-1][:60]
    with np.load(result) as found:
        holes = int((np.isnan(found["z"][:, 0]) & ~np.isnan(ours[:, 0])).sum())
        verdicts, error = difference(ours, found["z"])
        outcome = (
            f"{found['regions']:,} regions, {holes} holes, {verdicts - holes} answers where "
            f"infeasible, {error:.0e} from ours"
        )
        # A stray hole still counts as solved: leaving a problem out must not flatter either side.
        return float(found["seconds"]) if holes <= len(thetas) / 100 else None, outcome


def run_c(law, thetas, folder):
    """Seconds a call, and the inputs."""
    (folder / "law.c").write_text(c_source(law))
    (folder / "law.h").write_text("int h2_law(const double *theta, double *u);\n")
    (folder / "main.c").write_text(HARNESS)
    sizes = [f"-DCOUNT={len(thetas)}", f"-DP={law.parameters}", f"-DOUTPUTS={law.outputs}"]
    subprocess.run(["gcc", "-std=c99", "-O2", *sizes, "law.c", "main.c"], cwd=folder, check=True)
    run = subprocess.run(
        [folder / "a.out"], input=thetas.tobytes(), capture_output=True, check=True
    )
    rows = np.frombuffer(run.stdout).reshape(len(thetas), -1)
    return float(run.stderr), np.where(rows[:, -1:] == 0, rows[:, :-1], np.nan)


def measure(path, folder, with_ppopt):
    """A row of each table, and the two ratios to PPOPT if it solved the problem."""
    problem, name = read_problem(path), path.name[:2]
    thetas = samples(problem)
    direct = direct_solutions(problem, thetas)
    seconds, law = best_time(lambda: solve_mpqp(problem, outputs=problem.n_u))
    walk_seconds, whole = best_time(lambda: solve_mpqp(problem, search="walk"))
    z = evaluated(whole.evaluate, thetas)
    python_seconds, _ = best_time(lambda: [law.evaluate(theta) for theta in thetas])
    c_seconds, c_inputs = run_c(law, thetas, folder)
    results = (z, evaluated(law.evaluate, thetas), c_inputs)
    error = max(checked_error(name, result, direct) for result in results)
    daqp_us = [1e6 * min(timed_solution(problem, t)[1] for _ in range(3)) for t in thetas]

    theirs, outcome = run_ppopt(path, thetas, z, folder) if with_ppopt else (None, "not run")
    ratios = (theirs / seconds, theirs / walk_seconds) if theirs else None
    compared = f"{theirs:.3g} | {ratios[0]:.1f} | {ratios[1]:.1f}" if ratios else "– | – | –"
    ours = f"{law.regions:,} | {seconds:.3g} | {walk_seconds:.3g}"
    solving = f"| {name} | {ours} | {compared} | {outcome} |"
    median_us, c_us = statistics.median(daqp_us), 1e6 * c_seconds
    running = (
        f"| {name} | {law.search.kind} | {law.size_bytes('float') / 1000:,.1f} | "
        f"{law.worst_case_operations:,} | {error:.0e} | {1e6 * python_seconds / len(thetas):.1f} | "
        f"{c_us:.3f} | {median_us:.2f}, {statistics.mean(daqp_us):.2f} | {median_us / c_us:.1f} |"
    )
    return solving, running, ratios


def print_header(*titles):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("problems", nargs="*", help="such as p1 p5; all by default")
    parser.add_argument("--without-ppopt", action="store_true")
    options = parser.parse_args()
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    paths = sorted(reference.resolve().glob("cases/mpqp/p*.json"))
    paths = [path for path in paths if not options.problems or path.name[:2] in options.problems]
    if not paths:
        sys.exit("No such problem.")

    print_header(
        "Problem", "Regions", "h2twin, s", "No tree, s", "PPOPT, s", "Times faster",
        "With no tree", "PPOPT's law",
    )  # fmt: skip
    runs, ratios = [], []
    for path in paths:
        with tempfile.TemporaryDirectory() as folder:
            solving, running, ratio = measure(path, Path(folder), not options.without_ppopt)
        print(solving, flush=True)
        runs.append(running)
        ratios += [ratio] if ratio else []
    if ratios:
        whole, walk = (statistics.geometric_mean(column) for column in zip(*ratios, strict=True))
        print(
            f"\nGeometric mean over the {len(ratios)} that PPOPT solved: {whole:.1f} times faster; "
            f"with no tree {walk:.1f}."
        )
    print()
    print_header(
        "Problem", "Search", "kB as float", "Worst-case operations", "Error", "Python, µs",
        "C, µs", "DAQP median, mean, µs", "Times faster than the median",
    )  # fmt: skip
    print("\n".join(runs))


if __name__ == "__main__":
    main()
