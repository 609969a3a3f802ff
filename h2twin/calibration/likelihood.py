"""Maximum likelihood within bounds, for Student-t noise whose size is found for each target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from h2twin.calibration.predictors import Predictor
from h2twin.errors import InputError
from h2twin.models.model import Quantity
from h2twin.models.symbolic import vector
from h2twin.series.series import Flags, Floats

DEGREES = 4.0
"""Of the t distribution: little is lost on normal noise, and a wild value has almost no pull."""
_DECADES = 100.0
_NO_PULL = 1e6
_NEAR_ZERO = 0.01
_ROUNDS, _EVALUATIONS = 12, 100


class Coordinates:
    """Where the search moves: in logarithms if the bounds span decades, else in typical sizes."""

    def __init__(self, unknowns: Sequence[Quantity]) -> None:
        value, low, high = (vector(unknowns, field) for field in ("value", "low", "high"))
        self.bounds = low, high
        self.is_log = (low > 0) & (high >= _DECADES * low) & np.isfinite(high)
        self.size = np.where(value != 0, np.abs(value), np.minimum((high - low) / 10, 1.0))
        self.start, self.low, self.high = self.of(value), self.of(low), self.of(high)
        self.reach: Floats = np.minimum(self.high - self.low, _NO_PULL)
        """The standard deviation of a faint pull to the start, for what the data leave open."""

    def of(self, values: Floats) -> Floats:
        return np.where(self.is_log, np.log(np.where(self.is_log, values, 1)), values / self.size)

    def values(self, point: Floats) -> Floats:
        point = np.clip(point, self.low, self.high)
        plain = np.where(self.is_log, np.exp(np.where(self.is_log, point, 0)), point * self.size)
        return np.clip(plain, *self.bounds)

    def stretch(self, point: Floats) -> Floats:
        """d value / d coordinate."""
        return np.where(self.is_log, self.values(point), self.size)


@dataclass(frozen=True, eq=False)
class Solution:
    point: Floats
    scales: Floats
    """Of each target's t distribution."""
    cost: float
    """The negative log-likelihood, but for a constant."""
    converged: bool


