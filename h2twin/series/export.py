"""Writing a series as the plainest CSV that the readers take back."""

import os

import numpy as np

from h2twin.files import write_atomically
from h2twin.series.series import Prices, Series


def write_series(
    path: str | os.PathLike[str], series: Series, column: str = "price", comment: str = ""
) -> None:
    """Write `start_utc,<column>`, with an empty cell for a gap and `comment` as a # line above.

    Synthetic prices always get a comment that says so.
    """
    if isinstance(series, Prices) and series.synthetic and "synthetic" not in comment.lower():
        unit = f" in {series.currency}/MWh" if series.currency else ""
        comment = f"Synthetic prices{unit}. Not market data. {comment}".strip()
    first = np.datetime64(series.start.replace(tzinfo=None), "s")
    starts = first + np.arange(len(series)) * np.timedelta64(series.step)
    labels = np.datetime_as_string(starts, unit="s").tolist()
    cells = ["" if value != value else repr(value) for value in series.values.tolist()]
    lines = [f"# {line}" for line in comment.splitlines()] + [f"start_utc,{column}"]
    lines += [f"{label}Z,{cell}" for label, cell in zip(labels, cells, strict=True)]
    write_atomically(path, "\n".join(lines) + "\n")
