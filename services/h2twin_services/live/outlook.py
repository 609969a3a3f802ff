"""The prices and the weather ahead of a rolling plan."""

import hashlib
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Protocol

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling import forecast
from h2twin.scheduling.inputs import inputs_of, load_profiles
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Flags, Prices, Series, instant
from h2twin.series.synthetic import synthetic_prices
from h2twin_edge.clock import HOUR, as_datetime, nanoseconds

_PROFILE_SPAN = timedelta(days=60)
"""Profiles are read for this long at a time, and not for each plan."""
_FOR_EVER_H = 1e6
_PUBLISHED = timedelta(hours=36)
"""Day-ahead prices reach this far at most. A shorter horizon still learns from them."""
_STOCK_SPAN = timedelta(days=7)
"""What is left in the tanks is valued at the newest prices of this long a time."""


class PriceSource(Protocol):
    @property
    def origin(self) -> datetime:
        """The start of the first step that it has, or of any if it has no first."""

    @property
    def step(self) -> timedelta: ...

    @property
    def synthetic(self) -> bool: ...

    @property
    def edition(self) -> str:
        """It changes when its prices do."""

    @property
    def advice(self) -> str:
        """What the user can do when it runs out."""

    def steps(self, start: datetime, count: int) -> Prices:
        """With a gap wherever it has no price."""

    def suppliers(self, start: datetime, count: int) -> list[str]:
        """The names of the files and feeds that those steps' prices come from."""


