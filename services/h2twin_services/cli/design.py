"""`h2twin design`: what to build, what it earns, and how far to trust that number."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import H2TwinError, InputError
from h2twin.files import refuse_to_replace, write_atomically
from h2twin_services.cli.design_sweep import SweepOptions, present_sweep
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, now_and_then, print_json, print_rows, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.design.result import Design
    from h2twin.design.study import Study
    from h2twin.design.sweep.cases import Sweep
    from h2twin.series.series import Prices

OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the tables and report.html here.")
]


@with_option_groups
def design(
    study_file: Annotated[
        Path,
        typer.Argument(metavar="STUDY", help="A study file, or a plant file with invest tables."),
    ],
    reading: PriceOptions,
    sweeping: SweepOptions,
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
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A running design service.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Size a plant from its plant file or a study, or sweep over its keys. Ctrl-C cancels."""
    from h2twin.design import designer
    from h2twin.design.reader import load_study
    from h2twin.design.study import DEFAULT_DAYS, PLANT_KIND

    if full_year and days is not None:
        raise InputError("Give --days or --full-year, not both.")
    check_folder(out)
    study, horizon = load_study(study_file), None if full_year else days or DEFAULT_DAYS
    source = _PriceSource(price_file, reading, start, end)
    read = [study_file, price_file, *_named_files(study.content())]
    own = getattr(study, "prices", None)
    if axes := sweeping.axes(price_file or (own and Path(own.file))):
        from h2twin.design.sweep.cases import Sweep

        if server:
            raise InputError("A sweep runs on this computer or with --cluster, not with --server.")
        sweep = Sweep(study, axes, study_file.parent, sweeping.one_at_a_time, horizon, time_limit)
        _sweep(sweep, sweeping, source, out, as_json, read)
        return

    if out and study.kind == PLANT_KIND:
        refuse_to_replace(out / "plant.toml", *read)
    inputs, solve = designer.gather(study, source.prices_of(study)), designer.design
    if server:
        from h2twin_services.design.client import DesignClient

        solve = DesignClient(server).design
    with progress_bar() as progress:
        result = solve(study, inputs, days=horizon, time_limit_s=time_limit, progress=progress)
    _present(result, out, as_json, read)


@dataclass
class _PriceSource:
    """The command line's prices. Each file and scenario is read once."""

    file: Path | None
    reading: PriceOptions
    start: str | None
    end: str | None
    _read: "dict[str, Prices]" = field(default_factory=dict)

    def prices_of(self, study: "Study", scenario: str | None = None) -> "Prices | None":
        """None leaves them to the study."""
        from h2twin.series.scenarios import read_scenario

        file, own = self.file, getattr(study, "prices", None)
        given = asdict(self.reading) | ({"zone": scenario} if scenario else {})
        choices = {key: value for key, value in given.items() if value is not None}
        if not (file or choices or self.start or self.end):
            return None
        if file is None:
            if own is None:
                raise InputError("--from, --to and the options of the price file need --prices.")
            file, choices = Path(own.file), own.model_dump(exclude={"file"}) | choices
        if (key := repr((file, choices))) not in self._read:
            self._read[key] = read_scenario(file, **choices)
        return self._read[key].between(self.start, self.end, getattr(study, "timezone", None))


def _sweep(
    sweep: "Sweep",
    options: SweepOptions,
    source: _PriceSource,
    out: Path | None,
    as_json: bool,
    read: list[Path | None],
) -> None:
    from h2twin.design.sweep.outcomes import run_sweep
    from h2twin.report.sweep import FILES, sweep_files

    if out is None:
        raise InputError("A sweep needs --out DIR, where it keeps its finished cases.")
    tops = {axis.key[:1] for axis in sweep.axes}
    if source.file and ("prices",) in tops:
        raise InputError("--prices takes the place of [prices], so varying that has no effect.")
    if () in tops and (source.reading.zone or source.reading.column):
        raise InputError("Give scenarios, or --zone or --column, not both.")
    for name in FILES:
        refuse_to_replace(out / name, *read)
    with progress_bar("Finished cases are kept. The same command resumes.") as progress:
        outcomes = run_sweep(sweep, source.prices_of, out / "cases", options.runner(), progress)
    present_sweep(outcomes, as_json)
    write_folder(out, sweep_files(outcomes), read)
    if failed := len(outcomes.results) - len(outcomes.summaries):
        raise H2TwinError(f"{failed:,} of {len(outcomes.results):,} cases failed.")


def _present(result: "Design", out: Path | None, as_json: bool, read: list[Path | None]) -> None:
    for note in result.notes:
        tell(f"Note: {note}")
    if as_json:
        print_json(result.summary())
    else:
        source = [("Prices", "synthetic, not market data")] * result.synthetic_prices
        print_rows([("Study", f"{result.name} ({result.kind})"), *source, *result.rows])
    if out:
        from h2twin.design.study import PLANT_KIND
        from h2twin.report.design import design_files

        files = design_files(result)
        if result.kind == PLANT_KIND and "plant.toml" in files:
            from h2twin.design.site.plant_file import with_paths_from

            files["plant.toml"] = with_paths_from(files["plant.toml"], out)
        write_folder(out, files, read)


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
def progress_bar(left: str = "Nothing was written.") -> Iterator[Callable[[float, str], None]]:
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
        tell(f"Cancelled. {left}")
        raise typer.Exit(130) from None
