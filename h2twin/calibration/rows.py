"""Which rows of the logs a fit uses, and why it leaves out the others."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from h2twin.errors import InputError
from h2twin.models.model import Quantity
from h2twin.series.log import Log
from h2twin.series.series import Flags, Floats, Ints
from h2twin.simulation import fill_forward

SENSOR_OFFSET = 0.02
"""A reading beyond a bound by less than this share of the column's size is taken as the bound."""
GAP_STEPS, GAP_SHARE = 20, 0.02
"""A pause is a gap if it outlasts this many usual steps and this share of the log."""
SHORTEST_RUN = 5


@dataclass(frozen=True, eq=False)
class Run:
    """Rows of one log that follow one another without a gap."""

    log: Log
    rows: Ints
    given: Floats
    """One row per sample, with nothing missing."""
    measured: Floats
    """NaN for what is missing or left out."""
    initial: Mapping[str, float]
    """The states whose first value is known."""

    @property
    def time_s(self) -> Floats:
        return self.log.times()[self.rows]


@dataclass(frozen=True)
class Sieve:
    given: Sequence[Quantity]
    targets: Sequence[Quantity]
    drives: Mapping[str, Sequence[str]]
    """For each target, the logged currents, powers and flows on which it depends directly."""
    idle: float
    is_dynamic: bool
    left_out: Counter[str] = field(default_factory=Counter)

    def runs(self, log: Log, initial: Mapping[str, float]) -> list[Run]:
        blank = np.full(len(log), np.nan)
        raw = {q.name: log.columns.get(q.name, np.full(len(log), q.value)) for q in self.given}
        given = {q.name: _within_bounds(q, raw[q.name], log.source) for q in self.given}
        measured = np.column_stack([log.columns.get(q.name, blank) for q in self.targets])
        measured[np.isinf(measured)] = np.nan
        self.left_out.update(log.skipped)
        self.left_out["missing value"] += int(np.isnan(measured).all(axis=1).sum())
        for values in raw.values():
            self._drop(measured, np.isnan(values)[:, None], "missing value")
        idle = np.column_stack([self._idle(q.name, raw, len(log)) for q in self.targets])
        self._drop(measured, idle, "idle")
        for name, values in given.items():
            self._drop(measured, np.isnan(values)[:, None], f"{name} out of range")
        known = ~np.isnan(np.reshape(list(given.values()), (len(given), len(log)))).any(axis=0)
        filled = np.reshape(
            [fill_forward(given[q.name], q.value) for q in self.given], (len(given), len(log))
        ).T
        if self.is_dynamic:
            stretches = _between_gaps(log, known, has_gaps=any(np.ptp(filled, axis=0) > 0))
        else:
            stretches = [np.flatnonzero(~np.isnan(measured).all(axis=1))]
        runs = []
        for number, rows in enumerate(stretches):
            count = int((~np.isnan(measured[rows]).all(axis=1)).sum())
            if count >= (SHORTEST_RUN if len(stretches) > 1 else 1):
                runs.append(Run(log, rows, filled[rows], measured[rows], {} if number else initial))
            else:
                self.left_out["alone between gaps"] += count
        return runs

    def _idle(self, target: str, given: Mapping[str, Floats], count: int) -> Flags:
        at_rest = [_at_rest(given[name], self.idle) for name in self.drives[target] if self.idle]
        return np.logical_and.reduce(at_rest) if at_rest else np.zeros(count, dtype=bool)

    def _drop(self, measured: Floats, cells: Flags, cause: str) -> None:
        cells = cells & ~np.isnan(measured)
        self.left_out[cause] += int(cells.any(axis=1).sum())
        measured[cells] = np.nan


def _at_rest(drive: Floats, share: float) -> Flags:
    # Percentiles stand for the extremes, so that a spike makes no row idle.
    lowest, highest = np.nanpercentile(drive, [1, 99])
    runs_backwards = -lowest > share * highest
    resting: Flags = (np.abs(drive) if runs_backwards else drive) < share * max(highest, -lowest)
    return resting


def _within_bounds(quantity: Quantity, values: Floats, source: str) -> Floats:
    present = values[np.isfinite(values)]
    if not present.size:
        raise InputError(f"{source}: the column for {quantity.name} is empty.")
    clipped = np.clip(values, quantity.low, quantity.high)
    slack = SENSOR_OFFSET * min(np.percentile(np.abs(present), 99), quantity.high - quantity.low)
    outside = np.isinf(values) | (np.abs(clipped - np.nan_to_num(values)) > slack)
    if outside.sum() > len(present) / 2:
        span = f"{quantity.low:g} to {quantity.high:g} {quantity.unit}".rstrip()
        raise InputError(
            f"{source}: {quantity.name} is typically {np.median(present):g}, outside its range of "
            f'{span}. If the log has another unit, pass --column "{quantity.name}=HEADER [unit]".'
        )
    return np.where(outside, np.nan, clipped)


def _between_gaps(log: Log, known: Flags, has_gaps: bool) -> list[Ints]:
    """After a gap in changing inputs nobody knows the state, so a new run begins."""
    rows = np.flatnonzero(known)
    steps = np.diff(log.times()[rows])
    if not has_gaps or not steps.any():
        return [rows]
    longest = max(GAP_STEPS * float(np.median(steps[steps > 0])), GAP_SHARE * steps.sum())
    return np.split(rows, np.flatnonzero(steps > longest) + 1)
