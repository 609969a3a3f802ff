"""The power that is already bought."""

from collections.abc import Sequence
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.schema.table import Table
from h2twin.series.series import Floats, Series, instant
from h2twin_edge.clock import as_datetime, nanoseconds
from h2twin_services.live.dispatch import Step

GATE_HOUR = 12
"""From this local hour on, the next day is traded."""


def traded_until_ns(time_ns: int, timezone: str) -> int:
    """A price file may hold a whole year, but no market sells that far ahead."""
    local = as_datetime(time_ns).astimezone(ZoneInfo(timezone))
    return nanoseconds(instant(local.date() + timedelta(1 + (local.hour >= GATE_HOUR)), timezone))


class Position(Table):
    start_ns: int = 0
    step_ns: int = 3600 * 10**9
    power_mw: tuple[float | None, ...] = ()
    """None where nothing is bought."""

    def on_steps(self, start_ns: int, step_ns: int, count: int) -> Floats:
        """NaN where nothing is bought."""
        if not self.power_mw:
            return np.full(count, np.nan)
        own, other = (timedelta(microseconds=ns // 1000) for ns in (self.step_ns, step_ns))
        bought = Series(as_datetime(self.start_ns), own, np.array(self.power_mw, dtype=float))
        return bought.on_grid(as_datetime(start_ns), other, count).values.copy()

    def buying(self, steps: Sequence[Step], since_ns: int, until_ns: int) -> "Position":
        """With the planned power of each step that begins in this span, has a published price and
        is not yet bought. Of the past it keeps one step, which may be under way."""
        step_ns = steps[0].end_ns - steps[0].start_ns
        start_ns = steps[0].start_ns - step_ns
        end_ns = max(steps[-1].end_ns, self.start_ns + len(self.power_mw) * self.step_ns)
        power = self.on_steps(start_ns, step_ns, (end_ns - start_ns) // step_ns)
        for at, step in enumerate(steps, 1):
            if (
                np.isnan(power[at])
                and step.price is not None
                and since_ns <= step.start_ns < until_ns
            ):
                power[at] = step.values["grid.power_mw"]
        power_mw = tuple(None if np.isnan(each) else each for each in power.tolist())
        return Position(start_ns=start_ns, step_ns=step_ns, power_mw=power_mw)
