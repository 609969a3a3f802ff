"""Ways to run a plant on published prices alone.

Each is the prices that it acts on. All go through the scheduler, and so keep the same rules.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from h2twin.assets.buses import MASS
from h2twin.backtest.published import Published
from h2twin.scheduling.forecast import MEMORY, continued, mean_demand_kg_per_h, stock_value_per_kg
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats, Prices, Series

RECENT = timedelta(days=7)
"""The stock's value and the threshold come from this long, up to the last published price."""

Policy = Callable[[Problem, Prices], Floats]
"""From a window without prices and the published prices, those to plan it with."""


def with_forecast(window: Problem, published: Prices) -> Floats:
    return continued(published, window.start, len(window), window.plant.timezone).values


def by_threshold(window: Problem, published: Prices) -> Floats:
    """A step is only cheap or dear, and counts at the recent mean of its kind. One that is not
    yet published counts at the threshold."""
    recent = _recent(published, RECENT).values
    threshold = float(np.nanquantile(recent, _cheap_share(window)))
    cheap, dear = recent[recent <= threshold], recent[recent > threshold]
    price = published.on_grid(window.start, window.step, len(window)).values
    levels = [cheap.mean(), dear.mean() if len(dear) else threshold]
    return np.select([price <= threshold, price > threshold], levels, threshold)


def at_mean_price(window: Problem, published: Prices) -> Floats:
    return np.full(len(window), np.nanmean(_recent(published, MEMORY).values))


def priced(window: Problem, published: Published, policy: Policy, beyond_h: float) -> Problem:
    """The window as the policy sees it. `beyond_h` is what it leaves of the period; one that leaves
    nothing keeps the final levels."""
    price, recent = policy(window, published.energy), _recent(published.energy, RECENT)
    traded = {
        k: Series(window.start, window.step, with_forecast(window, v))
        for k, v in published.traded.items()
    }
    return replace(
        window,
        price=price,
        deviation_price=price,
        stock_value_per_kg=stock_value_per_kg(window.plant, recent, window) if beyond_h else None,
        series={**window.series, **traded},
        beyond_h=beyond_h or None,
    )


def load_share(problem: Problem) -> float | None:
    """The part of the capacity for hydrogen that the contracts take; None without either."""
    most = sum(asset.throughput().get(MASS, 0.0) for asset in problem.assets.values())
    due = mean_demand_kg_per_h(problem.plant, problem)
    return due / most if most and due else None


def _cheap_share(problem: Problem) -> float:
    """So many steps at full load would just serve the contracts."""
    share = load_share(problem)
    return 0.5 if share is None or problem.plant.follows_loads else min(share, 1.0)


def _recent(published: Prices, span: timedelta) -> Prices:
    """The span that ends with the last price."""
    end = int(np.flatnonzero(~np.isnan(published.values))[-1]) + 1
    first = max(0, end - max(1, span // published.step))
    start = published.start + first * published.step
    return replace(published, start=start, values=published.values[first:end])
