"""Seeded sites with several buses, and their optimum by a model of the tests' own."""

import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.optimize import LinearConstraint, milp

from tests.scheduling.cases import plant, prices

START = datetime(2025, 1, 31, 12, tzinfo=UTC)
"""A Friday noon, twelve hours before a new month."""


def by_hour(default, hours, value):
    return {"default": default, "when": [{"hours": hours, "value": value}]}


def random_site(seed):
    r = random.Random(seed)

    def sometimes(chance, **keys):
        return keys if r.random() < chance else {}

    units = {
        f"el{number}": {
            "curve": [[10, 0.6], [30, r.choice([1.6, 1.9])], [60, 3.3]],
            "hot_start": {"cost": r.choice([0, 30])},
            **sometimes(0.7, heat={"bus": "warm", "share": 0.25}),
            **sometimes(0.5, available=by_hour(1, "15-19", r.choice([0, 0.1, 0.6]))),
        }
        for number in range(2)
    }
    compressor = {
        "takes": {"hydrogen_kg_per_h": 80, "power_mw": 0.2},
        "gives": {"high_kg_per_h": 79},
        **sometimes(0.7, min_load=0.3, start_cost=r.choice([0, 15])),
        **sometimes(0.3, available=by_hour(1, "2-4", r.choice([0, 0.5]))),
    }
    pump = {"takes": {"warm_mw": 1, "power_mw": 0.3}, "gives": {"district_mw": 1.3}}
    letdown = {"takes": {"high_kg_per_h": 70}, "gives": {"hydrogen_kg_per_h": 70}}
    tables = {
        "bus": {
            "high": {"carrier": "hydrogen"},
            "warm": {"carrier": "heat", "spill": True},
            "district": {"carrier": "heat"},
        },
        "electrolyzer": units,
        "converter": {
            "compressor": compressor,
            "letdown": letdown,
            "pump": pump | sometimes(0.3, min_load=0.5, start_cost=5),
        },
        "storage": {
            "tank": {"bus": "high", "capacity_kg": 500, "initial_kg": 300}
            | sometimes(0.5, min_kg=by_hour(20, "20-23", 200))
        },
        "contract": {
            "pipeline": {"kg_per_h": by_hour(r.choice([0, 25]), "8-18", 40)},
            "trailers": {"bus": "high", "kg_per_h": by_hour(0, "6-9", 50)},
        },
        "sale": {
            "town": {"bus": "district", "price_per_mwh": by_hour(30, "17-22", 150), "max_mw": 1.1}
        },
        "grid": {
            "limit_mw": r.choice([5, 8]),
            "tariff_per_mwh": by_hour(2, "7-23", 9),
            **sometimes(0.7, peak_charge_per_mw_month=60, peak_so_far_mw=r.choice([0, 3])),
        },
    }
    return tables, [r.choice([-15, 8, 20, 45, 90, 140]) for _ in range(24)]


def site_and_prices(seed):
    tables, price = random_site(seed)
    return plant(**tables), prices(price, start=START)


def hourly(given, count):
    """A number, or a table of `by_hour`."""
    if not isinstance(given, dict):
        return [given] * count
    first, end = map(int, given["when"][0]["hours"].split("-"))
    hours = [(START + timedelta(hours=step)).hour for step in range(count)]
    return [given["when"][0]["value"] if first <= h < end else given["default"] for h in hours]


class BigM:
    """One variable and one row at a time, as a textbook has it."""

    def __init__(self):
        self.cost, self.high, self.whole, self.rows = [], [], [], []

    def variable(self, high, cost=0.0, whole=False):
        self.cost.append(cost)
        self.high.append(high)
        self.whole.append(whole)
        return len(self.cost) - 1

    def row(self, low, terms, high):
        self.rows.append((low, terms, high))

    def starts(self, on, cost):
        for step, now in enumerate(on):
            before = [(on[step - 1], 1)] * (step > 0)
            self.row(0, [(self.variable(1, cost), 1), (now, -1), *before], np.inf)

    def optimum(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for at, (_, terms, _) in enumerate(self.rows):
            for column, weight in terms:
                matrix[at, column] += weight
        lows, _, highs = zip(*self.rows, strict=True)
        rows, options = LinearConstraint(matrix, lows, highs), {"mip_rel_gap": 1e-7}
        return milp(
            self.cost,
            constraints=rows,
            integrality=self.whole,
            bounds=(0, self.high),
            options=options,
        ).fun


def optimum(tables, price):
    model, count, net = BigM(), len(price), defaultdict(list)
    for unit in tables["electrolyzer"].values():
        _electrolyzer(model, unit, net, count)
    for unit in tables["converter"].values():
        on = [model.variable(1, whole=True) for _ in price]
        model.starts(on, unit.get("start_cost", 0))
        for t, most in enumerate(hourly(unit.get("available", 1), count)):
            load = model.variable(most)
            model.row(0, [(load, 1), (on[t], -unit.get("min_load", 0))], np.inf)
            model.row(0, [(on[t], 1), (load, -1)], np.inf)
            for sign, key in ((-1, "takes"), (1, "gives")):
                for flow, full in unit[key].items():
                    net[flow.split("_")[0], t].append((load, sign * full))
    tank, grid, town = tables["storage"]["tank"], tables["grid"], tables["sale"]["town"]
    levels, due = [model.variable(tank["capacity_kg"]) for _ in price], defaultdict(float)
    model.row(tank["initial_kg"], [(levels[-1], 1)], np.inf)
    due["high", 0] -= tank["initial_kg"]
    rises = [model.variable(99, grid.get("peak_charge_per_mw_month", 0)) for _ in range(2)]
    for t in range(count):
        model.row(hourly(tank.get("min_kg", 0), count)[t], [(levels[t], 1)], np.inf)
        net["high", t] += [(levels[t], -1), *[(levels[t - 1], 1)] * (t > 0)]
        sold = model.variable(town["max_mw"], -hourly(town["price_per_mwh"], count)[t])
        net["district", t].append((sold, -1))
        net["warm", t].append((model.variable(99), -1))
        drawn = model.variable(
            grid["limit_mw"], price[t] + hourly(grid["tariff_per_mwh"], count)[t]
        )
        net["power", t].append((drawn, 1))
        paid_mw = grid.get("peak_so_far_mw", 0) * (t < 12)
        model.row(-np.inf, [(drawn, 1), (rises[t >= 12], -1)], paid_mw)
        for contract in tables["contract"].values():
            due[contract.get("bus", "hydrogen"), t] += hourly(contract["kg_per_h"], count)[t]
    for place, terms in net.items():
        model.row(due[place], terms, due[place])
    return model.optimum()


def _electrolyzer(model, unit, net, count):
    on = [model.variable(1, whole=True) for _ in range(count)]
    model.starts(on, unit["hot_start"]["cost"])
    for t, share in enumerate(hourly(unit.get("available", 1), count)):
        rate, power, chosen = [], [], []
        for (r0, p0), (r1, p1) in zip(unit["curve"], unit["curve"][1:], strict=False):
            chosen.append(segment := model.variable(1, whole=True))
            model.row(0, [(segment, 1), (along := model.variable(1), -1)], np.inf)
            rate += [(segment, r0), (along, r1 - r0)]
            power += [(segment, p0), (along, p1 - p0)]
        model.row(0, [(on[t], -1), *((segment, 1) for segment in chosen)], 0)
        model.row(0, rate, share * unit["curve"][-1][0])
        net["hydrogen", t] += rate
        net["power", t] += [(column, -mw) for column, mw in power]
        net["warm", t] += [(c, mw * unit.get("heat", {}).get("share", 0)) for c, mw in power]
