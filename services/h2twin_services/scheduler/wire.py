"""Problems and plans as protobuf messages, and back."""

from dataclasses import asdict
from datetime import UTC, timedelta
from typing import Any

import numpy as np

from h2twin.errors import H2TwinError, InputError
from h2twin.plant import PlantState
from h2twin.scheduling.chp.loads import PREFIX
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.reserve_prices import RESERVE
from h2twin.schema.mistakes import validated
from h2twin.series.series import Floats, Prices, instant
from h2twin.v1 import plan_pb2
from h2twin.v1 import scheduler_pb2 as pb
from h2twin_edge.clock import duration, nanoseconds, stamp
from h2twin_services.runtime.plants import plant_of

MOST_STEPS = 2_000_000
SHORTEST_STEP, LONGEST_STEP = timedelta(seconds=1), timedelta(days=366)
STATUSES = {
    Status.OPTIMAL: plan_pb2.PLAN_STATUS_OPTIMAL,
    Status.FEASIBLE: plan_pb2.PLAN_STATUS_FEASIBLE,
    Status.BEST_EFFORT: plan_pb2.PLAN_STATUS_BEST_EFFORT,
    Status.FALLBACK: plan_pb2.PLAN_STATUS_FALLBACK,
}


def request_of(problem: Problem) -> pb.ScheduleRequest:
    start, step = stamp(nanoseconds(problem.start)), duration(nanoseconds(problem.step))

    def series(values: Floats) -> pb.Series:
        return pb.Series(start_time=start, step=step, values=values.tolist())

    plant = problem.plant
    request = pb.ScheduleRequest(
        plant_json=plant.model_dump_json(exclude_defaults=True),
        prices_per_mwh=series(problem.price),
        state=_state_message(problem.state),
        stock_value_per_kg=problem.stock_value_per_kg,
        chp_loads={name: series(values) for name, values in problem.loads.items()},
        reserve_prices_per_mw_h={n: series(price) for n, price in problem.reserve_prices.items()},
        capacity_factors={
            name: series(power / (plant.renewable[name].capacity_mw or 1.0))
            for name, power in problem.available_mw.items()
        },
    )
    if problem.position_mw is not None:
        request.position_mw.CopyFrom(series(problem.position_mw))
        request.deviation_prices_per_mwh.CopyFrom(series(problem.deviation_price))
    if problem.deviation_fee_per_mwh is not None:
        request.deviation_fees_per_mwh.CopyFrom(series(problem.deviation_fee_per_mwh))
    return request


def problem_of(request: pb.ScheduleRequest) -> Problem:
    plant = plant_of(request)
    # Without this, the library would read the profile from the path that the plant names.
    if missing := sorted(set(plant.renewable) - set(request.capacity_factors)):
        raise InputError(f"capacity_factors has no series for the renewable {missing[0]!r}.")
    if missing := sorted(set(plant.chp.loads.files if plant.chp else ()) - set(request.chp_loads)):
        raise InputError(f"chp_loads has no series for {missing[0]!r}, which names a file.")
    for name, reserve in plant.reserve.items():
        if reserve.prices is not None and name not in request.reserve_prices_per_mw_h:
            raise InputError(
                f"reserve_prices_per_mw_h has no series for {name!r}, which names a file."
            )
    if request.HasField("position_mw") != request.HasField("deviation_prices_per_mwh"):
        raise InputError("position_mw and deviation_prices_per_mwh go together.")

    def optional(field: Any) -> Prices | None:
        given = request.HasField(field)
        return _series(getattr(request, field), field, plant.timezone) if given else None

    return Problem.of(
        plant,
        _series(request.prices_per_mwh, "prices_per_mwh", plant.timezone),
        state=_state(request.state),
        profiles={
            name: _series(factors, f"capacity_factors[{name!r}]", plant.timezone)
            for name, factors in request.capacity_factors.items()
        }
        | {
            PREFIX + name: _series(load, f"chp_loads[{name!r}]", plant.timezone)
            for name, load in request.chp_loads.items()
        }
        | {
            RESERVE + name: _series(price, f"reserve_prices_per_mw_h[{name!r}]", plant.timezone)
            for name, price in request.reserve_prices_per_mw_h.items()
        },
        position=optional("position_mw"),
        deviation_prices=optional("deviation_prices_per_mwh"),
        deviation_fees=optional("deviation_fees_per_mwh"),
        stock_value_per_kg=(
            request.stock_value_per_kg if request.HasField("stock_value_per_kg") else None
        ),
    )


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
    )


def plan_of(problem: Problem, response: pb.ScheduleResponse) -> Plan:
    """Every figure is worked out again from the columns."""
    status = next((s for s, number in STATUSES.items() if number == response.status), None)
    columns = {column.name: np.array(column.values) for column in response.columns}
    if status is None or {len(values) for values in columns.values()} != {len(problem)}:
        raise H2TwinError("The scheduler's reply does not fit the request.")
    notes = tuple(response.notes)
    return Plan(problem, columns, status, response.bound, response.solve_time_s, notes)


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
    return pb.PlantState(**state.model_dump(exclude={"format", "rigs"}, exclude_none=True))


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
    }
    return validated(PlantState, content, "state")
