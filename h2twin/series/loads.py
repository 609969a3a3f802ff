"""A site's loads and weather: a column of a file, or synthetic."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import InputError
from h2twin.series.choices import Choices, pick
from h2twin.series.grid import to_series
from h2twin.series.series import Floats, Series
from h2twin.series.tables import read_tables
from h2twin.series.tables.numbers import numbers
from h2twin.series.timed import read_timed

_YEAR_DAYS, _WARMEST_DAY, _WARMEST_HOUR, _BUSIEST_HOUR = 365.2425, 205, 16, 14
_SEASON_K, _DAY_K, _WEATHER_K = 9.5, 5.5, 2.0


def read_column(path: str, column: str | None, timezone: str) -> Series:
    """One column of a table that has times, as it stands."""
    notes: list[str] = []
    offered = [(t, c) for t in read_timed(path, [], None, notes) for c in t.value_columns()]
    if not offered:
        raise InputError(f"{path} has times, but no column of numbers beside them.")
    name = pick(path, "column", column, [each.name for _, each in offered], "column")
    choices = Choices(timezone=timezone)
    parts = [table.rows(each, choices, notes) for table, each in offered if each.name == name]
    return to_series(path, parts, name, None, notes)


def read_untimed_column(path: str, column: str | None, start: datetime, step: timedelta) -> Series:
    """One column of a table whose rows follow each other from `start`."""
    offered = [(table, each) for table in read_tables(path) for each in table.columns]
    if not offered:
        raise InputError(f"{path} holds no table of numbers.")
    name = pick(path, "column", column, [each.name for _, each in offered], "column")
    table, found = next(pair for pair in offered if pair[1].name == name)
    return Series(start, step, numbers(table, found), name=name)


def synthetic_loads(
    start: datetime, step: timedelta, count: int, timezone: str, seed: int
) -> dict[str, Floats]:
    """A campus in a warm climate: `warmth_k` about zero, and the loads as shares of their means.

    Each value depends only on its time and the seed, so overlapping plans agree.
    """
    zone = ZoneInfo(timezone)
    times = [(start + (index + 0.5) * step).astimezone(zone) for index in range(count)]
    days = np.array([time.timestamp() for time in times]) / 86_400
    hours = np.array([time.hour + time.minute / 60 for time in times])
    is_weekday = np.array([time.weekday() < 5 for time in times])
    random = np.random.default_rng(seed)
    periods, phases = random.uniform(3, 17, 8), random.uniform(0, 2 * np.pi, 8)
    weather = np.sin(2 * np.pi * days[:, None] / periods + phases).sum(axis=1) / 2
    warmth_k = (
        _SEASON_K * np.cos(2 * np.pi * (days - _WARMEST_DAY) / _YEAR_DAYS)
        + _DAY_K * np.cos(2 * np.pi * (hours - _WARMEST_HOUR) / 24)
        + _WEATHER_K * weather
    )
    busy = np.cos(2 * np.pi * (hours - _BUSIEST_HOUR) / 24) * np.where(is_weekday, 1.0, 0.5)
    return {
        "warmth_k": warmth_k,
        "power_mw": 1 + 0.1 * busy + 0.04 * (is_weekday - 5 / 7),
        "steam_kg_per_s": np.maximum(1 - 0.03 * warmth_k, 0.3),
        "cooling_mw": np.maximum(1 + 0.05 * warmth_k, 0.1),
    }