class MadeUpPrices:
    step = timedelta(hours=1)
    synthetic = True
    advice = ""
    edition = "synthetic"

    def __init__(self, plant: Plant, seed: int) -> None:
        self.origin = instant("2020-01-01", plant.timezone)
        self._plant, self._seed = plant, seed

    def steps(self, start: datetime, count: int) -> Prices:
        zone = self._plant.timezone
        prices = synthetic_prices(start, count // 24 + 2, seed=self._seed, timezone=zone)
        return replace(prices, values=prices.values[:count], currency=self._plant.currency)

    def suppliers(self, start: datetime, count: int) -> list[str]:
        return ["synthetic prices"]


class PriceFile:
    """Read again when it changes, so that it can be extended while the plant runs."""

    def __init__(
        self,
        path: Path,
        read: Callable[[Path], Prices],
        warn: Callable[[str], None],
        step: timedelta | None = None,
    ) -> None:
        self._path, self._read, self._warn = path, read, warn
        self._version = _version(path)
        self._prices = read(path)
        self.origin, self.step = self._prices.start, step or self._prices.step
        self.synthetic = self._prices.synthetic
        self.advice = f"Add later prices to {path}; it is read again when it changes."

    @property
    def edition(self) -> str:
        prices = self._current()
        digest = hashlib.sha256(f"{prices.start} {prices.step}".encode() + prices.values.tobytes())
        return digest.hexdigest()

    def _current(self) -> Prices:
        if (version := _version(self._path)) != self._version:
            self._version = version
            try:
                self._prices = self._read(self._path)
            except InputError as error:
                self._warn(f"{error} The prices read earlier stay in use.")
        return self._prices

    def steps(self, start: datetime, count: int) -> Prices:
        return self._current().on_grid(start, self.step, count)

    def suppliers(self, start: datetime, count: int) -> list[str]:
        return [] if np.isnan(self.steps(start, count).values).all() else [self._path.name]


class NoFile:
    """For a plant whose prices all come from feeds."""

    synthetic = False
    advice = ""
    edition = "none"

    def __init__(self, plant: Plant, step: timedelta) -> None:
        self.origin, self.step = instant("2020-01-01", plant.timezone), step

    def steps(self, start: datetime, count: int) -> Prices:
        return Prices(start, self.step, np.full(count, np.nan))

    def suppliers(self, start: datetime, count: int) -> list[str]:
        return []


@dataclass(frozen=True)
class Sight:
    """The prices from a plan's first step to its horizon."""

    prices: Prices
    """The published ones, else the forecast. Zeros, if there is nothing to forecast from."""
    is_published: Flags
    has_forecast: bool
    history: Prices
    """All that is published, from some weeks back to the horizon, or to the end of tomorrow."""
    sources: Sequence[str]

    @property
    def published_until_ns(self) -> int:
        """The start of the first step without a published price."""
        steps = int(np.append(self.is_published, False).argmin())
        return nanoseconds(self.prices.start + steps * self.prices.step)


class Outlook:
    def __init__(
        self,
        plant: Plant,
        source: PriceSource,
        horizon: timedelta,
        end_ns: int | None,
        *,
        is_fed: bool = False,
    ) -> None:
        """`is_fed`: more prices will come by themselves."""
        self.source, self.is_fed = source, is_fed
        self.step_ns = nanoseconds(source.step)
        self._plant, self._end_ns = plant, end_ns
        self._most_steps = math.ceil(horizon / source.step)
        self._profiles: dict[str, Series] = {}
        self._versions: list[tuple[int, int] | None] = []
        self._read_until = datetime.min.replace(tzinfo=UTC)

    def step_start_ns(self, time_ns: int) -> int:
        return time_ns - (time_ns - nanoseconds(self.source.origin)) % self.step_ns

    def price(self, time_ns: int) -> float | None:
        """The published one."""
        price = float(self.source.steps(as_datetime(self.step_start_ns(time_ns)), 1).values[0])
        return None if math.isnan(price) else price

    def has_price(self, time_ns: int) -> bool:
        return self.price(time_ns) is not None

    def wanted_steps(self, start_ns: int) -> int:
        if self._end_ns is None:
            return self._most_steps
        return min(self._most_steps, -((start_ns - self._end_ns) // self.step_ns))

    def sight(self, start_ns: int) -> Sight:
        start, step, count = as_datetime(start_ns), self.source.step, self.wanted_steps(start_ns)
        back = forecast.MEMORY // step + 1
        history = self.source.steps(start - back * step, back + max(count, _PUBLISHED // step))
        prices, sources = self.source.steps(start, count), self.source.suppliers(start, count)
        is_published = ~np.isnan(prices.values)
        has_forecast = not (is_published.all() or np.isnan(history.values).all())
        if has_forecast:
            prices = forecast.continued(history, start, count, self._plant.timezone)
        prices = replace(prices, values=np.nan_to_num(prices.values))
        return Sight(prices, is_published, has_forecast, history, sources)

    def beyond_h(self, problem: Problem) -> float | None:
        """How long the plant goes on after this plan. None where the plan reaches the end."""
        if self._end_ns is None:
            return _FOR_EVER_H
        left_ns = self._end_ns - nanoseconds(problem.start + len(problem) * problem.step)
        return left_ns / HOUR if left_ns > 0 else None

    def stock_value_per_kg(self, problem: Problem, sight: Sight) -> float | None:
        """After this plan. None where it reaches the end: there the final levels hold."""
        if self.beyond_h(problem) is None:
            return None
        history = sight.history
        recent = history.values[~np.isnan(history.values)][-math.ceil(_STOCK_SPAN / problem.step) :]
        return forecast.stock_value_per_kg(problem.plant, replace(history, values=recent), problem)

    def problem(
        self,
        prices: Prices,
        state: PlantState,
        plant: Plant | None = None,
        *,
        patched: bool = False,
    ) -> Problem:
        """It ends where a series does. `patched`: beyond its end, a value stays as it was and wind
        or sun give nothing. `plant` is another version of the model."""
        profiles = self._current_profiles(prices)
        if patched:
            inputs = inputs_of(self._plant)
            profiles = {k: _patched(p, prices, inputs[k].input.lapses) for k, p in profiles.items()}
        for profile in profiles.values():
            values = profile.on_grid(prices.start, prices.step, len(prices)).values
            known = int(np.isnan(np.append(values, np.nan)).argmax())
            prices = replace(prices, values=prices.values[: known or None])
        return Problem.of(plant or self._plant, prices, state=state, profiles=profiles)

    def _current_profiles(self, prices: Prices) -> dict[str, Series]:
        """Files are read again when they change. One that has become unreadable raises, so that the
        plan in force goes on and people are told."""
        files = [Path(each.file) for each in inputs_of(self._plant).values() if each.file]
        versions = [_version(file) for file in files]
        if versions != self._versions or prices.end + timedelta(days=2) > self._read_until:
            ahead = replace(prices, values=np.zeros(len(prices) + _PROFILE_SPAN // prices.step))
            self._profiles = load_profiles(self._plant, ahead)
            self._versions, self._read_until = versions, ahead.end
        return self._profiles


def _version(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None


def _patched(profile: Series, prices: Prices, lapses: bool) -> Series:
    beyond = max(0, -((profile.end - prices.end) // profile.step))
    values = np.append(profile.values, np.full(beyond, np.nan))
    if lapses:
        return replace(profile, values=np.nan_to_num(values))
    last_known = np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))
    return replace(profile, values=values[last_known])
