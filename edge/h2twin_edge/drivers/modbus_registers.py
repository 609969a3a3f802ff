"""Numbers as Modbus registers, and neighbouring registers as blocks."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from h2twin.schema.device import Device
from h2twin.schema.point import BITS, Area, Point

_CODES = {
    "bool": "H",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
MOST_REGISTERS, MOST_BITS = 123, 1968
"""What one request can write. It could read a few more."""


def words_for(device: Device, point: Point, number: float) -> list[int]:
    packed = struct.pack(f">{_CODES[point.kind]}", number if point.is_float else int(number))
    return _ordered(device, point, struct.unpack(f">{point.width}H", packed))


def number_in(device: Device, point: Point, words: Sequence[int]) -> float:
    packed = struct.pack(f">{point.width}H", *_ordered(device, point, words))
    number = struct.unpack(f">{_CODES[point.kind]}", packed)[0]
    return float(bool(number) if point.kind == "bool" else number)


def _ordered(device: Device, point: Point, words: Sequence[int]) -> list[int]:
    is_reversed = (point.word_order or device.word_order) == "low-first"
    return list(words[::-1] if is_reversed else words)


@dataclass
class Block:
    unit: int
    area: Area
    address: int
    count: int
    members: list[int]
    """The places of its points among those given, by rising address."""

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.area} {self.address}{last} of unit {self.unit}"


def blocks_of(device: Device, points: Sequence[Point]) -> list[Block]:
    """No block spans a gap: a device may refuse to show it, and a write would overwrite it."""
    places = [
        (device.unit_of(point), point.area, point.address, index)
        for index, point in enumerate(points)
        if point.area
    ]
    blocks: list[Block] = []
    for unit, area, address, index in sorted(places):
        width, most = points[index].width, MOST_BITS if area in BITS else MOST_REGISTERS
        last = blocks[-1] if blocks else None
        if (
            last
            and (last.unit, last.area, last.address + last.count) == (unit, area, address)
            and last.count + width <= most
        ):
            last.count += width
            last.members.append(index)
        else:
            blocks.append(Block(unit, area, address, width, [index]))
    return blocks
