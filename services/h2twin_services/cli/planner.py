"""`h2twin serve planner`: the planning of `up`, for services and edges that run by themselves."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from h2twin_edge.address import LOOPBACK, Address
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.option_groups import with_option_groups
from h2twin_services.cli.output import JsonOption, tell
from h2twin_services.cli.price_options import PriceOptions
from h2twin_services.cli.service_options import DEFAULT_BROKER, BrokerOption, greet
from h2twin_services.cli.unattended_options import UnattendedOptions
from h2twin_services.cli.up import check_planning

if TYPE_CHECKING:
    from h2twin_services.live.beginning import Beginning


@with_option_groups
def planner(
    unattended: UnattendedOptions,
    reading: PriceOptions,
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    broker: BrokerOption = DEFAULT_BROKER,
    scheduler: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The scheduler, for plans.")
    ] = f"{LOOPBACK}:50051",
    synthesizer: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The synthesizer, for laws.")
    ] = f"{LOOPBACK}:50053",
    store: Annotated[
        str, typer.Option(metavar="FILE|URL", help="The historian's --store. It is only read.")
    ] = "history.sqlite",
    horizon: Annotated[float, typer.Option(metavar="HOURS", help="How far each plan looks.")] = 48,
    replan_every: Annotated[
        float, typer.Option(metavar="HOURS", help="The time between plans; at least one step.")
    ] = 1,
    gap: Annotated[
        float | None, typer.Option(help="Stop each search within this fraction of the optimum.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Keeps its state, laws and uploaded prices.")
    ] = Path("planner"),
    as_json: JsonOption = False,
) -> None:
    """The planner of one plant: rolling plans, laws and price uploads, on the real clock."""
    check_planning(horizon, replan_every)
    with stop_requests() as stop:
        from h2twin_edge.credentials import for_calling
        from h2twin_services.live.history import Keeping
        from h2twin_services.live.up import Settings, keep_up
        from h2twin_services.runtime.plants import started_plant

        running = {"broker": broker, "scheduler": scheduler, "synthesizer": synthesizer}
        for address in running.values():
            for_calling(Address.parse(address).reachable().host)
        described = started_plant(plant)
        settings = Settings(
            plant_path=plant,
            folder=out,
            horizon=timedelta(hours=horizon),
            replan_every=timedelta(hours=replan_every),
            gap=gap,
            keeping=Keeping(store),
            running=running,
        )
        settings = unattended.applied(settings, reading)
        source = unattended.source(described, reading, seed=0)
        if source.synthetic and described.has_site:
            tell("Warning: Where none are uploaded, prices are synthetic, not market data.")
        keep_up(described, source, settings, stop, _Log(described.name, as_json))


class _Log:
    def __init__(self, plant: str, as_json: bool) -> None:
        self._plant, self._as_json = plant, as_json

    def started(self, begin: "Beginning", addresses: Mapping[str, str]) -> None:
        sentence = f"The planner leads {self._plant} through {addresses['broker']}."
        greet(self._as_json, sentence, service="planner", plant=self._plant, resumed=begin.resumed)

    def show(self, now: object, dispatch: object) -> None:
        """Measurements are for the console, not for a log."""

    def progress(self, message: str) -> None:
        tell(message)

    def warn(self, message: str) -> None:
        tell(f"Warning: {message}")
