"""The optimum by trying every sequence of modes. It shares no code with the scheduler.

Plants are plain dictionaries. A mode is OFF, STANDBY or the number of a segment of the curve.
"""

from itertools import product
from math import inf

import numpy as np
from scipy.optimize import linprog

OFF, STANDBY = "off", "standby"


def walk(unit, modes, hours):
    """For each step (energy factor, highest rate, start cost); None if the modes break a rule."""
    initial, cold = unit.get("initial", {}), unit.get("cold_start")
    running = initial.get("production_kg_per_h", 0) > 0
    up = initial.get("on_h", inf)
    off = initial.get("off_h", 0 if running or initial.get("standby_h") else inf)
    down = off + initial.get("standby_h", 0)
    age, steps = initial.get("since_cold_start_h", inf), []
    for mode in modes:
        runs, top, fee = mode not in (OFF, STANDBY), unit["curve"][-1][0], 0
        if (running and not runs and up < unit.get("min_up_h", 0)) or (mode == STANDBY and off):
            return None
        if runs and not running:
            if down < unit.get("min_down_h", 0):
                return None
            is_cold = cold is not None and off >= cold["after_h"]
            start = cold if is_cold else unit.get("hot_start", {})
            top *= 1 - start.get("delay_s", 0) / 3600 / hours
            fee, up, age = start.get("cost", 0), 0, 0 if is_cold else age
        factors = cold.get("energy_factors", []) if cold else []
        steps.append((factors[int(age)] if age < len(factors) else 1, top, fee))
        running, up, age = runs, up + hours, age + hours
        off, down = off + hours if mode == OFF else 0, 0 if runs else down + hours
    return steps


def sequences(unit, count, hours):
    modes = [OFF, *range(max(1, len(unit["curve"]) - 1))] + [STANDBY] * ("standby_mw" in unit)
    for sequence in product(modes, repeat=count):
        if (steps := walk(unit, sequence, hours)) is not None:
            yield sequence, steps


def cheapest_switching(unit, prices, hours, price_per_kg):
    """For a unit with one operating point, all of whose hydrogen is sold."""
    ((rate, power),) = unit["curve"]
    best = inf
    for modes, steps in sequences(unit, len(prices), hours):
        cost = 0
        for mode, (factor, _, fee), price in zip(modes, steps, prices, strict=True):
            if mode == STANDBY:
                cost += unit["standby_mw"] * price * hours
            elif mode != OFF:
                cost += fee + (power * factor * price - rate * price_per_kg) * hours
        best = min(best, cost)
    return best


class _Program:
    """Expressions are vectors whose entry 0 is the constant."""

    SIZE = 80

    def __init__(self):
        self.bounds, self.rows, self.one = [(1, 1)], [], np.eye(self.SIZE)[0]
        self.cost = 0 * self.one

    def variable(self, low, high):
        self.bounds.append((low, high))
        return np.eye(self.SIZE)[len(self.bounds) - 1]

    def between(self, low, expression, high):
        self.rows += [low * self.one - expression] if low > -inf else []
        self.rows += [expression - high * self.one] if high < inf else []

    def minimum(self):
        if any(low > high for low, high in self.bounds):
            return inf
        size, rows = len(self.bounds), np.array(self.rows)
        result = linprog(self.cost[:size], rows[:, :size], np.zeros(len(rows)), bounds=self.bounds)
        assert result.status in (0, 2)
        return result.fun if result.status == 0 else inf


def _unit(lp, unit, modes, steps, hours):
    curve, flows = unit["curve"], []
    was = unit.get("initial", {}).get("production_kg_per_h", 0)
    before, ran = was * lp.one, was > 0
    for mode, (factor, top, fee) in zip(modes, steps, strict=True):
        runs, rate = mode not in (OFF, STANDBY), 0 * lp.one
        power = unit["standby_mw"] * lp.one if mode == STANDBY else rate
        if runs:
            (low, low_mw), (high, high_mw) = curve[mode], curve[mode + 1]
            rate = lp.variable(low, min(high, top))
            slope = (high_mw - low_mw) / (high - low)
            power = factor * (low_mw * lp.one + slope * (rate - low * lp.one))
        size = lp.variable(0, inf)
        for change, key in ((rate - before, "up"), (before - rate, "down")):
            most = unit.get(f"max_ramp_{key}_kg_per_h_per_h", inf) * hours
            lp.between(-inf, change, most if runs and ran else max(most, curve[0][0]))
            lp.between(0, size - change, inf)
        lp.cost += fee * lp.one + unit.get("wear_per_kg", 0) * hours * rate
        lp.cost += unit.get("wear_per_ramp_kg_per_h", 0) * size
        flows.append((rate, power))
        before, ran = rate, runs
    return np.array(flows)


def _hydrogen(lp, plant, made, hours):
    tank, count = plant["storage"]["tank"], len(made)
    pipeline, trailers = plant["contract"]["pipeline"], plant["contract"]["trailers"]
    level, loaded = tank["initial_kg"] * lp.one, 0 * lp.one
    for rate in made:
        loading = lp.variable(0, trailers.get("max_kg_per_h", inf))
        surplus = rate - loading - pipeline["kg_per_h"] * lp.one
        for sale in plant.get("sale", {}).values():
            sold = lp.variable(0, sale["max_kg_per_h"])
            lp.cost -= sale["price_per_kg"] * hours * sold
            if sale["product"] == "oxygen":
                lp.between(0, 15.999 / 2.016 * rate - sold, inf)
            else:
                surplus = surplus - sold
        lp.between(-tank.get("max_draw_kg_per_h", inf), surplus, tank.get("max_fill_kg_per_h", inf))
        level, loaded = level + surplus * hours, loaded + loading * hours
        lp.between(0, level, tank["capacity_kg"])
    lp.between(tank["initial_kg"], level, inf)
    due = trailers["kg_per_day"] * count * hours / 24
    lp.between(due, loaded, due)


def _power(lp, plant, load, prices, wind_mw, charging, hours):
    grid, battery = plant.get("grid", {}), plant.get("battery", {}).get("battery")
    level = battery["initial_mwh"] * lp.one if battery else None
    for step, price in enumerate(prices):
        net = load[step] - lp.variable(0, wind_mw[step])
        if battery:
            flow = lp.variable(0, battery["power_mw"])
            net = net + (flow if charging[step] else -flow)
            gain = (
                battery["charge_efficiency"]
                if charging[step]
                else -1 / battery["discharge_efficiency"]
            )
            level = level + flow * gain * hours
            lp.between(
                battery["initial_mwh"] * (step == len(prices) - 1), level, battery["capacity_mwh"]
            )
        limit = grid.get("limit_mw", inf)
        lp.between(-grid.get("export_limit_mw", limit), net, limit)
        drawn = lp.variable(0, inf)
        lp.between(0, drawn - net, inf)
        lp.cost += (price * net + grid.get("tariff_per_mwh", 0) * drawn) * hours


def cheapest(plant, prices, hours, wind_mw):
    """One linear program for each combination of modes and battery directions; inf if none fits."""
    units, count, best = list(plant["electrolyzer"].values()), len(prices), inf
    directions = list(product([True, False], repeat=count)) if "battery" in plant else [None]
    for *choice, charging in product(
        *(sequences(unit, count, hours) for unit in units), directions
    ):
        lp = _Program()
        flows = sum(_unit(lp, unit, *each, hours) for unit, each in zip(units, choice, strict=True))
        _hydrogen(lp, plant, flows[:, 0], hours)
        _power(lp, plant, flows[:, 1], prices, wind_mw, charging, hours)
        best = min(best, lp.minimum())
    return best
