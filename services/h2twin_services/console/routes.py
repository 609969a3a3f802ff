"""The page's files and the requests that it makes. Commands go to the gateway, in the caller's
name, so that the gateway alone decides who may do what, and records it."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib.resources import files
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, TypeVar

from aiohttp import web
from google.protobuf.json_format import Parse, ParseError
from google.protobuf.message import Message

from h2twin.errors import InputError
from h2twin.series.series import instant
from h2twin.v1.learning_pb2 import ModelDecision
from h2twin.v1.operator_pb2 import SendCommandRequest
from h2twin.v1.planner_pb2 import NewPrices
from h2twin.v1.runtime_pb2 import CommandOutcome
from h2twin_edge.clock import SECOND, nanoseconds
from h2twin_services.console import upload
from h2twin_services.console.board import Board
from h2twin_services.console.door import Door, TooLarge, add_headers
from h2twin_services.console.equipment import Equipment, Json
from h2twin_services.console.state import state_of
from h2twin_services.console.trends import Trends
from h2twin_services.console.versions import versions_of
from h2twin_services.runtime import new_prices, rpc

if TYPE_CHECKING:
    from h2twin_services.gateway.client import GatewayClient
    from h2twin_services.historian.client import History

MOST_TRENDS, MOST_IN_HAND = 6, 12
_LONGEST_SPAN_S = 20 * 366 * 86_400
_SLOWEST_BODY_S = 120.0
_LARGEST_PRICES_BYTES = 4 * new_prices.LARGEST_BYTES
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES |= {".svg": "image/svg+xml"}
M = TypeVar("M", bound=Message)
Result = TypeVar("Result")


@dataclass(frozen=True)
class Clients:
    """Each is made from a person's token, or from None for the console's own."""

    gateway: Callable[[str | None], "GatewayClient"]
    history: Callable[[str | None], "History"]


class _Lane:
    """Threads for the calls to one service. A historian that hangs holds up no command."""

    def __init__(self) -> None:
        self._threads, self._in_hand = ThreadPoolExecutor(MOST_IN_HAND), 0

    async def run(self, call: Callable[[], Result]) -> Result:
        if self._in_hand >= MOST_IN_HAND:
            raise rpc.Busy("Too many requests are waiting for an answer. Try again later.")
        self._in_hand += 1
        try:
            return await asyncio.wrap_future(self._threads.submit(call))
        finally:
            self._in_hand -= 1


class Routes:
    def __init__(self, equipment: Equipment, board: Board, clients: Clients, door: Door) -> None:
        self._equipment, self._board, self._clients, self._door = equipment, board, clients, door
        self._rigs, self._planner, self._historian = _Lane(), _Lane(), _Lane()
        self._reading = asyncio.Lock()
        page = files("h2twin_services.console") / "page"
        self._files = {
            each.name: each.read_bytes()
            for each in page.iterdir()
            if PurePath(each.name).suffix in _TYPES
        }

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._door.admit])
        application.on_response_prepare.append(add_headers)
        application.add_routes(
            [
                web.get("/", self._file),
                web.get("/health", self._health),
                web.get("/{name}", self._file),
                web.get("/api/state", self._state),
                web.get("/api/trends", self._trends),
                web.get("/api/events", self._events),
                web.get("/api/costs", self._costs),
                web.post("/api/command", self._command),
                web.post("/api/replan", self._replan),
                web.post("/api/model", self._model),
                web.post("/api/price-file", self._price_file),
                web.post("/api/prices", self._prices),
            ]
        )
        return application

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[PurePath(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _health(self, _request: web.Request) -> web.Response:
        online = self._board.bus.online
        return web.json_response({"online": online}, status=200 if online else 503)

    async def _state(self, request: web.Request) -> web.Response:
        picture = self._board.picture()
        state = state_of(self._equipment, picture)
        state["models"] = versions_of(self._equipment, picture)
        return _json(state | {"you": self._door.caller(request)._asdict()})

    async def _trends(self, request: web.Request) -> web.Response:
        assets, signals = request.query.getall("asset", []), request.query.getall("signal", [])
        if len(assets) != len(signals) or len(assets) > MOST_TRENDS:
            raise InputError(f"Name at most {MOST_TRENDS} signals, each with its asset.")
        places, period = list(zip(assets, signals, strict=True)), self._period(request)
        return await self._ask(request, lambda trends: trends.between(*period, places))

    async def _events(self, request: web.Request) -> web.Response:
        period = self._period(request)
        return await self._ask(request, lambda trends: trends.events(*period))

    async def _costs(self, request: web.Request) -> web.Response:
        return await self._ask(request, Trends.costs_today)

    async def _ask(self, request: web.Request, question: Callable[[Trends], Json]) -> web.Response:
        history = self._clients.history(self._door.token(request))
        trends = Trends(self._equipment, self._board.picture(), history)
        return _json(await self._historian.run(lambda: question(trends)))

    def _period(self, request: web.Request) -> tuple[int, int]:
        """`from` and `to` in the plant's time zone, or else seconds `back` and `ahead` of now."""
        query, zone = request.query, self._equipment.plant.timezone
        if "from" in query or "to" in query:
            ends = [nanoseconds(instant(query.get(end, ""), zone)) for end in ("from", "to")]
        else:
            spans = [query.get(name, "0") for name in ("back", "ahead")]
            if not all(s.isdecimal() and len(s) < 12 and int(s) <= _LONGEST_SPAN_S for s in spans):
                raise InputError("Give back and ahead in whole seconds, up to 20 years.")
            now_ns = self._board.picture().now_ns()
            ends = [now_ns - int(spans[0]) * SECOND, now_ns + int(spans[1]) * SECOND + 1000]
        if ends[1] <= ends[0]:
            raise InputError("The end of the period must come after its start.")
        return ends[0], ends[1]

    def _gateway(self, request: web.Request) -> "GatewayClient":
        return self._clients.gateway(self._door.token(request))

    async def _command(self, request: web.Request) -> web.Response:
        order = await _message(request, SendCommandRequest(), rpc.SMALL_REQUEST_BYTES)
        gateway = self._gateway(request)
        return _outcome(
            await self._rigs.run(lambda: gateway.send(order.rig, order.command).outcome)
        )

    async def _replan(self, request: web.Request) -> web.Response:
        return _outcome(await self._planner.run(self._gateway(request).replan))

    async def _model(self, request: web.Request) -> web.Response:
        decision = await _message(request, ModelDecision(), rpc.SMALL_REQUEST_BYTES)
        gateway = self._gateway(request)
        return _outcome(await self._planner.run(lambda: gateway.decide_model(decision)))

    async def _prices(self, request: web.Request) -> web.Response:
        prices = await _message(request, NewPrices(), _LARGEST_PRICES_BYTES)
        gateway = self._gateway(request)
        return _outcome(await self._planner.run(lambda: gateway.set_prices(prices)))

    async def _price_file(self, request: web.Request) -> web.Response:
        """It changes nothing: the page shows what was read, and then sends that to `_prices`."""
        if (caller := self._door.caller(request)).role != "operator":
            raise rpc.Denied(f"{caller.name} is a viewer, and an upload needs an operator.")
        if self._reading.locked():
            raise rpc.Busy("Another file is being read. Try again in a moment.")
        async with self._reading:
            content = await _body(request, upload.LARGEST_BYTES)
            options = {key: text for key in upload.OPTIONS if (text := request.query.get(key))}
            name = request.query.get("name", "")[: new_prices.LONGEST_SOURCE] or "The file"
            return _json(await upload.read_upload(content, name, options))


async def _body(request: web.Request, largest_bytes: int) -> bytes:
    size = f"{largest_bytes >> 20} MB" if largest_bytes >> 20 else f"{largest_bytes >> 10} kB"
    content, too_large = bytearray(), TooLarge(f"This is larger than the limit of {size}.")
    if (request.content_length or 0) > largest_bytes:
        raise too_large
    try:
        async with asyncio.timeout(_SLOWEST_BODY_S):
            async for chunk in request.content.iter_any():
                content += chunk
                if len(content) > largest_bytes:
                    raise too_large
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise InputError("The request broke off.") from None
    return bytes(content)


async def _message(request: web.Request, empty: M, largest_bytes: int) -> M:
    try:
        return Parse((await _body(request, largest_bytes)).decode(), empty)
    except (ParseError, UnicodeError) as error:
        raise InputError(f"This is no {empty.DESCRIPTOR.name}: {str(error)[:200]}") from None


def _outcome(outcome: CommandOutcome) -> web.Response:
    return _json({"accepted": outcome.accepted, "message": outcome.message})


def _json(content: dict[str, Any]) -> web.Response:
    text = json.dumps(content, allow_nan=False, separators=(",", ":"))
    return web.Response(text=text, content_type="application/json")
