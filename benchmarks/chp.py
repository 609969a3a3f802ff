"""A day of the campus plant at a gap of 0.5 %: six units, beside Bonmin; and sixty.

H2TWIN_REFERENCE=... python -m benchmarks.chp [six] [bonmin] [sixty]
"""

import math
import os
import sys
import time
import tomllib
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from h2twin import load_plant, read_prices
from h2twin.plant import Plant
from h2twin.scheduling.chp.studies import in_market
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve

EXAMPLE = Path(__file__).parents[1] / "examples/campus-chp.toml"
DAYS = ("2019-07-16", "2019-06-03", "2019-08-12", "2019-09-20", "2019-02-12")
GAP, BONMIN_LIMIT_S = 0.005, 30.0


def enlarged(copies: int) -> Plant:
    """That many campuses on one header. No two units are alike: each differs by up to 3 %."""
    content, random = tomllib.loads(EXAMPLE.read_text("utf-8")), np.random.default_rng(0)
    plant, chp = load_plant(EXAMPLE), content["chp"]
    assert plant.chp is not None
    varied = {
        "gas_turbine": ("cycle", "turbine_efficiency"),
        "boiler": ("twin", "fuel_heat_kj_per_kg"),
        "steam_turbine": ("twin", "efficiency"),
    }
    for kind, (part, key) in varied.items():
        originals, chp[kind] = chp[kind], {}
        for name, table in originals.items():
            own = getattr(getattr(getattr(plant.chp, kind)[name], part).values, key)
            for copy in range(copies):
                parameters = table.get(part, {}).get("parameters", {})
                parameters = parameters | {key: own * random.uniform(0.97, 1.0)}
                chp[kind][f"{name}-{copy}"] = table | {part: {"parameters": parameters}}
    for key in ("power_mw", "cooling_mw", "steam_kg_per_s"):
        chp["loads"]["synthetic"][key] *= copies
    return Plant.model_validate(content)


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    year = read_prices(reference / "data/prices/ercot_dam_2019.xlsx", zone="LZ_AEN")
    parts, six = sys.argv[1:] or ["six", "bonmin", "sixty"], load_plant(EXAMPLE)

    def problem(plant: Plant, day: str) -> Problem:
        prices = year.between(day, date.fromisoformat(day) + timedelta(1), plant.timezone)
        return in_market(Problem.of(plant, prices), "sell-only")  # as in the thesis

    print("| Units | Day | Solver | Cost | Gap | CPU s |\n|---|---|---|---|---|---|")
    cases = [(six, day) for day in DAYS if "six" in parts]
    for plant, day in cases + [(enlarged(10), DAYS[0])] * ("sixty" in parts):
        began = time.process_time()
        plan = solve(problem(plant, day), gap=GAP, time_limit_s=900)
        cells = f"{plan.cost:,.0f} | {plan.gap:.2%} | {time.process_time() - began:.1f}"
        print(f"| {len(plan.problem.state.producers)} | {day} | h2twin | {cells} |", flush=True)
    if "bonmin" in parts:
        from benchmarks.chp_minlp import bonmin

        cost, seconds = bonmin(problem(six, DAYS[0]), GAP, BONMIN_LIMIT_S)
        shown = f"{cost:,.0f}" if math.isfinite(cost) else "no schedule"
        print(
            f"| 6 | {DAYS[0]} | Bonmin, limit {BONMIN_LIMIT_S:g} s | {shown} | – | {seconds:.1f} |"
        )


if __name__ == "__main__":
    main()
