"""`h2twin cluster`: a year of prices as a few representative days."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin_services.cli.design import OutOption, check_folder, progress_bar, write_folder
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows, tell
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.clustering.clusters import Clusters
    from h2twin.clustering.tolerance import Tolerances
    from h2twin.series.series import Prices, Series


@with_option_groups
def cluster(
    price_file: Annotated[Path, typer.Argument(metavar="FILE", help="Prices or scenarios.")],
    reading: PriceOptions,
    tolerances: Annotated[
        str | None,
        typer.Option(metavar="E1,E2,E3,E4", help="Join days this alike, like 0.2,20,0.4,0.1."),
    ] = None,
    floor: Annotated[
        float | None,
        typer.Option(metavar="PRICE", help="The least divisor of a relative difference. [0.01]"),
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Also vary each tolerance, and count the clusters.")
    ] = False,
    days: Annotated[
        int | None, typer.Option(min=1, help="This many days; instead of --tolerances.")
    ] = None,
    extremes: Annotated[bool, typer.Option(help="With --days, keep the extreme days.")] = True,
    profile: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="With --days, cluster this wind or PV profile too."),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A running clustering service.")
    ] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find representative days. A day is one of the price file's clock, or of --timezone."""
    from h2twin.clustering import methods, tolerance
    from h2twin.clustering.days import PRICE
    from h2twin.series.scenarios import read_scenario

    if (tolerances is None) == (days is None):
        raise InputError("Give either --tolerances, like 0.2,20,0.4,0.1, or --days.")
    if days is not None and (sweep or floor is not None):
        raise InputError("--sweep and --floor go with --tolerances.")
    if days is None and (profile or not extremes):
        raise InputError("--profile and --no-extremes go with --days.")
    limits = None if tolerances is None else _tolerances(tolerances, floor)
    check_folder(out)
    prices = read_scenario(price_file, **asdict(reading)).between(start, end)
    series = {PRICE: prices, **_profiles(profile or [], prices)}
    for note in (note for each in series.values() for note in each.notes):
        tell(f"Note: {note}")

    method = methods.ByTolerance(limits, sweep) if limits else methods.ByCount(days or 1, extremes)
    with progress_bar() as progress:
        if server:
            from h2twin_services.clustering.client import ClusteringClient

            clusters, swept = ClusteringClient(server).cluster(series, method, progress=progress)
        else:
            clusters, swept = methods.cluster(series, method, progress=progress)
    for note in clusters.days.notes:
        tell(f"Note: {note}")
    if as_json:
        extra = {"sweep": [point._asdict() for point in swept]} if swept else {}
        print_json(clusters.summary() | {"synthetic_prices": prices.synthetic} | extra)
    else:
        rows = [*_rows(clusters), *[("Prices", "synthetic, not market data")] * prices.synthetic]
        for name in tolerance.SWEPT if swept else ():
            shown = [point for point in swept if point.tolerance == name][1::3]
            rows.append((f"Sweep of {name}", "  ".join(f"{v:g}: {n}" for _, v, n in shown)))
        print_rows(rows)
    if out:
        from h2twin.report.clustering import clustering_files

        write_folder(out, clustering_files(clusters, prices, swept), [price_file, *(profile or [])])


def _tolerances(text: str, floor: float | None) -> "Tolerances":
    from h2twin.clustering.tolerance import Tolerances

    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    if len(values) != 4:
        raise InputError(f"--tolerances takes four numbers, like 0.2,20,0.4,0.1; got {text!r}.")
    if max(values[0], *values[2:]) > 4:  # more than any two days can differ by
        raise InputError("E1, E3 and E4 of --tolerances are fractions: write 0.2 for 20 %.")
    return Tolerances(*values, *([] if floor is None else [floor]))


def _profiles(files: list[Path], prices: "Prices") -> "dict[str, Series]":
    """Under their files' names. Another year's weather is laid on the dates of the prices."""
    from h2twin.series.profiles import read_profile, typical_year

    profiles: dict[str, Series] = {}
    for file in files:
        if file.stem in ("price", "cluster", "hour", *profiles):
            raise InputError(f"A series is already called {file.stem!r}. Rename {file}.")
        read = read_profile(file)
        if read.end <= prices.start or prices.end <= read.start:
            tell(f"Note: {file} is of another year, and is laid on the dates of the prices.")
        profiles[file.stem] = typical_year(read, prices.start, prices.step, len(prices))
    return profiles


def _rows(clusters: "Clusters") -> Iterator[tuple[str, str]]:
    days, weights = clusters.days, clusters.weights
    yield "Days", f"{len(days):,}, {days.dates[0]} to {days.dates[-1]} ({days.timezone})"
    yield "Steps", f"{days.slots} a day"
    sizes = f"the largest of {weights.max()} days, {(weights == 1).sum()} of one"
    yield "Clusters", f"{len(clusters):,}: {sizes}"
    for name, error in clusters.errors.items():
        yield (
            f"Error in {name}",
            (
                f"RMSE {error['rmse']:.3g}, mean {error['mae']:.3g}, "
                f"largest {error['largest']:.4g}; "
                f"RMSE of the duration curve {error['duration_curve_rmse']:.3g}"
            ),
        )
