"""`h2twin backtest`: what planning day by day would have cost."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlantArgument, PricesOption
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.backtest.result import Backtest
    from h2twin.series.series import Prices

FILES = {"schedule": "schedule.csv", "monthly": "monthly.csv", "report": "report.html"}


@with_option_groups
def backtest(
    plant_file: PlantArgument,
    price_file: PricesOption,
    reading: PriceOptions,
    start: FromOption = None,
    end: ToOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the tables and a report here.")
    ] = None,
    look_ahead: Annotated[
        float | None,
        typer.Option(metavar="HOURS", help="The forecast after each planned day. [default: 48]"),
    ] = None,
    deviation_fee: Annotated[
        float | None,
        typer.Option(help="At this fee per MWh, a day already bought may change. Else it stays."),
    ] = None,
    published_at: Annotated[
        float,
        typer.Option(
            metavar="HOUR", help="When tomorrow's prices appear; matters with --deviation-fee."
        ),
    ] = 13,
    step_minutes: Annotated[
        int | None,
        typer.Option(min=1, max=60, help="Plan in steps of this length, at mean prices."),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(help="Stop each search within this fraction. [default: 0.001; CHP 0.005]"),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="For each search. [default: 4 times schedule's]"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Replay a price history day by day, beside flat operation, a threshold rule and foresight."""
    from h2twin.backtest.study import run_backtest
    from h2twin.plant import load_plant
    from h2twin.plant.review import planning_files

    plant = load_plant(plant_file)
    prices = _in_steps(reading.read(price_file), step_minutes, plant.timezone)
    targets = {key: out / name for key, name in FILES.items()} if out else {}
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    for target in targets.values():
        refuse_to_replace(target, plant_file, price_file, *planning_files(plant))
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a file is to be written.")

    result = run_backtest(
        plant,
        prices,
        start,
        end,
        look_ahead_h=look_ahead,
        published_at_h=published_at,
        deviation_fee_per_mwh=deviation_fee,
        gap=gap,
        time_limit_s=time_limit,
        progress=now_and_then(),
    )
    for note in result.notes:
        tell(f"Warning: {note}")
    if as_json:
        print_json(result.summary() | {"synthetic_prices": prices.synthetic})
    else:
        source = [("Prices", "synthetic, not market data")] * prices.synthetic
        print_rows([*_rows(result), *source])
    if targets:
        from h2twin.report.backtest import backtest_report

        report = backtest_report(result, synthetic_prices=prices.synthetic)
        write_atomically(targets["schedule"], result.plan.to_csv())
        write_atomically(targets["monthly"], result.months_csv())
        write_atomically(targets["report"], report)
        tell(f"Written to {out}: {', '.join(FILES.values())}")


def _in_steps(prices: "Prices", minutes: int | None, timezone: str) -> "Prices":
    """Counted from a local midnight, so that no step mixes the prices of two days."""
    from zoneinfo import ZoneInfo

    from h2twin.series.series import instant

    if minutes is None:
        return prices
    if 60 % minutes:
        raise InputError(f"--step-minutes must divide an hour; got {minutes}.")
    step = timedelta(minutes=minutes)
    midnight = instant(prices.start.astimezone(ZoneInfo(timezone)).date(), timezone)
    start = prices.start + (midnight - prices.start) % step
    if prices.end < start + step:
        raise InputError(f"The prices do not cover one step of {minutes} minutes.")
    return prices.on_grid(start, step, (prices.end - start) // step)


def _rows(result: "Backtest") -> Iterator[tuple[str, str]]:
    from h2twin.backtest.result import MEASURES, STRATEGIES

    problem, currency = result.plan.problem, result.plan.problem.plant.currency
    yield "Plant", problem.plant.name
    yield "Period", f"{problem.label(0)} to {problem.label(len(problem))}"
    yield "Steps", f"{len(problem):,} of {problem.step_h * 60:g} min, in {result.seconds:.0f} s"
    yield "", f"{f'Cost, {currency}':>14}{'Starts':>8}{f'Wear, {currency}':>13}"
    for prefix, title in STRATEGIES.items():
        cost, starts, wear = (result.by_step[prefix + measure].sum() for measure in MEASURES)
        yield title, f"{cost:>14,.2f}{starts:>8,.0f}{wear:>13,.2f}"
    if result.foresight_bound is not None:
        yield "Lower bound", f"{result.foresight_bound:>14,.2f}"
    if (share := result.captured_share) is not None:
        yield "Captured", f"{share:.1%} of foresight's saving over flat operation"
    if any(asset.is_synthetic() for asset in problem.assets.values()):
        yield "Loads", "synthetic, not measured"
