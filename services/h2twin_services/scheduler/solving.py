"""One request solved, in a worker process."""

import math
import time

from h2twin.errors import InputError, OutOfTime
from h2twin.scheduling.scheduler import solve
from h2twin.v1.scheduler_pb2 import ScheduleRequest, ScheduleResponse
from h2twin_services.scheduler import wire


def answer(request: ScheduleRequest, deadline: float | None) -> ScheduleResponse:
    limit_s = request.time_limit_s if request.HasField("time_limit_s") else None
    if limit_s is not None and not limit_s > 0:
        raise InputError("time_limit_s must be above zero.")
    problem = wire.problem_of(request)
    left_s = None if deadline is None else deadline - time.monotonic()
    plan = solve(
        problem,
        gap=request.gap if request.HasField("gap") else None,
        time_limit_s=search_time_s(limit_s, left_s),
        best_effort=request.best_effort,
        names_limits=not request.best_effort,
    )
    return wire.response_of(plan)


def search_time_s(limit_s: float | None, deadline_s: float | None) -> float | None:
    """The caller's limit, cut so that the plan can be finished and sent before the deadline."""
    if deadline_s is None:
        return limit_s
    if deadline_s <= 0:
        raise OutOfTime("The deadline passed before the search began.")
    reserve_s = min(deadline_s / 2, 1.0 + deadline_s / 10)
    return min(deadline_s - reserve_s, math.inf if limit_s is None else limit_s)
