"""A week of the depot: h2twin beside a big-M statement, with the same solver and the same gap.

    H2TWIN_REFERENCE=... python -m benchmarks.schedule_week

The big-M statement runs with HiGHS's defaults and with h2twin's solver options; the better counts.
"""

import os
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from statistics import geometric_mean

from benchmarks import big_m
from h2twin import load_plant, read_prices
from h2twin.milp.highs import OPTIONS, PLAIN_OPTIONS
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import DEFAULT_GAP, solve

WEEKS = ("2024-05-08", "2024-10-24", "2024-01-15", "2024-03-15", "2024-08-15", "2024-12-15")
LIMIT_S = 40.0


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    plant = load_plant(reference / "cases/depot.toml")
    year = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    print("| Week from | Cost | h2twin, CPU s | Big M, CPU s | Its gap | Ratio |")
    print("|---|---|---|---|---|---|")
    ratios = []
    for first in map(date.fromisoformat, WEEKS):
        problem = Problem.of(plant, year.between(first, first + timedelta(7), plant.timezone))
        began = time.process_time()
        plan = solve(problem)
        ours = time.process_time() - began
        choices = ({}, OPTIONS | PLAIN_OPTIONS)
        runs = [big_m.solve(problem, DEFAULT_GAP, LIMIT_S, options) for options in choices]
        gap, theirs = min((max(DEFAULT_GAP, 1 - bound / cost), s) for cost, bound, s in runs)
        for cost, bound, _ in runs:
            if bound > plan.cost + 0.01 or cost < plan.bound - 0.01:
                sys.exit(f"The two statements disagree in the week from {first}.")
        more = "> " if gap > DEFAULT_GAP * 1.001 else ""
        ratios.append(theirs / ours)
        print(
            f"| {first} | {plan.cost:,.2f} | {ours:.2f} | {more}{theirs:.1f} | {gap:.2%} "
            f"| {more}{ratios[-1]:.0f} |",
            flush=True,
        )
    print(f"\nGeometric mean of the ratios: {geometric_mean(ratios):.0f}")


if __name__ == "__main__":
    main()
