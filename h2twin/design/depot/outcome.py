"""A depot study from start to end, and its figures, tables and files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from h2twin.design.depot.curves import curve_errors
from h2twin.design.depot.plant_file import plant_text, profile_file
from h2twin.design.depot.proof import Proof, prove
from h2twin.design.depot.site import factor_key
from h2twin.design.depot.sizing import Choice, choose, value_on_days
from h2twin.design.depot.study import DepotStudy
from h2twin.design.depot.year import Year
from h2twin.design.refinement import Round, best, scale_of
from h2twin.design.result import Columns, Design, to_csv
from h2twin.design.study import Inputs, Job
from h2twin.errors import Infeasible
from h2twin.milp.highs import Budget
from h2twin.schema.varying import highest, typical
from h2twin.series.series import Floats

TRUSTED_ERROR, TRUSTED_GAP = 0.01, 0.005
UNITS = {"mw": "MW", "mwh": "MWh", "kg": "kg"}


def solve(study: DepotStudy, inputs: Inputs, job: Job) -> Design:
    year = Year.of(study, inputs)
    _refuse_slow_deliveries(year)
    if job.days is not None and job.days >= len(year.days):
        job = replace(job, days=None)
    choice = choose(year, job.stage(0.0, 0.25))
    proof = prove(year, choice, job.stage(0.25, 0.92))
    outcome = _Outcome(year, choice, proof, [])
    if job.days is not None:
        # It takes a moment, and a design that is ready must not be lost to the time limit.
        last = replace(job.stage(0.92, 1.0), budget=Budget(cancel=job.budget.cancel))
        actual = replace(proof.relaxed, annual_cost=outcome.annual_cost)
        rounds = value_on_days(year, proof.sizes, actual, last, best(choice.rounds).spread)
        outcome = replace(outcome, rounds=rounds)
    figures = outcome.figures()
    return Design(
        figures,
        list(_rows(study, figures)),
        outcome.tables(),
        outcome.files(),
        (*year.days.notes, *proof.notes, *_notes(year, figures)),
    )


def _refuse_slow_deliveries(year: Year) -> None:
    shortest_h = np.bincount(year.days.day).min() * year.days.step_h
    for name, contract in year.study.contract.items():
        if typical(contract.kg_per_day) > shortest_h * highest(contract.max_kg_per_h):
            raise Infeasible(
                f"contract.{name}: at max_kg_per_h, a day of {shortest_h:g} hours cannot take "
                "kg_per_day, whatever is built."
            )


@dataclass(frozen=True, eq=False)
class _Outcome:
    year: Year
    choice: Choice
    proof: Proof
    rounds: list[Round[Floats]]
    """Of valuing the final sizes; empty for a design on the full year."""

    @cached_property
    def sizes(self) -> dict[str, float]:
        return dict(zip(self.year.study.offers, self.proof.sizes.tolist(), strict=True))

    @cached_property
    def investments(self) -> dict[str, float]:
        return {key: o.cost * self.sizes[key] for key, o in self.year.study.offers.items()}

    @cached_property
    def costs(self) -> dict[str, float]:
        """A year's, by cause, before the contracts' income."""
        study, plan = self.year.study, self.proof.plan
        upkeep = sum(o.upkeep_share * self.investments[key] for key, o in study.offers.items())
        capital = study.economics.capital_charge * sum(self.investments.values())
        running = {c: m for c, m in (plan.costs if plan else {}).items() if c != "contract_income"}
        yearly = {cause: money / self.year.days.years for cause, money in running.items()}
        return {"capital": capital, "upkeep": upkeep, **yearly}

    @property
    def annual_cost(self) -> float:
        return sum(self.costs.values())

    def figures(self) -> dict[str, Any]:
        study, days, plan = self.year.study, self.year.days, self.proof.plan
        income = -plan.costs.get("contract_income", 0.0) / days.years if plan else 0.0
        delivered_kg = plan.figures.delivered_kg / days.years if plan else 0.0
        worth, cost = study.economics.margin_worth, self.annual_cost
        is_npv = study.objective == "npv"

        def objective(annual_cost: float) -> float:
            return worth * (income - annual_cost) if is_npv else annual_cost / delivered_kg

        fixed_cost = self.costs["capital"] + self.costs["upkeep"]
        scale = scale_of(cost - income * is_npv, fixed_cost)
        chosen = best(self.rounds) if self.rounds else None
        estimate = (chosen.estimate if chosen else self.proof.relaxed).annual_cost
        bound = min(self.proof.bound, cost)
        clusters = chosen.calendar.clusters if chosen else None
        return {
            "objective_is": study.objective,
            "objective": objective(estimate),
            "full_year_objective": objective(cost),
            "error": abs(estimate - cost) / scale,
            "bound": objective(bound),
            "gap": (cost - bound) / scale,
            "capacities": self.sizes,
            "npv": worth * (income - cost),
            "lcoh": cost / delivered_kg if delivered_kg else None,
            "investment": sum(self.investments.values()),
            "annual_cost": cost,
            "relaxed_annual_cost": self.proof.relaxed.annual_cost,
            "annual_costs": self.costs,
            "annual_income": income,
            "delivered_kg_per_year": delivered_kg,
            "days": len(days),
            "representative_days": len(clusters) if clusters else None,
            "spread": chosen.spread if chosen else None,
            "correction": self.choice.correction if chosen else None,
            "schedule_cost": plan.cost if plan else 0.0,
            "max_violation": plan.max_violation if plan else 0.0,
            "curve_errors": curve_errors(study, plan) if plan else {},
            "first_start_utc": f"{days.start:%Y-%m-%dT%H:%M:%SZ}",
            "step_minutes": days.step_h * 60,
            "timezone": days.timezone,
        }

    def tables(self) -> dict[str, Columns]:
        study, plan = self.year.study, self.proof.plan
        assets, units = zip(*(key.rsplit(".", 1) for key in self.sizes), strict=True)
        tables: dict[str, Columns] = {
            "capacities": {
                "asset": list(assets),
                "size": list(self.sizes.values()),
                "unit": [UNITS[unit] for unit in units],
                "investment": list(self.investments.values()),
                "annual_cost": (study.rents * self.proof.sizes).tolist(),
            },
            "costs": {"cause": list(self.costs), "annual_cost": list(self.costs.values())},
        }
        if plan:
            columns = {str(name): each.tolist() for name, each in plan.to_frame().items()}
            tables["schedule"] = {"start_utc": self._times(), **columns}
        if self.rounds and (clusters := best(self.rounds).calendar.clusters):
            dates = [str(day) for day in self.year.days.dates]
            tables["days"] = {"date": dates, "cluster": clusters.assignment.tolist()}
            rounds = [*self.choice.rounds, *self.rounds]
            tables["refinement"] = {
                "purpose": ["sizing"] * len(self.choice.rounds) + ["value"] * len(self.rounds),
                "spread": [each.spread for each in rounds],
                "annual_cost_on_days": [each.estimate.annual_cost for each in rounds],
                "annual_cost_on_year": [each.actual.annual_cost for each in rounds],
                "error": [each.error for each in rounds],
            }
        return tables

    def files(self) -> dict[str, str]:
        study, days, plan = self.year.study, self.year.days, self.proof.plan
        if plan is None:
            return {}
        files = {"plant.toml": plant_text(study, self.sizes, days.timezone)}
        for name in plan.problem.plant.renewable:
            factors = days.values[factor_key(name)].tolist()
            title = "# Synthetic capacity factors. Not measured.\n"
            table = to_csv({"start_utc": self._times(), "capacity_factor": factors})
            files[profile_file(study, name)] = title * study.renewable[name].synthetic_wind + table
        return files

    def _times(self) -> list[str]:
        days = self.year.days
        return [f"{days.start + n * days.step:%Y-%m-%dT%H:%M:%SZ}" for n in range(len(days.day))]


def objective_text(figures: Mapping[str, Any], key: str, currency: str) -> str:
    is_npv = figures["objective_is"] == "npv"
    return f"{figures[key]:,.0f} {currency}" if is_npv else f"{figures[key]:,.3f} {currency}/kg"


def _rows(study: DepotStudy, figures: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    def money(amount: float) -> str:
        return f"{round(amount):>12,} {study.currency}"

    def objective(key: str) -> str:
        return objective_text(figures, key, study.currency)

    for key, size in figures["capacities"].items():
        asset, unit = key.rsplit(".", 1)
        yield f"Size of {asset}", f"{size:,.6g} {UNITS[unit]}"
    yield "Investment", money(figures["investment"])
    yield "Annual cost", money(figures["annual_cost"])
    for cause, amount in figures["annual_costs"].items():
        yield f"  {cause.replace('_', ' ')}", money(amount)
    if figures["annual_income"]:
        yield "Contracts' income", money(figures["annual_income"])
    if study.objective == "npv":
        yield "NPV", f"{objective('full_year_objective')}, scheduled on {figures['days']:,} days"
    else:
        if figures["annual_income"]:
            yield "NPV", money(figures["npv"])
        scheduled = f"scheduled on {figures['days']:,} days"
        yield "Levelized cost", f"{objective('full_year_objective')}, {scheduled}"
    count = figures["representative_days"]
    label = f"  on {count} representative days" if count else "  by the linear model"
    yield label, f"{objective('objective')}, {figures['error']:.2%} apart"
    yield "  no design does better than", f"{objective('bound')}, a gap of {figures['gap']:.2%}"
    for name, error in figures["curve_errors"].items():
        sizes = f"{error['energy']:+.3%} of the energy, at most {error['largest']:.3%} in a step"
        yield f"Curve of {name} against its model", sizes


def _notes(year: Year, figures: Mapping[str, Any]) -> Iterator[str]:
    for name, offer in year.study.renewable.items():
        if offer.synthetic_wind:
            yield f"The wind of {name!r} is synthetic, not measured."
    if len(year.days) < 360:
        yield f"The prices cover {len(year.days)} days, which are scaled up to a year."
    sizes = figures["capacities"]
    if full := [k for k, o in year.study.offers.items() if o.least < o.most <= sizes[k] * 1.0001]:
        yield f"At the largest size that the study allows: {', '.join(full)}."
    if not any(sizes.values()):
        yield "Nothing pays at these prices, so the best design is to build nothing."
    if figures["correction"]:
        yield (
            "The sizes were corrected on the full year, where those of the representative days "
            f"cost {figures['correction']:.2%} more."
        )
    if figures["error"] > TRUSTED_ERROR:
        yield f"The design model is {figures['error']:.1%} off. Trust the scheduled value."
    if figures["gap"] > TRUSTED_GAP:
        yield f"The gap is {figures['gap']:.2%}: another design or plan may be that much better."
