"""The prices and series that a site is sized for, and how they stand for a year."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.assets.context import Horizon
from h2twin.assets.grid import GRID, PEAK_CHARGE
from h2twin.plant import Plant
from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Prices, Series, instant

SHORTEST_YEAR = 360 / 365


@dataclass(frozen=True, eq=False)
class Period:
    plant: Plant
    """As its file states it."""
    prices: Prices
    profiles: Mapping[str, Series]
    """What its files hold."""

    @property
    def days(self) -> float:
        return len(self.prices) * self.prices.step / timedelta(days=1)

    @property
    def years(self) -> float:
        """Whole years count as such, with or without their leap days."""
        whole, rest = divmod(self.days, 365)
        return whole if rest <= math.ceil(whole / 4) else self.days / 365

    @property
    def is_short(self) -> bool:
        return self.years < SHORTEST_YEAR

    def sample(self, days: int) -> list[Self]:
        """Evenly spread runs of about a week, with no more than so many days in all. Empty if that
        is not much less than the whole."""
        if days > self.days / 2:
            return []
        runs, zone = max(1, days // 7), self.plant.timezone
        length, first = days // runs, self.prices.start.astimezone(ZoneInfo(zone)).date()
        middles = ((number + 0.5) * self.days / runs for number in range(runs))
        begins = (first + timedelta(math.ceil(middle - length / 2)) for middle in middles)
        return [
            replace(self, prices=self.prices.between(day, day + timedelta(length), zone))
            for day in begins
        ]

    def problem(self, plant: Plant, origins: Mapping[str, str] = {}) -> Problem:
        """What `schedule` is asked for a resized plant. A file's values grow with their `scale`."""
        stated, assets, profiles = inputs_of(self.plant), self.plant.assets, {}
        for key, each in inputs_of(plant).items():
            origin = origins.get(each.asset, each.asset)
            if series := self.profiles.get(source := assets[origin].series_key(origin, each.key)):
                before, after = stated[source].table, each.table
                factor = after.scale / before.scale if after and before and before.scale else 1.0
                profiles[key] = replace(series, values=series.values * factor)
        return Problem.of(plant, self.prices, profiles=profiles)

    def prorated(self, plant: Plant, origins: Mapping[str, str] = {}) -> Problem:
        """Likewise, with costs that may be scaled to a year: part of a month bears its share of
        the peak charge, and a short period has no peak that is already paid for."""
        if self.is_short:
            plant = plant.with_assets({GRID: plant.grid.model_copy(update={"peak_so_far_mw": 0.0})})
        problem = self.problem(plant, origins)
        charge = Horizon(problem, GRID).value(PEAK_CHARGE)
        if not charge.any():
            return problem
        shares = np.ones(len(problem))
        for first, end in problem.months:
            begins = problem.local_times[first].date().replace(day=1)
            ends = (begins + timedelta(31)).replace(day=1)
            month = instant(ends, plant.timezone) - instant(begins, plant.timezone)
            shares[first:end] = (end - first) * problem.step / month
        prorated = Series(problem.start, problem.step, charge * shares)
        key = plant.grid.series_key(GRID, PEAK_CHARGE)
        return replace(problem, series={**problem.series, key: prorated})
