"""Prices on their way to the planner: their limits, and to and from the wire."""

import math
import re
from typing import TYPE_CHECKING

from h2twin.errors import InputError
from h2twin.v1.planner_pb2 import NewPrices
from h2twin_edge.clock import as_datetime, duration, nanoseconds, stamp, unstamp

if TYPE_CHECKING:
    from h2twin.series.series import Prices

MOST_INTERVALS = 120_000
"""A year of 5-minute prices, and some."""
LARGEST_BYTES = 2**20
LONGEST_SOURCE = 200
_HIGHEST_PRICE = 1e9
_YEAR_2200_S, _DAY_S = 7_258_118_400, 86_400


def as_message(prices: "Prices", source: str, *, replace: bool = False) -> NewPrices:
    message = NewPrices(
        start_time=stamp(nanoseconds(prices.start)),
        step=duration(nanoseconds(prices.step)),
        prices_per_mwh=prices.values.tolist(),
        currency=prices.currency or "",
        synthetic=prices.synthetic,
        source="".join(filter(str.isprintable, source))[:LONGEST_SOURCE],
        replace=replace,
    )
    check(message)
    return message


def as_prices(message: NewPrices) -> "Prices":
    """Its `name` is the source."""
    import numpy as np

    from h2twin.series.series import Prices

    check(message)
    return Prices(
        as_datetime(unstamp(message.start_time)),
        message.step.ToTimedelta(),
        np.array(message.prices_per_mwh),
        name=message.source,
        currency=message.currency or None,
        synthetic=message.synthetic,
    )


def check(message: NewPrices) -> None:
    values, start, step = message.prices_per_mwh, message.start_time, message.step
    if len(values) > MOST_INTERVALS:
        raise InputError(
            f"These are {len(values):,} intervals, and the planner takes {MOST_INTERVALS:,} at a "
            "time. Use a shorter period."
        )
    if all(map(math.isnan, values)):
        raise InputError("There is not one price among these.")
    if any(abs(value) > _HIGHEST_PRICE for value in values):
        raise InputError(f"A price is beyond ±{_HIGHEST_PRICE:g} per MWh. Check the unit.")
    if step.nanos or not 1 <= step.seconds <= 366 * _DAY_S:
        raise InputError("The step of the prices must be whole seconds, and at most a year.")
    if start.nanos or not 0 < start.seconds <= _YEAR_2200_S - len(values) * step.seconds:
        raise InputError("The prices must begin on a whole second, and lie between 1970 and 2200.")
    if not re.fullmatch("([A-Z]{3})?", message.currency):
        raise InputError("The currency must be a code like EUR, or empty.")
    if len(message.source) > LONGEST_SOURCE or not message.source.isprintable():
        raise InputError(f"The source has at most {LONGEST_SOURCE} printable characters.")
