"""A year of each reference plant as a mixed-integer program: in windows, and whole in that time.

H2TWIN_REFERENCE=... python -m benchmarks.schedule_year

Left to itself, the scheduler plans the linear plant by dynamic programming; see schedule_pypsa.
"""

import os
import sys
import time
from pathlib import Path

from h2twin import load_plant, read_prices
from h2twin.milp import highs
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import DEFAULT_GAP, default_time_limit_s, plan_by_program
from h2twin.scheduling.site import Site


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    year = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    print("| Plant | Cost | Gap | Seconds | Gap as one program, in the same time |")
    print("|---|---|---|---|---|")
    for name in ("linear", "depot"):
        problem = Problem.of(load_plant(reference / f"cases/{name}.toml"), year)
        began = time.monotonic()
        budget = highs.Budget(began + default_time_limit_s(problem))
        plan = plan_by_program(problem, DEFAULT_GAP, budget, lambda _: None)
        seconds = time.monotonic() - began
        if plan is None or plan.max_violation > 1e-4:
            sys.exit(f"The windows gave {name} no plan that keeps the rules.")
        budget = highs.Budget(time.monotonic() + seconds)
        whole = highs.solve(Site(problem).program(), budget, gap=DEFAULT_GAP)
        gap = "no plan" if whole.values is None else f"{1 - whole.bound / whole.objective:.3%}"
        print(f"| {name} | {plan.cost:,.2f} | {plan.gap:.3%} | {seconds:.1f} | {gap} |")


if __name__ == "__main__":
    main()
