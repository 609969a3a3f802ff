"""The report of a plan, beside what the plant really did if it was run."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import cycle

import numpy as np

from h2twin.plant.review import derivation
from h2twin.report.chp import chp_blocks, chp_notices, chp_tiles
from h2twin.report.page import Block, Notice, Table, Tile, Tiles, render
from h2twin.report.timeline import COLOURS, GREY, Line, Panel, timeline
from h2twin.scheduling import accounts
from h2twin.scheduling.accounts import Columns, Figures
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

ACTUAL_COLOUR = "#111827"


def operation_report(
    plan: Plan,
    *,
    actual: Columns | None = None,
    facts: Mapping[str, str] | None = None,
    synthetic_prices: bool = False,
    first: Iterable[Block] = (),
    more: Iterable[Block] = (),
) -> str:
    """`actual` has the plan's columns, as measured. `facts` are extra rows about the run."""
    problem, plant = plan.problem, plan.problem.plant
    operations = {"Planned": plan.columns} | ({"Actual": actual} if actual else {})
    panels = list(_panels(problem, plan.columns, actual))
    title = f"Operation, in {plant.timezone} time"
    blocks: list[Block] = [
        *first,
        *_notices(plan, synthetic_prices),
        _headline(plan, actual),
        timeline(title, problem.start, problem.step, len(problem), plant.timezone, panels),
        *(chp_blocks(problem, plan.columns) if plant.chp else ()),
        _costs(problem, operations),
        *([_figures(problem, operations)] if plant.electrolyzer or not plant.chp else []),
        *([_contracts(problem, operations)] if plant.contract else []),
        _proof(plan, facts or {}),
        *more,
    ]
    span = f"{problem.label(0)} to {problem.label(len(problem))}"
    steps = f"{len(problem):,} steps of {problem.step_h * 60:g} min"
    kind = "Plan and simulated run" if actual else "Plan"
    return render(plant.name, f"{kind} · {span} · {steps}", blocks)


