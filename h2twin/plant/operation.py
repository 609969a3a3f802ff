"""An electrolyzer by its operating curve: power, starts and the warm-up after a cold one."""

import numpy as np
from numpy.typing import ArrayLike

from h2twin.plant.electrolyzer import Electrolyzer, Start
from h2twin.series.series import Floats

ROUNDING_H = 1e-7
"""Hours are sums of step lengths, so 36 × 5 min may fall just short of 3 h."""


def warm_power_mw(unit: Electrolyzer, production_kg_per_h: ArrayLike) -> Floats:
    """Power on the curve; none without production."""
    rate = np.asarray(production_kg_per_h, dtype=float)
    rates, powers = np.transpose(unit.curve)
    return np.where(rate > 0, np.interp(rate, rates, powers), 0.0)


def energy_factor(unit: Electrolyzer, since_cold_start_h: ArrayLike) -> Floats:
    """What multiplies the power at this time after a cold start, which may be infinite."""
    factors = np.array([*(unit.cold_start.energy_factors if unit.cold_start else ()), 1.0])
    hours = np.minimum(np.asarray(since_cold_start_h, dtype=float) + ROUNDING_H, len(factors) - 1)
    return np.asarray(factors[hours.astype(int)])


def peak_power_mw(unit: Electrolyzer) -> float:
    factors = unit.cold_start.energy_factors if unit.cold_start else ()
    return max(unit.curve[-1][1] * max([1.0, *factors]), unit.standby_mw or 0.0)


def is_cold(unit: Electrolyzer, cooling_h: float) -> bool:
    return unit.cold_start is not None and cooling_h + ROUNDING_H >= unit.cold_start.after_h


def start_after(unit: Electrolyzer, cooling_h: float) -> Start:
    """The kind of start that follows this time without power."""
    return unit.cold_start if unit.cold_start and is_cold(unit, cooling_h) else unit.hot_start
