"""The console's process: HTTP in the main thread, and the bus and health checks beside it."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiohttp import web

from h2twin.errors import H2TwinError
from h2twin.plant import Plant
from h2twin.v1.history_pb2 import CHANNEL_TELEMETRY
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import credentials
from h2twin_edge.address import Address, CannotListen
from h2twin_edge.clock import as_datetime, unstamp
from h2twin_edge.lifetime import Stop
from h2twin_services.console.board import Board
from h2twin_services.console.door import Door
from h2twin_services.console.equipment import Equipment
from h2twin_services.console.routes import Clients, Routes
from h2twin_services.runtime.health import check_health

CHECK_EVERY_S = 5.0


class Console:
    """`checked`: the services that are not on the bus, whose health is asked for."""

    def __init__(
        self, plant: Plant, broker: Address, clients: Clients, checked: Mapping[str, Address]
    ) -> None:
        self._equipment, self._clients, self._checked = Equipment(plant), clients, checked
        self._board = Board(plant.name, self._equipment.rig_of, broker)
        self._ended = threading.Event()

    def run(self, listen: Address, stop: Stop, ready: Callable[[str], None]) -> None:
        """`ready` gets the URL. The page is served without a broker too, and then says so."""
        own = credentials.for_listening(listen.host)
        if own:
            own.callers()
        try:
            with self._board.bus:
                asyncio.run(self._serve(listen, own, stop, ready))
        finally:
            self._ended.set()

    async def _serve(
        self,
        listen: Address,
        own: credentials.Credentials | None,
        stop: Stop,
        ready: Callable[[str], None],
    ) -> None:
        door, bus = Door(own), self._board.bus
        application = Routes(self._equipment, self._board, self._clients, door).application()
        runner = web.AppRunner(
            application, access_log=None, shutdown_timeout=0.5, auto_decompress=False
        )
        await runner.setup()
        try:
            context = own.server_context() if own else None
            try:
                await web.TCPSite(runner, *listen, ssl_context=context).start()
            except OSError:
                raise CannotListen(listen) from None
            await asyncio.to_thread(bus.poll_until, lambda: bus.online or stop.requested, 3.0)
            threading.Thread(target=self._ask_around, daemon=True).start()
            address = Address(listen.host, runner.addresses[0][1]).reachable()
            ready(f"{'https' if own else 'http'}://{address}/")
            while not stop.requested:
                await asyncio.to_thread(bus.poll_until, lambda: stop.requested, 1.0)
                bus.report(Status(counts=door.counts))
        finally:
            await runner.cleanup()

    def _ask_around(self) -> None:
        has_recalled = False
        while not self._ended.is_set():
            for service, address in self._checked.items():
                try:
                    check_health(service, "", address)
                except H2TwinError:
                    self._board.note_health(service, False)
                else:
                    self._board.note_health(service, True)
            if not has_recalled:
                with suppress(H2TwinError):
                    self._recall()
                    has_recalled = True
            self._ended.wait(CHECK_EVERY_S)

    def _recall(self) -> None:
        """Telemetry is not retained, and the next sample may be a minute away."""
        history, plant = self._clients.history(None), self._equipment.plant.name
        for each in history.assets(plant):
            if each.channel == CHANNEL_TELEMETRY and each.asset in self._equipment.rig_of:
                since = as_datetime(unstamp(each.last_time))
                for sample in history.samples([each.asset], since, plant=plant):
                    self._board.recall(each.asset, unstamp(sample.time), sample.values)
