"""Where a device keeps one signal, and how its number there stands for the value."""

import math
import re
import struct
import sys
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from h2twin.schema.table import Flag, Table, Wide

Area = Literal["holding", "input", "coil", "discrete"]
AREAS: tuple[Area, ...] = ("holding", "input", "coil", "discrete")
BITS = ("coil", "discrete")
LAST_ADDRESS = 65535

Type = Literal["bool", "int16", "uint16", "int32", "uint32", "float32", "float64"]
_FLOAT32_MAX = 3.4028234663852886e38
_HOLDS: dict[Type, tuple[float, float]] = {
    "bool": (0, 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (0, 2**16 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (0, 2**32 - 1),
    "float32": (-_FLOAT32_MAX, _FLOAT32_MAX),
    "float64": (-sys.float_info.max, sys.float_info.max),
}
_ROUNDING = 1e-9

Address = Annotated[int, Field(strict=True, ge=0)]
UnitId = Annotated[int, Field(strict=True, ge=0, le=255)]
WordOrder = Literal["high-first", "low-first"]


class Point(Table):
    """One signal's place in the device. Its value is the number there × `scale` + `offset`."""

    holding: Address | None = None
    """A Modbus holding register, counted from 0."""
    input: Address | None = None
    """A Modbus input register."""
    coil: Address | None = None
    """A Modbus coil."""
    discrete: Address | None = None
    """A Modbus discrete input."""
    node: str | None = None
    """An OPC UA node id, like `ns=2;s=Pump.Duty`."""
    type: Type | None = None
    """`bool`, `int16`, `uint16`, `int32`, `uint32`, `float32` or `float64`. A register needs it,
    and so does a node that is written."""
    scale: Wide = 1.0
    """The value of one count."""
    offset: Wide = 0.0
    """The value when the number is 0."""
    range: tuple[Wide, Wide] | None = None
    """`[low, high]`, in the signal's unit. Outside it a reading is left out, a command refused."""
    unit_id: UnitId | None = None
    """In place of the device's."""
    word_order: WordOrder | None = None
    """In place of the device's."""
    nominal: Wide | None = None
    """Marks a reading that the model lacks, such as a gas detector's. `h2twin rig` shows this."""
    steady: Flag = False
    """The node's source time moves only when its value does, so its age is not checked."""

    @model_validator(mode="after")
    def _is_one_place(self) -> Self:
        if sum(getattr(self, key) is not None for key in (*AREAS, "node")) != 1:
            raise ValueError("give exactly one of holding, input, coil, discrete and node")
        if self.node is None:
            self._check_register()
        elif not re.fullmatch(r"(ns=[0-9]{1,4};)?(i=[0-9]{1,9}|[sgb]=.+)", self.node):
            raise ValueError(f"write the node like 'ns=2;s=Pump' or 'ns=2;i=7', not {self.node!r}")
        elif self.unit_id is not None or self.word_order:
            raise ValueError("unit_id and word_order are for Modbus; remove them from a node")
        if self.scale == 0:
            raise ValueError("scale is the value of one count, and cannot be 0")
        if self.range:
            if self.range[0] >= self.range[1]:
                raise ValueError("write the range as [low, high], with low below high")
            self.check_holds(*self.range, "the range")
            if self._valid[0] > self._valid[1]:
                raise ValueError("no whole count lies within the range; make scale smaller")
        return self

    def _check_register(self) -> None:
        if self.area in BITS and self.kind != "bool":
            raise ValueError(f"a {self.area} is one bit; remove type, or use a register")
        if self.area not in BITS and self.type is None:
            raise ValueError("a register needs a type, such as type = 'int16' or 'float32'")
        if self.steady:
            raise ValueError("steady is for OPC UA; remove it from a register")

    def check_holds(self, low: float, high: float, what: str) -> None:
        least, most = sorted(self._value(number) for number in _HOLDS[self.kind])
        if low < least or high > most:
            raise ValueError(
                f"{what} is {low:g} to {high:g}, but {self.kind} with this scale and offset holds "
                f"{least:g} to {most:g}; change type, scale or range"
            )

    @cached_property
    def area(self) -> Area | None:
        return next((area for area in AREAS if getattr(self, area) is not None), None)

    @cached_property
    def address(self) -> int:
        return int(getattr(self, self.area)) if self.area else 0

    @cached_property
    def kind(self) -> Type:
        return self.type or ("bool" if self.area in BITS else "float64")

    @property
    def width(self) -> int:
        """How many registers or bits it takes."""
        return {"32": 2, "64": 4}.get(self.kind[-2:], 1)

    @property
    def is_float(self) -> bool:
        return self.kind.startswith("float")

    def value_of(self, number: float) -> float | None:
        """What the device's number means. None if it is not a number, or out of range."""
        if not self._valid[0] <= number <= self._valid[1]:
            return None
        value = self._value(_shortest(number) if self.kind == "float32" else number)
        if self.range:
            return min(max(value, self.range[0]), self.range[1])
        return value if math.isfinite(value) else None

    def number_for(self, value: float) -> float | None:
        """The nearest valid number for a value. None if the value is out of range."""
        low, high = self.limits
        slack = _ROUNDING * max(1.0, abs(value))
        if not (math.isfinite(value) and low - slack <= value <= high + slack):
            return None
        return min(max(self.saturated(value), self._valid[0]), self._valid[1])

    def saturated(self, value: float) -> float:
        """The number that a transmitter would show: it stops at the ends of its type."""
        least, most = _HOLDS[self.kind]
        number = min(max((value - self.offset) / self.scale, least), most)
        if self.kind == "float32":
            return _single(number)
        return number if self.is_float else round(number)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest valid value."""
        low, high = self.range or sorted(self._value(number) for number in _HOLDS[self.kind])
        return low, high

    @cached_property
    def _valid(self) -> tuple[float, float]:
        if self.range is None:
            return _HOLDS[self.kind]
        if self.is_float:
            low, high = sorted(self.saturated(end) for end in self.range)
            return low, high
        # Rounded inwards, so that no count stands for a value beyond the range.
        low, high = sorted(round((end - self.offset) / self.scale, 4) for end in self.range)
        return math.ceil(low), math.floor(high)

    def _value(self, number: float) -> float:
        if self.scale == 1 and self.offset == 0:
            return float(number)
        return float(f"{number * self.scale + self.offset:.14g}")  # 3 × 0.1 is to be 0.3


def _single(number: float) -> float:
    return float(struct.unpack("f", struct.pack("f", number))[0])


def _shortest(single: float) -> float:
    """0.69 for the float32 nearest to it, so that an input at its bound reads back within it."""
    short = float(f"{single:.7g}")
    return short if abs(short) < _FLOAT32_MAX and _single(short) == single else float(single)
