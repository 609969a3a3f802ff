"""`h2twin schedule`: the cheapest plan for a plant and a price file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlanOptions, PlantArgument, PricesOption
from h2twin_services.cli.price_options import PriceOptions

if TYPE_CHECKING:
    from h2twin.scheduling.plan import Plan
    from h2twin.scheduling.problem import Problem

_METHODS = {"milp": "mixed-integer program (HiGHS)"}


@with_option_groups
def schedule(
    plant_file: PlantArgument,
    price_file: PricesOption,
    planning: PlanOptions,
    reading: PriceOptions,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the schedule as CSV.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report as HTML.")
    ] = None,
    state_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the final state, for --state.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the problem for any solver, as .mps or .lp."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the cheapest operation that keeps every rule. Dates are in the plant's time zone."""
    from h2twin.plant import load_plant
    from h2twin.plant.review import planning_files
    from h2twin.scheduling.problem import currency_notes

    problem, prices = planning.problem(load_plant(plant_file), price_file, reading)
    inputs = [plant_file, price_file, planning.position, planning.deviation_prices]
    inputs += planning_files(problem.plant)
    targets = [target for target in (out, report, state_out, export) if target]
    refuse_to_replace(export, planning.state)
    for target in targets:
        refuse_to_replace(target, *inputs)
        if target.is_dir():
            raise InputError(f"{target} is a folder. Name a file.")
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError("--out, --report, --state-out and --export must name different files.")

    if export:
        _export(problem, export)
    plan = planning.solve(problem, names_limits=True)
    plan = replace(plan, notes=plan.notes + currency_notes(problem.plant, prices))
    if out:
        write_atomically(out, plan.to_csv())
    if state_out:
        write_atomically(state_out, plan.state_at().model_dump_json(indent=2) + "\n")
    if report:
        from h2twin.report.operation import operation_report

        write_atomically(report, operation_report(plan, synthetic_prices=prices.synthetic))
    if as_json:
        print_json(plan.summary() | {"synthetic_prices": prices.synthetic})
    else:
        source = [("Prices", "synthetic, not market data")] * prices.synthetic
        written = [("Written to", str(target)) for target in targets]
        print_rows([*_rows(plan), *_site_rows(plan), *source, *written])


def _export(problem: "Problem", target: Path) -> None:
    from h2twin.scheduling.export import export

    if caveat := export(problem, target):
        tell(f"Note: {caveat}")
    tell(f"The problem is written to {target}.")


def _rows(plan: "Plan") -> Iterator[tuple[str, str]]:
    from h2twin.plant.review import derivation
    from h2twin.scheduling.accounts import generation

    problem, figures = plan.problem, plan.figures

    def money(amount: float) -> str:
        return f"{round(amount, 2) + 0.0:>12,.2f} {problem.plant.currency}"

    yield "Plant", problem.plant.name
    yield "Period", f"{problem.label(0)} to {problem.label(len(problem))}"
    yield "Steps", f"{len(problem):,} of {problem.step_h * 60:g} min"
    yield "Status", f"{plan.status.replace('_', ' ')}, gap {plan.gap:.3%}, {plan.seconds:.1f} s"
    yield "Method", _METHODS.get(plan.method, plan.method.replace("_", " "))
    for name, stack in problem.plant.stacks.items():
        yield "Model", f"{name}: {derivation(stack)}"
    yield "Cost", money(plan.cost)
    for cause, amount in plan.costs.items():
        if amount:
            yield f"  {cause.replace('_', ' ')}", money(amount)
    yield "Lower bound", money(plan.bound)
    if figures.produced_kg or not problem.plant.follows_loads:
        yield "Flat operation", money(plan.flat_cost)
        yield "Saving", money(plan.saving)
    if problem.plant.chp:
        from h2twin.report.chp import chp_notices, chp_tiles

        for tile in chp_tiles(problem, plan.columns, plan.cost):
            yield tile.label, f"{tile.value} ({tile.detail})"
        for notice in chp_notices(problem):
            yield "Note", notice.text
    if figures.produced_kg:
        each = f"{figures.kwh_per_kg:.1f} kWh/kg"
        if figures.cost_per_kg is not None:
            each = f"{figures.cost_per_kg:,.2f} {problem.plant.currency}/kg and {each}"
        yield "Hydrogen", f"{figures.produced_kg:,.1f} kg at {each}"
        yield "Oxygen", f"{figures.oxygen_kg:,.0f} kg"
        yield "Starts", f"{figures.hot_starts} hot, {figures.cold_starts} cold"
    if fired := generation(problem, plan.columns):
        yield "Generated", f"{fired['generated_mwh']:,.1f} MWh, {fired['generator_starts']} starts"
        yield (
            "Burned",
            f"{fired['burned_kg']:,.1f} kg of hydrogen, {fired['gas_mwh']:,.1f} MWh of gas",
        )
        yield "CO2", f"{fired['released_t']:,.1f} t released, {fired['captured_t']:,.1f} t captured"
    if figures.flexible_share is not None:
        share = f"{figures.flexible_share:.0%} of it to flexible contracts"
        yield "Delivered", f"{figures.delivered_kg:,.1f} kg, {share}"
    if figures.sold_kg:
        yield "Sold", f"{figures.sold_kg:,.1f} kg"


def _site_rows(plan: "Plan") -> Iterator[tuple[str, str]]:
    """The grid, and for a site with buses of its own what passes each and what starts."""
    from h2twin.scheduling.accounts import bus_flows, operations
    from h2twin.scheduling.rules import GRID_POWER

    problem, power = plan.problem, plan.columns[GRID_POWER]
    drawn, fed_in = ((sign * power).clip(0).sum() * problem.step_h for sign in (1, -1))
    grid = [f"{drawn:,.1f} MWh drawn, at up to {power.max():,.2f} MW"] * int(drawn > 1e-6)
    if grid := grid + [f"{fed_in:,.1f} MWh fed in"] * int(fed_in > 1e-6):
        yield "Grid", "; ".join(grid)
    if not problem.plant.bus:
        return
    for name, flows in bus_flows(problem, plan.columns).items():
        bus = problem.buses[name]
        hours = problem.step_h * bus.units.per_hour
        amounts = {asset: float(flow.sum()) * hours for asset, flow in flows.items()}
        is_used = name in problem.plant.bus or any(port.takes for port in bus.ports.values())
        given = ", ".join(f"{asset} {x:,.1f}" for asset, x in amounts.items() if x >= 0.05)
        taken = [f"{asset} {-x:,.1f}" for asset, x in amounts.items() if x <= -0.05]
        taken += [f"spill {spilled:,.1f}"] if (spilled := sum(amounts.values())) >= 0.05 else []
        if given and is_used and not bus.is_internal:
            yield f"Bus {name}", f"{bus.units.amount_symbol} from {given}; to {', '.join(taken)}"
    starts = {
        each.name: sum(each[key].sum() for key in each.asset.signals().counters if "starts" in key)
        for each in operations(problem, plan.columns)
    }
    if listed := ", ".join(f"{name} {count:.0f}" for name, count in starts.items() if count):
        yield "Starts by unit", listed
