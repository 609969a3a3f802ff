"""The yardstick: the same hydrogen, made at a constant rate whatever the price."""

import numpy as np

from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import warm_power_mw
from h2twin.scheduling import accounts, rules
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats


def flat_cost(problem: Problem, planned: Columns) -> float:
    return sum(accounts.costs_by_cause(problem, flat_columns(problem, planned)).values())


def flat_columns(problem: Problem, planned: Columns) -> dict[str, Floats]:
    """Deliveries, hydrogen sales and generators are as planned, batteries idle, and no reserve is
    offered. Starts and warm-up are paid for; the limits of tanks, ramps and the grid are not
    applied, nor the rule against burning hydrogen while making it."""
    plant, nothing = problem.plant, np.zeros(len(problem))
    made = accounts.total(problem, planned, plant.electrolyzer, "production_kg_per_h")
    columns = dict(planned) | {f"{name}.offered_mw": nothing for name in plant.reserve}
    rates = _flat_rates(problem, float(made.mean()))
    for name in plant.electrolyzer:
        columns |= rules.unit_columns(problem, name, rates.get(name, nothing), nothing)
    for name in plant.battery:
        columns |= {f"{name}.charge_mw": nothing, f"{name}.discharge_mw": nothing}
    oxygen = OXYGEN_KG_PER_KG * sum(rates.values(), nothing)
    for name, sale in sorted(plant.sale.items(), key=lambda item: -item[1].price_per_kg):
        if sale.product == "oxygen":
            sold = np.clip(oxygen, 0.0, sale.max_kg_per_h) * (sale.price_per_kg > 0)
            columns[f"{name}.sold_kg_per_h"], oxygen = sold, oxygen - sold
    return columns | rules.supply_columns(problem, rules.site_load_mw(problem, columns))


def _flat_rates(problem: Problem, mean_kg_per_h: float) -> dict[str, Floats]:
    """Units join from the most efficient on, for as long as that lowers the power."""
    if mean_kg_per_h <= 0:
        return {}
    units = problem.plant.electrolyzer
    order = sorted(units, key=lambda name: min(p / r for r, p in units[name].curve if r > 0))
    groups = [order[:count] for count in range(1, len(order) + 1)] + [[name] for name in order]
    splits = [
        _split({name: units[name] for name in group}, mean_kg_per_h)
        for group in groups
        if sum(units[name].capacity_kg_per_h for name in group) >= mean_kg_per_h * (1 - 1e-9)
    ]

    def rank(split: dict[str, float]) -> tuple[float, float]:
        power = sum(float(warm_power_mw(units[name], rate)) for name, rate in split.items())
        return round(sum(split.values()) / mean_kg_per_h, 9), power

    best = min(splits, key=rank)
    duty = mean_kg_per_h / sum(best.values())
    share = np.zeros(len(problem))
    # Below minimum load, the nearest thing to flat is minimum load for the first part of each day.
    for day in problem.days:
        steps = day.end - day.first
        share[day.first : day.end] = np.clip(duty * steps - np.arange(steps), 0.0, 1.0).round(9)
    return {name: _whole_steps(share, rate) for name, rate in best.items()}


def _split(units: dict[str, Electrolyzer], rate_kg_per_h: float) -> dict[str, float]:
    """Each unit at the same share of its range, or at minimum load if that is too much."""
    low = np.array([unit.min_load_kg_per_h for unit in units.values()])
    span = np.array([unit.capacity_kg_per_h for unit in units.values()]) - low
    share = np.clip((rate_kg_per_h - low.sum()) / max(span.sum(), 1e-12), 0.0, 1.0)
    return dict(zip(units, (low + share * span).tolist(), strict=True))


def _whole_steps(share: Floats, rate_kg_per_h: float) -> Floats:
    """A unit runs for whole steps; what one day leaves over is carried to the next."""
    return np.diff(np.floor(np.cumsum(share) + 0.5), prepend=0.0) * rate_kg_per_h
