"""Which readings of a sample to believe."""

import math
from typing import NamedTuple

import numpy as np

from h2twin.estimation.health import DRIFT, STEP_RUN, STUCK_RUN, SUSPECT_RUN, Health
from h2twin.estimation.inquiry import Inquiry
from h2twin.estimation.kalman import Belief, Floats, solve_positive
from h2twin.estimation.system import Shown, System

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
            doubted += [index] * record.has_settled(sensor)
            continue
        if record.repeats >= SUSPECT_RUN and record.is_frozen(sensor, SUSPECT_RUN):
            if record.repeats >= STUCK_RUN:
                records[index] = record.faulty("stuck", is_excluded=True)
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
        inquiry = Inquiry(system, prior, shown, records, errors, witnesses, worst)
        records[worst], widening = inquiry.verdict()
        if records[worst].is_excluded and not health[worst].is_excluded:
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
