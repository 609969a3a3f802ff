"""The charts of a site that was sized from its plant file."""

from h2twin.design.result import Design
from h2twin.design.site.outcome import size_text
from h2twin.report.page import Block, Table, Tile, Tiles
from h2twin.report.studies.operation import operation_charts

_QUANTITIES = {
    "Price per MWh": ("price",),
    "Power, MW": (".power_mw",),
    "Made, kg/h": (".production_kg_per_h",),
    "Load": (".load",),
    "Stored, kg": (".level_kg",),
    "Stored, MWh": (".level_mwh",),
}


def blocks(result: Design) -> list[Block]:
    charts = operation_charts(result, _QUANTITIES) if "schedule" in result.tables else ()
    return [_headline(result), _sizes(result), *charts]


def _headline(result: Design) -> Tiles:
    figures, currency = result.figures, result.currency
    cost = f"{figures['full_year_objective']:,.0f} {currency}"
    tiles = [Tile("Annual cost less income", cost, f"scheduled on {figures['days']:,.4g} days")]
    if figures["bound"] is not None:
        bound = f"no design beats {figures['bound']:,.0f} {currency}"
        tiles.append(Tile("Optimality gap", f"{figures['gap']:.2%}", bound))
    tiles.append(Tile("Investment", f"{figures['investment']:,.0f} {currency}"))
    if figures["lcoh"] is not None:
        per_kg = f"{figures['lcoh']:,.3f} {currency}/kg"
        tiles.append(Tile("Levelized cost", per_kg, "of the hydrogen under contract"))
    return Tiles(tiles)


def _sizes(result: Design) -> Table:
    table = result.tables["capacities"]
    sizes = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    totals = (f"{sum(map(float, table[key])):,.0f}" for key in ("investment", "annual_cost"))
    return Table(
        f"What to build, in {result.currency}",
        [
            [
                f"{each['asset']}.{each['key']}",
                size_text(float(each["size"]), str(each["unit"])),
                f"{each['min']:,.6g} to {each['max']:,.6g}",
                f"{each['life_years']} years",
                f"{each['investment']:,.0f}",
                f"{each['annual_cost']:,.0f}",
            ]
            for each in sizes
        ],
        ["Decision", "Size", "Range", "Life", "Investment", "A year"],
        ["Total", "", "", "", *totals],
    )
