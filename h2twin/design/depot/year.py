"""The prices and the weather that a depot is sized for."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self

import numpy as np

from h2twin.clustering.days import PRICE, Days
from h2twin.design.calendar import Calendar, whole_days
from h2twin.design.depot.plant_file import Sizes, plant_text
from h2twin.design.depot.site import SizedSite, factor_key
from h2twin.design.depot.study import DepotStudy, RenewableOffer
from h2twin.design.study import Inputs
from h2twin.errors import InputError
from h2twin.plant import parse_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import MOST_STEPS
from h2twin.series.profiles import read_profile, typical_year
from h2twin.series.series import Prices, Series
from h2twin.series.synthetic import synthetic_wind


def gather(study: DepotStudy, inputs: Inputs) -> Inputs:
    """Each renewable's capacity factors, on the steps of the prices."""
    assert inputs.prices is not None
    series, notes = {}, list(inputs.notes)
    for name, offer in study.renewable.items():
        try:
            series[name] = _factors(offer, inputs.prices)
        except InputError as error:
            raise InputError(f"renewable.{name}.profile: {error}") from None
        notes += series[name].notes
    return replace(inputs, series=series, notes=tuple(notes))


def _factors(offer: RenewableOffer, prices: Prices) -> Series:
    if offer.profile is None:
        made = synthetic_wind(prices.start, (prices.end - prices.start).days + 2)
        return made.on_grid(prices.start, prices.step, len(prices))
    read = read_profile(
        offer.profile, column=offer.column, timezone=offer.timezone, rated=offer.rated
    )
    lay_out = typical_year if offer.typical_year else Series.on_grid
    factors = lay_out(read, prices.start, prices.step, len(prices))
    lacking = np.isnan(factors.values) & ~np.isnan(prices.values)
    # A year in UTC and a local one differ by some hours, which cost only the day at that end.
    if int(lacking.sum()) * prices.step >= timedelta(days=1):
        advice = "" if offer.typical_year else " To use another year's, set typical_year = true."
        raise InputError(f"It has no values for {lacking.mean():.0%} of the prices' steps.{advice}")
    return factors


@dataclass(frozen=True, eq=False)
class Year:
    """One year, or any other run of whole days."""

    study: DepotStudy
    days: Days

    @classmethod
    def of(cls, study: DepotStudy, inputs: Inputs) -> Self:
        assert inputs.prices is not None
        if lacking := sorted(study.renewable.keys() - inputs.series.keys()):
            raise InputError(f"There are no capacity factors for renewable.{lacking[0]}.")
        if study.step_minutes is not None:
            prices, step = inputs.prices, timedelta(minutes=study.step_minutes)
            midnight = whole_days(study, inputs).start
            means = prices.on_grid(midnight, step, (prices.end - midnight) // step)
            inputs = replace(inputs, prices=means)
        factors = {factor_key(name): inputs.series[name] for name in study.renewable}
        days = whole_days(study, inputs, factors)
        if len(days.day) > (most := MOST_STEPS // len(study.electrolyzer)):
            raise InputError(
                f"This study takes at most {most:,} steps, not {len(days.day):,}. Choose dates "
                "(--from, --to), or longer steps with step_minutes in the study."
            )
        return cls(study, days)

    def problem(self, sizes: Sizes) -> Problem:
        """What `schedule` is asked when it is given the design's plant file."""
        days = self.days
        plant = parse_plant(plant_text(self.study, sizes, days.timezone), "The design")
        profiles = {
            name: Series(days.start, days.step, days.values[factor_key(name)])
            for name in plant.renewable
        }
        prices = Prices(days.start, days.step, days.values[PRICE], days.timezone)
        return Problem.of(plant, prices, profiles=profiles)

    def site(self, calendar: Calendar | None = None, *, commitment: bool) -> SizedSite:
        reference = self.problem(dict.fromkeys(self.study.offers, 1.0))
        calendar = Calendar(self.days) if calendar is None else calendar
        return SizedSite(self.study, calendar, reference, commitment=commitment)