@dataclass(frozen=True, eq=False)
class Likelihood:
    predictor: Predictor
    coordinates: Coordinates
    measured: Floats
    is_relative: Flags
    """The targets whose noise is in proportion to their value. They are compared as logarithms."""

    def without(self, rows: Flags) -> "Likelihood":
        return replace(self, measured=np.where(rows[:, None], np.nan, self.measured))

    def predicted(self, point: Floats) -> Floats:
        return self.predictor.values(self.coordinates.values(point))

    def residuals(self, point: Floats) -> Floats:
        """Model less measurement, rows × targets. NaN where either is missing."""
        return self._compared(self.predicted(point)) - self._compared(self.measured)

    def slopes(self, point: Floats) -> Floats:
        slopes = self.predictor.slopes(self.coordinates.values(point))
        if self.is_relative.any():
            slopes = slopes / self._units(self.predicted(point))[..., None]
        # A root or a power has no finite slope at zero, where the value itself is still good.
        return np.where(np.isfinite(slopes), slopes, 0.0) * self.coordinates.stretch(point)

    def _knees(self) -> Floats:
        """Below these, the logarithm goes on as a straight line, so a trial may be negative."""
        smallest = np.where(np.isnan(self.measured), np.inf, self.measured).min(axis=0)
        return np.where(self.is_relative, np.minimum(smallest, self._sizes()) / 10, 1.0)

    def _units(self, values: Floats) -> Floats:
        """d value / d compared value."""
        return np.where(self.is_relative, np.hypot(values, self._knees()), 1.0)

    def _sizes(self) -> Floats:
        sizes: Floats = np.abs(np.nan_to_num(self.measured)).max(axis=0)
        return np.where(sizes > 0, sizes, 1.0)

    def _compared(self, values: Floats) -> Floats:
        if not self.is_relative.any():
            return values
        return np.where(self.is_relative, np.arcsinh(values / self._knees()), values)

    def scales(self, residuals: Floats) -> Floats:
        """Each target's likeliest scale, allowing for the freedom that the fit has used."""
        counts = np.maximum(1, np.isfinite(self.measured).sum(axis=0))
        kept = max(1 - len(self.coordinates.start) / counts.sum(), 1 / counts.sum())
        squares = np.nan_to_num(residuals) ** 2 / kept
        # An exact log has no noise; the floor is what arithmetic and integration leave.
        floor = (1e-6 * np.where(self.is_relative, 1, self._sizes())) ** 2
        variance = np.maximum(squares.sum(axis=0) / counts, floor)
        for _ in range(200):
            weighted = squares * (DEGREES + 1) / (DEGREES + squares / variance)
            before, variance = variance, np.maximum(weighted.sum(axis=0) / counts, floor)
            if np.allclose(before, variance, rtol=1e-3, atol=0):
                break
        scales: Floats = np.sqrt(variance)
        return scales

    def maximise(self, start: Floats) -> Solution:
        """Parameters and scales in turn. The scales begin wide, so no row starts as an outlier."""
        used, point = np.isfinite(self.measured), start
        residuals = self.residuals(point)
        if not np.isfinite(residuals[used]).all():
            raise InputError(
                "The model gives no finite value for some rows at its starting parameters. Check "
                "the columns and their units, and describe the equipment with --set."
            )
        scales, converged = self.scales(residuals), False
        for _ in range(_ROUNDS):
            point, settled = self._descend(point, scales, used)
            residuals = self.residuals(point)
            before, scales = scales, self.scales(residuals)
            if converged := settled and np.allclose(before, scales, rtol=0.02, atol=0):
                break
        losses = _robust((residuals / scales)[used])[0] ** 2 / 2
        logarithms = np.log(self._units(self.measured)[used])
        cost = losses.sum() + used.sum(axis=0) @ np.log(scales) + logarithms.sum()
        return Solution(point, scales, float(cost), converged)

    def _descend(self, start: Floats, scales: Floats, used: Flags) -> tuple[Floats, bool]:
        space, latest = self.coordinates, {}

        def terms(step: Floats) -> Floats:
            point = origin + step
            standard = (self.residuals(point) / scales)[used]
            roots, latest["gains"] = _robust(standard)
            return np.append(roots, (point - space.start) / space.reach)

        def slopes(step: Floats) -> Floats:
            # The solver asks for slopes only at the point whose terms it has just accepted.
            standard = (self.slopes(origin + step) / scales[:, None])[used]
            return np.vstack([standard * latest["gains"][:, None], np.diag(1 / space.reach)])

        # The solver stalls if it starts on a bound.
        margin = 1e-6 * np.minimum(space.reach, 1)
        start = np.clip(start, space.low + margin, space.high - margin)
        # Its first step is as long as the start is far from zero, unless that is exactly zero.
        # After a tiny one it would take the tiny gain for convergence.
        origin: Floats = start * (np.linalg.norm(start) < _NEAR_ZERO)
        with np.errstate(all="ignore"):
            if not np.isfinite(terms(start - origin)).all():
                return start, False
            found = least_squares(
                terms, start - origin, slopes, (space.low - origin, space.high - origin),
                ftol=1e-3 / used.sum(), xtol=1e-10, max_nfev=_EVALUATIONS,
            )  # fmt: skip
        return found.x + origin, bool(found.status > 0)


def _robust(standard: Floats) -> tuple[Floats, Floats]:
    """Terms whose squares add up to twice the t loss, and their slopes in the residuals."""
    standard = np.where(standard == 0, 1e-100, standard)
    roots = np.sign(standard) * np.sqrt((DEGREES + 1) * np.log1p(standard**2 / DEGREES))
    return roots, pull(standard) / roots


def pull(standard: Floats) -> Floats:
    """The slope of the t loss."""
    return (DEGREES + 1) * standard / (DEGREES + standard**2)


def curvature(standard: Floats) -> Floats:
    return (DEGREES + 1) * (DEGREES - standard**2) / (DEGREES + standard**2) ** 2
