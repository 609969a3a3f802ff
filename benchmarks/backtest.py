"""The forecast's errors on real years, and the depot's backtest of 2024, audited.

H2TWIN_REFERENCE=... python -m benchmarks.backtest
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from h2twin import Prices, load_plant, read_prices, run_backtest
from h2twin.backtest.result import MEASURES, STRATEGIES
from h2twin.scheduling.forecast import continued

NL_2024 = "entsoe_new_NL_2024_hourly.csv"
HISTORIES = {
    "Finland 2021": ("entsoe_old_FI_2021.csv", None),
    "Germany 2022": ("energy_charts_DE_2022.csv", None),
    "Netherlands 2023": ("entsoe_old_NL_2023.csv", None),
    "Houston 2019": ("ercot_dam_2019.xlsx", "HB_HOUSTON"),
    "Houston, February 2021": ("ercot_dam_2021_02.csv", "HB_HOUSTON"),
    "Germany 2024": ("smard_de_2024_hourly.csv", "Deutschland/Luxemburg"),
    "Netherlands 2024": (NL_2024, None),
}


def forecast_errors(prices: Prices) -> list[float]:
    """The mean absolute error over each next 24 hours: ours, yesterday's and last week's."""
    errors = []
    for now in range(168, len(prices) - 23, 24):
        known = prices.between(None, prices.start + now * prices.step)
        guesses = [continued(known, known.end, 24, prices.timezone).values]
        guesses += [known.values[-24:], known.values[-168:-144]]
        errors.append(np.abs(np.array(guesses) - prices.values[now : now + 24]))
    table = np.hstack(errors)
    return [float(mean) for mean in table[:, ~np.isnan(table).any(axis=0)].mean(axis=1)]


def main() -> None:
    reference = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE."))
    print("| Prices | Forecast | Same as yesterday | Same as last week |\n|---|---|---|---|")
    for title, (name, zone) in HISTORIES.items():
        errors = forecast_errors(read_prices(reference / "data/prices" / name, zone=zone))
        print(f"| {title} | {' | '.join(f'{error:,.1f}' for error in errors)} |", flush=True)

    depot, began = reference / "cases/depot.toml", time.process_time()
    year = read_prices(reference / "data/prices" / NL_2024)
    result = run_backtest(load_plant(depot), year, time_limit_s=3600)
    print("\n| Depot, Netherlands 2024 | Cost | Starts | Wear | Captured |\n|---|---|---|---|---|")
    for prefix, title in STRATEGIES.items():
        cost, starts, wear = (float(result.by_step[prefix + each].sum()) for each in MEASURES)
        share = result.share_at(cost)
        print(f"| {title} | {cost:,.0f} | {starts:,.0f} | {wear:,.0f} | {share:.1%} |")
    assert result.foresight_bound is not None
    proven = (result.flat_cost - result.cost) / (result.flat_cost - result.foresight_bound)
    print(f"\nNo plan costs less than {result.foresight_bound:,.0f}; of that saving, {proven:.1%}.")
    print(f"{time.process_time() - began:.0f} CPU s, {result.seconds:.0f} s on the clock.")
    with tempfile.TemporaryDirectory() as folder:
        (schedule := Path(folder) / "schedule.csv").write_text(result.plan.to_csv())
        command = [Path(sys.executable), reference / "tools/audit_schedule.py", depot, schedule]
        audit = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    print(f"Audit: {audit}")
    if audit["faults"]:
        sys.exit("The audit found faults.")


if __name__ == "__main__":
    main()
