"""Reading a price file."""

import os

import pandas as pd

from h2twin.series.series import Prices


def read_prices(
    path: str | os.PathLike[str],
    *,
    zone: str | None = None,
    timezone: str | None = None,
    **options: str | None,
) -> Prices:
    """The prices of an ENTSO-E export in the new layout, or of a `start_utc,price` file."""
    frame = pd.read_csv(path, comment="#")
    if "start_utc" in frame:
        starts, values, clock = pd.DatetimeIndex(frame["start_utc"]), frame["price"], "UTC"
    else:
        clock, values = "Europe/Brussels", frame.iloc[:, 3]
        labels = pd.to_datetime(frame.iloc[:, 0].str[:19], format="%d/%m/%Y %H:%M:%S")
        starts = pd.DatetimeIndex(labels).tz_localize(clock, ambiguous="infer")
    step = (starts[1] - starts[0]).to_pytimedelta()
    return Prices(starts[0].to_pydatetime(), step, values.to_numpy(), clock, currency="EUR")
