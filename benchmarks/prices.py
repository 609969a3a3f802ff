"""How long the readers take: ten synthetic years of 5-minute prices, and the reference files.

python benchmarks/prices.py
"""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from h2twin.series.export import write_series
from h2twin.series.prices import read_prices
from h2twin.series.series import Prices
from h2twin.series.synthetic import synthetic_prices

CLOCK = "Europe/Brussels"


def write_layouts(folder: Path, prices: Prices) -> Iterator[Path]:
    write_series(path := folder / "plain.csv", prices)
    yield path
    edges = pd.date_range(prices.start, prices.end, freq=prices.step).tz_convert(CLOCK)
    labels = edges.tz_localize(None).strftime("%d/%m/%Y %H:%M:%S").tolist()
    rows = zip(labels, labels[1:], prices.values.tolist(), strict=False)
    lines = ['"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"']
    lines += [f'"{a} - {b}","BZN|XX","Without Sequence","{price}"' for a, b, price in rows]
    (path := folder / "entsoe.csv").write_text("\n".join(lines))
    yield path


def timed(path: Path, zone: str | None = None) -> Prices:
    began = time.perf_counter()
    prices = read_prices(path, zone=zone)
    seconds, megabytes = time.perf_counter() - began, path.stat().st_size / 1e6
    print(f"{path.name:<42}{megabytes:7.1f} MB{len(prices):12,} intervals{seconds:7.2f} s")
    return prices


def main() -> None:
    prices = synthetic_prices("2015-01-01", 3653, step_minutes=5, timezone=CLOCK)
    with tempfile.TemporaryDirectory() as folder:
        for path in write_layouts(Path(folder), prices):
            np.testing.assert_array_equal(timed(path).values, prices.values)
    if "H2TWIN_REFERENCE" not in os.environ:
        print("H2TWIN_REFERENCE is not set, so the real files are skipped.")
        return
    real = Path(os.environ["H2TWIN_REFERENCE"]) / "data/prices"
    for name, facts in json.loads((real / "expected.json").read_text("utf-8"))["files"].items():
        timed(real / name, next(iter(facts["series"])))


if __name__ == "__main__":
    main()
