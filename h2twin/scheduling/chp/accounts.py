"""The money and the key figures of a combined heat and power plant."""

import numpy as np

from h2twin.models.boilers import steam_per_fuel
from h2twin.plant.chp_units import COUNTS
from h2twin.scheduling.chp.rules import Columns, chp_load_mw, chp_of, generated_mw, summed
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

BTU_PER_KWH = 3412.14
YARDSTICK_STEAM_PER_FUEL = 20.0
"""In kg/kg, for a plant that has no boiler to compare with."""


def fuel_mw(problem: Problem, columns: Columns) -> Floats:
    chp = chp_of(problem)
    fuel = summed(problem, columns, [*chp.gas_turbine, *chp.boiler], "fuel_kg_per_s")
    return fuel * chp.fuel_mw_per_kg_per_s


def heat_rate_btu_per_kwh(problem: Problem, columns: Columns) -> Floats:
    """All fuel over all power; NaN without power."""
    power = generated_mw(problem, columns)
    return BTU_PER_KWH * fuel_mw(problem, columns) / np.where(power > 0, power, np.nan)


def chp_costs(problem: Problem, columns: Columns) -> dict[str, Floats]:
    if (chp := problem.plant.chp) is None:
        return {}
    costs = {"fuel": fuel_mw(problem, columns) * chp.fuel_price_per_mwh * problem.step_h}
    costs["starts"], costs["stops"] = np.zeros((2, len(problem)))
    for name, unit in chp.units.items():
        costs["stops"] += unit.stop_cost * columns[f"{name}.stops"]
        for kind, start in unit.starts.items():
            costs["starts"] += start.cost * columns[f"{name}.{kind}_starts"]
    if chp.emergency:
        costs["emergency_payment"] = -problem.duty.payment
        # Power delivered in an event earns nothing beyond the payment.
        costs["emergency_energy"] = problem.duty.called_mw * problem.deviation_price
        costs["emergency_energy"] *= problem.step_h
    return costs


def separate_supply_cost(problem: Problem) -> Floats:
    """For each step: the site's power and cooling from the grid, and its steam from the best
    boiler, with no limit on either. Any other assets are left out."""
    chp = chp_of(problem)
    ratios = (steam_per_fuel(boiler.twin.values) for boiler in chp.boiler.values())
    fuel = problem.loads["steam_kg_per_s"] / max(ratios, default=YARDSTICK_STEAM_PER_FUEL)
    power = problem.loads["power_mw"] + problem.loads["cooling_mw"] / chp.chiller_cop
    money = fuel * chp.fuel_mw_per_kg_per_s * chp.fuel_price_per_mwh
    return np.asarray(money + power * (problem.price + problem.tariff_per_mwh)) * problem.step_h


def chp_figures(problem: Problem, columns: Columns) -> dict[str, float | None]:
    """Totals over the horizon; empty for a plant of another kind."""
    if (chp := problem.plant.chp) is None:
        return {}
    hours, surplus = problem.step_h, -chp_load_mw(problem, columns)
    power, fuel = (float(f(problem, columns).sum()) * hours for f in (generated_mw, fuel_mw))
    steam = summed(problem, columns, [*chp.gas_turbine, *chp.boiler], "steam_kg_per_s")
    return {
        "generated_mwh": power,
        "surplus_mwh": float(np.maximum(surplus, 0).sum()) * hours,
        "steam_t": float(steam.sum()) * hours * 3.6,
        "fuel_mwh": fuel,
        "heat_rate_btu_per_kwh": BTU_PER_KWH * fuel / power if power else None,
        **{key: round(summed(problem, columns, chp.units, key).sum()) for key in COUNTS},
        "separate_supply_cost": float(separate_supply_cost(problem).sum()),
    }
