"""The money and the key figures of an operation, planned or measured.

An operation is a table of columns with one value per step, named `<asset>.<quantity>`:

    grid          power_mw (drawn; negative when feeding in)
    electrolyzer  production_kg_per_h, power_mw, standby, hot_starts, cold_starts
    storage       level_kg
    contract      delivery_kg_per_h
    sale          sold_kg_per_h
    renewable     available_mw, power_mw
    battery       charge_mw, discharge_mw, level_mwh
    generator     power_mw, hydrogen_kg_per_h, gas_mw, captured_t_per_h, capture_mw,
                  released_t_per_h, starts
    reserve       offered_mw, price_per_mw_h

Rates are means over the step; levels stand at its end. `chp.rules` lists those of `[chp]`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.scheduling.chp.accounts import chp_costs
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

Columns = Mapping[str, Floats]
INCOMES = ("contract_income", "hydrogen_sales", "oxygen_sales", "reserve_income", "stock")


def total(problem: Problem, columns: Columns, assets: Iterable[str], quantity: str) -> Floats:
    """One quantity, summed over assets."""
    return sum((columns[f"{name}.{quantity}"] for name in assets), np.zeros(len(problem)))


def costs_by_step(problem: Problem, columns: Columns) -> dict[str, Floats]:
    """Money in each step, by cause. Income is negative."""
    plant, hours = problem.plant, problem.step_h
    costs: dict[str, Floats] = defaultdict(lambda: np.zeros(len(problem)))
    costs |= _power_costs(problem, columns)
    for name, unit in plant.electrolyzer.items():
        rate = columns[f"{name}.production_kg_per_h"]
        change = np.diff(rate, prepend=problem.state.units[name].production_kg_per_h)
        costs["production_wear"] += unit.wear_per_kg * rate * hours
        costs["ramp_wear"] += unit.wear_per_ramp_kg_per_h * np.abs(change)
        costs["starts"] += unit.hot_start.cost * columns[f"{name}.hot_starts"]
        if unit.cold_start:
            costs["starts"] += unit.cold_start.cost * columns[f"{name}.cold_starts"]
    for name, battery in plant.battery.items():
        costs["battery_wear"] += battery.wear_per_mwh * columns[f"{name}.discharge_mw"] * hours
    for name, generator in plant.generator.items():
        costs["natural_gas"] += (
            (generator.gas_price_per_mwh or 0) * columns[f"{name}.gas_mw"] * hours
        )
        costs["co2"] += generator.co2_price_per_t * columns[f"{name}.released_t_per_h"] * hours
        costs["generator_wear"] += generator.wear_per_mwh * columns[f"{name}.power_mw"] * hours
        costs["starts"] += generator.start_cost * columns[f"{name}.starts"]
        if generator.capture:
            captured_t = columns[f"{name}.captured_t_per_h"] * hours
            costs["capture"] += generator.capture.cost_per_t * captured_t
    for cause, money in chp_costs(problem, columns).items():
        costs[cause] += money
    for name, contract in plant.contract.items():
        if contract.price_per_kg:
            delivered_kg = columns[f"{name}.delivery_kg_per_h"] * hours
            costs["contract_income"] -= contract.price_per_kg * delivered_kg
    for name, sale in plant.sale.items():
        sold_kg = columns[f"{name}.sold_kg_per_h"] * hours
        costs[f"{sale.product}_sales"] -= sale.price_per_kg * sold_kg
    for name, price in problem.reserve_prices.items():
        costs["reserve_income"] -= price * columns[f"{name}.offered_mw"] * hours
    if problem.stock_value_per_kg is not None:
        for name in plant.storage:
            gain_kg = columns[f"{name}.level_kg"][-1] - problem.state.level_kg[name]
            costs["stock"][-1] -= problem.stock_value_per_kg * gain_kg
    return dict(costs)


def _power_costs(problem: Problem, columns: Columns) -> dict[str, Floats]:
    plant, hours, costs = problem.plant, problem.step_h, {}
    grid_mwh = columns["grid.power_mw"] * hours
    if problem.position_mw is None:
        costs["electricity"] = grid_mwh * problem.price
    else:
        costs["electricity"] = problem.position_mw * hours * problem.price
        costs["deviation"] = (grid_mwh - problem.position_mw * hours) * problem.deviation_price
        if (fee := problem.deviation_fee_per_mwh) is not None:
            costs["deviation"] += np.abs(grid_mwh - problem.position_mw * hours) * fee
    if any(plant.grid.tariff_per_mwh) or plant.grid.export_fee_per_mwh:
        costs["grid_tariff"] = np.maximum(grid_mwh, 0) * problem.tariff_per_mwh
        costs["grid_tariff"] += np.maximum(-grid_mwh, 0) * plant.grid.export_fee_per_mwh
    return costs


def costs_by_cause(problem: Problem, columns: Columns) -> dict[str, float]:
    return {cause: float(money.sum()) for cause, money in costs_by_step(problem, columns).items()}


def generation(problem: Problem, columns: Columns) -> dict[str, float]:
    """The generators' totals over the horizon; empty for a plant without any."""
    generators = problem.plant.generator
    rates = {
        "generated_mwh": "power_mw",
        "burned_kg": "hydrogen_kg_per_h",
        "gas_mwh": "gas_mw",
        "captured_t": "captured_t_per_h",
        "released_t": "released_t_per_h",
    }
    totals = {
        key: float(total(problem, columns, generators, rate).sum()) * problem.step_h
        for key, rate in rates.items()
    }
    totals["generator_starts"] = round(total(problem, columns, generators, "starts").sum())
    return totals if generators else {}


