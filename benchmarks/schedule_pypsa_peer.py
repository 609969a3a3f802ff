"""PyPSA's side of benchmarks.schedule_pypsa. It runs in PyPSA's own environment, without h2twin.

python schedule_pypsa_peer.py PLANT.toml PRICES.csv GAP RESULT.json [WINDOWS.json]
"""

import json
import logging
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa


def network(plant, prices, level_kg=None, running=False):
    """A committable link, a store and a load. Hydrogen is counted in kg."""
    (unit,), (tank,), (contract,) = (
        plant[kind].values() for kind in ("electrolyzer", "storage", "contract")
    )
    (_, least_mw), (most_kg_per_h, most_mw) = unit["curve"]
    n = pypsa.Network(snapshots=range(len(prices)))
    n.add("Carrier", ["power", "hydrogen"])
    n.add("Bus", ["power", "hydrogen"], carrier=["power", "hydrogen"])
    n.add("Generator", "grid", bus="power", p_nom=most_mw, marginal_cost=prices)
    n.add(
        "Link",
        "electrolyzer",
        bus0="power",
        bus1="hydrogen",
        carrier="hydrogen",
        committable=True,
        p_nom=most_mw,
        p_min_pu=least_mw / most_mw,
        efficiency=most_kg_per_h / most_mw,
        start_up_cost=unit["hot_start"]["cost"],
        up_time_before=int(running),
        down_time_before=int(not running),
    )
    floor = np.zeros(len(prices))
    floor[-1] = tank["initial_kg"] / tank["capacity_kg"]
    n.add(
        "Store",
        "tank",
        bus="hydrogen",
        e_nom=tank["capacity_kg"],
        e_initial=tank["initial_kg"] if level_kg is None else level_kg,
        e_min_pu=floor,
    )
    n.add("Load", "pipeline", bus="hydrogen", p_set=contract["kg_per_h"])
    return n


def optimised(n, gap):
    cpu, wall = time.process_time(), time.perf_counter()
    _, condition = n.optimize(
        solver_name="highs",
        solver_options={"mip_rel_gap": gap},
        io_api="direct",  # faster than its default, a file
        log_to_console=False,
        include_objective_constant=False,
    )
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    if condition != "optimal":
        sys.exit(f"PyPSA ended as {condition}.")
    bound = n.model.solver_model.getInfo().mip_dual_bound
    return {"cost": n.objective, "bound": bound, "cpu_s": cpu, "wall_s": wall}


def main() -> None:
    logging.disable(logging.WARNING)
    plant_file, price_file, gap, result_file, *window_file = sys.argv[1:]
    plant = tomllib.loads(Path(plant_file).read_text())
    prices = pd.read_csv(price_file)["Day-ahead Price [EUR/MWh]"].dropna().to_numpy()
    if window_file:
        result = [
            optimised(network(plant, prices[first:end], level_kg, running), float(gap))
            for first, end, level_kg, running in json.loads(Path(window_file[0]).read_text())
        ]
    else:
        n = network(plant, prices)
        result = optimised(n, float(gap))
        table = {"power_mw": n.links_t.p0["electrolyzer"], "level_kg": n.stores_t.e["tank"]}
        pd.DataFrame(table).to_csv(Path(result_file).with_suffix(".csv"))
    Path(result_file).write_text(json.dumps(result))


if __name__ == "__main__":
    main()
