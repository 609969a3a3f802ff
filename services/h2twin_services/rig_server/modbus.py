"""A `Plc` as a Modbus TCP server."""

import logging
import math
import time
from collections.abc import Mapping, Sequence

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from h2twin.schema.point import BITS, Point
from h2twin_edge.address import LOOPBACK
from h2twin_edge.drivers.modbus_registers import number_in, words_for
from h2twin_services.rig_server.plc import Plc

_AREAS = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
"""By function code. All others address holding registers."""
Place = tuple[int, str | None, int]


class ModbusFront:
    """It is pymodbus's datastore too: only mapped addresses exist, and only outputs are written."""

    def __init__(self, plc: Plc) -> None:
        self._plc, self._device = plc, plc.device
        self._words: dict[Place, int] = {}
        self._units = {self._device.unit_of(point) for point in self._device.points()}
        self._writable = {place: point for point in plc.outputs for place in self._places(point)}

    async def start(self, port: int) -> str:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        await self.show(self._plc.scan(time.monotonic()))
        unused = SimDevice(0, simdata=[SimData(0, datatype=DataType.REGISTERS)])
        self._server = ModbusTcpServer(unused, address=(LOOPBACK, port))
        self._server.context = self  # type: ignore[assignment]
        listener = await self._server.call_create()  # unlike `listen`, it tells why it fails
        self._server.transport = listener
        return f"{LOOPBACK}:{listener.sockets[0].getsockname()[1]}"

    async def stop(self) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]

    async def show(self, numbers: Mapping[Point, float | None]) -> None:
        for point, number in numbers.items():
            words = words_for(self._device, point, _fault(point) if number is None else number)
            self._words.update(zip(self._places(point), words, strict=True))

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        if device_id not in self._units:
            return ExcCodes.GATEWAY_NO_RESPONSE
        area = _AREAS.get(func_code, "holding")
        places = [(device_id, area, address + n) for n in range(count)]
        if any(place not in self._words for place in places):
            return ExcCodes.ILLEGAL_ADDRESS
        words = [self._words[place] for place in places]
        return [bool(word) for word in words] if area in BITS else words

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        if device_id not in self._units:
            return ExcCodes.GATEWAY_NO_RESPONSE
        area = _AREAS.get(func_code, "holding")
        new: dict[Place, int] = {
            (device_id, area, address + n): int(v) for n, v in enumerate(values)
        }
        if any(place not in self._writable for place in new):
            return ExcCodes.ILLEGAL_ADDRESS
        numbers = {}
        for point in (self._writable[place] for place in new):
            if any(place not in new for place in self._places(point)):
                return ExcCodes.ILLEGAL_ADDRESS  # half a number
            numbers[point] = number_in(self._device, point, [new[p] for p in self._places(point)])
        if any(point.value_of(number) is None for point, number in numbers.items()):
            return ExcCodes.ILLEGAL_VALUE
        for point, number in numbers.items():
            self._plc.accept(point, number, time.monotonic())
        self._words |= new
        return None

    def _places(self, point: Point) -> list[Place]:
        unit = self._device.unit_of(point)
        return [(unit, point.area, point.address + n) for n in range(point.width)]


def _fault(point: Point) -> float:
    """Modbus has no quality. A whole number shows a fault by an end of its type, if it can."""
    if point.is_float:
        return math.nan
    ends = [point.saturated(math.inf), point.saturated(-math.inf)]
    return next((end for end in ends if point.value_of(end) is None), ends[0])
