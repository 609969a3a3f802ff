"""Series cut into local days of one shape, so that days can be compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import InputError
from h2twin.series.series import Floats, Ints, Series, instant

PRICE = "price"
"""The name of the price among several series."""
MOST_DAYS = 11_000
_DAY = timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Days:
    """The whole local days of some series. Each array of steps runs through them in order."""

    dates: tuple[date, ...]
    timezone: str
    step: timedelta
    values: Mapping[str, Floats]
    """Each series, step by step."""
    day: Ints
    """The index in `dates` of each step."""
    slot: Ints
    """Each step's place on the clock. When clocks change, a day skips or repeats some."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: Mapping[str, Series], timezone: str | None = None) -> Self:
        """On the steps of the first series. A day that any series lacks in part is left out."""
        lead = next(iter(series.values()))
        timezone, step = timezone or lead.timezone, lead.step
        if _DAY % step or step > timedelta(hours=12):
            raise InputError(f"Steps of {step} do not divide a day into several.")
        zone = ZoneInfo(timezone)
        first = lead.start.astimezone(zone).date()
        span = (lead.end.astimezone(zone).date() - first).days + 1
        if span > MOST_DAYS:
            raise InputError(f"There are {span:,} days, and {MOST_DAYS:,} is the most.")
        dates = [first + timedelta(number) for number in range(span + 1)]
        edges = np.array([-((lead.start - instant(day, timezone)) // step) for day in dates])
        start, count = lead.start + int(edges[0]) * step, int(edges[-1] - edges[0])
        values = {name: each.on_grid(start, step, count).values for name, each in series.items()}
        day = np.repeat(np.arange(span), np.diff(edges))
        lacking = np.bincount(day, np.isnan(list(values.values())).any(axis=0), span)
        kept = (lacking == 0) & (np.diff(edges) > 0)
        if not kept.any():
            raise InputError(f"There is no whole day ({timezone}) with {' and '.join(series)}.")
        slot = np.arange(count) + edges[0] - edges[day]
        for odd in np.flatnonzero(np.diff(edges) != _DAY // step):
            times = (start + int(index) * step for index in np.flatnonzero(day == odd))
            slot[day == odd] = [_on_the_clock(time.astimezone(zone)) // step for time in times]
        touched = (edges[1:] > 0) & (edges[:-1] < len(lead))
        return cls(
            dates=tuple(dates[index] for index in np.flatnonzero(kept)),
            timezone=timezone,
            step=step,
            values={name: each[kept[day]] for name, each in values.items()},
            day=(np.cumsum(kept) - 1)[day[kept[day]]],
            slot=slot[kept[day]],
            notes=_left_out([dates[index] for index in np.flatnonzero(touched & ~kept)]),
        )

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def start(self) -> datetime:
        return instant(self.dates[0], self.timezone)

    @property
    def end(self) -> datetime:
        return instant(self.dates[-1] + _DAY, self.timezone)

    @property
    def slots(self) -> int:
        """Steps in a day of 24 hours."""
        return _DAY // self.step

    @property
    def step_h(self) -> float:
        return self.step / timedelta(hours=1)

    @property
    def years(self) -> float:
        """Whole years count as such, with or without their leap days."""
        whole, rest = divmod(len(self), 365)
        return float(whole) if rest <= math.ceil(whole / 4) else len(self) / 365

    @cached_property
    def profiles(self) -> dict[str, Floats]:
        """Each series as an array of days × slots."""
        return {name: self.folded(values) for name, values in self.values.items()}

    def folded(self, values: Floats) -> Floats:
        """A repeated hour becomes its mean; a skipped one lies between its neighbours."""
        cell, size = self.day * self.slots + self.slot, len(self) * self.slots
        counts = np.bincount(cell, minlength=size)
        means = np.bincount(cell, values, size) / np.maximum(counts, 1)
        known, skipped = np.flatnonzero(counts), np.flatnonzero(counts == 0)
        means[skipped] = np.interp(skipped, known, means[known])
        return np.asarray(means.reshape(len(self), self.slots))

    def summed(self, values: Floats) -> Floats:
        """The sum of each day's steps."""
        return np.asarray(np.bincount(self.day, values, len(self)), dtype=float)


def _on_the_clock(time: datetime) -> timedelta:
    return timedelta(hours=time.hour, minutes=time.minute, seconds=time.second)


def _left_out(dates: list[date]) -> tuple[str, ...]:
    shown = ", ".join(map(str, dates[:3])) + f" and {len(dates) - 3:,} more" * (len(dates) > 3)
    return (f"Left out, since values are missing for part of the day: {shown}.",) * bool(dates)
