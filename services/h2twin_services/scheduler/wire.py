"""Problems and plans as protobuf messages, and back."""

from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from h2twin.assets.chp.site import LOADS
from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.inputs import inputs_of
from h2twin.scheduling.plan import Method, Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.schema.mistakes import validated
from h2twin.series.series import Floats, Prices, instant
from h2twin.v1 import plan_pb2
from h2twin.v1 import scheduler_pb2 as pb
from h2twin_edge.clock import duration, nanoseconds, stamp
from h2twin_services.runtime.plants import plant_of

MOST_STEPS = 2_000_000
SHORTEST_STEP, LONGEST_STEP = timedelta(seconds=1), timedelta(days=366)
_PREFIXES = {
    "reserve_prices_per_mw_h": "reserve.",
    "chp_loads": "chp.loads.",
    "capacity_factors": "",
}
"""The maps for certain series, and what their keys leave out of the key in a problem."""
STATUSES = {
    Status.OPTIMAL: plan_pb2.PLAN_STATUS_OPTIMAL,
    Status.FEASIBLE: plan_pb2.PLAN_STATUS_FEASIBLE,
    Status.BEST_EFFORT: plan_pb2.PLAN_STATUS_BEST_EFFORT,
    Status.FALLBACK: plan_pb2.PLAN_STATUS_FALLBACK,
}


def _field_of(plant: Plant, key: str) -> tuple[str, str]:
    """The map of a request that a series belongs in, and its key there."""
    for field, prefix in _PREFIXES.items():
        if key.startswith(prefix) and (name := key.removeprefix(prefix)) in {*plant.assets, *LOADS}:
            return field, name
    return "series", key


def request_of(problem: Problem) -> pb.ScheduleRequest:
    step = duration(nanoseconds(problem.step))

    def series(values: Floats, start: datetime = problem.start) -> pb.Series:
        return pb.Series(start_time=stamp(nanoseconds(start)), step=step, values=values.tolist())

    plant, (before, after) = problem.plant, problem.steps_to_midnight
    first, count = problem.start - before * problem.step, before + len(problem) + after
    days = {
        key: each.on_grid(first, problem.step, count).values for key, each in problem.series.items()
    }
    request = pb.ScheduleRequest(
        plant_json=plant.model_dump_json(exclude_defaults=True),
        prices_per_mwh=series(problem.price),
        state=_state_message(problem.state),
        stock_value_per_kg=problem.stock_value_per_kg,
        beyond_h=problem.beyond_h,
    )
    for key, values in days.items():
        field, name = _field_of(plant, key)
        getattr(request, field)[name].CopyFrom(series(values, first))
    if problem.position_mw is not None:
        request.position_mw.CopyFrom(series(problem.position_mw))
        request.deviation_prices_per_mwh.CopyFrom(series(problem.deviation_price))
    if problem.deviation_fee_per_mwh is not None:
        request.deviation_fees_per_mwh.CopyFrom(series(problem.deviation_fee_per_mwh))
    return request


def problem_of(request: pb.ScheduleRequest) -> Problem:
    plant = plant_of(request)
    profiles = {
        prefix + name: _series(each, f"{field}[{name!r}]", plant.timezone)
        for field, prefix in {**_PREFIXES, "series": ""}.items()
        for name, each in getattr(request, field).items()
    }
    # Without this, the library would read the path that the plant names.
    for key, each in inputs_of(plant).items():
        if each.file is not None and key not in profiles:
            field, name = _field_of(plant, key)
            whose = "the renewable " * (field == "capacity_factors")
            raise InputError(f"{field} has no series for {whose}{name!r}, which names a file.")
    if request.HasField("position_mw") != request.HasField("deviation_prices_per_mwh"):
        raise InputError("position_mw and deviation_prices_per_mwh go together.")

    def optional(field: Any) -> Prices | None:
        given = request.HasField(field)
        return _series(getattr(request, field), field, plant.timezone) if given else None

    problem = Problem.of(
        plant,
        _series(request.prices_per_mwh, "prices_per_mwh", plant.timezone),
        state=_state(request.state),
        profiles=profiles,
        position=optional("position_mw"),
        deviation_prices=optional("deviation_prices_per_mwh"),
        deviation_fees=optional("deviation_fees_per_mwh"),
        stock_value_per_kg=(
            request.stock_value_per_kg if request.HasField("stock_value_per_kg") else None
        ),
    )
    if request.HasField("beyond_h") and not request.beyond_h >= 0:
        raise InputError("beyond_h cannot be negative.")
    return replace(problem, beyond_h=request.beyond_h or None)


