"""Scans a `Plc` and shows it on the network, until asked to stop."""

import asyncio
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol

from h2twin.errors import InputError
from h2twin.schema.point import Point
from h2twin_edge.drivers.field import require_library
from h2twin_edge.lifetime import Stop
from h2twin_services.rig_server.plc import Plc


class Front(Protocol):
    async def start(self, port: int) -> str:
        """Listen on the loopback interface. Returns the address as a plant file would give it."""

    async def show(self, numbers: Mapping[Point, float | None]) -> None: ...

    async def stop(self) -> None: ...


def serve_rig(
    plc: Plc, port: int, key: Path | None, stop: Stop, ready: Callable[[str], None]
) -> None:
    async def serve() -> None:
        front = _front(plc, key)
        try:
            address = await front.start(port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(
                f"Cannot listen on port {port}: {cause}. Try another --port."
            ) from None
        try:
            ready(address)
            while not stop.requested:
                await front.show(plc.scan(time.monotonic()))
                await asyncio.sleep(plc.scan_s)
        finally:
            await front.stop()

    asyncio.run(serve())


def _front(plc: Plc, key: Path | None) -> Front:
    require_library(plc.device.protocol)
    if plc.device.protocol == "modbus":
        from h2twin_services.rig_server.modbus import ModbusFront

        return ModbusFront(plc)
    from h2twin_services.rig_server.opcua import OpcUaFront

    return OpcUaFront(plc, key)
