"""Emergency response service, by the rules of ERCOT as Kim's thesis gives them in section 4.1."""

from calendar import MONDAY, SUNDAY, THURSDAY
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import model_validator

from h2twin.schema.table import Amount, Positive, Table
from h2twin.series.series import Floats, instant

OBLIGATION_H, SECOND_CALL_H = 8.0, 4.0
BLOCK_HOURS = ((8, 13), (13, 16), (16, 20))
_HOUR = timedelta(hours=1)


class Emergency(Table):
    """Capacity sold as emergency response service. The default payments are ERCOT's of 2012."""

    capacity_mw: Amount
    """What is sold."""
    payment_per_mw_h: tuple[Amount, Amount, Amount, Amount] = (8.70, 9.67, 9.97, 8.83)
    """For business days 8–13 h, 13–16 h and 16–20 h, and for all other hours."""
    first_day: date | None = None
    """Of the contract. Left out: before any plan."""
    last_day: date | None = None
    """Inclusive. Left out: after any plan."""
    holidays: tuple[date, ...] | None = None
    """Left out: New Year, Memorial, Independence and Labor Day, Thanksgiving and Christmas."""
    events: tuple[tuple[datetime, Positive], ...] = ()
    """The calls of this contract, as `[start, hours]`."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self


class Duty(NamedTuple):
    """For each step."""

    sold_mw: Floats
    called_mw: Floats
    """The part of it that is delivered, as a mean over the step."""
    payment: Floats


def duty(
    service: Emergency | None, timezone: str, start: datetime, step: timedelta, count: int
) -> Duty:
    if service is None:
        return Duty(*np.zeros((3, count)))
    zone, step_h = ZoneInfo(timezone), step / _HOUR
    calls = list(deployments(service, timezone))
    first, last = service.first_day or date.min, last_day(service, timezone) or date.max
    # The blocks change on the hour, which a long step may straddle.
    parts = max(1, round(step_h * 4)) if step_h > 1 else 1
    times = [(start + (k + 0.5) * step / parts).astimezone(zone) for k in range(count * parts)]
    holds = np.array([first <= time.date() <= last for time in times])
    rates = holds * np.array([service.payment_per_mw_h[_block(service, time)] for time in times])
    edges_h, called = np.arange(count + 1) * step_h, np.zeros(count)
    for begins, hours in calls:
        called += np.diff(np.clip(edges_h - (begins - start) / _HOUR, 0, hours)) / step_h
    sold = holds.reshape(count, parts).max(axis=1) * service.capacity_mw
    payment = rates.reshape(count, parts).mean(axis=1) * service.capacity_mw * step_h
    return Duty(sold, np.minimum(called, 1.0) * sold, payment)


def last_day(service: Emergency, timezone: str) -> date | None:
    """The contract's own, or the day on which its obligation is exhausted."""
    calls = list(deployments(service, timezone))
    if sum(hours for _, hours in calls) < OBLIGATION_H:
        return service.last_day
    ends = calls[-1][0] + calls[-1][1] * _HOUR - timedelta(seconds=1)
    return min(service.last_day or date.max, ends.astimezone(ZoneInfo(timezone)).date())


def deployments(service: Emergency, timezone: str) -> Iterator[tuple[datetime, float]]:
    """The start and the hours of each call, as far as it obliges.

    What a call leaves of the 8 hours carries over, and the next may always last 4. Once 8 are
    delivered, the contract ends that midnight.
    """
    used_h, free_from = 0.0, None
    for begins, hours in sorted((instant(at, timezone), hours) for at, hours in service.events):
        day = begins.astimezone(ZoneInfo(timezone)).date()
        if not (service.first_day or day) <= day <= (service.last_day or day):
            continue
        if free_from and begins < free_from:  # an overlap is delivered once
            begins, hours = free_from, hours - (free_from - begins) / _HOUR
        if used_h < OBLIGATION_H and hours > 0:
            hours = min(hours, max(OBLIGATION_H - used_h, SECOND_CALL_H))
            used_h, free_from = used_h + hours, begins + hours * _HOUR
            yield begins, hours


def _block(service: Emergency, time: datetime) -> int:
    day = time.date()
    is_holiday = _is_holiday(day) if service.holidays is None else day in service.holidays
    if day.weekday() < 5 and not is_holiday:
        for block, (first, end) in enumerate(BLOCK_HOURS):
            if first <= time.hour < end:
                return block
    return len(BLOCK_HOURS)


def _is_holiday(day: date) -> bool:
    """One that falls on a Sunday is kept on the Monday."""
    fixed, before = ((1, 1), (7, 4), (12, 25)), day - timedelta(days=1)
    return (
        (day.month, day.day) in fixed
        or (before.weekday() == SUNDAY and (before.month, before.day) in fixed)
        or (day.weekday() == MONDAY and day.month == 5 and day.day > 24)
        or (day.weekday() == MONDAY and day.month == 9 and day.day <= 7)
        or (day.weekday() == THURSDAY and day.month == 11 and 22 <= day.day <= 28)
    )
