"""`h2twin rig`: a twin that stands in for the real device."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from h2twin.errors import InputError
from h2twin_edge import logs
from h2twin_edge.lifetime import stop_requests
from h2twin_services.cli.output import JsonOption, print_json, tell
from h2twin_services.cli.service_options import SeedOption, greet, start_metrics

FASTEST = 1000


class FieldProtocol(StrEnum):
    MODBUS = "modbus"
    OPCUA = "opcua"


def rig(
    plant: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    name: Annotated[str, typer.Argument(metavar="NAME", help="A [rig], or `site`.")],
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The port on 127.0.0.1; 0 takes a free one. Default: the map's."
        ),
    ] = None,
    speed: Annotated[float, typer.Option(help="The twin's seconds in each real second.")] = 1.0,
    seed: SeedOption = 0,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The private key of the map's server_certificate."),
    ] = None,
    new_map: Annotated[
        FieldProtocol | None,
        typer.Option("--map", help="Serve nothing; print a map to paste into the plant file."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Serve a rig's simulated twin as its Modbus or OPC UA device, until Ctrl-C."""
    if not 0 < speed <= FASTEST:
        raise InputError(f"--speed must be above 0 and at most {FASTEST}, not {speed:g}.")
    with stop_requests() as stop:
        from h2twin.plant import load_plant
        from h2twin_edge.drivers.field import device_of
        from h2twin_edge.drivers.field_signals import SignalMap
        from h2twin_edge.rigs import rig_with
        from h2twin_services.rig_server.first_map import first_map
        from h2twin_services.rig_server.plc import Plc
        from h2twin_services.rig_server.service import serve_rig

        logs.start("rig")
        start_metrics("rig")
        described = load_plant(plant)
        served = rig_with(described, name)
        if new_map:
            text = first_map(described, served, new_map.value)
            if as_json:
                print_json({"rig": served.name, "protocol": new_map.value, "map": text})
            else:
                print(f"\n{text}", end="")  # the first line ends a plant file that lacks its own
            return
        if (device := device_of(described, served)) is None:
            raise InputError(
                f"{served.name} has no device table in {plant}. "
                "Add --map modbus or --map opcua to print one that you can paste there."
            )
        if key and not device.security:
            raise InputError("--key is for a device with a security table. Leave it out.")
        signals = SignalMap(described, served, device)
        plc = Plc(signals, served.simulate(described.complete_state(), seed), speed)

        def ready(address: str) -> None:
            if plc.unknown:
                tell(
                    f"The twin has no value for {', '.join(plc.unknown)}, and shows a fault there."
                )
            if address != device.address:
                tell(
                    f"An edge with this plant file talks to {device.address}. "
                    f'To reach the twin, write address = "{address}".'
                )
            sentence = f"The twin of {served.name} speaks {device.protocol} on {address}."
            greet(as_json, sentence, rig=served.name, protocol=device.protocol, address=address)

        serve_rig(plc, device.endpoint()[1] if port is None else port, key, stop, ready)
