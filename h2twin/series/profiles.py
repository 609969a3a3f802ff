"""Wind and PV profiles, and power already bought."""

import os
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from h2twin.series.series import Series


def read_profile(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    timezone: str | None = None,
    rated: float | None = None,
) -> Series:
    """Capacity factors, 0 to 1."""
    series = read_power(path, timezone=timezone, column=column)
    return Series(series.start, series.step, series.values / (rated or 1))


def read_power(
    path: str | os.PathLike[str], *, timezone: str | None = None, column: str | None = None
) -> Series:
    """Power in MW."""
    frame = pd.read_csv(path, comment="#")
    starts = pd.DatetimeIndex(pd.to_datetime(frame.iloc[:, 0], utc=True))
    values = frame[column] if column else frame.select_dtypes("number").iloc[:, 0]
    step = (starts[1] - starts[0]).to_pytimedelta()
    return Series(starts[0].to_pydatetime(), step, values.to_numpy())


def typical_year(series: Series, start: datetime, step: timedelta, count: int) -> Series:
    """The profile laid onto a grid in another year by month, day and UTC time."""
    own = pd.date_range(series.start, periods=len(series), freq=series.step)
    known = dict(zip(own.strftime("%m%d%H"), series.values, strict=True))
    wanted = pd.date_range(start, periods=count, freq=step).tz_convert("UTC").strftime("%m%d%H")
    keys = ["0228" + key[4:] if key.startswith("0229") else key for key in wanted]
    return Series(start, step, np.array([known.get(key, np.nan) for key in keys]))
