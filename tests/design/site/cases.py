"""A site whose best sizes can be worked by hand.

Power costs 10 before noon and 100 after it. A MW makes 20 kg/h, which is what the pipe takes. At a
discount rate of zero, a MW costs 100,000 a year and a kg of tank 5.
"""

from dataclasses import replace

import numpy as np

from h2twin.design.designer import design
from h2twin.design.reader import load_study
from h2twin.series.synthetic import synthetic_prices

TOP = """\
name = "plain"  # by the quay
timezone = "Europe/Amsterdam"
economics = { discount_rate = 0.0, lifetime_years = 10 }
"""
UNIT = """
[electrolyzer.el]
curve = [[0.0, 0.0], [20.0, 1.0]]
invest.capacity_mw = { cost = 1e6, max = 10 }
"""
TANK = """
[storage.tank]
capacity_kg = 100
initial_kg = 0
invest.capacity_kg = { cost = 100, max = 5000, life_years = 20 }
"""
PIPE = """
[contract.pipe]
kg_per_h = 20
"""
PLAIN = TOP + UNIT + TANK + PIPE
PLAIN_COST = 2 * 100_000 + 240 * 5 + 8760 * 10


def cheap_mornings(days=2):
    prices = synthetic_prices("2025-01-01", days)
    return replace(prices, values=np.tile(np.repeat([10.0, 100.0], 12), days))


def series_file(path, values, days=2):
    start = cheap_mornings(days).start
    times = (start + at * cheap_mornings(1).step for at in range(24 * days))
    rows = zip(times, np.resize(values, 24 * days), strict=True)
    path.write_text("start_utc,value\n" + "".join(f"{t.isoformat()},{x}\n" for t, x in rows))
    return path


def study_of(folder, text):
    (folder / "site.toml").write_text(text)
    return load_study(folder / "site.toml")


def sized(folder, text, prices=None, **options):
    return design(study_of(folder, text), prices or cheap_mornings(), **options)
