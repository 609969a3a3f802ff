"""The page and the tables of a clustering."""

from collections.abc import Iterator, Sequence

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE
from h2twin.clustering.tolerance import SweepPoint
from h2twin.design.result import Columns, to_csv
from h2twin.report.page import Block, Notice, Table, Tile, Tiles, render
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.timeline import COLOURS, GREY
from h2twin.series.series import Prices

_SWEPT = {
    "mean_relative": "ε1: mean relative difference",
    "largest_per_mwh": "ε2: largest difference, per MWh",
    "largest_ramp": "ε3: largest difference in ramp",
    "mean_ramp": "ε4: mean difference in ramp",
}


def clustering_files(
    clusters: Clusters, prices: Prices, swept: Sequence[SweepPoint] = ()
) -> dict[str, str]:
    """All that `cluster --out` writes, by file name."""
    days, numbers = clusters.days, np.arange(len(clusters))
    tables: dict[str, Columns] = {
        "representatives": {
            "cluster": np.repeat(numbers, days.slots).tolist(),
            "hour": np.tile(np.arange(days.slots) * days.step_h, len(clusters)).tolist(),
            **{name: profile.ravel().tolist() for name, profile in clusters.profiles.items()},
        },
        "weights": {"cluster": numbers.tolist(), "days": clusters.weights.tolist()},
        "days": {"date": list(map(str, days.dates)), "cluster": clusters.assignment.tolist()},
    }
    if swept:
        tables["sweep"] = dict(zip(SweepPoint._fields, zip(*swept, strict=True), strict=True))
    span = f"{days.dates[0]} to {days.dates[-1]} · {days.timezone}"
    title = f"Representative days: {prices.name or 'prices'}"
    page = render(title, span, list(_blocks(clusters, prices, swept)))
    return {f"{name}.csv": to_csv(table) for name, table in tables.items()} | {"report.html": page}


def _blocks(clusters: Clusters, prices: Prices, swept: Sequence[SweepPoint]) -> Iterator[Block]:
    days, unit = clusters.days, f"{prices.currency}/MWh" if prices.currency else "per MWh"
    if prices.synthetic:
        yield Notice("The prices are synthetic, not market data.", is_warning=True)
    yield from map(Notice, (*prices.notes, *days.notes))
    yield Tiles(
        [
            Tile("Representative days", f"{len(clusters):,}", f"for {len(days):,} real ones"),
            Tile("Days that stand alone", f"{(clusters.weights == 1).sum():,}"),
            Tile("RMSE of the price", f"{clusters.errors[PRICE]['rmse']:.3g}", unit),
        ]
    )
    hours, heaviest = np.linspace(0, 24, days.slots + 1), np.argsort(-clusters.weights)
    for name, real in days.values.items():
        label, share = f"Price, {unit}" if name == PRICE else name, np.linspace(0, 100, len(real))
        durations = [
            Curve("Real", share, np.sort(real)[::-1], GREY),
            Curve("Representative", share, np.sort(clusters.rebuilt(name))[::-1], COLOURS[-1]),
        ]
        shapes = [
            Curve(
                f"No. {n} ({clusters.weights[n]} days)", hours, np.append(day, day[-1]), c, "steps"
            )
            for n, c in zip(heaviest, COLOURS[:-1], strict=False)
            for day in [clusters.profiles[name][n]]
        ]
        plots = [Plot(label, durations, "Share of the time, %"), Plot(label, shapes, "Hour")]
        yield side_by_side(f"Duration curve, and the largest clusters: {name}", plots)
    if swept:
        plots = []
        for name, label in _SWEPT.items():
            values, counts = np.transpose([p[1:] for p in swept if p.tolerance == name])
            plots.append(Plot("Clusters", [Curve("", values, counts, COLOURS[0])], label))
        yield side_by_side("Level one: each tolerance varied, the others held", plots[:2])
        yield side_by_side("Level two", plots[2:])
    rows = [
        [name, *(f"{round(v, 9) + 0.0:.3g}" for v in e.values())]
        for name, e in clusters.errors.items()
    ]
    yield Table("Errors", rows, ["Series", "RMSE", "Mean", "Largest", "Bias", "Duration RMSE"])
