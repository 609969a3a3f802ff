"""The money and the key figures of an operation, planned or measured, from its columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from h2twin.assets.asset import Obligation
from h2twin.assets.context import Columns as Columns
from h2twin.assets.context import Horizon, Operation
from h2twin.assets.grid import GRID
from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

_GENERATION = ("generated_mwh", "burned_kg", "gas_mwh", "captured_t", "released_t")


def is_income(cause: str) -> bool:
    """Such a cause stays out of the cost per kg."""
    return cause == "stock" or cause.endswith(("_income", "_sales"))


def operations(problem: Problem, columns: Columns) -> Iterator[Operation]:
    return (Operation(problem, name, columns) for name in problem.assets)


def total(problem: Problem, columns: Columns, assets: Iterable[str], quantity: str) -> Floats:
    """One quantity, summed over assets."""
    return sum((columns[f"{name}.{quantity}"] for name in assets), np.zeros(len(problem)))


def bus_flows(problem: Problem, columns: Columns) -> dict[str, dict[str, Floats]]:
    """By bus and asset: what the asset gives to the bus; negative where it takes."""
    flows: dict[str, dict[str, Floats]] = {bus: {} for bus in problem.buses}
    for each in operations(problem, columns):
        for bus, flow in each.asset.bus_flows(each).items():
            flows[bus][each.name] = flow
    return flows


def obligations(problem: Problem) -> dict[str, Obligation]:
    found = (
        (name, each.obligation(Horizon(problem, name))) for name, each in problem.assets.items()
    )
    return {name: obligation for name, obligation in found if obligation}


def costs_by_step(problem: Problem, columns: Columns) -> dict[str, Floats]:
    """Money in each step, by cause. Income is negative."""
    costs: dict[str, Floats] = defaultdict(lambda: np.zeros(len(problem)))
    for each in sorted(operations(problem, columns), key=lambda each: each.name != GRID):
        for cause, money in each.asset.costs(each).items():
            costs[cause] += money
    return dict(sorted(costs.items(), key=lambda item: is_income(item[0])))


def costs_by_cause(problem: Problem, columns: Columns) -> dict[str, float]:
    return {cause: float(money.sum()) for cause, money in costs_by_step(problem, columns).items()}


def totals(problem: Problem, columns: Columns) -> dict[str, float]:
    """The assets' `totals`, summed."""
    summed: dict[str, float] = defaultdict(float)
    for each in operations(problem, columns):
        for key, amount in each.asset.totals(each).items():
            summed[key] += amount
    return dict(summed)


def generation(problem: Problem, columns: Columns) -> dict[str, float]:
    """The generators' totals over the horizon; empty for a plant without any."""
    if "generator_starts" not in (summed := totals(problem, columns)):
        return {}
    starts = round(summed["generator_starts"])
    return {key: summed[key] for key in _GENERATION} | {"generator_starts": starts}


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
    summed = defaultdict(float, totals(problem, columns))
    produced, delivered = summed["produced_kg"], summed["delivered_kg"]
    causes = costs_by_cause(problem, columns)
    spent = sum(money for cause, money in causes.items() if not is_income(cause))
    generates = any(asset.IS_POWER_PLANT for asset in problem.assets.values())
    return Figures(
        produced_kg=produced,
        delivered_kg=delivered,
        sold_kg=summed["sold_kg"],
        oxygen_kg=produced * OXYGEN_KG_PER_KG,
        energy_mwh=summed["energy_mwh"],
        hot_starts=round(summed["hot_starts"]),
        cold_starts=round(summed["cold_starts"]),
        cost_per_kg=spent / produced if produced and not generates else None,
        kwh_per_kg=1000 * summed["energy_mwh"] / produced if produced else None,
        flexible_share=summed["flexible_kg"] / delivered if delivered else None,
    )
