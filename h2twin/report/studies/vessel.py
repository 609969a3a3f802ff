"""The charts of a vessel study."""

import numpy as np

from h2twin.design.result import Design
from h2twin.report.page import Block, Tile, Tiles
from h2twin.report.plots import Curve, Plot, side_by_side
from h2twin.report.timeline import COLOURS


def blocks(result: Design) -> list[Block]:
    bank, money = result.figures["vessels"], result.currency
    table = {name: np.array(each, dtype=float) for name, each in result.tables["pressures"].items()}

    def plot(label: str, values: str, chosen: float, unit: float) -> Plot:
        point = np.array([bank["pressure_bar"]]), np.array([chosen / unit])
        curves = [
            Curve("Cheapest bank", table["pressure_bar"], table[values] / unit, COLOURS[0]),
            Curve("Chosen", *point, COLOURS[1], "markers"),
        ]
        return Plot(label, curves, "Pressure when full, bar")

    per_kg = f"{result.figures['cost_per_kg']:,.0f} {money}/kg"
    weight = f"{bank['weight_kg'] / 1000:,.1f} t each"
    tiles = [
        Tile("Installed cost", f"{bank['total_cost']:,.0f} {money}", per_kg),
        Tile("Vessels", f"{bank['count']} × {bank['volume_m3']:,.1f} m³", weight),
        Tile("Pressure", f"{bank['pressure_bar']:g} bar", f"{bank['shell_wall_mm']:g} mm of wall"),
    ]
    plots = [
        plot(f"Cost, {money}/kg", "cost", bank["total_cost"], result.figures["stored_kg"]),
        plot("Total volume, m³", "total_volume_m3", bank["total_volume_m3"], 1.0),
    ]
    return [Tiles(tiles), side_by_side("What the pressure changes", plots)]
