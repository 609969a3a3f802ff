"""The values of a plant that vary, read from their files and laid on the steps of a plan.

Each is laid over whole local days, since a daily amount is read at the day's first step. Only the
plan's own steps must have a value.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from difflib import get_close_matches
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from h2twin.assets.asset import Input
from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.schema.calendar import LocalClock
from h2twin.schema.varying import CapacityFactors, Varying
from h2twin.series.series import Floats, Series, instant, local_label

_ROUNDING = 1e-6


class PlantInput(NamedTuple):
    asset: str
    key: str
    path: str
    """As the plant file has it: `contract.pipeline.kg_per_h`."""
    input: Input

    @property
    def table(self) -> Varying | None:
        return self.input.given if isinstance(self.input.given, Varying) else None

    @property
    def file(self) -> str | None:
        return self.table.file if self.table else None


def inputs_of(plant: Plant) -> dict[str, PlantInput]:
    """Every key that may vary, by the key under which a series may be given for it."""
    return {
        asset.series_key(name, key): PlantInput(name, key, f"{asset.path(name)}.{key}", each)
        for name, asset in plant.assets.items()
        for key, each in asset.inputs().items()
    }


def steps_to_midnight(
    start: datetime, step: timedelta, count: int, timezone: str
) -> tuple[int, int]:
    """How many more steps begin on the first step's local day, and on the last's."""
    last = start + (count - 1) * step
    first_day, last_day = (each.astimezone(ZoneInfo(timezone)).date() for each in (start, last))
    ends = instant(last_day + timedelta(1), timezone)
    return (start - instant(first_day, timezone)) // step, -((last - ends) // step) - 1


def _whole_days(steps: Series, timezone: str) -> Series:
    before, after = steps_to_midnight(steps.start, steps.step, len(steps), timezone)
    start = steps.start - before * steps.step
    return Series(start, steps.step, np.zeros(before + len(steps) + after), timezone)


def read_file(each: PlantInput, timezone: str) -> Series:
    """All that its file holds, in the unit of the key."""
    from h2twin.series.loads import read_column, read_untimed_column
    from h2twin.series.profiles import read_profile

    table, file = each.table, each.file
    assert table is not None
    assert file is not None
    try:
        if isinstance(table, CapacityFactors):
            return read_profile(
                file, column=table.column, timezone=table.timezone, rated=table.rated
            )
        if table.start is None:
            series = read_column(file, table.column, table.timezone or timezone)
        else:
            start = instant(table.start, table.timezone or timezone)
            series = read_untimed_column(
                file, table.column, start, timedelta(minutes=table.step_minutes)
            )
    except InputError as error:
        with_keys = re.sub(r"--(column|timezone)", r"`\1`", str(error))
        raise InputError(f"{each.path}: {with_keys}") from None
    return replace(series, values=series.values * table.scale + table.offset)


def load_profiles(
    plant: Plant, steps: Series, given: Mapping[str, Series] | None = None
) -> dict[str, Series]:
    """Those `given`, and the series of every other key that names a file, over the days of these
    steps. Calendar rules are not yet applied. A price that is traded keeps its whole history."""
    profiles, days = dict(given or {}), _whole_days(steps, plant.timezone)
    for key, each in inputs_of(plant).items():
        if key not in profiles and each.table and each.file is not None:
            from h2twin.series.profiles import typical_year

            series = read_file(each, plant.timezone)
            if each.table.typical_year:
                series = typical_year(series, days.start, days.step, len(days))
            elif not each.input.is_traded:
                series = series.on_grid(days.start, days.step, len(days))
            profiles[key] = series
    return profiles


def series_for(plant: Plant, steps: Series, given: Mapping[str, Series]) -> dict[str, Series]:
    """The values of each key that varies or is `given`. A gap within the steps is refused."""
    inputs = inputs_of(plant)
    for key in sorted(given.keys() - inputs.keys()):
        close = get_close_matches(key, inputs, 1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"There is a series for {key!r}, but no such key that may vary.{hint}")
    varying = {key: each for key, each in inputs.items() if each.table or key in given}
    if not varying:
        return {}
    profiles, days = load_profiles(plant, steps, given), _whole_days(steps, plant.timezone)
    zone, first = ZoneInfo(plant.timezone), (steps.start - days.start) // steps.step
    clock = LocalClock([(days.start + at * days.step).astimezone(zone) for at in range(len(days))])
    found = {}
    for key, each in varying.items():
        if key in profiles:
            values = profiles[key].on_grid(days.start, days.step, len(days)).values
        else:
            assert each.table is not None
            values = each.table.generated(days)
        values = each.table.with_rules(values, clock) if each.table else values
        within = Series(steps.start, steps.step, values[first : first + len(steps)])
        _check(each, within, plant.timezone)
        values = np.concatenate([*_daily(values, clock)]) if each.input.span.is_daily else values
        found[key] = replace(days, values=values.clip(each.input.span.low, each.input.span.high))
    return found


def values_today(
    plant: Plant, name: str, key: str, time: datetime, step: timedelta
) -> tuple[Floats, Floats]:
    """One key of an asset in the steps of that local day: before `time`, and from then on."""
    asset, now = plant.assets[name], Series(time, step, np.zeros(1))
    days = _whole_days(now, plant.timezone)
    alone = plant.without(plant.assets.keys() - {name, "grid"})
    series = series_for(alone, now, {}).get(asset.series_key(name, key))
    values = np.full(len(days), getattr(asset, key), float) if series is None else series.values
    values = np.nan_to_num(values, nan=float(np.nanmean(values)))
    first = (now.start - days.start) // step
    return values[:first], values[first:]


def _daily(values: Floats, clock: LocalClock) -> Iterator[Floats]:
    """Each day's first value, for all its steps."""
    first = 0
    for _, times in groupby(clock.times, datetime.date):
        day = values[first : (first := first + len(list(times)))]
        yield np.full(len(day), day[np.isnan(day).argmin()])


def _check(each: PlantInput, series: Series, timezone: str) -> None:
    advice = f" {each.path} reads {each.file}; to use another year's, set typical_year = true."
    called = each.input.called.format(path=each.path, name=each.asset)
    refuse_gaps(series, called, timezone, advice * (each.file is not None))
    span, values = each.input.span, series.values
    if len(
        beyond := np.flatnonzero((values < span.low - _ROUNDING) | (values > span.high + _ROUNDING))
    ):
        when = local_label(series.start + int(beyond[0]) * series.step, timezone)
        advice = f" Check its column, scale and offset for {each.file}." * (each.file is not None)
        raise InputError(
            f"{each.path} is {values[beyond[0]]:g} at {when}, but must be {span}.{advice}"
        )


def refuse_gaps(series: Series, what: str, timezone: str, advice: str = "") -> None:
    if gaps := series.gaps():
        since, until = (local_label(edge, timezone) for edge in gaps[0])
        more = f", nor in {len(gaps) - 1} later stretches" if len(gaps) > 1 else ""
        raise InputError(f"There are no {what} from {since} to {until}{more}.{advice}")
