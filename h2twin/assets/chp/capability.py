"""The most power that the units in dispatch could give, while the steam load is still met."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.assets.chp.site import Chp


def capability_limits(
    chp: Chp, full_load: Mapping[str, Floats], steam_load: Floats, dispatch: Mapping[str, Any]
) -> list[Any]:
    """The capability in MW, net of inlet cooling, is the least of these.

    Either all steam turbines are full, or the steam runs out at one of them: the better ones are
    then full and the worse at their minimum. `dispatch` may hold arrays or a program's variables.
    """
    yields = {name: unit.mw_per_kg_per_s for name, unit in chp.steam_turbine.items()}
    power: Any = np.zeros(len(steam_load))
    steam: Any = -steam_load * (1 - min((low / high for high, low in yields.values()), default=0))
    for name, full in full_load.items():
        power = power + dispatch[name] * (full[:, 0] - full[:, 3] / chp.chiller_cop)
        steam = steam + dispatch[name] * full[:, 1]
    for name, boiler in chp.boiler.items():
        steam = steam + dispatch[name] * boiler.max_steam_kg_per_s
    limits = []
    for marginal in sorted({0.0, *(condensing for condensing, _ in yields.values())}):
        limit = power + steam * marginal
        for name, unit in chp.steam_turbine.items():
            gain = 1 - marginal / yields[name][0]
            limit = limit + dispatch[name] * (gain * (unit.max_mw if gain > 0 else unit.min_mw))
        limits.append(limit)
    return limits
