"""A first estimate of the dynamics, by projections alone: the PO-MOESP subspace method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from h2twin.control.identification.linear import Floats

_LONGEST_WINDOW = 25


def window_for(rows: int, signals: int) -> int:
    """As long as leaves the regression half as many unknowns as it has equations."""
    return min(_LONGEST_WINDOW, rows // (4 * signals + 2))


def observed_directions(drivers: Floats, outputs: Floats, window: int) -> Floats:
    """What the past explains of the future outputs, once the future drivers are taken out.

    The first n columns span the observability matrix of the best model with n states.
    """

    def halves(signals: Floats) -> list[Floats]:
        windows = sliding_window_view(signals, 2 * window, axis=0).transpose(0, 2, 1)
        return [half.reshape(len(half), -1) for half in np.split(windows, 2, axis=1)]

    (past_v, future_v), (past_y, future_y) = halves(drivers), halves(outputs)
    known = np.column_stack([future_v, np.ones(len(future_v))])
    rest = np.column_stack([past_v, past_y, future_y])
    rest -= known @ np.linalg.lstsq(known, rest, rcond=1e-10)[0]
    past, future = np.split(rest, [-future_y.shape[1]], axis=1)
    explained = past @ np.linalg.lstsq(past, future, rcond=1e-10)[0]
    return np.linalg.svd(explained, full_matrices=False)[2].T


def dynamics(directions: Floats, outputs: int, order: int) -> tuple[Floats, Floats]:
    """a and c: each block of rows of the observability matrix is the one above it times a."""
    blocks = directions[:, :order]
    a = np.linalg.lstsq(blocks[:-outputs], blocks[outputs:])[0]
    return a.astype(np.float64), blocks[:outputs]
