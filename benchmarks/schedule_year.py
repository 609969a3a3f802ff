"""A year of each reference plant: solved in windows, and as one program given the same CPU time.

H2TWIN_REFERENCE=... python -m benchmarks.schedule_year
"""

import os
import sys
import time
from pathlib import Path

from h2twin import load_plant, read_prices
from h2twin.milp import highs
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import DEFAULT_GAP, solve
from h2twin.scheduling.site import Site


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    year = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    print("| Plant | Cost | Gap | Seconds | Gap as one program, in the same time |")
    print("|---|---|---|---|---|")
    for name in ("linear", "depot"):
        problem = Problem.of(load_plant(reference / f"cases/{name}.toml"), year)
        plan = solve(problem)
        budget = highs.Budget(time.monotonic() + plan.seconds)
        whole = highs.solve(Site(problem).program(), budget, gap=DEFAULT_GAP)
        gap = "no plan" if whole.values is None else f"{1 - whole.bound / whole.objective:.3%}"
        print(f"| {name} | {plan.cost:,.2f} | {plan.gap:.3%} | {plan.seconds:.1f} | {gap} |")


if __name__ == "__main__":
    main()
