"""Synthetic prices and wind from one seeded, made-up weather. They are not market data.

Every value is a function of the seed, the time zone, the step and its own instant, so windows
that overlap agree and a series can be extended for ever.
"""

import os
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import InputError
from h2twin.series.export import write_series
from h2twin.series.series import Floats, Prices, Series, When, instant

_HOURS_PER_YEAR = 8765.82
_LATITUDE_RAD = np.radians(52)
_WIND, _GUSTS, _CLOUD, _FUEL, _BIDS = range(5)
_ORDERS = 100


def synthetic_prices(
    start: When,
    days: int,
    *,
    step_minutes: int = 60,
    seed: int = 0,
    timezone: str = "Europe/Amsterdam",
) -> Prices:
    """Prices in EUR/MWh for `days` calendar days, set by the demand that wind and sun leave."""
    first, step, hours = _grid(start, days, step_minutes, timezone)
    local = hours + _offsets_h(hours, timezone)
    residual = _demand(local) - 0.42 * _wind(hours, seed) - 0.72 * _sun(local, seed)
    fuel = 1 + 0.12 * _noise(hours / 500, seed, _FUEL)
    thermal = 98 * (1 - np.exp(-3.2 * np.maximum(residual - 0.08, 0)))
    scarcity = 620 * np.maximum(residual - 0.58, 0) ** 2
    surplus = 190 * np.minimum(residual - 0.08, 0)
    price = fuel * (thermal + scarcity) + surplus + 3.5 * _noise(hours * 1.3, seed, _BIDS)
    values = price.round(2) + 0.0
    return Prices(first, step, values, timezone, "synthetic", currency="EUR", synthetic=True)


def synthetic_wind(
    start: When,
    days: int,
    *,
    step_minutes: int = 60,
    seed: int = 0,
    timezone: str = "Europe/Amsterdam",
) -> Series:
    """A wind farm's capacity factor, in the weather that sets the prices of the same seed."""
    first, step, hours = _grid(start, days, step_minutes, timezone)
    return Series(first, step, _wind(hours, seed).round(4), timezone, "synthetic wind")


def synthetic_nominations(
    start: When, days: int, *, seed: int = 0, timezone: str = "Europe/Amsterdam"
) -> Series:
    """What a factory orders for each hour, in kg/h: from 20 to 55, and most on working days."""
    first, step, hours = _grid(start, days, 60, timezone)
    demand = _demand(hours + _offsets_h(hours, timezone))
    rate = 50 * demand * (1 + 0.1 * _noise(hours / 9, seed, _ORDERS))
    return Series(first, step, rate.clip(20, 55).round(1), timezone, "synthetic nominations")


def write_synthetic(path: str | os.PathLike[str], series: Series) -> None:
    """Write generated prices or capacity factors as a CSV whose first line calls it synthetic."""
    if isinstance(series, Prices):
        write_series(path, replace(series, synthetic=True))
    else:
        write_series(path, series, "capacity_factor", "Synthetic capacity factors. Not measured.")


def _grid(
    start: When, days: int, step_minutes: int, timezone: str
) -> tuple[datetime, timedelta, Floats]:
    """The first start, the step, and the middle of each interval in hours since 1970."""
    if not 1 <= days <= 36_600 or step_minutes < 1:
        raise InputError("A synthetic series needs 1 to 36,600 days and a step of 1 min or more.")
    first, step = instant(start, timezone), timedelta(minutes=step_minutes)
    last = instant(first.astimezone(ZoneInfo(timezone)) + timedelta(days=days), timezone)
    middles = np.arange(-((first - last) // step)) + 0.5
    return first, step, (first.timestamp() + middles * step.total_seconds()) / 3600


def _offsets_h(hours: Floats, timezone: str) -> Floats:
    zone = ZoneInfo(timezone)
    whole, index = np.unique(np.floor(hours), return_inverse=True)
    offsets = [datetime.fromtimestamp(hour * 3600, zone).utcoffset() for hour in whole]
    return np.array([(offset or timedelta()) / timedelta(hours=1) for offset in offsets])[index]


def _winter(hours: Floats) -> Floats:
    """1 at the turn of the year, −1 at midsummer."""
    return np.cos(2 * np.pi * (hours + 240) / _HOURS_PER_YEAR)


def _demand(local_hours: Floats) -> Floats:
    """As a share of the peak: low at night and at weekends, high at breakfast and supper."""
    clock = [0, 3, 5, 8, 11, 15, 19, 22, 24]
    shape = [0.63, 0.56, 0.59, 0.88, 0.85, 0.81, 0.95, 0.76, 0.63]
    weekend = (local_hours // 24 + 3) % 7 >= 5
    daily = np.interp(local_hours % 24, clock, shape)
    return np.where(weekend, 0.28 + 0.52 * daily, daily) * (1 + 0.07 * _winter(local_hours))


def _wind(hours: Floats, seed: int) -> Floats:
    weather = 0.9 * _noise(hours / 40, seed, _WIND) + 0.35 * _noise(hours / 6, seed, _GUSTS)
    speed_m_per_s = 7.6 + 1.1 * _winter(hours) + 3.4 * weather
    factor: Floats = 0.95 / (1 + np.exp(-0.65 * (speed_m_per_s - 8.6)))
    return factor


def _sun(local_hours: Floats, seed: int) -> Floats:
    declination = -np.radians(23.44) * _winter(local_hours)
    hour_angle = 2 * np.pi * (local_hours % 24 - 13) / 24
    height = np.sin(_LATITUDE_RAD) * np.sin(declination)
    height += np.cos(_LATITUDE_RAD) * np.cos(declination) * np.cos(hour_angle)
    clearness = np.clip(0.78 + 0.25 * _noise(local_hours / 20, seed, _CLOUD), 0.2, 1.05)
    sun: Floats = np.maximum(height, 0) * clearness
    return sun


def _noise(position: Floats, seed: int, stream: int) -> Floats:
    """Smooth noise of unit variance, independent from one whole position to the next."""
    knot = np.floor(position)
    angle = np.pi / 2 * (position - knot)
    before, after = _normal(knot, seed, stream), _normal(knot + 1, seed, stream)
    return np.cos(angle) * before + np.sin(angle) * after


def _normal(knots: Floats, seed: int, stream: int) -> Floats:
    """One standard normal draw per knot, the same whichever other knots are asked for."""
    blocks, places = np.divmod(knots.astype(np.int64) + 2**40, 1024)
    wanted, index = np.unique(blocks, return_inverse=True)
    generators = [np.random.default_rng([seed % 2**64, stream, block]) for block in wanted.tolist()]
    return np.array([generator.standard_normal(1024) for generator in generators])[index, places]


_YEAR_DAYS, _WARMEST_DAY, _WARMEST_HOUR, _BUSIEST_HOUR = 365.2425, 205, 16, 14
_SEASON_K, _DAY_K, _WEATHER_K = 9.5, 5.5, 2.0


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
