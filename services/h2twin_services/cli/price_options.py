"""The options of the price reader, declared once for every command that reads prices.

@with_option_groups
def schedule(prices: Path, reading: PriceOptions, start: FromOption = None) -> None:
    series = reading.read(prices).between(start)
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from h2twin_services.cli.output import tell

if TYPE_CHECKING:
    from h2twin.series.series import Prices

FromOption = Annotated[
    str | None, typer.Option("--from", metavar="DATE", help="The first day, like 2024-05-08.")
]
ToOption = Annotated[
    str | None, typer.Option("--to", metavar="DATE", help="The day after the last.")
]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=f"<{metavar}>", help=f"Price file: {text}")


@dataclass(frozen=True)
class PriceOptions:
    """What settles an ambiguous price file. The fields are the keywords of `read_prices`."""

    zone: Annotated[
        str | None, _option("name", "the zone or node, or an unambiguous part of its name.")
    ] = None
    timezone: Annotated[
        str | None, _option("name", "the clock of its time labels, like Europe/Berlin or UTC.")
    ] = None
    column: Annotated[str | None, _option("header", "the column that holds the prices.")] = None
    auction: Annotated[str | None, _option("name", "the auction, sequence or market run.")] = None
    sheet: Annotated[str | None, _option("name", "one sheet, or one file of a zip.")] = None
    unit: Annotated[str | None, _option("unit", "the unit, like EUR/MWh or ct/kWh.")] = None
    currency: Annotated[str | None, _option("code", "the currency, like EUR.")] = None
    date_order: Annotated[
        str | None, _option("dmy|mdy|ymd", "the order of day, month and year.")
    ] = None
    decimal: Annotated[str | None, _option("point|comma", "the decimal mark.")] = None
    labels: Annotated[
        str | None, _option("start|end", "which end of its interval a time names.")
    ] = None
    duplicates: Annotated[
        str | None, _option("first|last", "which of two prices for one instant to keep.")
    ] = None

    def read(self, path: str | Path) -> "Prices":
        """The file's prices. What the reader repaired or left out goes to standard error."""
        from h2twin.series.prices import read_prices

        prices = read_prices(path, **asdict(self))
        for note in prices.notes:
            tell(f"Note: {note}")
        return prices
