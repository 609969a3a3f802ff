"""A model against its own refit, on later rows that the fit has not seen."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from h2twin.calibration import diagnosis
from h2twin.calibration.fitting import IDLE, solve
from h2twin.calibration.intervals import uncertainty
from h2twin.calibration.problem import Request, pose
from h2twin.calibration.validation import Errors
from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.series.log import Log

LEAST_FITTED, LEAST_JUDGED = 6, 3
"""Values of each signal."""


class Rematch(NamedTuple):
    values: Mapping[str, float]
    rmse: Mapping[str, tuple[float, float]]
    """By signal, on the later rows: that of the model as it was, and that of the refit."""


def rematch(
    model: Model, log: Log, free: Collection[str], judged_from_s: float, *, dynamic: bool
) -> Rematch:
    """Fits `free` to the rows before that time. Raises InputError if the log cannot decide.

    A dynamic model runs on through the later rows, both times from the fitted initial states.
    """
    whole = pose(model, [log], Request({}, {}, free, (), dynamic, IDLE * dynamic))
    runs = [
        replace(run, measured=np.where((run.time_s < judged_from_s)[:, None], run.measured, np.nan))
        for run in whole.runs
    ]
    problem = replace(whole, runs=runs)
    later = np.where(np.isnan(problem.measured), whole.measured, np.nan)
    for values, least in ((problem.measured, LEAST_FITTED), (later, LEAST_JUDGED)):
        if (counts := np.isfinite(values).sum(axis=0)).min() < least:
            raise InputError(f"There are too few values of {whole.targets[counts.argmin()].name}.")
    likelihood, solution = solve(problem)
    if not solution.converged:
        raise InputError("The fit did not settle.")
    space, names = likelihood.coordinates, [each.name for each in problem.unknowns]
    run_numbers = np.repeat(np.arange(len(runs)), [len(run.rows) for run in runs])
    spread = uncertainty(likelihood, solution, run_numbers)
    found = list(diagnosis.estimates(problem, space, solution.point, spread.half_width).values())
    fitted = {name: found[names.index(name)] for name in free}
    if all(each.low <= each.start <= each.high for each in fitted.values()):
        raise InputError(f"The samples show no change of {' or '.join(free)}.")
    as_it_was = np.where([name in free for name in names], space.start, solution.point)
    predictions = [likelihood.predicted(point) for point in (as_it_was, solution.point)]
    rmse = {}
    for k, target in enumerate(whole.targets):
        before, after = (Errors.between(each[:, k], later[:, k]) for each in predictions)
        if before is None or after is None:
            raise InputError(f"The model gives no finite {target.name}.")
        rmse[target.name] = before.rmse, after.rmse
    return Rematch({name: each.value for name, each in fitted.items()}, rmse)
