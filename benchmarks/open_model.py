"""The processor time of a plan through Pyomo, against that of the direct path.

H2TWIN_REFERENCE=... python -m benchmarks.open_model
"""

import os
import sys
import time
from pathlib import Path

import pyomo.environ as pyomo

from h2twin import load_plant, read_prices, schedule, to_pyomo
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import DEFAULT_GAP
from h2twin.scheduling.site import Site

CASES = (
    ("depot", "2024-05-08", "2024-05-15"),
    ("harbour", "2024-05-08", "2024-05-15"),
    ("linear", "2024-01-01", "2024-04-01"),
)


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    year = read_prices(reference / "data/prices/entsoe_new_NL_2024_hourly.csv")
    print("| Plant | Steps | Stating: direct | Pyomo | In all: direct | Pyomo | Costs |")
    print("|---|---|---|---|---|---|---|")
    for name, start, end in CASES:
        plant = load_plant(reference / f"cases/{name}.toml")
        prices, times = year.between(start, end, plant.timezone), [time.process_time()]
        Site(Problem.of(plant, prices)).program()
        times.append(time.process_time())
        direct = schedule(plant, prices, time_limit_s=600)
        times.append(time.process_time())
        model = to_pyomo(plant, prices)
        times.append(time.process_time())
        solver = pyomo.SolverFactory("appsi_highs")
        plan = model.to_plan(solver.solve(model, options={"mip_rel_gap": DEFAULT_GAP}))
        print(
            f"| {name} | {len(prices):,} "
            f"| {times[1] - times[0]:.3f} s | {times[3] - times[2]:.2f} s "
            f"| {times[2] - times[1]:.1f} s | {time.process_time() - times[2]:.1f} s "
            f"| {direct.cost:,.2f} and {plan.cost:,.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
