"""Everything that a schedule depends on, checked and laid on the steps of the price series."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.assets.asset import Asset
from h2twin.assets.buses import BusInUse
from h2twin.assets.context import Horizon
from h2twin.assets.grid import GRID, Grid
from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.inputs import refuse_gaps, series_for, steps_to_midnight
from h2twin.scheduling.released import ReleasedMembers
from h2twin.series.series import Floats, Prices, Series, instant, local_label

T = TypeVar("T")


class Day(NamedTuple):
    """The steps `first` to `end`, exclusive, that begin on one local date."""

    date: date
    first: int
    end: int
    length_h: float
    """Of the whole day: 23, 24 or 25."""
    passed_h: float
    """Before `first`."""


@dataclass(frozen=True, eq=False)
class Problem(ReleasedMembers):
    plant: Plant
    state: PlantState
    start: datetime
    step: timedelta
    price: Floats
    deviation_price: Floats
    """For power beyond the position. Without a position, the same as `price`."""
    position_mw: Floats | None
    series: Mapping[str, Series] = field(default_factory=dict)
    """The values that vary, by `Asset.series_key`. They have the problem's step, and may reach
    beyond its steps."""
    deviation_fee_per_mwh: Floats | None = None
    """Paid on each MWh that differs from the position, either way."""
    stock_value_per_kg: float | None = None
    """What hydrogen left in the tanks is worth. It takes the place of their final levels."""
    beyond_h: float | None = None
    """How long operation goes on after the last step, if other plans are to follow. A monthly
    peak then serves those too, and only a share of its charge falls on this plan."""

    @classmethod
    def of(
        cls,
        plant: Plant,
        prices: Prices,
        *,
        state: PlantState | None = None,
        profiles: Mapping[str, Series] | None = None,
        position: Series | None = None,
        deviation_prices: Prices | None = None,
        deviation_fees: Series | None = None,
        stock_value_per_kg: float | None = None,
    ) -> Self:
        """Most arguments are those of `schedule`. A gap in any series is refused."""

        def on_steps(series: Series, what: str) -> Floats:
            aligned = series.on_grid(prices.start, prices.step, len(prices))
            refuse_gaps(aligned, what, plant.timezone)
            return aligned.values

        if not len(prices):
            raise InputError("There are no prices to plan with.")
        refuse_gaps(prices, "prices", plant.timezone, " Choose other dates, or fill the gap.")
        if (position is None) != (deviation_prices is None):
            raise InputError(
                "A position (--position) and the prices for deviations from it "
                "(--deviation-prices) go together."
            )
        fee = None if deviation_fees is None else on_steps(deviation_fees, "deviation fees")
        if fee is not None and (position is None or fee.min() < 0):
            raise InputError("Deviation fees need a position, and cannot be negative.")
        if stock_value_per_kg is not None and not abs(stock_value_per_kg) < 1e9:
            raise InputError(f"The stock's value must be a price; got {stock_value_per_kg:g}.")
        return cls(
            plant=plant,
            state=plant.complete_state(state),
            start=prices.start,
            step=prices.step,
            price=prices.values,
            deviation_price=(
                prices.values
                if deviation_prices is None
                else on_steps(deviation_prices, "deviation prices")
            ),
            position_mw=None if position is None else on_steps(position, "values in the position"),
            series=series_for(plant, prices, profiles or {}),
            deviation_fee_per_mwh=fee,
            stock_value_per_kg=stock_value_per_kg,
        )

    def part(self, first: int, end: int, state: PlantState) -> Self:
        """These steps, begun in this state."""
        steps, fee = slice(first, end), self.deviation_fee_per_mwh
        return replace(
            self,
            state=state,
            start=self.start + first * self.step,
            price=self.price[steps],
            deviation_price=self.deviation_price[steps],
            position_mw=None if self.position_mw is None else self.position_mw[steps],
            deviation_fee_per_mwh=None if fee is None else fee[steps],
        )

    @cached_property
    def assets(self) -> dict[str, Asset]:
        return self.plant.assets

    @cached_property
    def buses(self) -> dict[str, BusInUse]:
        return self.plant.buses

    @cached_property
    def grid(self) -> Grid:
        grid = self.assets[GRID]
        assert isinstance(grid, Grid)
        return grid

    @cached_property
    def _results(self) -> dict[str, Any]:
        return {}

    def once(self, key: str, work: Callable[[], T]) -> T:
        """For what an asset works out from the problem and needs more than once."""
        if key not in self._results:
            self._results[key] = work()
        result: T = self._results[key]
        return result

    def __len__(self) -> int:
        return len(self.price)

    @property
    def step_h(self) -> float:
        return self.step / timedelta(hours=1)

    def label(self, step: int) -> str:
        """The local time at which a step begins."""
        return local_label(self.start + step * self.step, self.plant.timezone)

    @cached_property
    def local_times(self) -> list[datetime]:
        zone = ZoneInfo(self.plant.timezone)
        return [(self.start + step * self.step).astimezone(zone) for step in range(len(self))]

    @cached_property
    def days(self) -> list[Day]:
        days, first, hour = [], 0, timedelta(hours=1)
        for day, times in groupby(self.local_times, datetime.date):
            begins, ends = (instant(day + timedelta(n), self.plant.timezone) for n in (0, 1))
            end = first + len(list(times))
            passed_h = (self.start + first * self.step - begins) / hour
            days.append(Day(day, first, end, (ends - begins) / hour, passed_h))
            first = end
        return days

    def day_under_way(self, steps: int) -> Day | None:
        """After so many steps; None at midnight."""
        day = next(day for day in self.days if steps <= day.end)
        return (
            None if day.passed_h + (steps - day.first) * self.step_h > day.length_h - 1e-6 else day
        )

    @cached_property
    def steps_to_midnight(self) -> tuple[int, int]:
        return steps_to_midnight(self.start, self.step, len(self), self.plant.timezone)

    @cached_property
    def months(self) -> list[tuple[int, int]]:
        """The first step of each local month, and the end."""
        groups = (list(days) for _, days in groupby(self.days, lambda day: day.date.month))
        return [(days[0].first, days[-1].end) for days in groups]

    @property
    def month_left_h(self) -> float:
        """Of the last step's month, after that step."""
        first = (self.days[-1].date.replace(day=1) + timedelta(31)).replace(day=1)
        left = instant(first, self.plant.timezone) - self.start - len(self) * self.step
        return max(0.0, left / timedelta(hours=1))

    @cached_property
    def free_mw(self) -> dict[str, Floats]:
        """Own power that costs nothing and may be curtailed, by asset."""
        found = ((name, each.free_mw(Horizon(self, name))) for name, each in self.assets.items())
        return {name: power for name, power in found if power is not None}

    @property
    def total_free_mw(self) -> Floats:
        return sum(self.free_mw.values(), np.zeros(len(self)))

    @cached_property
    def grid_limits_mw(self) -> tuple[Floats, Floats]:
        """The most that is fed in, and the most that is drawn."""
        return self.grid.limits_mw(Horizon(self, GRID))

    @cached_property
    def tariff_per_mwh(self) -> Floats:
        return self.grid.tariff(Horizon(self, GRID))

    @property
    def import_price(self) -> Floats:
        """What one more MWh drawn costs."""
        return self.deviation_price + self.tariff_per_mwh

    @property
    def export_price(self) -> Floats:
        """What one more MWh fed in earns."""
        return self.deviation_price - Horizon(self, GRID).value("export_fee_per_mwh")


def currency_notes(plant: Plant, *series: Prices | None) -> tuple[str, ...]:
    others = {prices.currency for prices in series if prices and prices.currency} - {plant.currency}
    return tuple(
        f"The prices are in {other} but the plant file is in {plant.currency}. "
        "Nothing is converted: the costs add both at one to one."
        for other in sorted(others)
    )
