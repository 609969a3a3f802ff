"""Time and memory of a depot study on one synthetic year and on ten, each in a fresh process.

python -m benchmarks.design_years

The site is that of examples/depot-sizing.toml with a linear electrolyzer that starts and ramps
for nothing, and without the battery. The full example would take ten times its one year.
"""

import resource
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from h2twin.design.designer import design
from h2twin.design.reader import study_from
from h2twin.series.synthetic import synthetic_prices

EXAMPLE = Path(__file__).parents[1] / "examples/depot-sizing.toml"


def row(years: int) -> str:
    content = tomllib.loads(EXAMPLE.read_text())
    unit = {key: content["electrolyzer"]["el1"][key] for key in ("cost_per_mw", "most_mw")}
    unit["curve"] = [[0.0, 0.0], [90.0, 5.1]]
    study = study_from(content | {"electrolyzer": {"el1": unit}, "battery": {}})
    result = design(study, synthetic_prices("2025-01-01", 365 * years + years // 4))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    shares = " | ".join(f"{result.figures[key]:.2%}" for key in ("error", "gap"))
    seconds = f"{time.process_time():.0f} | {result.seconds:.0f}"
    return f"| {years} | {shares} | {seconds} | {megabytes:,.0f} |"


def main() -> None:
    print("| Years | Error | Gap | CPU s | Wall s | Peak MB |\n" + "|---" * 6 + "|")
    for years in (1, 10):
        with ProcessPoolExecutor(1) as pool:
            print(pool.submit(row, years).result(), flush=True)


if __name__ == "__main__":
    main()
