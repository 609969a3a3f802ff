"""Where a running planner gets its prices, and when it plans again."""

from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin.errors import InputError
from h2twin_services.cli.output import tell
from h2twin_services.cli.price_options import PriceOptions

if TYPE_CHECKING:
    from h2twin.plant import Plant
    from h2twin.series.series import Prices
    from h2twin_services.live.intake import Feed
    from h2twin_services.live.outlook import PriceSource
    from h2twin_services.live.session import Settings


@dataclass(frozen=True)
class UnattendedOptions:
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A price file. Without it or a feed: synthetic prices."),
    ] = None
    watch: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Feed: each price file put into this folder.")
    ] = None
    entsoe: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="Feed: ENTSO-E, for NL, DE-LU, … Set H2TWIN_ENTSOE_TOKEN."
        ),
    ] = None
    entsoe_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Another server with ENTSO-E's API.")
    ] = None
    step_minutes: Annotated[
        int | None,
        typer.Option(min=2, max=1440, help="Of each plan. [default: that of --prices, else 60]"),
    ] = None
    deviation_fee: Annotated[
        float, typer.Option(help="For each MWh that differs from what is already bought.")
    ] = 10.0
    stray: Annotated[
        float, typer.Option(help="Plan again when a tank is off plan by this share of its size.")
    ] = 0.05

    def applied(self, settings: "Settings", reading: PriceOptions) -> "Settings":
        if not 0 <= self.deviation_fee <= 1e6:
            raise InputError(f"--deviation-fee is from 0 to 1,000,000; got {self.deviation_fee:g}.")
        if not 0 < self.stray <= 1:
            raise InputError(f"--stray is a share up to 1, such as 0.05; got {self.stray:g}.")
        if self.entsoe_url is not None and self.entsoe is None:
            raise InputError("--entsoe-url needs --entsoe, the bidding zone.")
        if self.watch and self.watch.resolve() == settings.folder.resolve():
            raise InputError("--watch and --out must be different folders.")
        feeds: list[Feed] = []
        if self.watch:
            from h2twin_services.live.watched_folder import WatchedFolder

            feeds.append(WatchedFolder(self.watch, reading.read, repr(reading)))
        if self.entsoe is not None:
            from h2twin_services.live.entsoe_api import URL, EntsoeApi
            from h2twin_services.live.entsoe_feed import EntsoeFeed

            url = URL if self.entsoe_url is None else self.entsoe_url
            feeds.append(EntsoeFeed(EntsoeApi(self.entsoe, url, reading.auction)))
        return replace(
            settings, feeds=feeds, deviation_fee_per_mwh=self.deviation_fee, stray_share=self.stray
        )

    def source(self, plant: "Plant", reading: PriceOptions, seed: int) -> "PriceSource":
        """What the feeds' prices are laid over. With a feed, that is never synthetic ones."""
        from h2twin.scheduling.problem import currency_notes
        from h2twin_services.live.outlook import MadeUpPrices, NoFile, PriceFile

        def read(path: Path) -> "Prices":
            series = reading.read(path)
            for note in currency_notes(plant, series):
                tell(f"Warning: {note}")
            return series

        step = timedelta(minutes=self.step_minutes) if self.step_minutes else None
        if self.prices:
            return PriceFile(self.prices, read, tell, step)
        if self.watch or self.entsoe is not None:
            return NoFile(plant, step or timedelta(hours=1))
        if step not in (None, MadeUpPrices.step):
            raise InputError(
                "--step-minutes needs --prices or a feed: synthetic prices are hourly."
            )
        return MadeUpPrices(plant, seed)
