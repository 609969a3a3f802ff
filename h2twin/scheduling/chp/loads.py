"""The site's loads and weather, from wherever the plant file says."""

import re
from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.plant.chp import LOADS, Source
from h2twin.series.series import Floats, Series, instant

PREFIX = "chp.loads."
"""Before a load's key, among the profiles of a plan."""
AMBIENT_RANGE_C = (-40.0, 55.0)
RATING_C = 15.0


def load_series(plant: Plant, steps: Series, given: Mapping[str, Series]) -> dict[str, Series]:
    """Each of `LOADS`, with `PREFIX`: as `given`, else from the plant file, for these steps."""
    if plant.chp is None:
        return {}
    found = {}
    for name in LOADS:
        source: Source | None = getattr(plant.chp.loads, name)
        if PREFIX + name in given:
            series = given[PREFIX + name]
        elif source and source.file:
            try:
                series = _from_file(source, source.file, plant.timezone, steps)
            except InputError as error:
                with_keys = re.sub(r"--(column|timezone)", r"`\1`", str(error))
                raise InputError(f"{PREFIX}{name}: {with_keys}") from None
        else:
            values = _made(plant, name, steps) if source is None else source.value
            series = Series(steps.start, steps.step, np.full(len(steps), values))
        found[PREFIX + name] = series
    return found


def check_load(name: str, values: Floats) -> None:
    low, high = AMBIENT_RANGE_C if name == "ambient_c" else (0.0, 1e6)
    for value in (values.min(), values.max()):
        if not low <= value <= high:
            raise InputError(
                f"{PREFIX}{name} reaches {value:g}, outside {low:g} to {high:g}. Check its column, "
                "scale and offset."
            )


def _from_file(source: Source, file: str, timezone: str, steps: Series) -> Series:
    from h2twin.series.loads import read_column, read_untimed_column
    from h2twin.series.profiles import typical_year

    timezone = source.timezone or timezone
    if source.start is None:
        series = read_column(file, source.column, timezone)
    else:
        start, step = instant(source.start, timezone), timedelta(minutes=source.step_minutes)
        series = read_untimed_column(file, source.column, start, step)
    lay_out = typical_year if source.typical_year else Series.on_grid
    values = lay_out(series, steps.start, steps.step, len(steps)).values
    return Series(
        steps.start, steps.step, values * source.scale + source.offset, notes=series.notes
    )


def _made(plant: Plant, name: str, steps: Series) -> Floats | float:
    assert plant.chp is not None
    if (means := plant.chp.loads.synthetic) is None:
        return RATING_C if name == "ambient_c" else 0.0
    from h2twin.series.loads import synthetic_loads

    shapes = synthetic_loads(steps.start, steps.step, len(steps), plant.timezone, means.seed)
    if name == "ambient_c":
        return means.ambient_c + shapes["warmth_k"]
    return float(getattr(means, name)) * shapes[name]
