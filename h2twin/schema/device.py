"""The PLC or gateway through which a rig's real equipment is reached, and its map of signals."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.schema.point import LAST_ADDRESS, Point, UnitId, WordOrder
from h2twin.schema.table import Flag, Positive, Table
from h2twin.schema.twin import LocalFile

USER, PASSWORD = "H2TWIN_OPCUA_USER", "H2TWIN_OPCUA_PASSWORD"
KEY_PASSWORD = "H2TWIN_OPCUA_KEY_PASSWORD"
_NO_SECRETS = f"a plant file holds no secrets; write login = true, and set {USER} and {PASSWORD}"
_MOST_ROUNDING = 0.05
_LABEL = "[A-Za-z0-9_-]{1,63}"
_HOST = (
    rf"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>{_LABEL}(?:\.{_LABEL})*\.?)):(?P<port>[0-9]{{1,5}})"
)
_ADDRESSES = {
    "modbus": (_HOST, "192.168.0.10:502"),
    "opcua": (rf"opc\.tcp://{_HOST}(?P<path>/\S*)?", "opc.tcp://192.168.0.10:4840"),
}
_NUMBERED_FROM = {
    "holding": (40001, 400001),
    "input": (30001, 300001),
    "discrete": (10001, 100001),
}
"""Many manuals put a digit for the area before a number that counts from 1."""


class Security(Table):
    """OPC UA messages are signed and encrypted. Files are DER or PEM, beside the plant file."""

    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    """`Basic256Sha256`, `Aes128Sha256RsaOaep` or `Aes256Sha256RsaPss`."""
    certificate: str
    """The file of the edge's certificate, which the device must trust."""
    private_key: str
    """The file of its key. A passphrase comes from `H2TWIN_OPCUA_KEY_PASSWORD`."""
    server_certificate: str
    """The file of the device's certificate. No other is trusted."""

    @field_validator("certificate", "private_key", "server_certificate")
    @classmethod
    def _is_a_path(cls, path: str, info: ValidationInfo) -> str:
        if "-----BEGIN" in path or not path.isprintable():
            raise ValueError("give the name of a file, not its content")
        folder = info.context.folder if isinstance(info.context, LocalFile) else None
        return str(folder / path) if folder else path


