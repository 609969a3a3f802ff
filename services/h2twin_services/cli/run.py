"""`h2twin run`: plan, then watch a simulated plant follow the plan."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from h2twin.errors import Cancelled
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlanOptions, PlantArgument, PricesOption
from h2twin_services.cli.price_options import PriceOptions
from h2twin_services.cli.service_options import SeedOption

if TYPE_CHECKING:
    from h2twin_services.live.run import Outcome


@with_option_groups
def run(
    plant: PlantArgument,
    prices: PricesOption,
    planning: PlanOptions,
    reading: PriceOptions,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the report, tables and history.")
    ] = Path("out"),
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Plan, then run a simulated plant through the plan as fast as it goes, and report."""
    began = time.monotonic()
    problem, series = planning.problem(plant, prices, reading)

    from h2twin_services.live.loop import Search
    from h2twin_services.live.run import FILES, run_plan

    search = Search(planning.gap, planning.time_limit, planning.best_effort)
    with stop_requests() as stop:
        try:
            outcome = run_plan(
                plant,
                problem,
                out,
                stop,
                search=search,
                seed=seed,
                server=planning.server,
                synthetic_prices=series.synthetic,
                progress=tell,
            )
        except Cancelled:
            if stop.signal is None:
                raise
            tell("Stopped before the end; nothing was written.")
            raise typer.Exit(128 + stop.signal) from None
    for note in outcome.plan.notes:
        tell(f"Warning: {note}")
    figures = _figures(outcome) | {"seed": seed, "synthetic_prices": series.synthetic}
    figures |= {key: str((out / name).absolute()) for key, name in FILES.items()}
    figures["seconds"] = round(time.monotonic() - began, 3)
    if as_json:
        print_json(figures)
    else:
        print_rows(_rows(outcome, figures))


def _figures(outcome: "Outcome") -> dict[str, Any]:
    plan, actual = outcome.plan, outcome.actual
    problem = plan.problem

    def contract(name: str) -> dict[str, float]:
        column, per_h = f"{name}.delivery_kg_per_h", problem.plant.contract[name].kg_per_h
        due_kg = (
            problem.due_kg(name).sum() if per_h is None else per_h * len(problem) * problem.step_h
        )
        return {
            "due_kg": float(due_kg),
            "planned_kg": float(plan.columns[column].sum() * problem.step_h),
            "delivered_kg": float(actual.columns[column].sum() * problem.step_h),
        }

    return {
        "plant": problem.plant.name,
        "status": str(plan.status),
        "gap": plan.gap,
        "currency": problem.plant.currency,
        "steps": len(problem),
        "planned_cost": plan.cost,
        "actual_cost": actual.cost,
        "planned_costs": plan.costs,
        "actual_costs": actual.costs,
        "planned_kg": plan.figures.delivered_kg,
        "delivered_kg": actual.figures.delivered_kg,
        "contracts": {name: contract(name) for name in problem.plant.contract},
        "vented_kg": outcome.vented_kg,
        "samples_sent": outcome.samples_sent,
        "samples_stored": outcome.samples_stored,
        "notes": list(plan.notes),
    }


def _rows(outcome: "Outcome", figures: dict[str, Any]) -> list[tuple[str, str]]:
    problem, currency = outcome.plan.problem, figures["currency"]
    quality = f"{figures['status'].replace('_', ' ')}, gap {figures['gap']:.3%}"
    rows = [
        ("Plant", f"{figures['plant']} (simulated)"),
        ("Period", f"{problem.label(0)} to {problem.label(len(problem))}"),
        *[("Prices", "synthetic, not market data")] * figures["synthetic_prices"],
        ("Planned cost", f"{figures['planned_cost']:,.2f} {currency} ({quality})"),
        ("Actual cost", f"{figures['actual_cost']:,.2f} {currency}"),
    ]
    for name, amounts in figures["contracts"].items():
        rows.append((f"To {name}", "{delivered_kg:,.1f} of {due_kg:,.1f} kg".format(**amounts)))
    if figures["vented_kg"] >= 0.05:
        rows.append(("Vented", f"{figures['vented_kg']:,.1f} kg"))
    samples = f"{figures['samples_stored']:,} stored of {figures['samples_sent']:,} sent"
    return [*rows, ("Samples", samples), ("Report", figures["report"])]
