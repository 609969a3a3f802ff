"""`h2twin edge`: the controller of one rig."""

from pathlib import Path
from typing import Annotated

import typer

from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.output import JsonOption
from h2twin_services.cli.service_options import (
    DEFAULT_BROKER,
    BrokerOption,
    SeedOption,
    greet,
    start_log,
)


def edge(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    asset: Annotated[
        str, typer.Argument(metavar="ASSET", help="A rig, such as `site`, or any of its assets.")
    ],
    broker: BrokerOption = DEFAULT_BROKER,
    state: Annotated[
        Path | None, typer.Option(help="A saved state in which the simulated rig begins.")
    ] = None,
    seed: SeedOption = 0,
    stepped: Annotated[
        bool, typer.Option("--stepped", help="Follow the plant's clock topic, not the real time.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Control a simulated rig: follow its set-points and send its telemetry, until Ctrl-C."""
    with stop_requests() as stop:
        from h2twin.plant.reader import load_plant, load_state
        from h2twin_edge.address import Address
        from h2twin_edge.clock import RealClock, SteppedClock
        from h2twin_edge.rigs import rig_with
        from h2twin_edge.runtime import Edge

        start_log()
        address, described = Address.parse(broker), load_plant(plant)
        rig = rig_with(described, asset)
        driver = rig.simulate(described.complete_state(load_state(state) if state else None), seed)
        assets = list(rig.readings)
        sentence = f"The edge controls the simulated {rig.name} ({', '.join(assets)})."
        Edge(described.name, rig, driver, address, SteppedClock() if stepped else RealClock()).run(
            stop, lambda: greet(as_json, sentence, rig=rig.name, assets=assets)
        )