class Device(Table):
    """Real equipment. See [Connecting hardware](hardware.md)."""

    protocol: Literal["modbus", "opcua"]
    """`modbus` (TCP) or `opcua`."""
    address: str
    """`HOST:PORT`, or for OPC UA `opc.tcp://HOST:PORT`."""
    shadow: Flag = True
    """The edge reads, computes and reports, but writes nothing."""
    timeout_s: Annotated[float, Field(strict=True, ge=0.002, le=60)] | None = None
    """For a cycle's read and write together; each has half. Left out: 80 % of the period, and at
    most 2 s."""
    stale_s: Positive | None = None
    """The age at which a source time or the heartbeat is stale. Left out: two periods, and at
    least 2 s."""
    watchdog_s: Positive | None = None
    """How long `h2twin rig` waits for the watchdog, as the PLC would. Left out: three periods."""
    unit_id: UnitId = 1
    """The Modbus unit."""
    word_order: WordOrder = "high-first"
    """Of a number in several registers: `high-first` or `low-first`."""
    literal_addresses: Flag = False
    """Addresses such as 40001 are meant as they stand, and are not a manual's numbering."""
    login: Flag = False
    """Log in to OPC UA with `H2TWIN_OPCUA_USER` and `H2TWIN_OPCUA_PASSWORD`."""
    readings: dict[str, Point]
    """The signals that are read."""
    commands: dict[str, Point] = {}
    """The signals that are written."""
    watchdog: Point | None = None
    """Written last in each cycle: 0 and 1 in turn."""
    heartbeat: Point | None = None
    """A counter of the device. While it stands still, all readings are left out."""
    security: Security | None = None

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, content: Any) -> Any:
        if isinstance(content, dict):
            has_login = any(str(key).lower().startswith(("user", "pass")) for key in content)
            if has_login or "@" in str(content.get("address")):
                raise ValueError(_NO_SECRETS)
        return content

    @field_validator("readings", "commands", mode="before")
    @classmethod
    def _joins_dotted_names(cls, content: Any) -> Any:
        """TOML reads `tank.level_kg = {…}` as a table within a table."""
        if not isinstance(content, dict):
            return content
        joined: dict[str, Any] = {}
        for name, entry in content.items():
            inner = entry if isinstance(entry, dict) else {}
            is_asset = inner and all(isinstance(each, dict) for each in inner.values())
            points = {f"{name}.{key}": inner[key] for key in inner} if is_asset else {name: entry}
            if twice := points.keys() & joined.keys():
                raise ValueError(f"{min(twice)} is mapped twice; remove one")
            joined |= points
        return joined

    @model_validator(mode="after")
    def _is_a_usable_map(self) -> Self:
        pattern, example = _ADDRESSES[self.protocol]
        found = re.fullmatch(pattern, self.address)
        if not found or not 0 < int(found["port"]) < 2**16:
            raise ValueError(f"write the address like {example!r}, not {self.address!r}")
        if not self.readings:
            raise ValueError("readings is empty; map at least one sensor")
        if self.protocol == "modbus" and (self.login or self.security):
            raise ValueError("Modbus has no login and no security; remove them")
        if self.login and not self.security:
            raise ValueError(
                "login needs a security table, or anyone on the way could pose as the device"
            )
        for key, point, is_written in self._points():
            if (point.node is None) != (self.protocol == "modbus"):
                wanted = "holding, input, coil or discrete" if point.node else "node"
                raise ValueError(f"{key}: the protocol is {self.protocol}, so give {wanted}")
            if point.area:
                self._check_address(key, point)
            if is_written:
                _check_writable(key, point)
        self._check_overlaps()
        if self.watchdog and None in (self.watchdog.number_for(0), self.watchdog.number_for(1)):
            raise ValueError("watchdog: it must hold 0 and 1; remove its range, scale and offset")
        if self.heartbeat and self.heartbeat.kind == "bool":
            raise ValueError(
                "heartbeat: a blinking bit can look the same in every cycle; map a counter"
            )
        return self

    def points(self) -> list[Point]:
        return [point for _, point, _ in self._points()]

    def _points(self) -> Iterator[tuple[str, Point, bool]]:
        yield from ((f"readings.{name}", point, False) for name, point in self.readings.items())
        yield from ((f"commands.{name}", point, True) for name, point in self.commands.items())
        if self.watchdog:
            yield "watchdog", self.watchdog, True
        if self.heartbeat:
            yield "heartbeat", self.heartbeat, False

    def _check_address(self, key: str, point: Point) -> None:
        address = point.address
        short, long = _NUMBERED_FROM.get(point.area or "", (math.inf, math.inf))
        if long <= address <= long + LAST_ADDRESS:
            raise ValueError(
                f"{key}: {address} is a manual's numbering; write {point.area} = {address - long}"
            )
        if short <= address < short + 9999 and not self.literal_addresses:
            raise ValueError(
                f"{key}: {address} looks like a manual's numbering; write {point.area} = "
                f"{address - short}, or literal_addresses = true if it is the address on the wire"
            )
        if address + point.width - 1 > LAST_ADDRESS:
            raise ValueError(f"{key}: addresses end at {LAST_ADDRESS}; give a lower one")

    def _check_overlaps(self) -> None:
        owners: dict[str, str] = {}
        for key, point, _ in self._points():
            unit = self.unit_of(point)
            places = [
                f"{point.area} {point.address + n} of unit {unit}" for n in range(point.width)
            ]
            for place in [f"the node {point.node}"] if point.node else places:
                if place in owners:
                    raise ValueError(
                        f"{owners[place]} and {key} both use {place}; move one. A 32-bit number "
                        "takes two registers, and a command needs no entry to be read back"
                    )
                owners[place] = key

    def unit_of(self, point: Point) -> int:
        return self.unit_id if point.unit_id is None else point.unit_id

    def endpoint(self) -> tuple[str, int, str]:
        """Host, port and path."""
        found = re.fullmatch(_ADDRESSES[self.protocol][0], self.address)
        assert found
        return found["v6"] or found["host"], int(found["port"]), found.groupdict().get("path") or ""

    def timeout_for(self, period_s: float) -> float:
        return self.timeout_s or min(0.8 * period_s, 2.0)

    def stale_for(self, period_s: float) -> float:
        return self.stale_s or max(2 * period_s, 2.0)

    def watchdog_for(self, period_s: float) -> float:
        return self.watchdog_s or 3 * period_s

    def check_cycle(self, period_s: float, safe_state: Mapping[str, float]) -> None:
        """Raises an InputError unless each cycle can bring the equipment to its safe state."""
        if self.timeout_for(period_s) >= period_s:
            raise InputError(f"timeout_s must be less than the period, {period_s:g} s.")
        if self.watchdog_for(period_s) <= period_s:
            raise InputError(f"watchdog_s must be more than the period, {period_s:g} s.")
        if missing := [name for name in safe_state if name not in self.commands]:
            raise InputError(f"no place is given for {', '.join(missing)}; add it to commands.")
        self._check_fit(safe_state, "safe")

    def check_model(self, model: Model, period_s: float, safe_state: Mapping[str, float]) -> None:
        for name in (name for name, point in self.readings.items() if point.nominal is None):
            try:
                model.quantity(name, "states", "inputs", "disturbances", "outputs")
            except InputError as error:
                raise InputError(
                    f"{error} A sensor beyond the model needs nominal = VALUE."
                ) from None
        for name, point in self.commands.items():
            bounds = model.quantity(name, "inputs")
            if point.range is None and math.isfinite(bounds.high - bounds.low):
                try:
                    point.check_holds(bounds.low, bounds.high, "the model's range")
                except ValueError as error:
                    raise InputError(f"commands.{name}: {error}.") from None
        self.check_cycle(period_s, safe_state)
        self._check_fit({each.name: each.value for each in model.inputs}, "nominal")

    def _check_fit(self, values: Mapping[str, float], what: str) -> None:
        for name, value in values.items():
            point = self.commands[name]
            if (number := point.number_for(value)) is None:
                low, high = point.limits
                raise InputError(
                    f"commands.{name} takes {low:g} to {high:g}, but its {what} value is "
                    f"{value:g}; change one of them."
                )
            # A forgotten scale would turn a duty of 0.4 into 0, and nothing else would show it.
            missed = abs(number * point.scale + point.offset - value)
            if missed > _MOST_ROUNDING * (abs(value) or point.limits[1] - point.limits[0]):
                raise InputError(
                    f"commands.{name} moves in steps of {abs(point.scale):g}, too coarse for its "
                    f"{what} value, {value:g}; give the value of one count as scale."
                )


def _check_writable(key: str, point: Point) -> None:
    if point.area in ("input", "discrete"):
        what = "an input register" if point.area == "input" else "a discrete input"
        raise ValueError(f"{key}: {what} cannot be written; use holding or coil")
    if point.node and point.type is None:
        raise ValueError(f"{key}: a node that is written needs its type, such as type = 'float32'")
