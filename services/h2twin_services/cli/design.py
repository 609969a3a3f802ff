"""`h2twin design`: what to build, what it earns, and how far to trust that number."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.design.result import Design

OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html here.")
]


@with_option_groups
def design(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    reading: PriceOptions,
    price_file: Annotated[
        Path | None,
        typer.Option("--prices", metavar="FILE", help="Prices or scenarios, for the study's own."),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    days: Annotated[
        int | None, typer.Option(min=1, help="At most this many representative days. [default: 30]")
    ] = None,
    full_year: Annotated[
        bool, typer.Option("--full-year", help="Design on every day; instead of --days.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop searching then.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Size a plant from a study file. Ctrl-C cancels."""
    from h2twin.design import designer
    from h2twin.design.reader import load_study
    from h2twin.design.study import DEFAULT_DAYS
    from h2twin.series.scenarios import read_scenario

    if full_year and days is not None:
        raise InputError("Give --days or --full-year, not both.")
    check_folder(out)
    study, prices = load_study(study_file), None
    own = getattr(study, "prices", None)
    choices = {key: value for key, value in asdict(reading).items() if value is not None}
    if price_file is None and own is not None and (choices or start or end):
        price_file, choices = Path(own.file), own.model_dump(exclude={"file"}) | choices
    if price_file is not None:
        prices = read_scenario(price_file, **choices)
        prices = prices.between(start, end, getattr(study, "timezone", None))
    elif choices or start or end:
        raise InputError("--from, --to and the options of the price file need --prices.")
    inputs = designer.gather(study, prices)

    with progress_bar() as progress:
        result = designer.design(
            study,
            inputs,
            days=None if full_year else days or DEFAULT_DAYS,
            time_limit_s=time_limit,
            progress=progress,
        )
    _present(result, out, as_json, [study_file, price_file, *_named_files(study.content())])


def _present(result: "Design", out: Path | None, as_json: bool, read: list[Path | None]) -> None:
    for note in result.notes:
        tell(f"Note: {note}")
    if as_json:
        print_json(result.summary())
    else:
        source = [("Prices", "synthetic, not market data")] * result.synthetic_prices
        print_rows([("Study", f"{result.name} ({result.kind})"), *source, *result.rows])
    if out:
        from h2twin.report.design import design_files

        write_folder(out, design_files(result), read)


def _named_files(content: object) -> Iterator[Path]:
    """The reader has made every path in a study absolute."""
    if isinstance(content, dict | list):
        for part in content.values() if isinstance(content, dict) else content:
            yield from _named_files(part)
    elif isinstance(content, str) and Path(content).is_absolute():
        yield Path(content)


def check_folder(out: Path | None) -> None:
    """Before the work, not after it."""
    if out and not next(p for p in (out, *out.absolute().parents) if p.exists()).is_dir():
        raise InputError(f"--out takes a folder, and {out} cannot be one.")


def write_folder(out: Path, files: Mapping[str, str], read: list[Path | None]) -> None:
    for name in files:
        refuse_to_replace(out / name, *read)
    for name, text in files.items():
        write_atomically(out / name, text)
    tell(f"Written to {out}: {', '.join(files)}")


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal, else a line now and then. Ctrl-C inside it ends the command."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    try:
        if not sys.stderr.isatty():
            line = now_and_then()
            yield lambda part, doing: line(f"{part:4.0%} {doing}")
            return
        doing = TextColumn("{task.description}", markup=False)
        columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), doing)
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda part, doing: bar.update(task, completed=part, description=doing)
    except KeyboardInterrupt:
        tell("Cancelled. Nothing was written.")
        raise typer.Exit(130) from None
