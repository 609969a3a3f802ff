"""Whether an estimate has left the twin's value for good."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from h2twin.learning.twins import WEAR
from h2twin.models.model import Quantity
from h2twin.schema.learning import Learning

DEVIATIONS = 3.0
"""Drift counts only beyond so many of the estimate's standard deviations."""
PATIENCE = 4
"""The windows for which a refit waits while an estimate is still on the move."""


class Interval(NamedTuple):
    """The estimates of one quantity in an interval in which a reading bore on it."""

    start_ns: int
    mean: float
    deviation: float


class Drift(NamedTuple):
    since_ns: int
    """The start of the window."""
    estimates: Mapping[str, float]
    """The newest of each quantity that is worth a refit."""


class Watch(NamedTuple):
    """One quantity of one asset."""

    quantity: Quantity
    """With the value in force."""
    intervals: Sequence[Interval]
    """Since the last change of the twin and the last sensor fault, the newest last."""
    known: Sequence[float] = ()
    """Values that were proposed already. Drift must lead away from them too."""


def lasting_drift(watches: Sequence[Watch], window: int, settings: Learning) -> Drift | None:
    """`window` is in intervals, at least 3.

    Values that are fitted while the equipment still changes are outdated when they are adopted,
    and the rest of the change might stay below the threshold for ever. So it waits.
    """
    lasting = [each for each in watches if _is_away(each, window, settings)]
    if not lasting:
        return None
    is_overdue = any(_is_away(each, PATIENCE * window, settings) for each in lasting)
    since_ns = min(each.intervals[-window].start_ns for each in lasting)
    estimates = {}
    for each in watches:
        recent = [interval for interval in each.intervals if interval.start_ns >= since_ns]
        if len(recent) < 3:
            continue
        half, third = _threshold(each.quantity, settings) / 2, len(recent) // 3
        first, last = (fmean(i.mean for i in part) for part in (recent[:third], recent[-third:]))
        doubt = DEVIATIONS * recent[-1].deviation
        if abs(last - first) > max(half, doubt) and not is_overdue:
            return None
        if each in lasting or abs(last - each.quantity.value) > max(half, doubt):
            estimates[each.quantity.name] = last
    return Drift(since_ns, estimates)


def _threshold(quantity: Quantity, settings: Learning) -> float:
    if quantity.name == WEAR:
        return settings.min_drift_v
    return settings.min_drift * abs(quantity.value)


def _is_away(watch: Watch, count: int, settings: Learning) -> bool:
    """In each of the newest intervals, and always on the same side."""
    intervals, least = watch.intervals[-count:], _threshold(watch.quantity, settings)
    return len(intervals) == count and all(
        any(
            all(side * (i.mean - value) > max(least, DEVIATIONS * i.deviation) for i in intervals)
            for side in (-1, 1)
        )
        for value in (watch.quantity.value, *watch.known)
    )
