"""Holding out contiguous blocks. A row's neighbours would give its value away."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from h2twin.series.series import Floats, Ints

FOLDS, BLOCKS = 5, 20


def folds(count: int) -> Ints:
    """For each row, the fold that holds it out. The blocks are dealt to the folds in turn."""
    return np.arange(count) * min(BLOCKS, count) // count % FOLDS


@dataclass(frozen=True)
class Errors:
    """Of one output, in its unit. No row is spared as an outlier."""

    rmse: float
    r2: float | None
    """None if the measurement never changes."""
    median: float
    largest: float

    @classmethod
    def between(cls, predicted: Floats, measured: Floats) -> Self | None:
        """None if the model has no value for a measured row, or nothing is measured."""
        used = np.isfinite(measured)
        misses = np.abs(predicted - measured)[used]
        if not misses.size or not (misses < 1e150).all():
            return None
        rmse, spread = float(np.sqrt(np.mean(misses**2))), measured[used]
        r2 = 1 - rmse**2 / float(spread.var()) if np.ptp(spread) > 0 else None
        return cls(rmse, r2, float(np.median(misses)), float(misses.max()))
