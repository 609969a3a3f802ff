"""Confidence intervals that allow for residuals which resemble their neighbours.

The estimate moves by a weighted sum of the rows' pulls, so its variance follows from how the
pulls are correlated (the sandwich formula). They are modelled as white noise plus noise that
forgets exponentially. A fit absorbs part of any slow noise, so that model is judged by restricted
likelihood, which allows for this, and every plausible setting of it has its say in the interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import stdtr

from h2twin.calibration.likelihood import Likelihood, Solution, curvature, pull
from h2twin.series.series import Floats, Ints

LEVEL = 0.95
_SLOW_SHARES = (0.05, 0.12, 0.27, 0.5, 0.73, 0.88, 0.96, 0.99, 0.9999)
_MEMORY_RATIO, _LONGEST_MEMORY = 1.5, 0.1
"""Memories are tried in this progression, up to this share of the rows."""
_WHITE_PRIOR = 0.75
_DRAWS = 500


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """In the coordinates of the search."""

    half_width: Floats
    correlation: Floats
    inflation: Floats
    """How many times wider each interval is than if all other unknowns were known."""


def uncertainty(likelihood: Likelihood, solution: Solution, runs: Ints) -> Uncertainty:
    """`runs` numbers each row's run. Noise is not shared between runs or between targets."""
    standard = likelihood.residuals(solution.point) / solution.scales
    slopes = likelihood.slopes(solution.point) / solution.scales[:, None]
    used, reach = np.isfinite(standard).T, likelihood.coordinates.reach
    firmness = [max(curvature(standard[rows, k]).mean(), 0.1) for k, rows in enumerate(used)]
    blocks = [slopes[rows, k] * firmness[k] ** 0.5 for k, rows in enumerate(used)]
    design = np.vstack([*blocks, np.diag(1 / reach)])
    norms = np.linalg.norm(design, axis=0)
    left, singular, right = np.linalg.svd(design / norms, full_matrices=False)
    root = right / np.maximum(singular, 1e-15)[:, None] / norms
    *gains, left_open = np.split(left @ root, np.cumsum([len(block) for block in blocks]))

    random = np.random.default_rng(0)
    variances = np.tile((left_open**2).sum(axis=0), (_DRAWS, 1))
    for k, rows in enumerate(used):
        gaps = np.where(np.diff(runs[rows]) == 0, np.diff(np.flatnonzero(rows)), np.inf)
        noises, chances = _noise_models(pull(standard[rows, k]), blocks[k], gaps)
        drawn, order = np.unique(random.choice(len(noises), _DRAWS, p=chances), return_inverse=True)
        each = np.array([noises[index].variance_of(gains[k]) for index in drawn])
        variances += each[order] / firmness[k]
    covariance = root.T @ root
    deviation = np.sqrt(np.diag(covariance))
    half_width = _mixture_quantile(np.sqrt(variances), max(1, int(used.sum()) - len(reach)))
    half_width[deviation > reach / 2] = np.inf  # only the pull to the start holds it
    correlation = covariance / np.outer(deviation, deviation)
    return Uncertainty(half_width, correlation, deviation * norms)


@dataclass(frozen=True, eq=False)
class _Noise:
    """Covariance size × ((1 − share) I + share C), where C falls by 1/e over `memory_rows`."""

    memory_rows: float
    share: float
    size: float
    gaps: Floats

    def variance_of(self, weights: Floats) -> Floats:
        slow = weights
        if self.share:
            factor = cholesky_banded(_precision(self.gaps, self.memory_rows), lower=True)
            slow = cho_solve_banded((factor, True), weights)
        mixed = (1 - self.share) * weights + self.share * slow
        variance: Floats = self.size * (weights * mixed).sum(axis=0)
        return variance


def _precision(gaps: Floats, memory_rows: float) -> Floats:
    """The inverse of C, which is tridiagonal, as its diagonal and the one below."""
    kept = np.exp(-gaps / memory_rows)
    excess = kept**2 / (1 - kept**2)
    diagonal = 1 + np.append(excess, 0) + np.append(0, excess)
    return np.array([diagonal, np.append(-kept / (1 - kept**2), 0)])


def _noise_models(pulls: Floats, slopes: Floats, gaps: Floats) -> tuple[list[_Noise], Floats]:
    """The candidates, and how probable each is after seeing the pulls."""
    count = len(pulls)
    left, singular, _ = np.linalg.svd(
        slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), full_matrices=False
    )
    basis = left[:, singular > 1e-8][:, : count - 2]
    spare = count - basis.shape[1]
    # The trace of noise keeps the Gram matrix positive for a log that has none.
    trace = 1e-6 * np.random.default_rng(0).standard_normal(count)
    both = np.asfortranarray(np.column_stack([basis, pulls + trace]))

    def judge(gram: Floats, log_determinant: float) -> tuple[float, float]:
        pivots = np.diag(np.linalg.cholesky(gram)) ** 2
        evidence = -(log_determinant + np.log(pivots[:-1]).sum() + spare * np.log(pivots[-1])) / 2
        return float(evidence), float(pivots[-1] / spare)

    evidence, size = judge(both.T @ both, 0.0)
    noises, evidences = [_Noise(0.0, 0.0, size, gaps)], [evidence]
    memory = 0.7
    while memory <= max(1.0, _LONGEST_MEMORY * count):
        precision = _precision(gaps, memory)
        whitened = precision[0][:, None] * both
        whitened[1:] += precision[1, :-1, None] * both[:-1]
        whitened[:-1] += precision[1, :-1, None] * both[1:]
        slow_determinant = np.log1p(-np.exp(-2 * gaps / memory)).sum()
        for share in _SLOW_SHARES:
            # ((1 − s) I + s C)⁻¹ = C⁻¹ ((1 − s) C⁻¹ + s I)⁻¹, and both factors are tridiagonal.
            banded = (1 - share) * precision + [[share], [0]]
            factor = cholesky_banded(banded, lower=True, check_finite=False)
            gram = whitened.T @ cho_solve_banded((factor, True), both, check_finite=False)
            evidence, size = judge(gram, slow_determinant + 2 * np.log(factor[0]).sum())
            noises.append(_Noise(memory, share, size, gaps))
            evidences.append(evidence)
        memory *= _MEMORY_RATIO
    prior = np.append(
        _WHITE_PRIOR, np.full(len(noises) - 1, (1 - _WHITE_PRIOR) / (len(noises) - 1))
    )
    chances = prior * np.exp(np.array(evidences) - max(evidences))
    return noises, chances / chances.sum()


def _mixture_quantile(deviations: Floats, degrees: int) -> Floats:
    """For each column, the half width that holds LEVEL of an even mixture of t distributions."""
    deviations, counts = np.unique(np.maximum(deviations, 1e-300), axis=0, return_counts=True)
    low, high = deviations.min(axis=0), 13 * deviations.max(axis=0)
    for _ in range(16):
        middle = np.sqrt(low) * np.sqrt(high)
        inside = np.average(stdtr(degrees, middle / deviations), axis=0, weights=counts)
        is_short = inside < (1 + LEVEL) / 2
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    result: Floats = high
    return result
