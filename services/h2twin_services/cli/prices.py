"""`h2twin prices`: what a price file holds."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, print_json, print_rows
from h2twin_services.cli.price_options import FromOption, PriceOptions, ToOption

if TYPE_CHECKING:
    from h2twin.series.series import Prices


@with_option_groups
def prices(
    file: Annotated[Path, typer.Argument(help="A price file as its publisher served it.")],
    reading: PriceOptions,
    out: Annotated[Path | None, typer.Option(help="Write start_utc,price to this file.")] = None,
    start: FromOption = None,
    end: ToOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read a price file and summarise it. Dates are meant in the file's own time zone."""
    from h2twin.errors import InputError
    from h2twin.series.export import write_series

    series = reading.read(file).between(start, end)
    if out is not None:
        if out.exists() and out.samefile(file):
            raise InputError(f"--out would replace {file}, the file being read. Name another.")
        write_series(out, series)
    figures = _figures(series)
    if as_json:
        print_json(figures)
    else:
        print_rows(_rows(series, figures) + ([("Written to", str(out))] if out else []))


def _figures(series: "Prices") -> dict[str, Any]:
    import numpy as np

    priced = series.values[~np.isnan(series.values)]
    minutes = series.step / timedelta(minutes=1)
    return {
        "zone": series.name or None,
        "timezone": series.timezone,
        "currency": series.currency,
        "resolution_minutes": int(minutes) if minutes.is_integer() else minutes,
        "n_intervals": len(series),
        "n_missing": len(series) - len(priced),
        "n_negative": int((priced < 0).sum()),
        "first_start_utc": f"{series.start:%Y-%m-%dT%H:%M:%SZ}",
        "last_start_utc": f"{series.end - series.step:%Y-%m-%dT%H:%M:%SZ}",
        "mean": round(float(priced.mean()), 9) if len(priced) else None,
        "min": float(priced.min()) if len(priced) else None,
        "max": float(priced.max()) if len(priced) else None,
        "synthetic": series.synthetic,
        "notes": list(series.notes),
    }


def _rows(series: "Prices", figures: dict[str, Any]) -> list[tuple[str, str]]:
    from h2twin.series.series import local_label

    rows = [("Zone", series.name)] if series.name else []
    if series.synthetic:
        rows.append(("Source", "synthetic, not market data"))
    missing = f"{figures['n_missing']:,}"
    if gaps := series.gaps():
        missing += f", the first at {local_label(gaps[0][0], series.timezone)}"
    rows += [
        ("From", f"{local_label(series.start, series.timezone)} ({series.timezone})"),
        ("To", local_label(series.end, series.timezone)),
        ("Intervals", f"{len(series):,} of {figures['resolution_minutes']:g} min"),
        ("Missing", missing),
        ("Negative", f"{figures['n_negative']:,}"),
    ]
    unit = f"{series.currency}/MWh" if series.currency else "per MWh"
    if figures["mean"] is not None:
        labels = {"Mean": "mean", "Lowest": "min", "Highest": "max"}
        rows += [(label, f"{figures[key]:,.2f} {unit}") for label, key in labels.items()]
    return rows
