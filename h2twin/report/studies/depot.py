"""The charts of a depot study."""

from collections.abc import Iterator

from h2twin.design.depot.outcome import objective_text
from h2twin.design.result import Design
from h2twin.report.page import Block, Table, Tile, Tiles
from h2twin.report.studies.operation import operation_charts

_QUANTITIES = {
    "Price per MWh": ("price",),
    "Power, MW": (".power_mw", ".discharge_mw"),
    "Made, kg/h": (".production_kg_per_h",),
    "Stored, kg": (".level_kg",),
}


def blocks(result: Design) -> list[Block]:
    charts = list(operation_charts(result, _QUANTITIES)) if "schedule" in result.tables else []
    return [_headline(result), *charts, *_tables(result)]


def _headline(result: Design) -> Tiles:
    figures, currency = result.figures, result.currency
    label = "NPV" if figures["objective_is"] == "npv" else "Levelized cost"
    value, estimate, bound = (
        objective_text(figures, key, currency)
        for key in ("full_year_objective", "objective", "bound")
    )
    count = figures["representative_days"]
    return Tiles(
        [
            Tile(label, value, f"scheduled on {figures['days']:,} days"),
            Tile(
                f"On {count} representative days" if count else "By the linear model",
                estimate,
                f"{figures['error']:.2%} apart",
            ),
            Tile("Optimality gap", f"{figures['gap']:.2%}", f"no design beats {bound}"),
            Tile("Investment", f"{figures['investment']:,.0f} {currency}"),
        ]
    )


def _tables(result: Design) -> Iterator[Table]:
    built = zip(*result.tables["capacities"].values(), strict=True)
    yield Table(
        f"What to build, in {result.currency}",
        [
            [str(a), f"{size:,.6g} {unit}", f"{cost:,.0f}", f"{rent:,.0f}"]
            for a, size, unit, cost, rent in built
        ],
        ["Asset", "Size", "Investment", "A year"],
    )
    if kg := result.figures["delivered_kg_per_year"]:
        costs = result.figures["annual_costs"].items()
        yield Table(
            "The levelized cost by cause",
            [
                [cause.replace("_", " ").capitalize(), f"{money / kg:,.3f}"]
                for cause, money in costs
            ],
            ["Cause", f"{result.currency}/kg"],
            ["Total", f"{result.figures['lcoh']:,.3f}"],
        )
