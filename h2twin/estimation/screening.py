"""Which readings of a sample to believe, and whom to blame for one that stays out of line."""

import math
from typing import NamedTuple

import numpy as np

from h2twin.estimation.health import DRIFT, GATE, STEP_RUN, STUCK_RUN, SUSPECT_RUN, Health
from h2twin.estimation.kalman import Belief, Floats, solve_positive
from h2twin.estimation.system import Shown, System

BACKED = 3.0
"""A sensor is redundant if the others give its reading within this many of its deviations."""
STRAINED = 4.0
"""With more recent steps than this, forgetting has not cured the disagreement."""
ODDS = 2.0
"""In favour of a presumed initial state, before any reading."""


class Screened(NamedTuple):
    health: tuple[Health, ...]
    used: list[int]
    innovations: dict[str, float]
    wild: int
    widening: Floats | None
    """Variance to add to each unknown, because the equipment did what the model did not."""


def screened(
    system: System,
    health: tuple[Health, ...],
    prior: Belief,
    shown: Shown,
    readings: dict[int, float],
) -> Screened:
    sensors, slopes = system.tuning.sensors, shown.slopes.take(system.sensor_rows, 0)
    expected = shown.values[system.sensor_rows].tolist()
    spread = slopes.dot(prior.covariance).dot(slopes.T).diagonal() + shown.variances
    variances = spread.tolist()
    records, used, innovations, doubted, wild = list(health), [], {}, [], 0
    for index, reading in readings.items():
        sensor = sensors[index]
        error = reading - expected[index]
        innovation = innovations[sensor.name] = error / math.sqrt(abs(variances[index]))
        record = records[index] = health[index].after(sensor, reading, error, innovation)
        if record.is_excluded:
            continue
        if record.repeats >= SUSPECT_RUN and record.is_frozen(sensor, SUSPECT_RUN):
            if record.repeats >= STUCK_RUN:
                records[index] = record._replace(fault="stuck", is_excluded=True, good_run=0)
            continue
        if abs(record.wild_run) >= STEP_RUN or (abs(record.bias) > DRIFT and not record.fault):
            doubted.append(index)
        if record.wild_run:
            wild += 1
        else:
            used.append(index)
    widening = None
    if doubted:
        errors = {index: reading - expected[index] for index, reading in readings.items()}
        # One fault pulls the other sensors' innovations along, so only the worst is judged.
        worst = max(doubted, key=lambda i: (abs(records[i].wild_run), abs(records[i].bias)))
        witnesses = [index for index in used if index != worst]
        inquiry = _Inquiry(system, prior, shown, errors, witnesses, worst)
        records[worst], widening = inquiry.verdict(records[worst])
        if records[worst].is_excluded:
            used = witnesses
            for index in witnesses:
                if not records[index].fault:
                    records[index] = records[index]._replace(bias=0.0)
        elif widening is not None and worst not in used:
            used, wild = sorted([*used, worst]), wild - 1
    return Screened(tuple(records), used, innovations, wild, widening)


def second_thoughts(
    system: System, prior: Belief, shown: Shown, readings: dict[int, float]
) -> Floats:
    """The variance to add at the start, if the first readings speak against a presumed state."""
    is_presumed = [each.is_presumed for each in system.tuning.unknowns]
    widening: Floats = (system.surprise - system.doubt) * is_presumed
    present = list(readings)
    rows = system.sensor_rows[present]
    errors, slopes = np.array([*readings.values()]) - shown.values[rows], shown.slopes[rows]

    def improbability(covariance: Floats) -> float:
        spread = slopes @ covariance @ slopes.T + np.diag(shown.variances[present])
        distance = errors @ solve_positive(spread, errors[:, None])[:, 0]
        return float(distance + np.linalg.slogdet(spread)[1]) / 2

    wide = prior.covariance + np.diag(widening)
    is_refuted = present and improbability(prior.covariance) - improbability(wide) > math.log(ODDS)
    return widening if is_refuted else 0 * widening


class _Inquiry:
    """Sets one doubted reading against the other sensors, with less trust in the past."""

    def __init__(
        self,
        system: System,
        prior: Belief,
        shown: Shown,
        errors: dict[int, float],
        witnesses: list[int],
        doubted: int,
    ) -> None:
        order = [*witnesses, doubted]
        self._system, self._covariance, self._slopes = (
            system,
            prior.covariance,
            shown.slopes[system.sensor_rows[order]],
        )
        self._noise = shown.variances[order]
        self._errors = np.array([errors[index] for index in order])
        reported = len(system.tuning.states + system.tuning.tracked)
        self._states = system.surprise * (np.arange(len(system.doubt)) < reported)

    def verdict(self, record: Health) -> tuple[Health, Floats | None]:
        if record.repeats >= STUCK_RUN:
            stuck = record._replace(fault="stuck", is_excluded=True, good_run=0)
            return stuck, self._states
        drifting = record._replace(fault="drifting", is_excluded=True, good_run=0)
        if abs(record.wild_run) >= STEP_RUN:
            widening = self._explanation(record)
            if widening is None:
                return drifting._replace(bias=math.copysign(GATE, record.wild_run)), None
            if record.strain > STRAINED:
                side = math.copysign(DRIFT, record.wild_run)
                record = drifting._replace(is_excluded=False, bias=side)
            return record._replace(wild_run=0, strain=record.strain + 1), widening
        _, deviation = self._against_others(self._states)
        if deviation < BACKED * math.sqrt(self._noise[-1]):
            return drifting, self._states
        # The fault may as well be the model's, and a poor sensor is better than none.
        return drifting._replace(is_excluded=False), None

    def _explanation(self, record: Health) -> Floats | None:
        """The least forgetting that makes the reading plausible."""
        system, states = self._system, self._states
        others = system.surprise - states
        unbounded = states * (self._slopes[-1] != 0) * np.isinf(system.high - system.low)
        # A jump is the equipment's doing; an error that creeps in is as likely the model's.
        is_tracked = np.arange(len(states)) >= len(system.tuning.states)
        suspects = states if record.is_abrupt else system.surprise + 10 * states * is_tracked
        floor = others * (record.strain > 0.5)
        candidates = [np.maximum(share * suspects, floor) for share in np.logspace(-5, 0, 11)]
        last_resorts = [system.surprise + share * unbounded for share in (0, 1e1, 1e2)]
        for group in (candidates, last_resorts):
            for widening in group:
                error, deviation = self._against_others(widening)
                if abs(error) < deviation:
                    break
            if abs(error) < (GATE - 1) * deviation:
                return np.asarray(widening)
        return None

    def _against_others(self, widening: Floats) -> tuple[float, float]:
        """How far the reading is from what the other sensors imply, and the deviation of that."""
        covariance = self._covariance + np.diag(widening)
        spread = self._slopes @ covariance @ self._slopes.T + np.diag(self._noise)
        row = solve_positive(spread, np.eye(len(spread))[:, -1:])[:, 0]
        return float(row @ self._errors / row[-1]), 1 / math.sqrt(abs(row[-1]))
