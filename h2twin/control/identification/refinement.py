"""Least squares on the simulated outputs, from a first estimate of the dynamics.

The search moves only the poles and how each shows in the outputs. All else enters linearly, and is
solved for exactly at each trial: b, d, the first state and the outputs' offsets.

Signals come standardised, so a mode's steady gain is expected to be of the order of 1. That prior
counts for nothing beside rich data. With poor data it rules out huge modes that cancel each other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.signal import lfilter

from h2twin.control.identification.linear import Floats, LinearModel

_TRIALS = 25
_RIDGE = 1e-11
"""Keeps the regression solvable where two modes coincide."""


class Modes:
    """Stable modes against data. A trial is each mode's radius, each pair's angle, and c."""

    def __init__(
        self, a: Floats, c: Floats, drivers: Floats, outputs: Floats, *, at_rest: bool, direct: bool
    ) -> None:
        """`at_rest`: the first state is zero. Without `direct`, d is zero."""
        # Data cannot tell a mode that is slower than they are long from a drift.
        self._slowest = np.exp(-1 / len(drivers))
        poles, shapes = np.linalg.eig(a)
        kept = poles.imag >= 0
        poles, seen = poles[kept], (c @ shapes)[:, kept]
        seen = seen / np.maximum(np.linalg.norm(seen, axis=0), 1e-12)
        self._is_pair = poles.imag > 0
        radii = np.where(self._is_pair, np.abs(poles), poles.real).clip(
            -(self._slowest**2), self._slowest**2
        )
        parts = [seen.real.ravel(), seen.imag[:, self._is_pair].ravel()]
        self.first = np.concatenate([radii, np.angle(poles[self._is_pair]), *parts])
        self._drivers, self._outputs, self._is_direct = drivers, outputs, direct
        # A pulse in the first period stands for the first state.
        self._fed = np.column_stack([drivers, (np.arange(len(drivers)) == 0) * (not at_rest)])
        self._plain = np.column_stack([np.ones(len(drivers)), *[drivers] * direct])
        self._known = np.isfinite(outputs.T).ravel()
        self._doubt = 0.0
        errors = self._errors(self.first)[: self._known.sum()]
        self.first_error = float(errors @ errors)
        likeness = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.95)
        # Errors that resemble their neighbours are worth fewer samples.
        self._doubt = np.std(errors) * np.sqrt((1 + likeness) / (1 - likeness))

    def refined(self) -> Floats:
        most = np.where(np.arange(len(self.first)) < len(self._is_pair), self._slowest, np.inf)
        found = least_squares(
            self._errors, self.first, bounds=(-most, most), max_nfev=_TRIALS, ftol=1e-4
        )
        return np.asarray(found.x)

    def result(self, trial: Floats) -> tuple[LinearModel, Floats, Floats]:
        """The model, what the first state adds to x in the first period, and the offsets."""
        poles, seen = self._unpacked(trial)
        blocks, columns = [], []
        for pole, shape, is_pair in zip(poles, seen.T, self._is_pair, strict=True):
            size = 1 + is_pair
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:size, :size])
            columns += [shape.real, -shape.imag][:size]
        solution = self._regression(trial)[0]
        fed, plain = np.split(solution, [len(columns) * self._fed.shape[1]])
        fed, plain = fed.reshape(len(columns), -1), plain.reshape(len(seen), -1)
        d = plain[:, 1:] if self._is_direct else np.zeros((len(seen), self._drivers.shape[1]))
        model = LinearModel(block_diag(*blocks), fed[:, :-1], np.column_stack(columns), d)
        return model, fed[:, -1], plain[:, 0]

    def _unpacked(self, trial: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
        modes, pairs, p = len(self._is_pair), int(self._is_pair.sum()), self._outputs.shape[1]
        radii, angles, real, imaginary = np.split(trial, np.cumsum([modes, pairs, p * modes]))
        poles, seen = radii.astype(complex), real.reshape(p, modes).astype(complex)
        poles[self._is_pair] *= np.exp(1j * angles)
        seen[:, self._is_pair] += 1j * imaginary.reshape(p, pairs)
        return poles, seen

    def _regression(self, trial: Floats) -> tuple[Floats, Floats]:
        poles, seen = self._unpacked(trial)
        columns, gains = [], []
        for pole, shape, is_pair in zip(poles, seen.T, self._is_pair, strict=True):
            gain = np.linalg.norm(shape) / abs(1 - pole)
            gains += [*[gain] * self._drivers.shape[1], 0.0] * (1 + is_pair)
            states = lfilter([1.0], [1.0, -(pole if is_pair else pole.real)], self._fed, axis=0)
            shown = np.vstack([each * states for each in shape])
            columns += [shown.real, -shown.imag][: 1 + is_pair]
        columns.append(block_diag(*[self._plain] * len(seen)))
        table, wanted = np.hstack(columns)[self._known], self._outputs.T.ravel()[self._known]
        gram = table.T @ table
        prior = self._doubt * np.pad(gains, (0, len(gram) - len(gains)))
        gram[np.diag_indices_from(gram)] += prior**2 + _RIDGE * gram.diagonal() + 1e-12
        solution = np.linalg.solve(gram, table.T @ wanted)
        return solution, np.append(table @ solution - wanted, prior * solution)

    def _errors(self, trial: Floats) -> Floats:
        return self._regression(trial)[1]


def with_another_mode(
    model: LinearModel, drivers: Floats, outputs: Floats
) -> tuple[Floats, Floats]:
    """a and c with one more real mode, where in speed and among the outputs it explains most."""
    grown = [
        (block_diag(model.a, np.exp(-1 / periods)), np.column_stack([model.c, seen]))
        for periods in np.geomspace(0.5, len(drivers) / 2, 8)
        for seen in np.eye(len(model.c))
    ]
    tried = [Modes(a, c, drivers, outputs, at_rest=False, direct=True) for a, c in grown]
    return grown[int(np.argmin([each.first_error for each in tried]))]
