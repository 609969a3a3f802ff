"""What the edge enforces whatever a law or an operator asks for."""

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Literal, Self

from pydantic import field_validator, model_validator

from h2twin.schema.table import Amount, Flag, Positive, Table, Wide


class _Range(Table):
    low: Wide | None = None
    """The lowest value."""
    high: Wide | None = None
    """The highest value."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low, {self.low:g}, is above high, {self.high:g}")
        return self


class Limit(_Range):
    """On the input NAME. The safe state is written as it stands, and at once."""

    rate_per_s: Positive | None = None
    """Its fastest change, up or down."""


class Sensor(_Range):
    """What the reading NAME can plausibly be. Anything else leads to the safe state."""

    stale_after_s: Positive | None = None
    """A reading that has not changed at all for this long is stale."""


class Interlock(Table):
    """Trips the rig into its safe state, where it stays until an operator acknowledges it."""

    signal: str
    """A reading."""
    above: Wide | None = None
    """It trips above this value."""
    below: Wide | None = None
    """It trips below this value."""
    delay_s: Amount = 0.0
    """How long the reading must stay beyond it."""
    unit: str | None = None
    """On the site: the electrolyzer, converter, turbine or boiler that it stops alone."""

    @model_validator(mode="after")
    def _can_trip_and_rest(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("an interlock needs above, below or both")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise ValueError("below is greater than above, so it would always trip")
        return self


class Safety(Table):
    """See [The edge](edge.md). On the site, a signal is named `"<asset>.<signal>"`."""

    start_mode: Literal["automatic", "off"] = "automatic"
    """`automatic` or `off`: the mode at the very first start."""
    latch_faults: Flag = False
    """A faulty sensor or a lost device trips the rig, which then does not resume by itself."""
    interlock: dict[str, Interlock] = {}
    limit: dict[str, Limit] = {}
    sensor: dict[str, Sensor] = {}

    @field_validator("interlock")
    @classmethod
    def _have_plain_names(cls, interlocks: dict[str, Interlock]) -> dict[str, Interlock]:
        for name in interlocks:
            if not (0 < len(name) <= 100 and name.isprintable()) or name.startswith("@"):
                raise ValueError(f"a name has 1 to 100 characters and no leading @, not {name!r}")
        return interlocks

    def check_names(self, readings: Collection[str], inputs: Collection[str]) -> None:
        """A misspelt name must not pass for a safeguard. Raises ValueError."""
        for key, name, is_input in self._names():
            known, what = (inputs, "an input") if is_input else (readings, "a reading")
            if name not in known:
                close = get_close_matches(name, list(known), 1)
                hint = f"did you mean {close[0]}?" if close else f"they are: {', '.join(known)}"
                raise ValueError(f"safety.{key}: {name} is not {what} of this rig; {hint}")

    def _names(self) -> Iterator[tuple[str, str, bool]]:
        yield from ((f"interlock.{n}", each.signal, False) for n, each in self.interlock.items())
        yield from (("sensor", name, False) for name in self.sensor)
        yield from (("limit", name, True) for name in self.limit)
