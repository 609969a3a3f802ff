"""`h2twin run`: plan, then watch a simulated plant follow the plan."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from h2twin.errors import Cancelled, InputError
from h2twin_edge.clock import SECOND, nanoseconds
from h2twin_edge.lifetime import Stop, stop_requests
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlanOptions, PlantArgument
from h2twin_services.cli.price_options import PriceOptions
from h2twin_services.cli.service_options import SeedOption

if TYPE_CHECKING:
    from h2twin.plant import Plant
    from h2twin.report.story import Story
    from h2twin_services.live.run import Outcome, Recording


LONGEST_SAMPLES = 2_000_000


@with_option_groups
def run(
    plant_file: PlantArgument,
    planning: PlanOptions,
    reading: PriceOptions,
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A price file; rigs alone need none.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For rigs alone, instead of --to.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the report, tables and history.")
    ] = Path("out"),
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Plan, then run a simulated plant through the plan as fast as it goes, and report."""
    began = time.monotonic()

    from h2twin.plant import load_plant
    from h2twin_edge.rigs import rigs_of
    from h2twin_edge.rigs.equipment import left_out
    from h2twin_services.live.loop import Search
    from h2twin_services.live.run import files_of, run_plan, run_rigs

    plant, told = load_plant(plant_file), set()

    def progress(message: str) -> None:
        told.add(message)
        tell(message)

    for warning in [each for rig in rigs_of(plant) for each in left_out(rig)]:
        tell(warning)
    if not plant.has_site:
        start_ns, end_ns = _span(plant, planning, duration)
        with _until_stopped() as stop:
            recording = run_rigs(plant_file, plant, start_ns, end_ns, out, stop, seed, progress)
        figures: dict[str, Any] = {"planned_cost": 0.0, "actual_cost": 0.0, "delivered_kg": 0.0}
        rows = [("Duration", f"{(end_ns - start_ns) / SECOND:,g} s")]
    elif prices is None or duration is not None:
        raise InputError(f"{plant.name} is scheduled: give --prices, and no --duration.")
    else:
        problem, series = planning.problem(plant, prices, reading)
        search = Search(planning.gap, planning.time_limit, planning.best_effort)
        with _until_stopped() as stop:
            outcome = run_plan(
                plant_file,
                problem,
                out,
                stop,
                search=search,
                seed=seed,
                server=planning.server,
                price_source=prices.name,
                synthetic_prices=series.synthetic,
                progress=progress,
            )
        for note in outcome.plan.notes:
            tell(f"Warning: {note}")
        recording = outcome.recording
        figures = _figures(outcome) | {"synthetic_prices": series.synthetic}
        rows = _rows(outcome, figures)

    files = {key: str((out / name).absolute()) for key, name in files_of(plant).items()}
    recorded = _recorded(recording)
    for breach in recording.story.breaches if recording.story else ():
        tell(f"Warning: a limit was broken. {breach}")
    for event in recorded["events"]:
        if event["message"] not in told:
            tell("Event at {time_s:,.0f} s, {asset}: {message}".format(**event))
    if as_json:
        seconds = round(time.monotonic() - began, 3)
        print_json(
            {"plant": plant.name, **figures, **recorded, **files, "seed": seed, "seconds": seconds}
        )
    else:
        samples = f"{recording.samples_stored:,} stored of {recording.samples_sent:,} sent"
        for rig, control in recording.controls.items():
            rows.append((f"Law of {rig}", f"{control.law.kind}, {control.fallbacks:,} fallbacks"))
        rows += _learned(recording.story) if recording.story else []
        name = f"{plant.name} (simulated)"
        print_rows([("Plant", name), *rows, ("Samples", samples), ("Report", files["report"])])


@contextmanager
def _until_stopped() -> Iterator[Stop]:
    with stop_requests() as stop:
        try:
            yield stop
        except Cancelled:
            if stop.signal is None:
                raise
            tell("Stopped before the end; nothing was written.")
            raise typer.Exit(128 + stop.signal) from None


