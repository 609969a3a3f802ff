"""Everything that a schedule depends on, checked and laid on the steps of the price series."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.chp.emergency import Duty, duty
from h2twin.scheduling.chp.loads import PREFIX, check_load, load_series
from h2twin.scheduling.reserve_prices import RESERVE, reserve_series
from h2twin.series.series import Floats, Prices, Series, instant, local_label

if TYPE_CHECKING:
    from h2twin.scheduling.chp.region import Region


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
class Problem:
    plant: Plant
    state: PlantState
    start: datetime
    step: timedelta
    price: Floats
    deviation_price: Floats
    """For power beyond the position. Without a position, the same as `price`."""
    position_mw: Floats | None
    available_mw: Mapping[str, Floats]
    """Of each renewable."""
    loads: Mapping[str, Floats] = field(default_factory=dict)
    """Those of `[chp.loads]`, by key."""
    deviation_fee_per_mwh: Floats | None = None
    """Paid on each MWh that differs from the position, either way."""
    stock_value_per_kg: float | None = None
    """What hydrogen left in the tanks is worth. It takes the place of their final levels."""
    reserve_prices: Mapping[str, Floats] = field(default_factory=dict)
    """Per MW and hour, by the reserve's name."""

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

        def on_steps(series: Series, what: str, advice: str = "") -> Floats:
            aligned = series.on_grid(prices.start, prices.step, len(prices))
            _refuse_gaps(aligned, what, plant.timezone, advice)
            return aligned.values

        if not len(prices):
            raise InputError("There are no prices to plan with.")
        _refuse_gaps(prices, "prices", plant.timezone, " Choose other dates, or fill the gap.")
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
        profiles, loads = load_profiles(plant, prices, profiles), {}
        for key in load_series(plant, prices, profiles):
            name, advice = key.removeprefix(PREFIX), " For another year's, set typical_year = true."
            loads[name] = on_steps(profiles.pop(key), f"values of {key}", advice)
            check_load(name, loads[name])
        reserve_prices = {
            name: on_steps(profiles.pop(RESERVE + name), f"prices for {RESERVE}{name}")
            for name in plant.reserve
        }
        if unknown := sorted(set(profiles) - set(plant.renewable)):
            what = "load" if unknown[0].startswith(PREFIX) else "renewable"
            what = "reserve" if unknown[0].startswith(RESERVE) else what
            raise InputError(f"There is a profile for {unknown[0]!r}, but no such {what}.")
        available = {}
        for name, factors in profiles.items():
            advice = f" To use another year's weather, set renewable.{name}.typical_year = true."
            shares = on_steps(factors, f"values in the profile of {name!r}", advice)
            if shares.min() < 0 or shares.max() > 1 + 1e-6:
                raise InputError(f"The capacity factors of {name!r} must lie between 0 and 1.")
            available[name] = plant.renewable[name].capacity_mw * shares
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
            available_mw=available,
            loads=loads,
            deviation_fee_per_mwh=fee,
            stock_value_per_kg=stock_value_per_kg,
            reserve_prices=reserve_prices,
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
            available_mw={name: power[steps] for name, power in self.available_mw.items()},
            loads={name: load[steps] for name, load in self.loads.items()},
            deviation_fee_per_mwh=None if fee is None else fee[steps],
            reserve_prices={name: price[steps] for name, price in self.reserve_prices.items()},
        )

    def final_kg(self, storage: str) -> float:
        """The least level after the last step."""
        tank = self.plant.storage[storage]
        return tank.target_kg if self.stock_value_per_kg is None else tank.min_kg

    @cached_property
    def regions(self) -> "dict[str, Region]":
        """What each gas turbine of `[chp]` can make in each step."""
        from h2twin.scheduling.chp.region import region

        turbines = self.plant.chp.gas_turbine if self.plant.chp else {}
        return {name: region(unit, self.loads["ambient_c"]) for name, unit in turbines.items()}

    @cached_property
    def full_load(self) -> dict[str, Floats]:
        """The flows of each of them at its most power."""
        from h2twin.scheduling.chp.region import full_load

        if (chp := self.plant.chp) is None:
            return {}
        ambient_c, cop = self.loads["ambient_c"], chp.chiller_cop
        return {name: full_load(unit, ambient_c, cop) for name, unit in chp.gas_turbine.items()}

    @cached_property
    def duty(self) -> Duty:
        """That of emergency response service."""
        service = self.plant.chp.emergency if self.plant.chp else None
        return duty(service, self.plant.timezone, self.start, self.step, len(self))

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

    def due_kg(self, contract: str) -> Floats:
        """What a daily contract must get in each of `days`."""
        per_day = self.plant.contract[contract].kg_per_day or 0.0
        due = np.array([per_day * (d.end - d.first) * self.step_h / d.length_h for d in self.days])
        today = self.days[0]
        if today.passed_h > 0 and contract in self.state.delivered_today_kg:
            expected = per_day * today.passed_h / today.length_h
            due[0] = max(0.0, due[0] + expected - self.state.delivered_today_kg[contract])
        return due

    @cached_property
    def tariff_per_mwh(self) -> Floats:
        tariff = np.array(self.plant.grid.tariff_per_mwh)
        if len(tariff) == 1:
            return np.full(len(self), tariff[0])
        return tariff[[time.hour for time in self.local_times]]

    @property
    def import_price(self) -> Floats:
        """What one more MWh drawn costs."""
        return self.deviation_price + self.tariff_per_mwh

    @property
    def export_price(self) -> Floats:
        """What one more MWh fed in earns."""
        return self.deviation_price - self.plant.grid.export_fee_per_mwh


def load_profiles(
    plant: Plant, steps: Series, given: Mapping[str, Series] | None = None
) -> dict[str, Series]:
    """Each renewable's capacity factors, the loads of `[chp]` and the prices of reserve: those
    `given`, else from their files, for these steps."""
    profiles = dict(given or {})
    profiles |= load_series(plant, steps, profiles) | reserve_series(plant, steps, profiles)
    for name, source in plant.renewable.items():
        if name not in profiles:
            from h2twin.series.profiles import typical_year

            lay_out = typical_year if source.typical_year else Series.on_grid
            profiles[name] = lay_out(
                read_renewable(plant, name), steps.start, steps.step, len(steps)
            )
    return profiles


def read_renewable(plant: Plant, name: str) -> Series:
    from h2twin.series.profiles import read_profile

    source = plant.renewable[name]
    try:
        return read_profile(
            source.profile, column=source.column, timezone=source.timezone, rated=source.rated
        )
    except InputError as error:
        raise InputError(f"renewable.{name}.profile: {error}") from None


def currency_notes(plant: Plant, *series: Prices | None) -> tuple[str, ...]:
    others = {prices.currency for prices in series if prices and prices.currency} - {plant.currency}
    return tuple(
        f"The prices are in {other} but the plant file is in {plant.currency}. "
        "Nothing is converted: the costs add both at one to one."
        for other in sorted(others)
    )


def _refuse_gaps(series: Series, what: str, timezone: str, advice: str) -> None:
    if gaps := series.gaps():
        since, until = (local_label(edge, timezone) for edge in gaps[0])
        more = f", nor in {len(gaps) - 1} later stretches" if len(gaps) > 1 else ""
        raise InputError(f"There are no {what} from {since} to {until}{more}.{advice}")
