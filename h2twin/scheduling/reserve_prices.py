"""The prices of reserve capacity, from wherever the plant file says."""

import re
from collections.abc import Mapping

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.series.series import Series

RESERVE = "reserve."
"""Before a reserve's name, among the profiles of a plan."""


def reserve_series(plant: Plant, steps: Series, given: Mapping[str, Series]) -> dict[str, Series]:
    """By `RESERVE` and name: as `given`, else from the plant file."""
    found = {}
    for name, reserve in plant.reserve.items():
        if (key := RESERVE + name) in given:
            found[key] = given[key]
        elif reserve.prices is None:
            values = np.full(len(steps), reserve.price_per_mw_h)
            found[key] = Series(steps.start, steps.step, values)
        else:
            found[key] = read_reserve_prices(plant, name)
    return found


def read_reserve_prices(plant: Plant, name: str) -> Series:
    from h2twin.series.loads import read_column

    reserve = plant.reserve[name]
    assert reserve.prices is not None
    try:
        return read_column(reserve.prices, reserve.column, reserve.timezone or plant.timezone)
    except InputError as error:
        with_keys = re.sub(r"--(column|timezone)", r"`\1`", str(error))
        raise InputError(f"{RESERVE}{name}.prices: {with_keys}") from None