@dataclass(frozen=True)
class Figures:
    """Totals over the horizon. A ratio is None where it would divide by zero."""

    produced_kg: float
    delivered_kg: float
    """To contracts."""
    sold_kg: float
    """Hydrogen, beyond the contracts."""
    oxygen_kg: float
    energy_mwh: float
    """Drawn by the electrolyzers, warm-up and standby included."""
    hot_starts: int
    cold_starts: int
    cost_per_kg: float | None
    """Of hydrogen made, before income from gas or reserve. None for a plant that generates."""
    kwh_per_kg: float | None
    flexible_share: float | None
    """The daily contracts' part of `delivered_kg`."""


def figures(problem: Problem, columns: Columns) -> Figures:
    plant = problem.plant

    def summed(assets: Iterable[str], quantity: str) -> float:
        return float(total(problem, columns, assets, quantity).sum())

    def amount(assets: Iterable[str], rate: str) -> float:
        return summed(assets, rate) * problem.step_h

    produced = amount(plant.electrolyzer, "production_kg_per_h")
    delivered = amount(plant.contract, "delivery_kg_per_h")
    energy = amount(plant.electrolyzer, "power_mw")
    daily = [name for name, contract in plant.contract.items() if contract.kg_per_h is None]
    buyers = [name for name, sale in plant.sale.items() if sale.product == "hydrogen"]
    causes = costs_by_cause(problem, columns)
    spent = sum(money for cause, money in causes.items() if cause not in INCOMES)
    return Figures(
        produced_kg=produced,
        delivered_kg=delivered,
        sold_kg=amount(buyers, "sold_kg_per_h"),
        oxygen_kg=produced * OXYGEN_KG_PER_KG,
        energy_mwh=energy,
        hot_starts=round(summed(plant.electrolyzer, "hot_starts")),
        cold_starts=round(summed(plant.electrolyzer, "cold_starts")),
        cost_per_kg=spent / produced if produced and not (plant.generator or plant.chp) else None,
        kwh_per_kg=1000 * energy / produced if produced else None,
        flexible_share=amount(daily, "delivery_kg_per_h") / delivered if delivered else None,
    )
