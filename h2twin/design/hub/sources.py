"""The study's files, and its tiers of electricity on one grid of steps."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from h2twin.design.hub.catalogue import read_catalogue
from h2twin.design.hub.problem import HOURS_PER_YEAR, Supply
from h2twin.design.hub.study import HubStudy
from h2twin.design.study import Inputs
from h2twin.errors import InputError
from h2twin.series.profiles import read_profile, typical_year
from h2twin.series.series import Prices, Series, local_label
from h2twin.series.synthetic import synthetic_wind

CATALOGUE = "catalogue"
SYNTHETIC_START = datetime(2025, 1, 1, tzinfo=UTC)
HOUR = timedelta(hours=1)
MOST_STEPS = 110_000


def gather(study: HubStudy, inputs: Inputs) -> Inputs:
    prices, notes = inputs.prices, list(inputs.notes)
    if prices is not None and not any(tier.market for tier in study.supply.values()):
        unused = "No tier has market = true, so the prices are not used."
        notes = [] if prices.synthetic and study.prices is None else [unused]
        # A priced study must have prices. These are never read, and call for no label.
        prices = Prices(SYNTHETIC_START, HOUR, np.zeros(1))
    series = {}
    for name, tier in study.supply.items():
        if tier.profile is not None:
            try:
                series[name] = read_profile(
                    tier.profile, column=tier.column, timezone=tier.timezone, rated=tier.rated
                )
            except InputError as error:
                raise InputError(f"supply.{name}.profile: {error}") from None
            notes += series[name].notes
    texts = {}
    if study.catalogue_file is not None:
        texts[CATALOGUE] = json.dumps(read_catalogue(study.catalogue_file, notes))
    return replace(inputs, prices=prices, series=series, texts=texts, notes=tuple(notes))


@dataclass(frozen=True, eq=False)
class Year:
    supply: Supply
    start: datetime | None
    """None if nothing varies, so that one step stands for the year."""
    step: timedelta
    """On the series' own clock, before any compression."""
    is_synthetic: bool
    notes: tuple[str, ...]


def year_of(study: HubStudy, inputs: Inputs, most_draw_mw: float) -> Year:
    """The first profile sets the dates; other series join it by month, day and hour."""
    series, notes, is_synthetic = dict[str, Series](), list[str](), False
    for name, tier in study.supply.items():
        if tier.profile is not None:
            if name not in inputs.series:
                raise InputError(f"supply.{name}.profile was not sent with the study.")
            series[f"supply.{name}"] = inputs.series[name]
        elif tier.synthetic_wind:
            series[f"supply.{name}"], is_synthetic = synthetic_wind(SYNTHETIC_START, 365), True
    if any(tier.market for tier in study.supply.values()):
        assert inputs.prices is not None
        series["the prices"] = inputs.prices
    series = _aligned(series, study.horizon.days, notes)
    first = next(iter(series.values()), None)
    ones = np.ones(len(first) if first else 1)

    available, prices = [], []
    for name, tier in study.supply.items():
        factor = series[f"supply.{name}"].values if f"supply.{name}" in series else ones
        limit_mw = most_draw_mw if tier.limit_mw is None else tier.limit_mw
        available.append(np.minimum(limit_mw * factor, most_draw_mw))
        market = series["the prices"].values if tier.market else 0.0
        prices.append(tier.price_per_mwh * ones + market)
    step = first.step if first else HOURS_PER_YEAR * HOUR
    if first and (days := len(first) * step / timedelta(days=1)) < 360:
        notes.append(f"Only {days:g} days are run, and scaled to a year.")
    supply = Supply(np.array(available), np.array(prices), step / HOUR / study.horizon.compression)
    return Year(supply, first.start if first else None, step, is_synthetic, tuple(notes))


def _aligned(series: dict[str, Series], days: int | None, notes: list[str]) -> dict[str, Series]:
    if not series:
        return {}
    leader, first = next(iter(series.items()))
    step = min(each.step for each in series.values())
    count = (first.end - first.start) // step
    if count > 10 * MOST_STEPS:
        raise InputError(f"The series have {count:,} steps. Use hourly ones, for a year or a few.")
    aligned = {name: typical_year(each, first.start, step, count) for name, each in series.items()}
    for name, each in series.items():
        if each.end <= first.start or each.start >= first.end:
            notes.append(
                f"The years of {name} and {leader} differ; they are joined by day and hour."
            )
    known = np.flatnonzero(~np.any([np.isnan(each.values) for each in aligned.values()], axis=0))
    if not len(known):
        raise InputError(f"There is no time with values for all of {', '.join(series)}.")
    begin, end = int(known[0]), int(known[-1]) + 1
    if days is not None:
        end = min(end, begin + max(1, timedelta(days=days) // step))
    if end - begin > MOST_STEPS:
        raise InputError(
            f"The series have {end - begin:,} steps, and at most {MOST_STEPS:,} can be run. "
            "Set horizon.days, or use longer steps."
        )
    for name, each in aligned.items():
        aligned[name] = each = each.between(first.start + begin * step, first.start + end * step)
        for gap in each.gaps():
            since, until = (local_label(time, each.timezone) for time in gap)
            raise InputError(f"Values of {name} are missing from {since} to {until}. Fill the gap.")
    return aligned
