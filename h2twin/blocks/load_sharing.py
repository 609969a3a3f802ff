"""Several units with curves of rate against power: their merit order, and a constant load."""

from collections.abc import Mapping, Sequence

import numpy as np

from h2twin.series.series import Floats

Curve = Sequence[tuple[float, float]]
"""From the minimum load, which is above zero, to the capacity."""


def best_power_per_rate(curve: Curve) -> float:
    return min(power / rate for rate, power in curve if rate > 0)


def lower_hull(curve: Curve) -> list[tuple[float, float]]:
    """The width and slope of each stretch of the lower hull of the curve and the origin. Running
    part of the time reaches any point of it."""
    stretches, rate, power = [], 0.0, 0.0
    while later := [point for point in curve if point[0] > rate]:
        slopes = [(to_power - power) / (to_rate - rate) for to_rate, to_power in later]
        to_rate, power = later[int(np.argmin(slopes))]
        stretches.append((to_rate - rate, min(slopes)))
        rate = to_rate
    return stretches


def flat_rates(
    curves: Mapping[str, Curve], mean: float, day_steps: Sequence[int]
) -> dict[str, Floats]:
    """Each unit's rate for a constant total. Units join from the most efficient on, for as long as
    that lowers the power."""
    nothing = np.zeros(sum(day_steps))
    if mean <= 0:
        return dict.fromkeys(curves, nothing)
    order = sorted(curves, key=lambda name: best_power_per_rate(curves[name]))
    groups = [order[:count] for count in range(1, len(order) + 1)] + [[name] for name in order]
    able = [g for g in groups if sum(curves[name][-1][0] for name in g) >= mean * (1 - 1e-9)]
    splits = [_split({name: curves[name] for name in group}, mean) for group in able or [order]]

    def rank(split: dict[str, float]) -> tuple[float, float]:
        power = sum(float(np.interp(rate, *np.transpose(curves[n]))) for n, rate in split.items())
        return round(sum(split.values()) / mean, 9), power

    best = min(splits, key=rank)
    duty = mean / sum(best.values())
    # Below minimum load, the nearest thing to flat is minimum load for the first part of each day.
    share = np.concatenate([np.clip(duty * n - np.arange(n), 0.0, 1.0).round(9) for n in day_steps])
    # A unit runs for whole steps; what one day leaves over is carried to the next.
    runs = np.diff(np.floor(np.cumsum(share) + 0.5), prepend=0.0)
    return {name: runs * best.get(name, 0.0) for name in curves}


def _split(curves: Mapping[str, Curve], total: float) -> dict[str, float]:
    """Each unit at the same share of its range, or at minimum load if that is too much."""
    low = np.array([curve[0][0] for curve in curves.values()])
    span = np.array([curve[-1][0] for curve in curves.values()]) - low
    share = np.clip((total - low.sum()) / max(span.sum(), 1e-12), 0.0, 1.0)
    return dict(zip(curves, (low + share * span).tolist(), strict=True))
