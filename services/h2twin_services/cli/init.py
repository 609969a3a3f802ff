"""`h2twin init`: a plant file to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin.examples import AGEING_DEPOT, DEPOT, SITE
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
    site: Annotated[
        bool,
        typer.Option("--site", help="A site with two pressure levels, heat and a calendar."),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a commented plant file, with two weeks of synthetic prices and wind beside it."""
    from h2twin.series.export import write_series
    from h2twin.series.synthetic import (
        synthetic_nominations,
        synthetic_prices,
        synthetic_wind,
        write_synthetic,
    )

    if site and ageing:
        raise InputError("--site and --ageing are different plants. Choose one.")
    plant = path / "plant.toml" if path.is_dir() or not path.suffix else path
    if plant.exists() and not force:
        raise InputError(f"{plant} exists. Name another file, or replace it with --force.")
    write_atomically(plant, (SITE if site else AGEING_DEPOT if ageing else DEPOT).read_bytes())
    names = ["prices", "wind", *["nominations"] * site]
    files = {name: plant.with_name(f"synthetic-{name}.csv") for name in names}
    wanted = {name: file for name, file in files.items() if force or not file.exists()}
    for name, generate in (("prices", synthetic_prices), ("wind", synthetic_wind)):
        if name in wanted:
            write_synthetic(files[name], generate(FIRST_DAY, DAYS))
    if file := wanted.get("nominations"):
        comment = "Synthetic nominations in kg/h. Not a customer's."
        write_series(file, synthetic_nominations(FIRST_DAY, DAYS), "kg_per_h", comment)
    if as_json:
        print_json({name: str(file) for name, file in ({"plant": plant} | files).items()})
        return
    given = shlex.join([str(plant), "--prices", str(files["prices"])])
    print(f"Wrote {plant}, with synthetic {', '.join(names[:-1])} and {names[-1]} beside it. Try:")
    if site:
        print(f"  h2twin check {shlex.quote(str(plant))}")
        print(f"  h2twin schedule {given} --report plan.html")
        print(f"  h2twin design {given} --out sized")
    print(f"  h2twin run {given} --days {3 if ageing else 2} --out out")
