"""What lies beyond the published prices: a forecast, and the worth of hydrogen left in store."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.assets.asset import Offer
from h2twin.assets.context import Horizon
from h2twin.assets.grid import GRID
from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats, Prices

MEMORY = timedelta(days=28)
HALF_LIFE_DAYS = 10.0
OTHER_KIND_WEIGHT = 0.2
"""Of a working day in the forecast for a weekend, and the other way round."""
DAY_CARRIED, HOUR_CARRIED = 0.8, 0.5
"""The shares still there a day later: of the last day's departure from the usual, and of what
the last hour's adds to it."""
MOST_SPREADS = 3.0
"""The last hour counts for at most so many of the last day's median deviations."""


def continued(history: Prices, start: datetime, count: int, timezone: str) -> Prices:
    """The `count` steps from `start`: published prices where `history` has them, else a forecast.

    Each gap is forecast from the prices before it. Only one that has none takes those after it.
    """
    known = np.flatnonzero(~np.isnan(history.values))
    if not len(known):
        raise InputError("There is no price to forecast from.")
    step, zone = history.step, ZoneInfo(timezone)
    first = (start - history.start) // step
    steps = first + np.arange(count + 1)  # one more, since `start` may lie within a step
    inside = (steps >= 0) & (steps < len(history))
    values = np.where(inside, history.values[steps.clip(0, len(history) - 1)], np.nan)

    @cache
    def clock(index: int) -> tuple[float, float, float]:
        local = (history.start + index * step).astimezone(zone)
        return index * (step / timedelta(days=1)), local.hour + local.minute / 60, local.weekday()

    reach = max(1, MEMORY // step)
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    for begins, ends in zip(edges[::2], edges[1::2], strict=True):
        before = int(np.searchsorted(known, steps[begins]))
        basis = known[max(0, before - reach) : before] if before else known[:reach]
        past, ahead = (
            np.array([clock(index) for index in indices.tolist()])
            for indices in (basis, steps[begins:ends])
        )
        values[begins:ends] = _forecast(history.values[basis], past, ahead)
    whole = replace(history, start=history.start + first * step, values=values, timezone=timezone)
    return whole.on_grid(start, step, count)


def _forecast(prices: Floats, past: Floats, ahead: Floats) -> Floats:
    """The usual price at each time of day, moved by fading parts of the latest departures from
    it. A row of `past` and `ahead` is the time in days, the local hour and the weekday.

    All rests on medians, so a spike of some hours leaves little trace.
    """
    now = past[-1, 0]
    recency = 0.5 ** np.minimum((now - past[:, 0]) / HALF_LIFE_DAYS, 100)

    @cache
    def usual(hour: float, is_weekend: bool) -> float:
        apart_h = 12 - abs(12 - abs(past[:, 1] - hour))
        alike = np.flatnonzero(apart_h <= apart_h.min() + 1e-9)
        kind = np.where((past[alike, 2] >= 5) == is_weekend, 1.0, OTHER_KIND_WEIGHT)
        return _weighted_median(prices[alike], recency[alike] * kind)

    def profile(times: Floats) -> Floats:
        return np.array([usual(hour, weekday >= 5) for _, hour, weekday in times.tolist()])

    last_day = past[:, 0] > now - 1 + 1e-9
    departures = prices[last_day] - profile(past[last_day])
    of_day = np.median(departures)
    most = MOST_SPREADS * np.median(abs(departures - of_day))
    last_hour = past[last_day, 0] > now - 1 / 24 + 1e-9
    of_hour = np.clip(departures[last_hour].mean() - of_day, -most, most)
    days = abs(ahead[:, 0] - now)
    return np.asarray(profile(ahead) + of_day * DAY_CARRIED**days + of_hour * HOUR_CARRIED**days)


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])


def stock_value_per_kg(plant: Plant, prices: Prices, ahead: Problem | None = None) -> float | None:
    """What the last kg costs when the plant's demand is made in the cheapest steps of `prices`,
    or fetches where a sale is the last taker. So much is saved later by each kg left in store.
    Values that vary count at their means over `ahead`.

    None for a plant without tanks, producers or takers, and for one whose hydrogen does not follow
    the price alone: one that cannot buy power, or buys or burns hydrogen.
    """
    assets, offers = plant.assets, list[Offer]()
    for name, asset in assets.items():
        if (own := asset.offers(plant, _horizon(ahead, name))) is None:
            return None
        offers += own
    sales = [each for each in offers if each.is_forgone_sale]
    made = sorted((each for each in offers if not each.is_forgone_sale), key=lambda o: o.mwh_per_kg)
    known, due = ~np.isnan(prices.values), mean_demand_kg_per_h(plant, ahead)
    limit_mw = float(ahead.grid_limits_mw[1].mean()) if ahead else plant.grid.most_import_mw
    has_tanks = any(asset.inventory() for asset in assets.values())
    if not (has_tanks and made and limit_mw and known.any() and (due or sales)):
        return None

    width, mwh_per_kg, wear, _ = np.array(made).T
    power_mw, most = np.maximum(width * mwh_per_kg, 1e-12), width.sum()
    width = width * np.clip(1 - (np.cumsum(power_mw) - limit_mw) / power_mw, 0.0, 1.0)
    price = prices.values[known] + plant.grid.mean_tariff(_horizon(ahead, GRID))
    worth = np.append(np.outer(price, mwh_per_kg) + wear, [sale.per_kg for sale in sales])
    sold = [sale.kg_per_h if sale.kg_per_h < np.inf else most for sale in sales]
    order = np.argsort(worth)
    reached = np.cumsum(np.append(np.tile(width, len(price)) / len(price), sold)[order])
    # Where the demand ends just between two steps, either's price would leave a plan indifferent.
    around = np.searchsorted(reached, due + sum(sold) + np.array([-1e-9, 1e-9]))
    return float(worth[order[around.clip(max=len(order) - 1)]].mean())


def mean_demand_kg_per_h(plant: Plant, ahead: Problem | None) -> float:
    assets = plant.assets.items()
    return sum(asset.mean_demand_kg_per_h(plant, _horizon(ahead, name)) for name, asset in assets)


def _horizon(problem: Problem | None, name: str) -> Horizon | None:
    return Horizon(problem, name) if problem and name in problem.assets else None
