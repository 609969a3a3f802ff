"""The report of a plan, beside what the plant really did if it was run."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from h2twin.assets.context import Operation
from h2twin.plant.review import caveats, derivation
from h2twin.report.balance import balance_tables
from h2twin.report.chp import chp_blocks, chp_notices, chp_tiles
from h2twin.report.flow_diagram import flow_diagram
from h2twin.report.page import Block, Notice, Table, Tile, Tiles, number, render
from h2twin.report.site_panels import site_panels
from h2twin.report.timeline import timeline
from h2twin.scheduling import accounts
from h2twin.scheduling.accounts import Columns, Figures
from h2twin.scheduling.plan import Method, Plan, Status
from h2twin.scheduling.problem import Problem

METHODS = {
    Method.DYNAMIC_PROGRAMMING: "dynamic programming",
    Method.MILP: "mixed-integer program, by HiGHS",
    Method.OUTER_APPROXIMATION: "outer approximation, by HiGHS",
    Method.EXTERNAL: "the user's solver, through Pyomo",
    Method.RULE: "a rule, without a solver",
}
_ACRONYMS = {"co2": "CO2", "ppa": "PPA"}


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
    panels = site_panels(problem, plan.columns, actual)
    makes_hydrogen = "produced_kg" in accounts.totals(problem, plan.columns)
    title = f"Operation, in {plant.timezone} time"
    blocks: list[Block] = [
        *first,
        *_notices(plan, synthetic_prices),
        _headline(plan, actual),
        flow_diagram(
            problem, actual or plan.columns, f"Flows, {'actual' if actual else 'planned'}"
        ),
        timeline(title, problem.start, problem.step, len(problem), plant.timezone, panels),
        *(chp_blocks(problem, plan.columns) if plant.chp else ()),
        _costs(problem, operations),
        *([_figures(problem, operations)] if makes_hydrogen else []),
        *_contracts(problem, operations),
        _proof(plan, facts or {}),
        *balance_tables(problem, operations),
        *more,
    ]
    span = f"{problem.label(0)} to {problem.label(len(problem))}"
    steps = f"{len(problem):,} steps of {problem.step_h * 60:g} min"
    kind = "Plan and simulated run" if actual else "Plan"
    return render(plant.name, f"{kind} · {span} · {steps}", blocks)


def _notices(plan: Plan, synthetic_prices: bool) -> Iterator[Notice]:
    if synthetic_prices:
        yield Notice("The prices are synthetic. They are not market data.")
    if plan.problem.plant.chp:
        yield from chp_notices(plan.problem)
    yield from map(Notice, caveats(plan.problem.plant))
    if plan.status is Status.BEST_EFFORT:
        yield Notice("This is a best-effort plan: it does not meet the request.", is_warning=True)
    for name, stack in plan.problem.plant.stacks.items():
        yield Notice(f"{name} is planned on a {derivation(stack)}.")
    for note in plan.notes:
        yield Notice(note, is_warning=True)


def _headline(plan: Plan, actual: Columns | None) -> Tiles:
    problem, currency = plan.problem, plan.problem.plant.currency
    proof = f"within {plan.gap:.2%} of the optimum"
    tiles = [Tile("Planned cost", f"{number(plan.cost, 0)} {currency}", proof)]
    if actual:
        cost = sum(accounts.costs_by_cause(problem, actual).values())
        against = f"{cost - plan.cost:+,.2f} {currency} against the plan"
        tiles.append(Tile("Actual cost", f"{number(cost, 0)} {currency}", against))
    flat = f"flat: {number(plan.flat_cost, 0)} {currency}"
    totals = accounts.totals(problem, plan.columns)
    if "produced_kg" in totals or not problem.plant.follows_loads:
        saving = f"{number(plan.saving, 0)} {currency}"
        tiles.append(Tile("Saving over flat operation", saving, flat))
    if problem.plant.chp:
        tiles += chp_tiles(problem, plan.columns, plan.cost)
    figures = accounts.figures(problem, actual or plan.columns)
    if figures.cost_per_kg is not None:
        energy = f"{number(figures.kwh_per_kg, 1)} kWh/kg"
        tiles.append(Tile("Cost per kg", f"{number(figures.cost_per_kg)} {currency}", energy))
    if offered_mw := totals.get("mean_reserve_mw"):
        income = f"{number(-plan.costs.get('reserve_income', 0.0), 0)} {currency}"
        tiles.append(Tile("Reserve income", income, f"{offered_mw:,.2f} MW on average"))
    if fired := accounts.generation(problem, plan.columns):
        burned = f"{number(fired['burned_kg'], 0)} kg of hydrogen burned"
        tiles.append(Tile("Generated", f"{number(fired['generated_mwh'], 0)} MWh", burned))
    owed = accounts.obligations(problem).values()
    if due := sum(float(each.due.sum()) for each in owed if each.is_hydrogen):
        share = f"{figures.delivered_kg / due:.1%} of the contracts"
        tiles.append(Tile("Delivered", f"{number(figures.delivered_kg, 0)} kg", share))
    return Tiles(tiles)


def cause_label(cause: str) -> str:
    return _ACRONYMS.get(cause) or cause.replace("_", " ").capitalize()


def _costs(problem: Problem, operations: Mapping[str, Columns]) -> Table:
    costs = [accounts.costs_by_cause(problem, columns) for columns in operations.values()]
    return Table(
        f"Cost by cause, {problem.plant.currency}",
        header=["", *operations],
        rows=[
            [cause_label(cause), *(number(each.get(cause, 0.0)) for each in costs)]
            for cause in costs[0]
        ],
        total=["Total", *(number(sum(each.values())) for each in costs)],
    )


def _figures(problem: Problem, operations: Mapping[str, Columns]) -> Table:
    def flexible(figures: Figures) -> str:
        return number(figures.flexible_share and 100 * figures.flexible_share, 1)

    rows: dict[str, Callable[[Figures], str]] = {
        "Hydrogen made, kg": lambda figures: number(figures.produced_kg, 1),
        "Oxygen made, kg": lambda figures: number(figures.oxygen_kg, 0),
        "Energy to electrolyzers, MWh": lambda figures: number(figures.energy_mwh),
        "Specific energy, kWh/kg": lambda figures: number(figures.kwh_per_kg),
        "Hot starts": lambda figures: str(figures.hot_starts),
        "Cold starts": lambda figures: str(figures.cold_starts),
        "Flexible contracts' share, %": flexible,
    }
    if "sold_kg" in accounts.totals(problem, operations["Planned"]):
        rows["Hydrogen sold, kg"] = lambda figures: number(figures.sold_kg, 1)
    figures = [accounts.figures(problem, columns) for columns in operations.values()]
    cells = [[label, *map(shown, figures)] for label, shown in rows.items()]
    return Table("Production", cells, header=["", *operations])


def _contracts(problem: Problem, operations: Mapping[str, Columns]) -> Iterator[Table]:
    rows = []
    for name, (column, units, due, _) in accounts.obligations(problem).items():
        sent = (Operation(problem, name, each).amount(column) for each in operations.values())
        amounts = (number(amount, 1) for amount in (float(due.sum()), *sent))
        rows.append([f"{name}, {units.amount_symbol}", *amounts])
    if rows:
        yield Table("Contracts", rows, header=["", "Due", *operations])


def _proof(plan: Plan, facts: Mapping[str, str]) -> Table:
    rows = {
        "Status": plan.status.replace("_", " "),
        "Method": METHODS.get(plan.method, plan.method.replace("_", " ")),
        "Lower bound": f"{number(plan.bound)} {plan.problem.plant.currency}",
        "Gap": f"{plan.gap:.3%}",
        "Largest breach of a rule": f"{round(plan.max_violation, 6):g}",
        **facts,
    }
    return Table("Solution", list(rows.items()))
