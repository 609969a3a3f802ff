"""A plan as the messages that the site follows."""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta

from google.protobuf.message import Message

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.schema.table import Table
from h2twin.v1.edge_pb2 import Schedule, Setpoint, Setpoints
from h2twin.v1.historian_pb2 import Event
from h2twin.v1.plan_pb2 import Column
from h2twin_edge import topics
from h2twin_edge.clock import duration, nanoseconds, stamp
from h2twin_edge.rigs.site.signals import SAMPLE_PERIOD_NS, site_rig
from h2twin_services.live.origin import Origin
from h2twin_services.scheduler.wire import STATUSES

POSITION = "grid.position_mw"


class Step(Table):
    start_ns: int
    end_ns: int
    plan_id: str
    price: float | None
    """None where none is published."""
    values: dict[str, float]
    """The plan's columns. A unit that is tripped has none."""
    forecast: float | None = None
    position_mw: float | None = None

    def unpublished(self, *, is_forecast: bool) -> "Step":
        """What it was planned with is no real price."""
        forecast = self.price if is_forecast else None
        return self.model_copy(update={"price": None, "forecast": forecast})

    def traded(self, price: float, position_mw: float) -> "Step":
        """Either may be NaN. A published price that it has stays."""
        changes = {"position_mw": None if math.isnan(position_mw) else position_mw}
        if self.price is None and not math.isnan(price):
            changes |= {"price": price, "forecast": None}
        return self.model_copy(update=changes)


class News(Table):
    kind: str
    message: str


class Dispatch(Table):
    """Consecutive steps, with what is known of the plan that the last of them came from."""

    steps: tuple[Step, ...]
    status: Status
    notes: tuple[str, ...] = ()
    synthetic_prices: bool = False
    deviation_fee_per_mwh: float = 0.0
    origin: Origin | None = None
    news: tuple[News, ...] = ()
    """They become events, at the time of issue."""

    @classmethod
    def of(
        cls,
        plan: Plan,
        synthetic_prices: bool,
        first: int = 0,
        end: int | None = None,
        origin: Origin | None = None,
    ) -> "Dispatch":
        problem = plan.problem
        start_ns, step_ns = nanoseconds(problem.start), nanoseconds(problem.step)
        steps = tuple(
            Step(
                start_ns=start_ns + index * step_ns,
                end_ns=start_ns + (index + 1) * step_ns,
                plan_id=f"{problem.start:%Y%m%dT%H%MZ}",
                price=float(problem.price[index]),
                values={name: float(column[index]) for name, column in plan.columns.items()},
            )
            for index in range(len(problem))[first:end]
        )
        return cls(
            steps=steps,
            status=plan.status,
            notes=plan.notes,
            synthetic_prices=synthetic_prices,
            origin=origin,
        )

    def step_at(self, time_ns: int) -> Step | None:
        return next((step for step in self.steps if step.start_ns <= time_ns < step.end_ns), None)

    def after(self, running: Step | None) -> "Dispatch":
        """With the step that is under way in front, so that the site can finish it."""
        if running is None or running.end_ns != self.steps[0].start_ns:
            return self
        return self.model_copy(update={"steps": (running, *self.steps)})

    def messages(self, plant: Plant, issue_ns: int) -> Iterator[tuple[str, Message]]:
        """By topic; all are to be retained."""
        for asset, names in site_rig(plant).setpoints.items():
            setpoints = [_setpoint(step, asset, names) for step in self.steps]
            message = Setpoints(issue_time=stamp(issue_ns), setpoints=setpoints)
            yield topics.of_asset(plant.name, asset, "setpoint"), message
        first, last = self.steps[0], self.steps[-1]
        keys = dict.fromkeys([*last.values, *first.values])
        columns = [Column(name=n, values=[s.values.get(n, 0.0) for s in self.steps]) for n in keys]
        if bought := _with_gaps([step.position_mw for step in self.steps]):
            columns.append(Column(name=POSITION, values=bought))
        schedule = Schedule(
            plan_id=last.plan_id,
            issue_time=stamp(issue_ns),
            status=STATUSES[self.status],
            start_time=stamp(first.start_ns),
            step=duration(last.end_ns - last.start_ns),
            prices_per_mwh=[math.nan if s.price is None else s.price for s in self.steps],
            forecast_per_mwh=_with_gaps([step.forecast for step in self.steps]),
            currency=plant.currency,
            synthetic_prices=self.synthetic_prices,
            columns=columns,
            notes=self.notes,
            deviation_fee_per_mwh=self.deviation_fee_per_mwh,
            origin=self.origin.message() if self.origin else None,
            events=[Event(time=stamp(issue_ns), **news.model_dump()) for news in self.news],
        )
        yield topics.of_plant(plant.name, "schedule"), schedule


def _with_gaps(values: Sequence[float | None]) -> list[float]:
    """Empty if there is nothing but gaps."""
    is_empty = all(value is None for value in values)
    return [] if is_empty else [math.nan if value is None else value for value in values]


def _setpoint(step: Step, asset: str, names: Sequence[str]) -> Setpoint:
    return Setpoint(
        start_time=stamp(step.start_ns),
        expire_time=stamp(step.end_ns),
        values={name: step.values.get(f"{asset}.{name}", 0.0) for name in names},
        plan_id=step.plan_id,
    )


def check_steps(problem: Problem) -> None:
    """A step's amounts are the differences of meter readings, so it must begin on a sample."""
    if any(nanoseconds(edge) % SAMPLE_PERIOD_NS for edge in (problem.start, problem.step)):
        raise InputError(
            "The live loop needs steps that begin on whole minutes; these are "
            f"{problem.step / timedelta(seconds=1):g} s long, from {problem.start:%H:%M:%S} UTC."
        )
