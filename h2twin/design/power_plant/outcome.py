"""A sized power plant and its year of operation, turned into a study's result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from h2twin.clustering.days import PRICE, Days
from h2twin.design.refinement import Round
from h2twin.design.result import Columns, Design
from h2twin.design.study import PricedStudy
from h2twin.errors import H2TwinError
from h2twin.models.fuel_blend import volume_share
from h2twin.plant import Plant
from h2twin.scheduling import accounts, rules
from h2twin.scheduling.problem import Problem
from h2twin.schema.mistakes import validated
from h2twin.series.series import Floats, Prices

GENERATOR, ELECTROLYZER, STORE = "generator", "electrolyzer", "store"
"""The assets' names in the plant file."""
WIDE = 0.01
"""An error or a gap beyond this share earns a note."""
NEAR_ZERO = 0.2
"""A yearly value below this share of the annual cost is too small to measure errors against."""


def yardstick(value: float, cost: float) -> float:
    """What an error in a value is a share of."""
    return max(abs(value) if abs(value) >= NEAR_ZERO * cost else cost, 1.0)


class Part(NamedTuple):
    investment: float
    upkeep_share: float


class Check(NamedTuple):
    """A linear stand-in beside the equation that it stands for, in each step of the year."""

    used: Floats
    exact: Floats
    cost_per_unit_h: Floats | float
    """What one unit more costs for an hour."""


