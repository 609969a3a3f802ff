"""What lies beyond the published prices: a forecast, and the worth of hydrogen left in store."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.plant.electrolyzer import Electrolyzer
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


def stock_value_per_kg(plant: Plant, prices: Prices) -> float | None:
    """What the last kg costs when the plant's demand is made in the cheapest steps of `prices`,
    or fetches where a sale is the last taker. So much is saved later by each kg left in store.

    None for a plant without tanks, electrolyzers or takers, and for one whose hydrogen does not
    follow the price alone: one that cannot buy power, or burns hydrogen.
    """
    known = ~np.isnan(prices.values)
    burns = any(each.max_hydrogen_share for each in plant.generator.values())
    if burns or not (plant.storage and plant.electrolyzer and plant.grid.most_import_mw):
        return None
    sales = [sale for sale in plant.sale.values() if sale.product == "hydrogen"]
    if not (known.any() and (plant.due_kg_per_h or sales)):
        return None

    width, mwh_per_kg, wear = _merit_order(plant).T
    price = prices.values[known] + np.mean(plant.grid.tariff_per_mwh)
    worth = (np.outer(price, mwh_per_kg) + wear).ravel()
    supply = np.tile(width, len(price)) / len(price)
    # A sale that is given up frees hydrogen, just as a step in which more is made.
    most = sum(unit.capacity_kg_per_h for unit in plant.electrolyzer.values())
    sold = [most if sale.max_kg_per_h is None else sale.max_kg_per_h for sale in sales]
    worth = np.append(worth, [sale.price_per_kg for sale in sales])
    order = np.argsort(worth)
    reached = np.cumsum(np.append(supply, sold)[order])
    # Where the demand ends just between two steps, either's price would leave a plan indifferent.
    around = np.searchsorted(reached, plant.due_kg_per_h + sum(sold) + np.array([-1e-9, 1e-9]))
    return float(worth[order[around.clip(max=len(order) - 1)]].mean())


def _merit_order(plant: Plant) -> Floats:
    """Rows of kg/h, MWh/kg and wear per kg, the most efficient first, as far as the grid allows."""
    rows = [row for unit in plant.electrolyzer.values() for row in _stretches(unit)]
    table = np.array(sorted(rows, key=lambda row: row[1]))
    power_mw = np.maximum(table[:, 0] * table[:, 1], 1e-12)
    beyond_mw = np.cumsum(power_mw) - plant.grid.most_import_mw
    table[:, 0] *= np.clip(1 - beyond_mw / power_mw, 0.0, 1.0)
    return table


def _stretches(unit: Electrolyzer) -> list[tuple[float, float, float]]:
    """The lower hull of the curve and the origin: running part of the time reaches any point."""
    stretches, rate, power = [], 0.0, 0.0
    while later := [point for point in unit.curve if point[0] > rate]:
        slopes = [(to_power - power) / (to_rate - rate) for to_rate, to_power in later]
        to_rate, power = later[int(np.argmin(slopes))]
        stretches.append((to_rate - rate, min(slopes), unit.wear_per_kg))
        rate = to_rate
    return stretches
