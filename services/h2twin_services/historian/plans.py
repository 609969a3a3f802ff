"""How one plan follows another, whatever the database."""

import json
import math
from collections.abc import Sequence
from itertools import zip_longest

from google.protobuf.json_format import MessageToDict

from h2twin.errors import InputError
from h2twin.v1.edge_pb2 import Schedule
from h2twin.v1.plan_pb2 import PlanStatus
from h2twin_edge.clock import HOUR, SECOND, unstamp
from h2twin_services.historian.store import EARLIEST_NS, LATEST_NS, Step, finite, in_range

LONGEST_STEP_NS = 7 * 24 * HOUR
_LONGEST_TEXT = 200
_LONGEST_NOTES = 1000
_LONGEST_ORIGIN = 2**16
_MOST_VALUES = 500_000
_STATUS = "PLAN_STATUS_"


def steps_of(schedule: Schedule) -> list[Step]:
    """Raises InputError."""
    start_ns, issue_ns = unstamp(schedule.start_time), unstamp(schedule.issue_time)
    step_ns, prices = schedule.step.seconds * SECOND + schedule.step.nanos, schedule.prices_per_mwh
    times = (issue_ns, start_ns, start_ns + len(prices) * step_ns)
    names = [schedule.plan_id, schedule.currency, *(column.name for column in schedule.columns)]
    if not (
        schedule.HasField("start_time")
        and schedule.HasField("issue_time")
        and all(EARLIEST_NS < time_ns < LATEST_NS for time_ns in times)
        and 0 < step_ns <= LONGEST_STEP_NS
        and schedule.status in PlanStatus.values()
    ):
        raise InputError("a schedule needs a start, an issue time, a step and a known status.")
    forecast, fee = schedule.forecast_per_mwh, schedule.deviation_fee_per_mwh
    if not prices or any(map(math.isinf, [*prices, *forecast])) or not 0 <= fee < math.inf:
        raise InputError("a schedule needs steps, and no price or fee that is infinite.")
    if len(forecast) not in (0, len(prices)) or schedule.origin.ByteSize() > _LONGEST_ORIGIN:
        raise InputError("a schedule's forecast does not fit its steps, or its origin is too long.")
    if any(len(column.values) != len(prices) for column in schedule.columns):
        raise InputError("each column of a schedule needs a value for each step.")
    if max(map(len, names)) > _LONGEST_TEXT or len(names) * len(prices) > _MOST_VALUES:
        raise InputError("a schedule, or a name in it, is too long.")
    origin = MessageToDict(schedule.origin, preserving_proto_field_name=True) or None
    return [
        Step(
            start_ns=start_ns + index * step_ns,
            end_ns=start_ns + (index + 1) * step_ns,
            issue_ns=issue_ns,
            plan_id=schedule.plan_id,
            status=status_name(schedule.status),
            price_per_mwh=_known(price),
            currency=schedule.currency,
            synthetic_prices=schedule.synthetic_prices,
            values=finite({column.name: column.values[index] for column in schedule.columns}),
            notes="\n".join(schedule.notes)[:_LONGEST_NOTES],
            forecast_per_mwh=_known(forecast[index]) if forecast else None,
            deviation_fee_per_mwh=fee,
            origin=origin,
        )
        for index, price in enumerate(prices)
    ]


def _known(price: float) -> float | None:
    return None if math.isnan(price) else price


def status_name(status: PlanStatus.ValueType) -> str:
    return PlanStatus.Name(status).removeprefix(_STATUS).lower()


def status_of(step: Step) -> PlanStatus.ValueType:
    return PlanStatus.Value(_STATUS + step.status.upper())


def succession(stored: Sequence[Step], plan: Sequence[Step]) -> tuple[list[Step], list[Step]]:
    """The steps to remove and those to write. `stored` are all that begin with `plan` or later,
    and may reach further back. A plan that comes late fills only the time before its successor."""
    first = plan[0]
    newer = (s for s in stored if s.issue_ns > first.issue_ns and s.end_ns > first.start_ns)
    until_ns = min((step.start_ns for step in newer), default=LATEST_NS)
    removed = [step for step in stored if first.start_ns <= step.start_ns < until_ns]
    plan = [_as_made(first, stored), *plan[1:]]
    return removed, [step for step in plan if step.start_ns < until_ns]


def _as_made(first: Step, stored: Sequence[Step]) -> Step:
    """A step that was under way is issued again with the next plan, but is not that plan's."""
    for step in stored if first.origin and first.start_ns <= first.issue_ns else ():
        is_same = (step.start_ns, step.end_ns) == (first.start_ns, first.end_ns)
        if is_same and step.origin and step.values.items() <= first.values.items():
            made = ("plan_id", "status", "notes", "origin", "synthetic_prices")
            return first._replace(**{name: getattr(step, name) for name in made})
    return first


def reach(start_ns: int, end_ns: int) -> tuple[int, int]:
    """Where the steps begin that `overlapping` must see for this range."""
    return in_range(start_ns - LONGEST_STEP_NS), in_range(end_ns + LONGEST_STEP_NS)


def overlapping(steps: Sequence[Step], start_ns: int, end_ns: int) -> list[Step]:
    """A step ends early where a plan with shorter steps has begun within it."""
    ended = (
        step._replace(end_ns=min(step.end_ns, following.start_ns)) if following else step
        for step, following in zip_longest(steps, steps[1:])
    )
    return [step for step in ended if step.end_ns > start_ns and step.start_ns < end_ns]


def as_json(step: Step) -> str:
    return json.dumps(step._asdict(), separators=(",", ":"), allow_nan=False)


def from_json(text: str) -> Step:
    return Step(**json.loads(text))
