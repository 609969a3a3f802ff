"""Whom to blame when a sensor stays out of line: the sensor, or the equipment and its model."""

import math

import numpy as np

from h2twin.estimation.health import DRIFT, GATE, STEP_RUN, STUCK_RUN, Health
from h2twin.estimation.kalman import Belief, Floats, solve_positive
from h2twin.estimation.system import Shown, System

Verdict = tuple[Health, Floats | None]
"""The sensor's new record, and the variance to add to each unknown."""

BACKED = 3.0
"""Other sensors duplicate one if they give its reading within this many of its deviations."""
STRAINED = 4.0
"""With more recent steps than this, forgetting has not cured the disagreement."""
SHARES = np.logspace(-5, 0, 11)
"""Of the variance of a sudden change: the amounts of forgetting that are tried in turn."""


class Inquiry:
    """Sets one doubted sensor against the witnesses, the sound readings of the same sample."""

    def __init__(
        self,
        system: System,
        prior: Belief,
        shown: Shown,
        health: list[Health],
        errors: dict[int, float],
        witnesses: list[int],
        doubted: int,
    ) -> None:
        order = [*witnesses, doubted]
        self._system, self._covariance, self._record = system, prior.covariance, health[doubted]
        self._slopes, self._noise = shown.slopes[system.sensor_rows[order]], shown.variances[order]
        self._errors = np.array([errors[index] for index in order])
        self._offsets = np.array([health[index].offset for index in order])
        self._is_second = any(
            each.fault and not each.is_excluded for each in health[:doubted] + health[doubted + 1 :]
        )
        sensor, reading = system.tuning.sensors[doubted], self._record.last
        margin = GATE * (sensor.noise or 0.0)
        self._is_impossible = not sensor.low - margin <= reading <= sensor.high + margin
        tuning, place = system.tuning, np.arange(len(system.surprise))
        self._states = system.surprise * (place < len(tuning.states + tuning.tracked))
        self._tracked = self._states * (place >= len(tuning.states))
        self._rest = system.surprise - self._states
        self._is_sole_witness = len(order) == 1 or self._slopes[-1, system.free].any()

    def verdict(self) -> Verdict:
        record = self._record
        if record.is_excluded:
            # Its error has stopped growing: a lasting change, unless other sensors deny it.
            is_denied = self._is_duplicated() or self._explanation() is None
            return record._replace(is_excluded=is_denied, absence=0, strain=0.0), None
        if record.repeats >= STUCK_RUN:
            return record.faulty("stuck", is_excluded=True), self._explanation()
        return self._on_step() if abs(record.wild_run) >= STEP_RUN else self._on_bias()

    def _on_step(self) -> Verdict:
        record, widening = self._record, self._explanation()
        side = math.copysign(DRIFT, record.wild_run)
        if widening is None:
            return record.faulty("drifting", is_excluded=True)._replace(bias=side), None
        if record.strain > (1 if record.fault else STRAINED) and not self._is_second:
            is_excluded = bool(record.fault) and not self._is_sole_witness
            record = record.faulty("drifting", is_excluded=is_excluded)._replace(bias=side)
            widening = self._system.surprise if is_excluded else widening
        return record._replace(wild_run=0, strain=record.strain + 1), widening

    def _on_bias(self) -> Verdict:
        record, offset = self._record, self._offsets[-1]
        unexplained, _ = self._against_witnesses(self._states, self._offsets)
        is_duplicated = self._is_duplicated()
        if self._is_second or (is_duplicated and unexplained / offset < 0.5):
            # The witnesses see it too, or a known fault pulls the estimate: the sensor is sound.
            return record._replace(bias=0.0), 0.1 * self._rest + self._tracked
        if is_duplicated and self._is_outpulled():
            return record._replace(bias=0.0), None
        if is_duplicated or not self._is_sole_witness:
            # Some of its error has gone into the parameters by now.
            return record.faulty("drifting", is_excluded=True), self._rest + 0.01 * self._states
        return record.faulty("drifting", is_excluded=False), None

    def _is_duplicated(self) -> bool:
        _, deviation = self._against_witnesses(self._states, self._errors)
        return deviation < BACKED * math.sqrt(self._noise[-1])

    def _is_outpulled(self) -> bool:
        """Its duplicate pulls harder on the estimate, and so is the one that left the model."""
        weights = self._weights(self._states)
        twin = np.argmax(np.abs(weights * np.sqrt(self._noise))[:-1]) if len(weights) > 1 else -1
        pulls = np.abs(self._offsets / self._noise / weights)
        return bool(pulls[twin] > pulls[-1])

    def _explanation(self) -> Floats | None:
        """The least forgetting that makes the reading plausible, if any does."""
        system, record = self._system, self._record
        if self._is_impossible:
            return None
        # A jump is the equipment's doing; an error that creeps in is more likely the model's.
        creeping = 0.1 * self._states + self._rest + 10 * self._tracked
        suspects = self._states if record.is_abrupt else creeping
        floor = self._rest * (record.strain > 0.5)
        unbounded = self._states * (self._slopes[-1] != 0) * np.isinf(system.high - system.low)
        for candidates in (
            [np.maximum(share * suspects, floor) for share in SHARES],
            [system.surprise + share * unbounded for share in (0, *np.logspace(1, 15, 15))],
        ):
            for widening in candidates:
                error, deviation = self._against_witnesses(widening, self._errors)
                if abs(error) < deviation:
                    break
            if abs(error) < (GATE - 1) * deviation:
                return np.asarray(widening)
        return None

    def _against_witnesses(self, widening: Floats, errors: Floats) -> tuple[float, float]:
        """The part of its error that the witnesses' errors do not imply, and its deviation."""
        weights = self._weights(widening)
        return float(weights @ errors / weights[-1]), 1 / math.sqrt(abs(weights[-1]))

    def _weights(self, widening: Floats) -> Floats:
        """The doubted sensor's row of the inverse covariance of the innovations."""
        covariance = self._covariance + np.diag(widening)
        spread = self._slopes @ covariance @ self._slopes.T + np.diag(self._noise)
        return solve_positive(spread, np.eye(len(spread))[:, -1:])[:, 0]
