"""The series of a study as protobuf messages, and back."""

from collections.abc import Iterable, Mapping
from datetime import UTC, timedelta

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.series.series import Prices, Series, instant
from h2twin.v1.study_pb2 import KeyedSeries, StudySeries

MOST_VALUES = 2_000_000
SHORTEST_STEP, LONGEST_STEP = timedelta(seconds=1), timedelta(days=366)
LARGEST_VALUE = 1e12
"""Far beyond any price, and still safe to square."""


def message_of(series: Series) -> StudySeries:
    message = StudySeries(
        values=series.values.tolist(),
        timezone=series.timezone,
        name=series.name,
        notes=series.notes,
        currency=series.currency if isinstance(series, Prices) else None,
        synthetic=isinstance(series, Prices) and series.synthetic,
    )
    message.start_time.FromDatetime(series.start)
    message.step.FromTimedelta(series.step)
    return message


def series_of(message: StudySeries, field: str) -> Prices:
    if not (message.HasField("start_time") and message.HasField("step") and message.values):
        raise InputError(f"{field} needs a start_time, a step and values.")
    values = np.array(message.values)
    if len(values) > MOST_VALUES or (np.abs(values) > LARGEST_VALUE).any():
        raise InputError(f"{field} takes {MOST_VALUES:,} values at most, to ±{LARGEST_VALUE:g}.")
    try:
        step = message.step.ToTimedelta()
        if not SHORTEST_STEP <= step <= LONGEST_STEP:
            raise InputError("The step must be between 1 second and 1 year.")
        series = Prices(
            instant(message.start_time.ToDatetime(UTC), "UTC"),
            step,
            values,
            Plant._exists(message.timezone or "UTC"),
            message.name,
            message.currency or None,
            message.synthetic,
            notes=tuple(message.notes),
        )
        instant(series.end, "UTC")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{field}: {error}") from None
    return series


def keyed_messages(series: Mapping[str, Series]) -> list[KeyedSeries]:
    return [KeyedSeries(key=key, series=message_of(each)) for key, each in series.items()]


def keyed_series(messages: Iterable[KeyedSeries]) -> dict[str, Series]:
    series: dict[str, Series] = {}
    for each in messages:
        field = f"series[{each.key[:60]!r}]"
        if each.key in series:
            raise InputError(f"{field} is given twice.")
        series[each.key] = series_of(each.series, field)
    return series
