"""The depot on real years: refined representative days beside plain k-means days.

H2TWIN_REFERENCE=... python -m benchmarks.design [ENTSO-E] [SMARD] [ERCOT]

The study is examples/depot-sizing.toml with the IJmuiden wind year in place of its synthetic one.
The k-means design has its value on its 30 days set against the scheduler's relaxation of the full
year, and that against the study's bound; a scheduled year could only cost more.
"""

import os
import sys
import time
import tomllib
from pathlib import Path

from sklearn.cluster import KMeans

from h2twin import read_prices
from h2twin.clustering.clusters import Clusters
from h2twin.clustering.count import standardised
from h2twin.design.calendar import Calendar
from h2twin.design.depot.year import Year
from h2twin.design.designer import design, gather
from h2twin.design.reader import study_from
from h2twin.design.study import DEFAULT_DAYS
from h2twin.milp.highs import Budget

EXAMPLE = Path(__file__).parents[1] / "examples/depot-sizing.toml"
YEARS = {
    "ENTSO-E": ("entsoe_new_NL_2024_hourly.csv", None),
    "SMARD": ("smard_de_2024_hourly.csv", "Deutschland"),
    "ERCOT": ("ercot_dam_2019.xlsx", "HB_HOUSTON"),
}


def k_means(year: Year, bound: float) -> tuple[float, float]:
    labels = KMeans(DEFAULT_DAYS, n_init=10, random_state=0).fit_predict(standardised(year.days))
    calendar = Calendar(year.days, Clusters.of(year.days, labels))
    found = year.site(calendar, commitment=True).cheapest(Budget())
    actual = year.site(commitment=True).cheapest(Budget(), found.held).objective
    return abs(found.objective / actual - 1), 1 - bound / actual


def main() -> None:
    data = Path(os.environ.get("H2TWIN_REFERENCE") or sys.exit("Set H2TWIN_REFERENCE.")) / "data"
    content = tomllib.loads(EXAMPLE.read_text())
    wind = {"profile": str(data / "renewables/wind_cf_ijmuiden_ver_2019.csv"), "typical_year": True}
    content["renewable"]["wind"] |= wind | {"synthetic_wind": False}
    print("| Prices | Per kg | Error | Gap | Corrected | CPU s | Wall s | k-means: error | gap |")
    print("|---" * 9 + "|")
    for name in sys.argv[1:] or YEARS:
        prices = read_prices(data / "prices" / YEARS[name][0], zone=YEARS[name][1])
        study = study_from(content | {"currency": prices.currency})
        inputs, began = gather(study, prices), time.process_time()
        result = design(study, inputs)
        figures, cpu_s = result.figures, time.process_time() - began
        shares = " | ".join(f"{figures[key]:.2%}" for key in ("error", "gap", "correction"))
        row = f"| {name} | {figures['lcoh']:.3f} | {shares} | {cpu_s:.0f} | {result.seconds:.0f}"
        print(row, end=" ", flush=True)
        error, gap = k_means(
            Year.of(study, inputs), figures["bound"] * figures["delivered_kg_per_year"]
        )
        print(f"| {error:.2%} | {gap:.2%} |", flush=True)


if __name__ == "__main__":
    main()
