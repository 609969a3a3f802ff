"""`h2twin init`: a plant file to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin.examples import AGEING_DEPOT, DEPOT
from h2twin.files import write_atomically
from h2twin_services.cli.output import JsonOption, print_json

FIRST_DAY, DAYS = "2025-05-09", 14


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or its folder.")] = Path(
        "plant.toml"
    ),
    ageing: Annotated[
        bool,
        typer.Option("--ageing", help="The demo's plant: its stacks age, and its twin learns."),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented plant file, with two weeks of synthetic prices and wind beside it."""
    from h2twin.series.synthetic import synthetic_prices, synthetic_wind, write_synthetic

    plant = path / "plant.toml" if path.is_dir() or not path.suffix else path
    if plant.exists() and not force:
        raise InputError(f"{plant} exists. Name another file, or replace it with --force.")
    write_atomically(plant, (AGEING_DEPOT if ageing else DEPOT).read_bytes())
    prices, wind = plant.with_name("synthetic-prices.csv"), plant.with_name("synthetic-wind.csv")
    for file, generate in ((prices, synthetic_prices), (wind, synthetic_wind)):
        if force or not file.exists():
            write_synthetic(file, generate(FIRST_DAY, DAYS))
    if as_json:
        print_json({"plant": str(plant), "prices": str(prices), "wind": str(wind)})
    else:
        command = shlex.join(["h2twin", "run", str(plant), "--prices", str(prices)])
        print(f"Wrote {plant}, with synthetic prices and wind beside it. Try:")
        print(f"  {command} --days {3 if ageing else 2} --out out")