def _number(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{round(value, digits) + 0.0:,.{digits}f}"


def _notices(plan: Plan, synthetic_prices: bool) -> Iterator[Notice]:
    if synthetic_prices:
        yield Notice("The prices are synthetic. They are not market data.")
    if plan.problem.plant.chp:
        yield from chp_notices(plan.problem)
    if plan.status is Status.BEST_EFFORT:
        yield Notice("This is a best-effort plan: it does not meet the request.", is_warning=True)
    for name, stack in plan.problem.plant.stacks.items():
        yield Notice(f"{name} is planned on a {derivation(stack)}.")
    for note in plan.notes:
        yield Notice(note, is_warning=True)


def _due_kg(problem: Problem, name: str) -> float:
    rate = problem.plant.contract[name].kg_per_h
    return (
        float(problem.due_kg(name).sum()) if rate is None else rate * len(problem) * problem.step_h
    )


def _headline(plan: Plan, actual: Columns | None) -> Tiles:
    problem, currency = plan.problem, plan.problem.plant.currency
    proof = f"within {plan.gap:.2%} of the optimum"
    tiles = [Tile("Planned cost", f"{_number(plan.cost, 0)} {currency}", proof)]
    if actual:
        cost = sum(accounts.costs_by_cause(problem, actual).values())
        against = f"{cost - plan.cost:+,.2f} {currency} against the plan"
        tiles.append(Tile("Actual cost", f"{_number(cost, 0)} {currency}", against))
    flat = f"flat: {_number(plan.flat_cost, 0)} {currency}"
    if problem.plant.electrolyzer or not problem.plant.chp:
        saving = f"{_number(plan.saving, 0)} {currency}"
        tiles.append(Tile("Saving over flat operation", saving, flat))
    if problem.plant.chp:
        tiles += chp_tiles(problem, plan.columns, plan.cost)
    figures = accounts.figures(problem, actual or plan.columns)
    if figures.cost_per_kg is not None:
        energy = f"{_number(figures.kwh_per_kg, 1)} kWh/kg"
        tiles.append(Tile("Cost per kg", f"{_number(figures.cost_per_kg)} {currency}", energy))
    if problem.plant.reserve:
        offered = accounts.total(problem, plan.columns, problem.plant.reserve, "offered_mw")
        income = f"{_number(-plan.costs['reserve_income'], 0)} {currency}"
        tiles.append(Tile("Reserve income", income, f"{offered.mean():,.2f} MW on average"))
    if fired := accounts.generation(problem, plan.columns):
        burned = f"{_number(fired['burned_kg'], 0)} kg of hydrogen burned"
        tiles.append(Tile("Generated", f"{_number(fired['generated_mwh'], 0)} MWh", burned))
    if due := sum(_due_kg(problem, name) for name in problem.plant.contract):
        share = f"{figures.delivered_kg / due:.1%} of the contracts"
        tiles.append(Tile("Delivered", f"{_number(figures.delivered_kg, 0)} kg", share))
    return Tiles(tiles)


def _panels(problem: Problem, planned: Columns, actual: Columns | None) -> Iterator[Panel]:
    plant = problem.plant

    def compared(what: str, values: Callable[[Columns], Floats], colour: str) -> list[Line]:
        lines = [Line(f"{what}, planned", values(planned), colour, filled=True)]
        return lines + ([Line(f"{what}, actual", values(actual), ACTUAL_COLOUR)] if actual else [])

    def levels(unit: str, initial: Mapping[str, float], capacity: Mapping[str, float]) -> Panel:
        lines = []
        for name, colour in zip(capacity, cycle(COLOURS[2:])):
            column, first = f"{name}.level_{unit.lower()}", initial[name]
            level = np.append(first, planned[column])
            lines.append(Line(f"{name}, planned", level, colour, filled=True))
            if actual:
                shade = ACTUAL_COLOUR if len(capacity) == 1 else colour
                lines.append(Line(f"{name}, actual", np.append(first, actual[column]), shade))
            full = np.full(len(problem), capacity[name])
            lines.append(Line(f"{name}, capacity", full, colour, dashed=True))
        return Panel(f"Level, {unit}", lines)

    prices = [Line("Price", problem.price, COLOURS[1])]
    if problem.position_mw is not None:
        prices.append(Line("Deviation price", problem.deviation_price, COLOURS[3]))
    yield Panel(f"Price, {plant.currency}/MWh", prices)

    power = compared("Grid power", lambda columns: columns["grid.power_mw"], COLOURS[0])
    if problem.position_mw is not None:
        power.append(Line("Position", problem.position_mw, COLOURS[3], dashed=True))
    if plant.grid.limit_mw is not None:
        power.append(Line("Limit", np.full(len(problem), plant.grid.limit_mw), GREY, dashed=True))
    yield Panel("Power, MW", power)

    yield from _reserve_panels(problem, planned) if plant.reserve else ()
    if plant.renewable:
        own = accounts.total(problem, planned, plant.renewable, "available_mw")
        used = compared(
            "Own power used",
            lambda columns: accounts.total(problem, columns, plant.renewable, "power_mw"),
            COLOURS[5],
        )
        yield Panel("Own power, MW", [*used, Line("Available", own, GREY, dashed=True)])
    if plant.generator:
        generated = [
            Line(name, planned[f"{name}.power_mw"], colour, filled=True)
            for name, colour in zip(plant.generator, cycle(COLOURS[4:]))
        ]
        yield Panel("Generated, MW", generated)
        captured, released = (
            accounts.total(problem, planned, plant.generator, f"{what}_t_per_h")
            for what in ("captured", "released")
        )
        lines = [Line("Captured", captured, COLOURS[2], filled=True)] * bool(captured.any())
        yield Panel("CO2, t/h", [*lines, Line("Released", released, GREY)])
    if plant.electrolyzer:
        yield Panel("Hydrogen, kg/h", list(_flows(problem, planned, actual)))
    if plant.storage:
        capacities = {name: tank.capacity_kg for name, tank in plant.storage.items()}
        yield levels("kg", problem.state.level_kg, capacities)
    if plant.battery:
        capacities = {name: battery.capacity_mwh for name, battery in plant.battery.items()}
        yield levels("MWh", problem.state.level_mwh, capacities)


def _reserve_panels(problem: Problem, planned: Columns) -> Iterator[Panel]:
    plant = problem.plant
    for unit, column in (("MW", "offered_mw"), (f"{plant.currency}/MW/h", "price_per_mw_h")):
        lines = [
            Line(f"{name}, {reserve.direction}", planned[f"{name}.{column}"], colour)
            for (name, reserve), colour in zip(plant.reserve.items(), cycle(COLOURS[3:]))
        ]
        yield Panel(f"Reserve, {unit}", lines)


def _flows(problem: Problem, planned: Columns, actual: Columns | None) -> Iterator[Line]:
    """As measured, if the plan was run."""
    plant, columns, colours = problem.plant, actual or planned, cycle(COLOURS)
    for name in plant.electrolyzer:
        rate = columns[f"{name}.production_kg_per_h"]
        yield Line(f"Made by {name}", rate, next(colours), filled=True)
    for name in plant.generator:
        yield Line(f"Burned by {name}", columns[f"{name}.hydrogen_kg_per_h"], next(colours))
    for name in plant.contract:
        yield Line(f"To {name}", columns[f"{name}.delivery_kg_per_h"], next(colours))
    for name, sale in plant.sale.items():
        if sale.product == "hydrogen":
            yield Line(f"Sold to {name}", columns[f"{name}.sold_kg_per_h"], next(colours))


def cause_label(cause: str) -> str:
    return "CO2" if cause == "co2" else cause.replace("_", " ").capitalize()


def _costs(problem: Problem, operations: Mapping[str, Columns]) -> Table:
    costs = [accounts.costs_by_cause(problem, columns) for columns in operations.values()]
    return Table(
        f"Cost by cause, {problem.plant.currency}",
        header=["", *operations],
        rows=[
            [cause_label(cause), *(_number(each[cause]) for each in costs)] for cause in costs[0]
        ],
        total=["Total", *(_number(sum(each.values())) for each in costs)],
    )


def _figures(problem: Problem, operations: Mapping[str, Columns]) -> Table:
    def flexible(figures: Figures) -> str:
        return _number(figures.flexible_share and 100 * figures.flexible_share, 1)

    rows: dict[str, Callable[[Figures], str]] = {
        "Hydrogen made, kg": lambda figures: _number(figures.produced_kg, 1),
        "Oxygen made, kg": lambda figures: _number(figures.oxygen_kg, 0),
        "Energy to electrolyzers, MWh": lambda figures: _number(figures.energy_mwh),
        "Specific energy, kWh/kg": lambda figures: _number(figures.kwh_per_kg),
        "Hot starts": lambda figures: str(figures.hot_starts),
        "Cold starts": lambda figures: str(figures.cold_starts),
        "Flexible contracts' share, %": flexible,
    }
    if any(sale.product == "hydrogen" for sale in problem.plant.sale.values()):
        rows["Hydrogen sold, kg"] = lambda figures: _number(figures.sold_kg, 1)
    figures = [accounts.figures(problem, columns) for columns in operations.values()]
    cells = [[label, *map(shown, figures)] for label, shown in rows.items()]
    return Table("Production", cells, header=["", *operations])


def _contracts(problem: Problem, operations: Mapping[str, Columns]) -> Table:
    rows = []
    for name in problem.plant.contract:
        rates = (columns[f"{name}.delivery_kg_per_h"] for columns in operations.values())
        amounts = [_due_kg(problem, name), *(float(rate.sum()) * problem.step_h for rate in rates)]
        rows.append([name, *(_number(amount, 1) for amount in amounts)])
    return Table("Contracts, kg", rows, header=["", "Due", *operations])


def _proof(plan: Plan, facts: Mapping[str, str]) -> Table:
    rows = {
        "Status": plan.status.replace("_", " "),
        "Lower bound": f"{_number(plan.bound)} {plan.problem.plant.currency}",
        "Gap": f"{plan.gap:.3%}",
        "Largest breach of a rule": f"{round(plan.max_violation, 6):g}",
        **facts,
    }
    return Table("Solution", list(rows.items()))
