"""When to ask ENTSO-E, and for which days. A day that has come whole is not asked for again."""

import hashlib
import math
import time
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.scheduling.forecast import MEMORY
from h2twin.series.series import Prices, instant
from h2twin_services.live.entsoe_api import EntsoeApi, Failed
from h2twin_services.live.intake import Delivery
from h2twin_services.live.position import GATE_HOUR

MARKET_CLOCK = "Europe/Brussels"
ASK_AGAIN = timedelta(minutes=5)
"""On the plant's clock, while a day is not published."""
LEAST_PAUSE_S = 2.0
"""However fast the plant's clock runs. The platform allows 400 requests a minute."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 15.0, 900.0
LATE_HOUR = 16
_DAY = timedelta(days=1)


class EntsoeFeed:
    def __init__(self, api: EntsoeApi, wall_s: Callable[[], float] = time.monotonic) -> None:
        self.name = f"ENTSO-E {api.zone}"
        self.troubles: list[str] = []
        self._api, self._wall_s = api, wall_s
        self._next_s, self._pause_s = -math.inf, FIRST_PAUSE_S
        self._unanswered: tuple[date, datetime] | None = None
        """The last day that it asked for in vain, and when."""
        self._settled: date | None = None
        """The days before it have been asked for. What the platform lacked of them stays away."""
        self._whole: set[date] = set()

    def look(self, now: datetime, seen: Container[str]) -> Iterator[Delivery]:
        local = now.astimezone(ZoneInfo(MARKET_CLOCK))
        today = local.date()
        # At most 30 days, which is within the limits of a year and of 100 documents.
        first = max(today - MEMORY, self._settled or date.min)
        last = today + _DAY * (local.hour >= GATE_HOUR)
        days = (first + number * _DAY for number in range((last - first).days + 1))
        wanted = [day for day in days if day not in self._whole and self._key(day) not in seen]
        if not wanted or self._wall_s() < self._next_s:
            return
        asked_for, asked_at = self._unanswered or (None, now)
        if asked_for == wanted[-1] and abs(now - asked_at) < ASK_AGAIN:
            return
        try:
            prices = self._api.prices(_midnight(wanted[0]), _midnight(wanted[-1] + _DAY))
        except Failed as error:
            self.troubles = [f"No prices from {self.name}. {error}"]
            self._next_s = self._wall_s() + max(self._pause_s, error.pause_s)
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
            return
        self._next_s, self._pause_s = self._wall_s() + LEAST_PAUSE_S, FIRST_PAUSE_S
        self._settled, self._whole = today, {day for day in self._whole if day >= today}
        for day in wanted:
            yield from self._day(day, prices) if prices else ()
        lacking = [day for day in wanted if day >= today and day not in self._whole]
        self._unanswered = (lacking[-1], now) if lacking else None
        late = [day for day in lacking if day == today or local.hour >= LATE_HOUR]
        self.troubles = [f"{self.name} has not published all prices of {day}." for day in late[:1]]

    def _day(self, day: date, prices: Prices) -> Iterator[Delivery]:
        start, end = _midnight(day), _midnight(day + _DAY)
        part = prices.on_grid(start, prices.step, math.ceil((end - start) / prices.step))
        gaps, key = np.isnan(part.values), self._key(day)
        if gaps.any():
            key += " " + hashlib.sha256(part.values.tobytes()).hexdigest()[:16]
        else:
            self._whole.add(day)
        if not gaps.all():
            yield Delivery(key, replace(part, name=self.name))

    def _key(self, day: date) -> str:
        return f"entsoe {self._api.code} {self._api.auction or ''} {day}"


def _midnight(day: date) -> datetime:
    return instant(day, MARKET_CLOCK)
