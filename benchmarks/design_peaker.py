"""The peaker on the 14 scenarios: 30 refined days and 30 plain k-means days, beside the full year.

H2TWIN_REFERENCE=... python -m benchmarks.design_peaker [CASE ...]

Errors are shares of the NPV, or of the annual cost where the NPV is near zero (marked *). "Error"
sets the days' value against the same design's on the full year. "Loss" sets that against the
design made on the full year, and "gap" against the bound that no design exceeds.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.cluster.vq import kmeans2

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE
from h2twin.design.calendar import Calendar, whole_days
from h2twin.design.designer import design
from h2twin.design.peaker.equipment import Equipment
from h2twin.design.peaker.search import search
from h2twin.design.peaker.sizing import operated, represented
from h2twin.design.peaker.worth import Market
from h2twin.design.power_plant.outcome import yardstick
from h2twin.design.reader import load_study
from h2twin.design.study import Inputs, Job
from h2twin.series.scenarios import read_scenario, scenario_names

EXAMPLES = Path(__file__).parents[1] / "examples"
DAYS = 30


def compared(case: str, file: Path, scenario: str) -> str:
    study = load_study(EXAMPLES / f"peaker-case-{case}.toml")
    inputs = Inputs(read_scenario(file, zone=scenario))
    began = time.process_time()
    refined = design(study, inputs, days=DAYS).figures
    seconds = time.process_time() - began
    whole = design(study, inputs, days=None).figures

    days = whole_days(study, inputs)
    real = Market(Equipment(study), days, days.values[PRICE])
    _, labels = kmeans2(days.profiles[PRICE], DAYS, iter=50, minit="++", seed=0)
    market = represented(real, Calendar(days, Clusters.of(days, labels)))
    sizes = search(market, Job()).sizes
    estimate, actual = (operated(each, sizes, Job()).npv for each in (market, real))

    npv = refined["full_year_objective"]
    scale = yardstick(npv, study.economics.margin_worth * refined["gross_annual_cost"])
    best = max(whole["full_year_objective"], npv, actual)
    bound = min(refined["bound"], whole["bound"])
    shares = (refined["objective"] - npv, best - npv, bound - npv, estimate - actual, best - actual)
    cells = " | ".join(f"{share / scale:.2%}" for share in shares)
    near_zero = "*" * (scale > abs(npv))
    return f"| {case} | {scenario} | {npv / 1e6:.2f}{near_zero} | {cells} | {seconds:.1f} |"


def timed(example: str, file: Path, years: int) -> str:
    """Ten years are the ten NREL scenarios in a row."""
    names = scenario_names(file)[:years] if years > 1 else ["MiNg_150_PJM-W"]
    each = [read_scenario(file, zone=name) for name in names]
    prices = replace(each[0], values=np.concatenate([year.values for year in each]))
    began = time.process_time()
    gap = design(load_study(EXAMPLES / f"{example}.toml"), prices).figures["gap_of_cost"]
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"| {example} | {years} | {seconds:.1f} | {peak / 1024:.0f} | {gap:.2%} |"


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    file = reference / "data/lmp/fleccs_all_14_scenarios.csv"
    jobs = [(case, file, name) for case in sys.argv[1:] or "1234" for name in scenario_names(file)]
    print(
        "| Case | Scenario | NPV, M | Error | Loss | Gap | k-means error | k-means loss | CPU s |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for row in pool.map(compared, *zip(*jobs, strict=True)):
            print(row, flush=True)
    if sys.argv[1:]:
        return
    print("\n| Study | Years | CPU s | Peak MB | Gap, of the costs |\n|---|---|---|---|---|")
    runs = [("peaker-case-3", file, 10), ("peaker-case-3", file, 1), ("combined-cycle", file, 1)]
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in pool.map(timed, *zip(*runs, strict=True)):
            print(row, flush=True)


if __name__ == "__main__":
    main()