def plant_content(
    study: PricedStudy,
    days: Days,
    generator: Mapping[str, Any],
    electrolyzer: Mapping[str, Any] | None,
    store_kg: float,
    grid: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """What has no size is left out. The store begins empty, but for its cushion."""
    tables = {
        "generator": {GENERATOR: {k: v for k, v in generator.items() if v is not None}},
        "electrolyzer": electrolyzer and {ELECTROLYZER: electrolyzer},
        "storage": store_kg and {STORE: {"capacity_kg": store_kg, "initial_kg": 0.0}},
        "grid": grid,
    }
    top = {"format": 1, "name": study.name, "timezone": days.timezone, "currency": study.currency}
    return top | {kind: table for kind, table in tables.items() if table}


def year_problem(content: Mapping[str, Any], days: Days, price: Floats | None = None) -> Problem:
    prices = Prices(days.start, days.step, days.values[PRICE] if price is None else price)
    return Problem.of(validated(Plant, content, "The designed plant"), prices)


@dataclass(frozen=True, eq=False)
class Year:
    """A design in operation. Its money comes from the scheduler's accounts."""

    study: PricedStudy
    days: Days
    content: Mapping[str, Any]
    parts: Mapping[str, Part]
    problem: Problem
    columns: accounts.Columns

    def column(self, asset: str, quantity: str) -> Floats:
        """Zero for an asset that is not built."""
        return self.columns.get(f"{asset}.{quantity}", np.zeros(len(self.problem)))

    def yearly(self, rate: Floats) -> float:
        return float(rate.sum()) * self.days.step_h / self.days.years

    @cached_property
    def fill(self) -> Floats:
        """How full the store is in the middle of each step."""
        store, level = self.problem.plant.storage.get(STORE), self.column(STORE, "level_kg")
        middle = (level + np.append(0.0, level[:-1])) / 2
        return np.asarray(middle / (store.capacity_kg if store else 1.0))

    @property
    def investment(self) -> float:
        return sum(part.investment for part in self.parts.values())

    @cached_property
    def cash(self) -> dict[str, float]:
        """A year, before tax. Costs are negative."""
        causes = accounts.costs_by_cause(self.problem, self.columns)
        net = {cause: -money / self.days.years for cause, money in causes.items() if money}
        sales = self.yearly(np.maximum(-self.columns["grid.power_mw"], 0) * self.problem.price)
        power = {"power_sold": sales, "power_bought": net.pop("electricity", 0.0) - sales}
        upkeep = sum(part.investment * part.upkeep_share for part in self.parts.values())
        return power | net | {"upkeep": -upkeep}

    @property
    def npv(self) -> float:
        return self.study.economics.npv(self.investment, sum(self.cash.values()))

    @property
    def gross_annual_cost(self) -> float:
        """All that is spent in a year, with the capital charge."""
        spent = -sum(min(money, 0.0) for key, money in self.cash.items() if key != "power_sold")
        return self.study.economics.annual_cost(self.investment, spent)


def result(
    year: Year,
    *,
    estimate_npv: float,
    bound_npv: float,
    rounds: Sequence[Round[Any]],
    chosen: Round[Any] | None,
    sizes: Mapping[str, Any],
    size_rows: Sequence[tuple[str, str]],
    checks: Mapping[str, Check],
    notes: Sequence[str] = (),
) -> Design:
    """`chosen` is the round whose design this is; None for a design on the full year."""
    economics, npv = year.study.economics, year.npv
    bound_npv, cost_worth = max(bound_npv, npv), economics.margin_worth * year.gross_annual_cost
    errors = {name: _error(year, check) for name, check in checks.items()}
    clusters = chosen.calendar.clusters if chosen else None
    figures = {
        "objective": estimate_npv,
        "full_year_objective": npv,
        "bound": bound_npv,
        "gap": (bound_npv - npv) / max(abs(npv), 1.0),
        "gap_of_cost": (bound_npv - npv) / max(cost_worth, 1.0),
        "days_error": (estimate_npv - npv) / max(abs(npv), 1.0),
        "days_error_of_cost": (estimate_npv - npv) / max(cost_worth, 1.0),
        "representative_days": len(clusters) if clusters else None,
        "rounds": len(rounds),
        "timezone": year.days.timezone,
        **sizes,
        "investment": {name: part.investment for name, part in year.parts.items()},
        "cash_per_year": year.cash,
        "npv_breakdown": _breakdown(year),
        "annual_value": npv / economics.annuity,
        "gross_annual_cost": year.gross_annual_cost,
        "operation": _operation(year),
        "approximations": errors,
        "nonlinear_objective": npv + sum(each["npv_change"] for each in errors.values()),
        "max_violation": _verified(year),
    }
    tables: dict[str, Columns] = {"operation": _profile(year)}
    if clusters:
        dates = [str(day) for day in year.days.dates]
        tables["days"] = {"date": dates, "representative": clusters.assignment.tolist()}
    return Design(
        figures=figures,
        rows=[*size_rows, *_rows(figures, year.study.currency)],
        tables=tables,
        files={"plant.toml": "# Sized by `h2twin design`.\n" + tomli_w.dumps(year.content)},
        notes=(*year.days.notes, *notes, *_doubts(year, figures)),
    )


def _verified(year: Year) -> float:
    """By the scheduler's own check, which knows nothing of how the operation was found."""
    breaches = rules.violations(year.problem, year.columns)
    rule = max(breaches, key=breaches.__getitem__)
    if breaches[rule] > 1e-6 * max(100.0, *(abs(each).max() for each in year.columns.values())):
        raise H2TwinError(
            f"The year's operation breaks a rule ({rule}, by {breaches[rule]:.3g}). "
            "Look for a number in the study that is far out of scale with the others."
        )
    return breaches[rule]


def _error(year: Year, check: Check) -> dict[str, float]:
    miss, exact = check.used - check.exact, np.abs(check.exact)
    worth = year.study.economics.margin_worth
    return {
        "largest_error": float(np.abs(miss).max() / max(exact.max(), 1e-9)),
        "total_error": float(miss.sum() / max(exact.sum(), 1e-9)),
        "npv_change": worth * year.yearly(miss * check.cost_per_unit_h),
    }


def _breakdown(year: Year) -> dict[str, float]:
    economics = year.study.economics
    before_tax = {name: economics.annuity * money for name, money in year.cash.items()}
    tax = economics.tax_shield * year.investment - economics.tax_rate * sum(before_tax.values())
    return before_tax | {"investment": -year.investment, "tax": tax}


def _operation(year: Year) -> dict[str, float]:
    totals = accounts.generation(year.problem, year.columns)
    power = year.column(GENERATOR, "power_mw")
    return {
        "capacity_factor": float(power.mean())
        / year.problem.plant.generator[GENERATOR].capacity_mw,
        "mean_power_mw": float(power.mean()),
        "running_h": year.yearly((power > 0).astype(float)),
        "hydrogen_share": float(volume_share(totals["burned_kg"], totals["gas_mwh"])),
        "made_kg": year.yearly(year.column(ELECTROLYZER, "production_kg_per_h")),
        **{name: amount / year.days.years for name, amount in totals.items()},
    }


def _profile(year: Year) -> Columns:
    problem = year.problem
    starts = (problem.start + step * problem.step for step in range(len(problem)))
    return {
        "start_utc": [f"{start:%Y-%m-%dT%H:%M:%SZ}" for start in starts],
        "price": problem.price.tolist(),
        **{name: values.tolist() for name, values in year.columns.items()},
    }


def _rows(figures: Mapping[str, Any], currency: str) -> Iterator[tuple[str, str]]:
    def money(amount: float) -> str:
        return f"{round(amount) + 0:,} {currency}"

    operation = figures["operation"]
    yield "NPV, full year", money(figures["full_year_objective"])
    if count := figures["representative_days"]:
        of_npv, of_cost = figures["days_error"], figures["days_error_of_cost"]
        off = f"{of_npv:+.2%} of the NPV, {of_cost:+.2%} of the costs"
        yield f"NPV, {count} days", f"{money(figures['objective'])}, off by {off}"
    gaps = f"gap {figures['gap']:.2%} of the NPV, {figures['gap_of_cost']:.2%} of the costs"
    yield "No design exceeds", f"{money(figures['bound'])}, {gaps}"
    yield "NPV, nonlinear", money(figures["nonlinear_objective"])
    yield "As a yearly amount", money(figures["annual_value"])
    yield "Investment", money(sum(figures["investment"].values()))
    yield "Margin a year", money(sum(figures["cash_per_year"].values()))
    yield (
        "Running",
        f"{operation['running_h']:,.0f} h and {operation['generator_starts']:,.0f} starts a year, "
        f"capacity factor {operation['capacity_factor']:.2f}",
    )
    share = f"{operation['hydrogen_share']:.1%} of the fuel's volume"
    yield "Hydrogen burned", f"{operation['burned_kg']:,.0f} kg a year, {share}"
    released, captured = operation["released_t"], operation["captured_t"]
    yield "CO2 a year", f"{released:,.0f} t released, {captured:,.0f} t captured"
    for name, error in figures["approximations"].items():
        yield (
            f"Error in {name.replace('_', ' ')}",
            f"{error['total_error']:+.2%} over the year, at most {error['largest_error']:.2%} of "
            f"its peak; moves the NPV by {money(error['npv_change'])}",
        )


def _doubts(year: Year, figures: Mapping[str, Any]) -> Iterator[str]:
    if year.npv < 0:
        yield "Even the best design that the study allows loses money."
    if year.days.years < 0.98:
        yield f"The prices cover {len(year.days)} days, which are scaled up to a year."
    scale = yardstick(year.npv, year.study.economics.margin_worth * year.gross_annual_cost)
    if scale > abs(year.npv):
        yield "The NPV is a small difference of large sums, so small changes in them move it much."
    if figures["bound"] - year.npv > WIDE * scale:
        advice = " Try more --days, or --full-year." * bool(figures["representative_days"])
        yield f"A better design or operation may exist: the gap is {figures['gap']:.1%}.{advice}"
    if abs(figures["objective"] - year.npv) > WIDE * scale:
        yield f"The representative days are {figures['days_error']:+.1%} off. Trust the full year."
