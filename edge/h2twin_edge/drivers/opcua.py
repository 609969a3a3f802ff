"""A link over OPC UA."""

import asyncio
import logging
import socket
import struct
import threading
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies

from h2twin.errors import InputError
from h2twin.schema.device import Device
from h2twin.schema.point import Point
from h2twin_edge.drivers import opcua_keys as keys
from h2twin_edge.drivers.field_link import CONNECT_S, Link, Opener, Refused, time_left
from h2twin_edge.rig import DeviceLost

Result = TypeVar("Result")
SESSION_S = 20.0
"""A PLC has few sessions, and one that was cut off stays taken for this long."""
_GOODBYE_S = 0.5
_DEVICE_TIME = f"i={ua.ObjectIds.Server_ServerStatus_CurrentTime}"
_TYPES = {
    "bool": (ua.VariantType.Boolean, bool),
    "int16": (ua.VariantType.Int16, int),
    "uint16": (ua.VariantType.UInt16, int),
    "int32": (ua.VariantType.Int32, int),
    "uint32": (ua.VariantType.UInt32, int),
    "float32": (ua.VariantType.Float, float),
    "float64": (ua.VariantType.Double, float),
}


def variant(point: Point, number: float) -> ua.Variant:
    kind, convert = _TYPES[point.kind]
    return ua.Variant(convert(number), kind)


@cache
def node_id(text: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(text)
    except ua.UaError:
        raise InputError(f"{text!r} is not a node id. Write it like 'ns=2;s=Pump'.") from None


class _Ages:
    """How old each source time is, without trust in this computer's clock being the device's."""

    def __init__(self) -> None:
        self._seen: dict[str, tuple[datetime, float]] = {}

    def of(self, name: str, source: datetime, device_time: object) -> float:
        if name not in self._seen or self._seen[name][0] != source:
            self._seen[name] = source, time.monotonic()
        unchanged_s = time.monotonic() - self._seen[name][1]
        if isinstance(device_time, datetime):
            return max(unchanged_s, (device_time - source).total_seconds())
        return unchanged_s


class OpcUaLink:
    """asyncua runs in a thread of its own, where it also renews the secure channel."""

    def __init__(
        self, client: Callable[[], Awaitable[Client]], ages: _Ages, stale_s: Mapping[str, float]
    ) -> None:
        self._ages, self._stale_s = ages, stale_s
        self._loop, self._ended = asyncio.new_event_loop(), asyncio.Event()
        self._loop.set_exception_handler(lambda _loop, _context: None)  # the next call reports it
        self._clients: list[Client] = []
        threading.Thread(target=self._run, name="opcua", daemon=True).start()

        async def connect() -> None:
            self._clients.append(await client())
            await self._clients[0].connect(auto_reconnect=False)

        try:
            self._call(connect, time.monotonic() + CONNECT_S)
        except Exception:
            self.abort()
            raise

    def read(self, points: Mapping[str, Point], deadline: float) -> dict[str, float | str]:
        request = ua.ReadParameters(MaxAge=0, TimestampsToReturn=ua.TimestampsToReturn.Source)
        request.NodesToRead = [
            ua.ReadValueId(node_id(node), ua.AttributeIds.Value)
            for node in (*(point.node for point in points.values()), _DEVICE_TIME)
        ]
        *values, clock = self._call(lambda: self._clients[0].uaclient.read(request), deadline)
        device_time = clock.Value.Value if clock.Value else None
        return {
            name: self._number(name, value, device_time)
            for name, value in zip(points, values, strict=True)
        }

    def _number(self, name: str, value: ua.DataValue, device_time: object) -> float | str:
        if value.StatusCode is not None and value.StatusCode.value >> 30:  # uncertain, or bad
            return f"its quality is {value.StatusCode.name}"
        number = value.Value.Value if value.Value else None
        if not isinstance(number, int | float):
            return "its node holds no single number"
        if name in self._stale_s and value.SourceTimestamp:
            age_s = self._ages.of(name, value.SourceTimestamp, device_time)
            if age_s > self._stale_s[name]:
                return f"it is {age_s:.1f} s old; if its value may rest, give it steady = true"
        return float(number)

    def write(self, numbers: Sequence[tuple[Point, float]], deadline: float) -> None:
        # The value alone: PLCs refuse a write that carries a time or a status.
        request = ua.WriteParameters()
        request.NodesToWrite = [
            ua.WriteValue(
                NodeId=node_id(point.node),
                AttributeId=ua.AttributeIds.Value,
                Value=ua.DataValue(variant(point, number), StatusCode=None),
            )
            for point, number in numbers
        ]
        results = self._call(lambda: self._clients[0].uaclient.write(request), deadline)
        for (point, _), result in zip(numbers, results, strict=True):
            if result.value >> 30:
                raise Refused(f"{point.node}: {result.name}")

    def abort(self) -> None:
        with suppress(RuntimeError):  # the loop has ended already
            self._loop.call_soon_threadsafe(self._ended.set)

    def close(self) -> None:
        with suppress(Exception):
            self._call(self._clients[0].disconnect, time.monotonic() + _GOODBYE_S)
        self.abort()

    def _call(self, request: Callable[[], Awaitable[Result]], deadline: float) -> Result:
        async def in_time() -> Result:
            # Checked here, since this thread may get its turn only after the caller has given up.
            async with asyncio.timeout(time_left(deadline)):
                return await request()

        left_s = time_left(deadline)
        try:
            return asyncio.run_coroutine_threadsafe(in_time(), self._loop).result(left_s)
        except ua.UaStatusCodeError as error:
            raise DeviceLost(f"it answers {ua.StatusCode(error.code).name}") from None

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._until_ended())

    async def _until_ended(self) -> None:
        await self._ended.wait()
        for client in self._clients:
            client.uaclient.request_disconnect()
            if (protocol := client.uaclient.protocol) and (transport := protocol.transport):
                with suppress(OSError):  # without lingering, the system sends nothing again later
                    transport.get_extra_info("socket").setsockopt(
                        socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                    )
                transport.abort()


def opcua_opener(device: Device, stale_s: float) -> Opener:
    """Raises an InputError at once for what no later attempt can mend."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)  # DeviceLost says it, and only once
    for point in device.points():
        node_id(point.node)
    login, security = keys.login() if device.login else None, device.security
    if security:
        own = keys.read_certificate(security.certificate)
        key, uri = (
            keys.read_key(security.private_key, own),
            keys.application_uri(own, security.certificate),
        )
        peer = keys.read_certificate(security.server_certificate)

    async def client() -> Client:
        client = Client(device.address, timeout=60, watchdog_intervall=SESSION_S / 4)
        client.name = client.description = "h2twin edge"
        client.session_timeout = round(1000 * SESSION_S)
        if security:
            client.application_uri = uri
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{security.policy}"),
                own.public_bytes(keys.DER),
                key,
                server_certificate=peer.public_bytes(keys.DER),
                mode=ua.MessageSecurityMode.SignAndEncrypt,
            )
        if login:
            client.set_user(login[0])
            client.set_password(login[1])
        return client

    ages = _Ages()
    limits = {name: stale_s for name, point in device.readings.items() if not point.steady}

    def open_link() -> Link:
        try:
            return OpcUaLink(client, ages, limits)
        except TimeoutError:
            if not security:
                raise
            # A device cannot decrypt a greeting that was meant for another, and may stay silent.
            raise DeviceLost(
                "no answer in time; it is away, or server_certificate is not its own"
            ) from None

    return open_link
