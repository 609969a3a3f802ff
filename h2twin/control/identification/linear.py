"""A discrete linear model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x[k] = a x[k-1] + b v[k-1] and y[k] = c x[k] + d v[k-1].

    A reading is taken before the controller moves, so it shows the drivers v of the period that
    has just ended.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    @property
    def order(self) -> int:
        return len(self.a)

    def scaled(self, driver_units: Floats, output_units: Floats) -> "LinearModel":
        """The same model for v / driver_units and y / output_units."""
        rows = output_units[:, None]
        return LinearModel(
            self.a, self.b * driver_units, self.c / rows, self.d * driver_units / rows
        )

    def simulate(self, drivers: Floats) -> Floats:
        """From rest. Row k is the outputs after row k of the drivers has held for a period."""
        state, states = np.zeros(self.order), drivers @ self.b.T
        for row in states:
            row += self.a @ state
            state = row
        return states @ self.c.T + drivers @ self.d.T

    def observability(self, periods: int) -> Floats:
        """c, c a, c a², …, along the first axis."""
        blocks = [self.c]
        for _ in range(periods - 1):
            blocks.append(blocks[-1] @ self.a)
        return np.array(blocks)

    def step_response(self, periods: int) -> Floats:
        """By period, output and driver."""
        return np.cumsum(self.observability(periods) @ self.b, axis=0) + self.d

    def steady_gain(self) -> Floats:
        """For a stable model."""
        return self.c @ np.linalg.solve(np.eye(self.order) - self.a, self.b) + self.d

    def balanced(self, periods: int, order: int | None = None) -> "LinearModel":
        """The states that matter most over so many periods, equally reachable and visible.

        Unlike balancing over all time, this takes integrators and unstable modes too.
        """
        periods = max(periods, self.order)
        seen = self._gramian_root(periods)
        dual = LinearModel(self.a.T, self.c.T, self.b.T, self.d.T)
        reached = dual._gramian_root(periods).T
        left, values, right = np.linalg.svd(seen @ reached)
        kept = max(1, min(order or self.order, int((values > 1e-9 * values[0]).sum())))
        root = np.sqrt(np.maximum(values[:kept], 1e-300))
        into, back = left[:, :kept].T @ seen / root[:, None], reached @ right[:kept].T / root
        return LinearModel(into @ self.a @ back, into @ self.b, self.c @ back, self.d)

    def _gramian_root(self, periods: int) -> Floats:
        return np.array(np.linalg.qr(np.vstack([*self.observability(periods)]), mode="r"))

    def time_constants(self) -> list[float]:
        """In periods, slowest first, for the modes that decay."""
        sizes = np.abs(np.linalg.eigvals(self.a))
        return sorted((-1 / np.log(sizes[(sizes > 0) & (sizes < 1)])).tolist(), reverse=True)


def fit_percent(measured: Floats, modelled: Floats) -> Floats:
    """For each output, 100 (1 − |error| / |measured − its mean|), over the values not missing."""
    error = np.sqrt(np.nansum((measured - modelled) ** 2, axis=0))
    spread = np.sqrt(np.nansum((measured - np.nanmean(measured, axis=0)) ** 2, axis=0))
    fit: Floats = 100 * (1 - error / np.maximum(spread, 1e-100))
    return fit
