"""`h2twin edge`: the controller of one rig."""

from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin_edge import logs
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.output import JsonOption, tell
from h2twin_services.cli.service_options import (
    DEFAULT_BROKER,
    BrokerOption,
    SeedOption,
    greet,
    start_metrics,
)


def edge(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    asset: Annotated[
        str, typer.Argument(metavar="ASSET", help="A rig, such as `site`, or any of its assets.")
    ],
    broker: BrokerOption = DEFAULT_BROKER,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keeps unsent samples, orders and trips across restarts. "
            "Left out: out/edge-<plant>-<rig> for a real device, else nothing is kept.",
        ),
    ] = None,
    outbox_mb: Annotated[
        float, typer.Option(help="The room for unsent samples in the store.")
    ] = 256,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Simulate the rig even if it has a device.")
    ] = False,
    state: Annotated[
        Path | None,
        typer.Option(help="A saved state in which a simulated rig begins, if the store has none."),
    ] = None,
    seed: SeedOption = 0,
    stepped: Annotated[
        bool, typer.Option("--stepped", help="Follow the plant's clock topic, not the real time.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Control a rig, real or simulated, and send its telemetry, until Ctrl-C."""
    if not 0.01 <= outbox_mb <= 1e6:
        raise InputError(f"--outbox-mb must be from 0.01 to 1e6, not {outbox_mb:g}.")
    with stop_requests() as stop:
        from urllib.parse import quote

        from h2twin.control.law import load_law
        from h2twin.plant.reader import load_state
        from h2twin_edge.address import Address
        from h2twin_edge.clock import RealClock, SteppedClock
        from h2twin_edge.credentials import act_as, party_name
        from h2twin_edge.drivers.field import device_of, field_driver
        from h2twin_edge.laws import LoadedLaw
        from h2twin_edge.memory import fingerprint
        from h2twin_edge.rigs import rig_with
        from h2twin_edge.rigs.equipment import left_out, on_device, on_simulation
        from h2twin_edge.runtime import Edge
        from h2twin_edge.store import Store
        from h2twin_services.runtime.plants import started_plant

        logs.start("edge")
        address, described = Address.parse(broker), started_plant(plant)
        rig = rig_with(described, asset)
        act_as(party_name("rig", rig.name))
        start_metrics("edge")
        device = None if simulate else device_of(described, rig)
        if device and stepped:
            raise InputError(f"{rig.name} is real, so it needs the real clock. Add --simulate.")
        for warning in () if device else left_out(rig):
            tell(warning)
        rig = on_device(rig, device) if device else on_simulation(rig)
        if device and store is None:
            store = Path("out", quote(f"edge-{described.name}-{rig.name}", safe="")[:200])
        law = None
        if rig.model and (law_file := described.rig[rig.name].law):
            law = LoadedLaw(load_law(plant.parent / law_file).to_json(), described.name, rig)
        kept = Store(store)
        driver = field_driver(described, rig) if device else None
        driver = driver or rig.simulate(
            described.complete_state(load_state(state) if state else None), seed
        )
        runtime = Edge(
            described.name,
            rig,
            driver,
            address,
            SteppedClock() if stepped else RealClock(),
            store=kept,
            outbox_bytes=round(outbox_mb * 2**20) if store else None,
            fingerprint=fingerprint(described),
            ready_law=law,
        )

        assets = list(rig.readings)
        what = f"{rig.name} at {device.address}" if device else f"the simulated {rig.name}"
        sentence = f"The edge controls {what} ({', '.join(assets)})."
        if rig.shadow:
            sentence = f"The edge watches {what} in shadow mode, and writes nothing."
        path = str(store.absolute()) if store else None
        sentence += f" Its store is {path}." * bool(store)
        facts = {"simulated": not device, "shadow": rig.shadow, "store": path}
        runtime.run(stop, lambda: greet(as_json, sentence, rig=rig.name, assets=assets, **facts))