def response_of(plan: Plan) -> pb.ScheduleResponse:
    problem = plan.problem
    return pb.ScheduleResponse(
        status=STATUSES[plan.status],
        currency=problem.plant.currency,
        cost=plan.cost,
        bound=plan.bound,
        gap=plan.gap,
        max_violation=plan.max_violation,
        solve_time_s=plan.seconds,
        cost_by_cause=plan.costs,
        flat_cost=plan.flat_cost,
        figures=pb.Figures(**asdict(plan.figures)),
        start_time=stamp(nanoseconds(problem.start)),
        step=duration(nanoseconds(problem.step)),
        columns=[plan_pb2.Column(name=n, values=v.tolist()) for n, v in plan.columns.items()],
        final_state=_state_message(plan.state_at()),
        notes=plan.notes,
        method=plan.method,
    )


def plan_of(problem: Problem, response: pb.ScheduleResponse) -> Plan:
    """Every figure is worked out again from the columns."""
    status = next((s for s, number in STATUSES.items() if number == response.status), None)
    columns = {column.name: np.array(column.values) for column in response.columns}
    if status is None or {len(values) for values in columns.values()} != {len(problem)}:
        raise H2TwinError("The scheduler's reply does not fit the request.")
    notes = tuple(response.notes)
    method = Method(response.method) if response.method in set(Method) else Method.MILP
    return Plan(
        problem, columns, status, response.bound, response.solve_time_s, notes, method=method
    )


def _series(message: pb.Series, field: str, timezone: str) -> Prices:
    if not (message.HasField("start_time") and message.HasField("step") and message.values):
        raise InputError(f"{field} needs a start_time, a step and values.")
    if len(message.values) > MOST_STEPS:
        raise InputError(f"{field} has more than {MOST_STEPS:,} values.")
    try:
        start, step = message.start_time.ToDatetime(UTC), message.step.ToTimedelta()
        if not SHORTEST_STEP <= step <= LONGEST_STEP:
            raise InputError("The step must be between 1 second and 1 year.")
        series = Prices(instant(start, "UTC"), step, np.array(message.values), timezone)
        instant(series.end, "UTC")
    except (ValueError, OverflowError) as error:
        raise InputError(f"{field}: {error}") from None
    return series


def _state_message(state: PlantState) -> pb.PlantState:
    content = state.model_dump(exclude={"format", "rigs"}, exclude_none=True)
    content["assets"] = {name: pb.AssetState(values=each) for name, each in state.assets.items()}
    return pb.PlantState(**content)


def _state(message: pb.PlantState) -> PlantState:
    def fields(assets: Any) -> dict[str, dict[str, float]]:
        return {n: {f.name: value for f, value in each.ListFields()} for n, each in assets.items()}

    content = {
        "units": fields(message.units),
        "generators": fields(message.generators),
        "producers": fields(message.producers),
        "chilled_water_mwh": (
            message.chilled_water_mwh if message.HasField("chilled_water_mwh") else None
        ),
        "level_kg": dict(message.level_kg),
        "level_mwh": dict(message.level_mwh),
        "delivered_today_kg": dict(message.delivered_today_kg),
        "delivered_today_mwh": dict(message.delivered_today_mwh),
        "assets": {name: dict(each.values) for name, each in message.assets.items()},
    }
    return validated(PlantState, content, "state")
