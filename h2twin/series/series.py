"""Values on a regular grid of UTC intervals."""

from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from h2twin.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
When = str | date | datetime


def instant(when: When, timezone: str) -> datetime:
    """The UTC instant of a date (its midnight) or a time, in `timezone` if it has no offset."""
    if isinstance(when, str):
        try:
            when = datetime.fromisoformat(when.strip())
        except ValueError:
            raise InputError(f"{when!r} is not a date. Write it like 2024-05-08.") from None
    if not isinstance(when, datetime):
        when = datetime.combine(when, time())
    if not 1900 <= when.year <= 2200:
        raise InputError(f"The year {when.year} is outside 1900 to 2200.")
    if when.tzinfo is None:
        when = when.replace(tzinfo=ZoneInfo(timezone))
    return when.astimezone(UTC)


def local_label(when: datetime, timezone: str) -> str:
    """An instant as messages show it: 2024-05-08 14:00 CEST."""
    return f"{when.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `start + i * step` for one step. NaN is a gap, never zero."""

    start: datetime
    step: timedelta
    values: Floats
    timezone: str = "UTC"
    """The clock in which dates are meant and messages are written."""
    name: str = ""
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """What the reader repaired or left out, for the user to see."""

    def __post_init__(self) -> None:
        if self.start.tzinfo is None:
            raise InputError("The start of a series needs a time zone.")
        if self.step <= timedelta(0):
            raise InputError("The step of a series must be positive.")
        values = np.array(self.values, dtype=float)
        if values.ndim != 1 or np.isinf(values).any():
            raise InputError("The values of a series must be a list of finite numbers.")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "start", self.start.astimezone(UTC))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def end(self) -> datetime:
        return self.start + len(self) * self.step

    def between(
        self, start: When | None = None, end: When | None = None, timezone: str | None = None
    ) -> Self:
        """The part from `start` up to, not including, `end`. What the series lacks is a gap.

        Dates are meant in `timezone`, by default the series' own.
        """
        timezone = timezone or self.timezone
        first = self.start if start is None else instant(start, timezone)
        last = self.end if end is None else instant(end, timezone)
        if last <= first or last <= self.start or first >= self.end:
            raise InputError(self._why_empty(first, last, start, end, timezone))
        low, high = (first - self.start) // self.step, -((self.start - last) // self.step)
        values = np.full(high - low, np.nan)
        values[max(0, -low) : len(self) - low] = self.values[max(0, low) : high]
        return replace(self, start=self.start + low * self.step, values=values, timezone=timezone)

    def _why_empty(
        self, first: datetime, last: datetime, start: When | None, end: When | None, timezone: str
    ) -> str:
        since, until = local_label(first, timezone), local_label(last, timezone)
        if start is not None and end is not None and last <= first:
            return f"The end ({until}) must come after the start ({since}); the end is exclusive."
        asked = [f"from {since}"] * (start is not None) + [f"to {until}"] * (end is not None)
        return (
            f"There are no values {' '.join(asked)}: the series runs from "
            f"{local_label(self.start, timezone)} to {local_label(self.end, timezone)}."
        )

    def gaps(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each stretch without values."""
        edges = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        times = [self.start + int(edge) * self.step for edge in edges]
        return list(zip(times[::2], times[1::2], strict=True))

    def on_grid(self, start: datetime, step: timedelta, count: int) -> Self:
        """The time-weighted mean over each interval of another grid; a gap if any part is one."""
        edges = ((start - self.start) / self.step) + np.arange(count + 1) * (step / self.step)
        edges = edges.round(9)
        knots = np.arange(len(self) + 1)

        def integral(values: Floats) -> Floats:
            totals: Floats = np.interp(edges, knots, np.concatenate([[0.0], np.cumsum(values)]))
            return np.diff(totals)

        missing = np.isnan(self.values)
        means = integral(np.where(missing, 0.0, self.values)) / np.diff(edges)
        covered = integral((~missing).astype(float)) > np.diff(edges) - 1e-7
        # An interval that lies within one of ours takes its value exactly, free of rounding.
        within = covered & (np.ceil(edges[1:]) - np.floor(edges[:-1]) == 1)
        means[within] = self.values[np.floor(edges[:-1][within]).astype(int)]
        return replace(self, start=start, step=step, values=np.where(covered, means, np.nan))


@dataclass(frozen=True, eq=False)
class Prices(Series):
    """Prices per MWh. `name` is the zone or node."""

    currency: str | None = None
    """The ISO code, or None where the file names none."""
    synthetic: bool = False
