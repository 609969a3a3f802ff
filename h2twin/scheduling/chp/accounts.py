"""The money and the key figures of a combined heat and power plant."""

import numpy as np

from h2twin.assets.chp.producer import COUNTS
from h2twin.assets.chp.site import CHP, chp_of, loads_of
from h2twin.assets.context import Columns, Horizon
from h2twin.models.boilers import steam_per_fuel
from h2twin.scheduling.accounts import total
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

BTU_PER_KWH = 3412.14
YARDSTICK_STEAM_PER_FUEL = 20.0
"""In kg/kg, for a plant that has no boiler to compare with."""


def generated_mw(problem: Problem, columns: Columns) -> Floats:
    chp = chp_of(problem)
    return total(problem, columns, [*chp.gas_turbine, *chp.steam_turbine], "power_mw")


def net_load_mw(problem: Problem, columns: Columns) -> Floats:
    """What the plant and its site add to the load of the grid connection."""
    return columns["chp.load_mw"] + columns["chp.chiller_mw"] - generated_mw(problem, columns)


def fuel_price_per_mwh(problem: Problem) -> Floats:
    return Horizon(problem, CHP).value("fuel_price_per_mwh")


def fuel_mw(problem: Problem, columns: Columns) -> Floats:
    chp = chp_of(problem)
    fuel = total(problem, columns, [*chp.gas_turbine, *chp.boiler], "fuel_kg_per_s")
    return fuel * chp.fuel_mw_per_kg_per_s


def heat_rate_btu_per_kwh(problem: Problem, columns: Columns) -> Floats:
    """All fuel over all power; NaN without power."""
    power = generated_mw(problem, columns)
    return BTU_PER_KWH * fuel_mw(problem, columns) / np.where(power > 0, power, np.nan)


def separate_supply_cost(problem: Problem) -> Floats:
    """For each step: the site's power and cooling from the grid, and its steam from the best
    boiler, with no limit on either. Any other assets are left out."""
    chp = chp_of(problem)
    ratios = (steam_per_fuel(boiler.twin.values) for boiler in chp.boiler.values())
    fuel = loads_of(problem)["steam_kg_per_s"] / max(ratios, default=YARDSTICK_STEAM_PER_FUEL)
    power = loads_of(problem)["power_mw"] + loads_of(problem)["cooling_mw"] / chp.chiller_cop
    money = fuel * chp.fuel_mw_per_kg_per_s * fuel_price_per_mwh(problem)
    return np.asarray(money + power * (problem.price + problem.tariff_per_mwh)) * problem.step_h


def chp_figures(problem: Problem, columns: Columns) -> dict[str, float | None]:
    """Totals over the horizon; empty for a plant of another kind."""
    if (chp := problem.plant.chp) is None:
        return {}
    hours, surplus = problem.step_h, -net_load_mw(problem, columns)
    power, fuel = (float(f(problem, columns).sum()) * hours for f in (generated_mw, fuel_mw))
    steam = total(problem, columns, [*chp.gas_turbine, *chp.boiler], "steam_kg_per_s")
    return {
        "generated_mwh": power,
        "surplus_mwh": float(np.maximum(surplus, 0).sum()) * hours,
        "steam_t": float(steam.sum()) * hours * 3.6,
        "fuel_mwh": fuel,
        "heat_rate_btu_per_kwh": BTU_PER_KWH * fuel / power if power else None,
        **{key: round(total(problem, columns, chp.units, key).sum()) for key in COUNTS},
        "separate_supply_cost": float(separate_supply_cost(problem).sum()),
    }