def _span(plant: "Plant", planning: PlanOptions, duration_s: float | None) -> tuple[int, int]:
    """When rigs without a plan begin and end. A fixed default keeps the run repeatable."""
    from h2twin.series.series import instant

    if sum(given is not None for given in (planning.end, planning.days, duration_s)) > 1:
        raise InputError("Give only one of --to, --days and --duration.")
    start = instant(planning.start or "2025-01-01", plant.timezone)
    if planning.end is not None:
        duration_s = (instant(planning.end, plant.timezone) - start).total_seconds()
    elif planning.days is not None:
        duration_s = planning.days * 86_400.0
    elif duration_s is None:
        duration_s = max(rig.simulation.duration_s for rig in plant.rig.values())
    periods_s = [rig.period_s for rig in plant.rig.values()]
    if not max(periods_s) <= duration_s <= LONGEST_SAMPLES * min(periods_s):
        raise InputError(
            f"A run lasts from one period to {LONGEST_SAMPLES:,} of them, not {duration_s:g} s."
        )
    return nanoseconds(start), nanoseconds(start) + round(duration_s * SECOND)


def _recorded(recording: "Recording") -> dict[str, Any]:
    return {
        "samples_sent": recording.samples_sent,
        "samples_stored": recording.samples_stored,
        "estimates": {
            asset: trace.final() for asset, trace in recording.traces.items() if trace.estimated
        },
        "control": {
            rig: {
                "law_sha256": control.law.checksum,
                "fallbacks": control.fallbacks,
                "limited": control.limited,
            }
            for rig, control in recording.controls.items()
        },
        "events": [
            {"asset": asset, "time_s": time_s, "message": message}
            for asset, trace in recording.traces.items()
            for time_s, message in trace.events
        ],
        **({"learning": recording.story.summary()} if recording.story else {}),
    }


def _learned(story: "Story") -> list[tuple[str, str]]:
    from h2twin.report.story import percent

    refits = [f"{each.asset} in hour {story.hour(each.time_ns):.1f}" for each in story.versions]
    rows = [("Refits", ", ".join(refits) or "none")]
    if story.plans:
        errors = f"{percent(story.error_before)} against the plan"
        after = f", then {percent(story.error_after)} against the new one"
        rows.append(("Energy", errors + after * (len(story.plans) > 1)))
    return [*rows, ("Limits broken", f"{len(story.breaches)} of {len(story.limits)}")]


def _figures(outcome: "Outcome") -> dict[str, Any]:
    from h2twin.assets.asset import Obligation
    from h2twin.scheduling.accounts import obligations

    plan, actual = outcome.plan, outcome.actual
    problem = plan.problem

    def amounts(name: str, owed: Obligation) -> dict[str, float]:
        column, unit = f"{name}.{owed.column}", owed.units.amount
        return {
            f"due_{unit}": float(owed.due.sum()),
            f"planned_{unit}": float(plan.columns[column].sum() * problem.step_h),
            f"delivered_{unit}": float(actual.columns[column].sum() * problem.step_h),
        }

    return {
        "status": str(plan.status),
        "method": str(plan.method),
        "gap": plan.gap,
        "currency": problem.plant.currency,
        "steps": len(problem),
        "planned_cost": plan.cost,
        "actual_cost": actual.cost,
        "planned_costs": plan.costs,
        "actual_costs": actual.costs,
        "planned_kg": plan.figures.delivered_kg,
        "delivered_kg": actual.figures.delivered_kg,
        "contracts": {name: amounts(name, owed) for name, owed in obligations(problem).items()},
        "vented_kg": outcome.vented_kg,
        "notes": list(plan.notes),
    }


def _rows(outcome: "Outcome", figures: dict[str, Any]) -> list[tuple[str, str]]:
    problem, currency = outcome.plan.problem, figures["currency"]
    quality = f"{figures['status'].replace('_', ' ')}, gap {figures['gap']:.3%}"
    rows = [
        ("Period", f"{problem.label(0)} to {problem.label(len(problem))}"),
        *[("Prices", "synthetic, not market data")] * figures["synthetic_prices"],
        ("Planned cost", f"{figures['planned_cost']:,.2f} {currency} ({quality})"),
        ("Actual cost", f"{figures['actual_cost']:,.2f} {currency}"),
    ]
    for name, amounts in figures["contracts"].items():
        due, _, delivered = amounts.values()
        rows.append(
            (
                f"To {name}",
                f"{delivered:,.1f} of {due:,.1f} {'kg' if 'due_kg' in amounts else 'MWh'}",
            )
        )
    if figures["vented_kg"] >= 0.05:
        rows.append(("Vented", f"{figures['vented_kg']:,.1f} kg"))
    return rows
