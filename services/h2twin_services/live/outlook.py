"""The prices and the weather ahead of a rolling plan."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Protocol

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.problem import Problem, load_profiles
from h2twin.series.series import Prices, Series, instant, local_label
from h2twin.series.synthetic import synthetic_prices
from h2twin_edge.clock import as_datetime, nanoseconds

_PROFILE_SPAN = timedelta(days=60)
"""Profiles are read for this long at a time, and not for each plan."""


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


class PriceFile:
    """Read again when it changes, so that it can be extended while the plant runs."""

    def __init__(
        self, path: Path, read: Callable[[Path], Prices], warn: Callable[[str], None]
    ) -> None:
        self._path, self._read, self._warn = path, read, warn
        self._version = self._current_version()
        self._prices = read(path)
        self.origin, self.step = self._prices.start, self._prices.step
        self.synthetic = self._prices.synthetic
        self.advice = f"Add later prices to {path}; it is read again when it changes."

    @property
    def edition(self) -> str:
        prices = self._prices
        digest = hashlib.sha256(f"{prices.start} {prices.step}".encode() + prices.values.tobytes())
        return digest.hexdigest()

    def _current_version(self) -> tuple[int, int] | None:
        with suppress(OSError):
            status = self._path.stat()
            return status.st_mtime_ns, status.st_size
        return None

    def steps(self, start: datetime, count: int) -> Prices:
        if (version := self._current_version()) != self._version:
            self._version = version
            try:
                self._prices = self._read(self._path)
            except InputError as error:
                self._warn(f"{error} The prices read earlier stay in use.")
        return self._prices.on_grid(start, self.step, count)


class NoPrices(InputError):
    """There is no price for the first step of the plan."""


class Outlook:
    def __init__(
        self, plant: Plant, source: PriceSource, horizon: timedelta, end_ns: int | None
    ) -> None:
        self.source = source
        self.step_ns = nanoseconds(source.step)
        self._plant, self._end_ns = plant, end_ns
        self._most_steps = math.ceil(horizon / source.step)
        self._profiles: dict[str, Series] = {}

    def step_start_ns(self, time_ns: int) -> int:
        return time_ns - (time_ns - nanoseconds(self.source.origin)) % self.step_ns

    def has_price(self, time_ns: int) -> bool:
        return not self.source.steps(as_datetime(self.step_start_ns(time_ns)), 1).gaps()

    def wanted_steps(self, start_ns: int) -> int:
        if self._end_ns is None:
            return self._most_steps
        return min(self._most_steps, -((start_ns - self._end_ns) // self.step_ns))

    def prices(self, start_ns: int) -> Prices:
        """From that step to the horizon, or to the first gap."""
        prices = self.source.steps(as_datetime(start_ns), self.wanted_steps(start_ns))
        known = int(np.isnan(np.append(prices.values, np.nan)).argmax())
        if not known:
            label = local_label(prices.start, self._plant.timezone)
            raise NoPrices(f"There is no price for {label}.")
        return replace(prices, values=prices.values[:known])

    def problem(self, prices: Prices, state: PlantState) -> Problem:
        if not self._profiles or any(p.end < prices.end for p in self._profiles.values()):
            ahead = np.zeros(len(prices) + _PROFILE_SPAN // prices.step)
            self._profiles = load_profiles(self._plant, replace(prices, values=ahead))
        return Problem.of(self._plant, prices, state=state, profiles=self._profiles)
