"""A link over Modbus TCP."""

import logging
import socket
import struct
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.pdu import ModbusPDU

from h2twin.schema.device import Device
from h2twin.schema.point import BITS, Point
from h2twin_edge.drivers.field_link import CONNECT_S, Link, Opener, Refused, time_left
from h2twin_edge.drivers.modbus_registers import Block, blocks_of, number_in, words_for
from h2twin_edge.rig import DeviceLost

_READ_CODES = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_REFUSALS = {
    1: "it lacks that function",
    2: "it has no such address",
    3: "it does not take that value",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to that unit",
    11: "that unit does not answer the gateway",
}


class _Client(ModbusTcpClient):
    """pymodbus gives each step a timeout of its own, and connects again within a request. Here
    one deadline bounds them all, and a connection is never renewed."""

    def __init__(self, host: str, port: int, patience_s: float) -> None:
        super().__init__(host, port=port, timeout=60, retries=0)
        self.deadline = time.monotonic() + patience_s
        self.socket = self.wire = socket.create_connection((host, port), patience_s)
        self.wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def connect(self) -> bool:
        return True

    def send(self, request: bytes, addr: Any = None) -> int:
        self.wire.settimeout(time_left(self.deadline))
        self.wire.sendall(request)
        return len(request)

    def recv(self, size: int | None) -> bytes:
        self.wire.settimeout(time_left(self.deadline))
        try:
            data = self.wire.recv(size or 4096)
        except TimeoutError:
            raise DeviceLost("no answer in time") from None
        if not data:
            raise DeviceLost("it has closed the connection")
        return data


class ModbusLink:
    def __init__(self, device: Device) -> None:
        # A probe that is lost holds up the next attempt, so it gets little more than any request.
        patience_s = min(max(device.timeout_s or 0.0, 1.0), CONNECT_S)
        self._device, self._client = device, _Client(*device.endpoint()[:2], patience_s)
        probe = next(iter((device.commands or device.readings).values()))
        try:
            with suppress(Refused):  # a refusal shows life too
                self.read({"": probe}, self._client.deadline)
        except Exception:
            self.abort()
            raise

    def read(self, points: Mapping[str, Point], deadline: float) -> dict[str, float | str]:
        self._client.deadline, names = deadline, list(points)
        numbers: dict[str, float | str] = {}
        for block in blocks_of(self._device, list(points.values())):
            words = self._read(block)
            for index in block.members:
                point = points[names[index]]
                own = words[point.address - block.address :][: point.width]
                numbers[names[index]] = number_in(self._device, point, own)
        return numbers

    def _read(self, block: Block) -> Sequence[int]:
        client = self._client
        request = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[block.area]
        reply = request(block.address, count=block.count, device_id=block.unit)
        _check(reply, _READ_CODES[block.area], block)
        words = reply.bits[: block.count] if block.area in BITS else reply.registers
        if len(words) != block.count:
            raise DeviceLost(f"it has sent {len(words)} values for {block}")
        return words

    def write(self, numbers: Sequence[tuple[Point, float]], deadline: float) -> None:
        self._client.deadline, refusals = deadline, []
        for block in blocks_of(self._device, [point for point, _ in numbers]):
            words = [word for n in block.members for word in words_for(self._device, *numbers[n])]
            try:
                self._write(block, words)
            except Refused as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def _write(self, block: Block, words: list[int]) -> None:
        client, at, unit = self._client, block.address, block.unit
        if block.area == "coil" and block.count == 1:
            code, reply = 5, client.write_coil(at, bool(words[0]), device_id=unit)
        elif block.area == "coil":
            code, reply = 15, client.write_coils(at, list(map(bool, words)), device_id=unit)
        elif block.count == 1:
            code, reply = 6, client.write_register(at, words[0], device_id=unit)
        else:
            code, reply = 16, client.write_registers(at, words, device_id=unit)
        _check(reply, code, block)
        if reply.address != at or (block.count > 1 and reply.count != block.count):
            raise DeviceLost(f"it has confirmed something other than {block}")

    def abort(self) -> None:
        with suppress(OSError):  # without lingering, the system sends nothing again later
            self._client.wire.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
        self.close()

    def close(self) -> None:
        self._client.wire.close()


def _check(reply: ModbusPDU, function_code: int, block: Block) -> None:
    if reply.function_code & 0x7F != function_code:
        raise DeviceLost(f"its answer does not fit the request for {block}")
    if reply.isError():
        reason = _REFUSALS.get(reply.exception_code, "it refuses")
        raise Refused(f"{block}: {reason} (exception {reply.exception_code})")


def modbus_opener(device: Device) -> Opener:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # DeviceLost says it, and only once

    def open_link() -> Link:
        return ModbusLink(device)

    return open_link
