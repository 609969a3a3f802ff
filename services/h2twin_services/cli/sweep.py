"""`h2twin sweep`: a combined heat and power plant under other markets, fuel prices or reserves."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.plan_options import PlanOptions, PlantArgument, PricesOption
from h2twin_services.cli.price_options import PriceOptions

BASELINE = "The baseline is the units that are on at first, kept on, and islanded."
FUEL_FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
SAFE_SHARES = (0.0, 0.05, 0.1, 0.2)


class Over(StrEnum):
    MARKETS = "markets"
    FUEL = "fuel"
    EMERGENCY = "emergency"


@with_option_groups
def sweep(
    plant_file: PlantArgument,
    price_file: PricesOption,
    planning: PlanOptions,
    reading: PriceOptions,
    over: Annotated[Over, typer.Option(help="What to vary.")] = Over.MARKETS,
    values: Annotated[
        str | None,
        typer.Option(metavar="A,B,…", help="Fuel prices per MWh, or emergency capacities in MW."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a report as HTML.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare a combined heat and power plant's income over markets, fuel prices or reserves."""
    from h2twin.plant import load_plant
    from h2twin.plant.review import planning_files
    from h2twin.report.chp import SYNTHETIC, sweep_report, sweep_rows
    from h2twin.scheduling.chp import studies
    from h2twin.scheduling.chp.accounts import fuel_price_per_mwh

    plant = load_plant(plant_file)
    if plant.chp is None:
        raise InputError(f"{plant_file} has no [chp] table, and so nothing to sweep.")
    if planning.position or (planning.deviation_prices and over is not Over.EMERGENCY):
        raise InputError("A sweep takes no --position, and --deviation-prices only for emergency.")
    if values is not None and over is Over.MARKETS:
        raise InputError("--values goes with --over fuel or --over emergency.")
    given = None if values is None else _numbers(values)
    if report:
        inputs = (plant_file, price_file, planning.state, planning.deviation_prices)
        refuse_to_replace(report, *inputs, *planning_files(plant))
        if report.is_dir():
            raise InputError(f"{report} is a folder. Name a file.")
    problem, prices = replace(planning, deviation_prices=None).problem(plant, price_file, reading)
    notes = [BASELINE] + ["The prices are synthetic."] * prices.synthetic
    safe_mw, x_label = None, ""
    if over is Over.MARKETS:
        found = studies.over_markets(problem, planning.solve)
    elif over is Over.FUEL:
        usual = float(fuel_price_per_mwh(problem).mean())
        given = given or [round(usual, 9) * factor for factor in FUEL_FACTORS]
        found = studies.over_fuel_prices(problem, planning.solve, given)
        x_label = f"Fuel, {plant.currency}/MWh"
    else:
        real_time = prices.values
        if planning.deviation_prices:
            series = reading.read(planning.deviation_prices)
            series = series.on_grid(prices.start, prices.step, len(prices))
            if series.gaps():
                raise InputError(f"{planning.deviation_prices} lacks prices for some of the days.")
            real_time = series.values
        else:
            notes.append(
                "Without --deviation-prices, the day-ahead prices stand for real time too."
            )
        safe_mw, x_label = studies.safe_capacity_mw(problem), "Capacity sold, MW"
        given = given or sorted({round(safe_mw * share, 1) for share in SAFE_SHARES})
        found = studies.over_reserves(problem, planning.solve, given, real_time)
    cases = []
    for case in found:
        tell(f"{case.label}: {case.reason or 'planned'}")
        cases.append(case)

    if report:
        write_atomically(report, sweep_report(problem, cases, x_label, notes, safe_mw))
    notes += [SYNTHETIC] * plant.chp.loads.is_synthetic
    if as_json:
        summary = {"plant": plant.name, "currency": plant.currency, "safe_capacity_mw": safe_mw}
        print_json(summary | {"cases": [case.summary() for case in cases], "notes": notes})
        return
    table = [[plant.currency, "Cost", "Income", "Share"], *sweep_rows(cases)]
    rows = [(label, "".join(f"{cell:>13}" for cell in cells)) for label, *cells in table]
    rows += [] if safe_mw is None else [("Safe capacity", f"{safe_mw:.1f} MW")]
    print_rows([*rows, *(("Note", note) for note in notes)])


def _numbers(text: str) -> list[float]:
    try:
        return sorted({float(each) for each in text.split(",")})
    except ValueError:
        raise InputError(f"--values takes numbers like 2,4.5,10, not {text!r}.") from None
