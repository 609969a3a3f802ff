"""A control law as data: versioned, checksummed JSON, never code. The edge loads this module."""

import hashlib
import json
import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple, Protocol, Self

from pydantic import model_validator

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Positive, Table, Wide

FORMAT = 1
LARGEST_BYTES = 3 * 2**20
"""It must fit into one message on the bus."""

KINDS: dict[str, str] = {
    # kind: "module:Class" within h2twin.control; the class is built from a ControlLaw
    "explicit-mpc": "tracking.controller:ExplicitMpc",
    "nmpc": "nmpc.controller:NmpcController",
}


class Move(NamedTuple):
    inputs: Mapping[str, float]
    """Always finite, and within the law's limits."""
    memory: Any
    is_fallback: bool = False
    """The law proper had no answer, and these are its safe or its standby controller's inputs."""
    diagnostics: Mapping[str, float] = {}
    """For telemetry, such as `region`."""


class Controller(Protocol):
    def step(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
        memory: Any,
    ) -> Move:
        """One period. It sees no device and changes none of its arguments.

        `readings` has each of the law's signals, and `setpoints` each of its set-points. `applied`
        holds the inputs that were really in force in the last period. With `memory` None, it takes
        over from them without a bump.
        """


class ControlLaw(Table):
    kind: str
    plant: str
    rig: str
    model: str
    period_s: Positive
    signals: tuple[str, ...]
    """The readings that it needs in each period."""
    limits: dict[str, tuple[Wide, Wide]]
    """The inputs that it moves, each with the lowest and highest value that it may give."""
    setpoints: dict[str, Wide]
    """What it holds each controlled signal at, unless told otherwise."""
    setpoint_limits: dict[str, tuple[Wide, Wide]] = {}
    """The set-points that it was made for. One that is not listed cannot be changed."""
    source: dict[str, Any] = {}
    """What it was made from and how it did in validation. No controller reads this."""
    content: dict[str, Any]
    """The kind's own."""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(
                f"the kind {self.kind!r} is unknown; this h2twin has {', '.join(KINDS)}"
            )
        for name, (low, high) in (*self.limits.items(), *self.setpoint_limits.items()):
            if low > high:
                raise ValueError(f"the limits of {name} are in the wrong order")
        return self

    @property
    def checksum(self) -> str:
        return _checksum(self.model_dump(mode="json"))

    def made_on(self, model_version: int, table_sha256: str) -> Self:
        """With its provenance: the model version, and the digest of the rig's table under it."""
        provenance = {"model_version": model_version, "twin_sha256": table_sha256}
        return self.model_copy(update={"source": self.source | provenance})

    def to_json(self) -> str:
        law = self.model_dump(mode="json")
        text = _canonical({"format": FORMAT, "sha256": _checksum(law), "law": law})
        if len(text) > LARGEST_BYTES:
            raise InputError(f"The law is above {LARGEST_BYTES >> 20} MB. Shorten its horizons.")
        return text

    def controller(self) -> Controller:
        """Raises InputError if the content does not make one."""
        module, _, name = KINDS[self.kind].partition(":")
        build = getattr(import_module(f"h2twin.control.{module}"), name)
        try:
            controller: Controller = build(self)
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise InputError(f"The law of {self.rig} is faulty: {error}") from None
        return controller


def parse_law(text: str, source: str = "The law") -> ControlLaw:
    try:
        stored = json.loads(text)
        version = stored["format"]
        is_intact = version != FORMAT or stored["sha256"] == _checksum(stored["law"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{source} is not a control law.") from None
    if version != FORMAT:
        raise InputError(f"{source} has format {version!r}; this h2twin reads {FORMAT}.")
    if not is_intact:
        raise InputError(f"{source} does not match its checksum: it was damaged or edited.")
    return validated(ControlLaw, stored["law"], source)


def load_law(path: str | os.PathLike[str]) -> ControlLaw:
    return parse_law(decode(read_bytes(path, 4 * LARGEST_BYTES)), str(path))


def _canonical(content: Any) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _checksum(content: Any) -> str:
    return hashlib.sha256(_canonical(content).encode()).hexdigest()
