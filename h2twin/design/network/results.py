"""A network study from its inputs to its figures and tables."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from h2twin.design.network.front import Point, pareto
from h2twin.design.network.plan import Plan, emissions_t, present_costs, present_income, verify
from h2twin.design.network.problem import Problem
from h2twin.design.network.regions import regions_in
from h2twin.design.network.study import NetworkStudy
from h2twin.design.result import Columns, Design
from h2twin.design.study import Inputs, Job

Row = Sequence[float | str]
PLANTS = ("capacity", "expansion", "closure", "output")


def solve(study: NetworkStudy, inputs: Inputs, job: Job) -> Design:
    problem = Problem(study, regions_in(inputs))
    front = pareto(problem, job)
    points = [_figures(problem, point) for point in front.points]
    figures = {
        "objective": points[0]["npv"],
        "gap": max(point["gap"] for point in points),
        "pareto": points,
        "least_ghg_bound_t": front.least_ghg_t,
        "shown": min(study.front.shown, len(points)),
        "regions": problem.regions.names,
        "periods": problem.regions.periods,
        "nodes": front.nodes,
    }
    tables = _tables(problem, [point.candidate.plan for point in front.points], points)
    return Design(figures, _rows(study, points), tables, notes=tuple(_notes(study, points)))


def _figures(problem: Problem, point: Point) -> dict[str, Any]:
    plan = point.candidate.plan
    costs, income = present_costs(problem, plan), present_income(problem, plan)
    made = plan.made.sum(axis=(0, 1))
    npv = sum(income.values()) - sum(costs.values())
    delivered_kg = 1000 * float(problem.daily_worth @ problem.demand.sum(axis=1))
    return {
        "npv": npv,
        "ghg_t": point.candidate.ghg_t,
        "gap": point.gap,
        "npv_bound": max(npv, income["hydrogen"] - point.least_cost),
        "lcoh": point.candidate.cost / delivered_kg,
        "balance_error": verify(problem, plan),
        "shares": dict(zip(problem.study.technology, (made / made.sum()).tolist(), strict=True)),
        "present_income": income,
        "present_costs": costs,
        "emissions_t": emissions_t(problem, plan),
    }


def _rows(study: NetworkStudy, points: list[dict[str, Any]]) -> list[tuple[str, str]]:
    rows = [("Oxygen", "sold" if study.oxygen.sold else "vented")]
    for number, point in enumerate(points, 1):
        npv, kt = point["npv"] / 1e6, point["ghg_t"] / 1e3
        figures = f"NPV {npv:,.2f} M{study.currency}, {kt:,.1f} kt CO2e, gap {point['gap']:.2%}"
        rows.append((f"Point {number}", figures))
    for end, point in [("Best NPV", points[0]), ("Cleanest", points[-1])][: len(points)]:
        shares = (each for each in point["shares"].items() if each[1] >= 0.005)
        rows += [(f"{end}, {name}", f"{share:.0%} of the hydrogen") for name, share in shares]
    worst = max(point["balance_error"] for point in points)
    return [*rows, ("Balances", f"verified outside the solver, to {worst:.0e}")]


def _notes(study: NetworkStudy, points: list[dict[str, Any]]) -> Iterator[str]:
    front = study.front
    if len(points) < front.points:
        yield (
            f"The front has {len(points)} of the {front.points} points asked for: the other limits "
            "on emissions led to the same plans."
        )
    if wide := [point["gap"] for point in points if point["gap"] > 1.01 * front.gap]:
        yield (
            f"{len(wide)} of the {len(points)} points are proven only to {max(wide):.2%}, not to "
            f"{front.gap:.2%}. More time or front.most_nodes narrows that, down to what rounding "
            "to whole vehicles costs."
        )


def _columns(header: Sequence[str], rows: Iterable[Row]) -> Columns:
    listed = list(rows)
    return {name: [row[index] for row in listed] for index, name in enumerate(header)}


def _tables(
    problem: Problem, plans: list[Plan], points: list[dict[str, Any]]
) -> dict[str, Columns]:
    keys = ("npv", "ghg_t", "gap", "npv_bound", "lcoh")
    front = (
        (number, *(point[key] for key in keys), *point["shares"].values())
        for number, point in enumerate(points, 1)
    )
    shares = [f"{name}.share" for name in problem.study.technology]
    tables = {"pareto": _columns(["point", *keys, *shares], front)}
    for name, header, rows in [
        ("plants", ["region", "technology", *(f"{key}_t_per_day" for key in PLANTS)], _plants),
        ("flows", ["material", "origin", "destination", "t_per_day", "vehicles"], _flows),
        ("resources", ["region", "resource", "use", "per_day", "unit"], _resources),
    ]:
        every = ((n, *row) for n, plan in enumerate(plans, 1) for row in rows(problem, plan))
        tables[name] = _columns(["point", "period", *header], every)
    return tables


def _plants(problem: Problem, plan: Plan) -> Iterator[Row]:
    regions, names = problem.regions, list(problem.study.technology)
    amounts = np.stack([plan.capacity, plan.expansion, plan.closure, plan.made], axis=-1)
    for t, i, k in np.argwhere(amounts.any(axis=-1)).tolist():
        yield regions.periods[t], regions.names[i], names[k], *amounts[t, i, k].tolist()


def _flows(problem: Problem, plan: Plan) -> Iterator[Row]:
    periods, names = problem.regions.periods, problem.regions.names
    for material, hauled in plan.hauled.items():
        for t, i, j in np.argwhere(hauled).tolist():
            vehicles = int(plan.vehicles[material][t, i, j])
            yield periods[t], material, names[i], names[j], float(hauled[t, i, j]), vehicles


def _resources(problem: Problem, plan: Plan) -> Iterator[Row]:
    vented = plan.made @ problem.each("oxygen_t_per_t") - plan.oxygen_sold
    uses = [
        *((name, "bought", amounts) for name, amounts in plan.bought.items()),
        *((name, "imported", amounts) for name, amounts in plan.imported.items()),
        ("oxygen", "sold", plan.oxygen_sold),
        ("oxygen", "vented", vented),
    ]
    for name, use, amounts in uses:
        unit = "MWh" if use == "bought" and name in problem.study.electricity else "t"
        for t, i in np.argwhere(amounts > 1e-6).tolist():
            place = problem.regions.periods[t], problem.regions.names[i]
            yield *place, name, use, float(amounts[t, i]), unit
