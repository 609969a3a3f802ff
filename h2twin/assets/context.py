"""What an asset is handed: the steps of a problem, a plan's columns, or the model being stated."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from h2twin.series.series import Flags, Floats, Ints

if TYPE_CHECKING:
    from h2twin.milp.model import Constant, Linear, Model
    from h2twin.scheduling.problem import Problem

Columns = Mapping[str, Floats]
"""A value for each step, under names like `el1.power_mw`. Rates are means over the step, and
levels stand at its end."""


class Horizon:
    """One asset over the steps of a problem."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.problem, self.name, self.asset = problem, name, problem.assets[name]
        self.step_h, self.steps = problem.step_h, len(problem)

    @property
    def state(self) -> Any:
        """Its own, before the first step."""
        return self.problem.state.of(self.asset.state_key, self.name)

    def varies(self, key: str) -> bool:
        return self.asset.series_key(self.name, key) in self.problem.series

    def value(self, key: str, left_out: float = math.inf) -> Floats:
        """What one of its keys is in each step."""
        series = self.problem.series.get(self.asset.series_key(self.name, key))
        if series is None:
            given = self.asset.inputs()[key].given if "." in key else getattr(self.asset, key)
            return np.full(self.steps, left_out if given is None else given, float)
        first = (self.problem.start - series.start) // series.step
        return series.values[first : first + self.steps]

    def whole_days(self, key: str) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each local day, a key that varies: before the problem's steps, in them, and after
        them. Outside them it is NaN where it is not known."""
        problem = self.problem
        before, after = problem.steps_to_midnight
        series = problem.series[self.asset.series_key(self.name, key)]
        start, count = problem.start - before * problem.step, before + self.steps + after
        values = series.on_grid(start, problem.step, count).values
        for day in problem.days:
            yield (
                values[: before * (day.first == 0)],
                values[before + day.first : before + day.end],
                values[count - after * (day.end == self.steps) :],
            )

    def by_day(self, rate: Floats) -> Floats:
        """The amount in each of the problem's days."""
        return np.asarray(
            np.add.reduceat(rate, [day.first for day in self.problem.days]) * self.step_h
        )

    def most_worth(self, bus: str) -> Floats:
        """The most that one more unit on a bus can earn, in each step."""
        problem, unknown = self.problem, np.full(self.steps, math.inf)
        if (under_way := problem.once("worth under way", set[str])) & {bus}:
            return unknown  # converters in a circle
        under_way.add(bus)
        takers = (name for name, port in problem.buses[bus].ports.items() if port.takes)
        worths = [problem.assets[name].most_worth(Horizon(problem, name), bus) for name in takers]
        under_way.remove(bus)
        return np.asarray(np.max([np.zeros(self.steps), *worths], axis=0))

    def carrier(self, bus: str) -> str:
        return self.problem.buses[bus].carrier


class Operation(Horizon):
    """With the columns of a plan, or of what was measured. `operation["load"]` is its own."""

    def __init__(self, problem: Problem, name: str, columns: Columns) -> None:
        super().__init__(problem, name)
        self.columns = columns

    def __getitem__(self, quantity: str) -> Floats:
        return self.columns[f"{self.name}.{quantity}"]

    def amount(self, rate: str) -> float:
        """Over all steps."""
        return float(self[rate].sum()) * self.step_h

    def of(self, name: str) -> Operation:
        """Another asset's."""
        return Operation(self.problem, name, self.columns)


class Miss(NamedTuple):
    """By how much an elastic site misses one demand."""

    kind: str
    """`delivery`, `daily delivery`, `min level` or `final level` of an asset; `surplus` or `lack`
    on a bus; or words of an asset's own, with `{}` for the amount."""
    name: str
    """Of the asset or the bus."""
    amount: Linear
    due: Ints
    """The step by whose end each entry of `amount` is due."""
    wanted: Floats
    unit: str
    weight: float = 1.0
    """Against other misses in words of their own."""


class Decision(NamedTuple):
    """A column that is read from the solution, and cleared of the solver's rounding."""

    expression: Linear
    low: Constant = 0.0
    high: Constant = math.inf
    on: Linear | None = None
    """It is zero wherever this is."""
    is_whole: bool = False

    def read(self, solution: Floats) -> Floats:
        values = self.expression.value(solution).round(0 if self.is_whole else 9)
        values = np.clip(values, self.low, self.high)
        if self.on is not None:
            values = values * self.on.value(solution).round()
        return np.asarray(values + 0.0)


class BusTerm(NamedTuple):
    asset: str
    flow: Linear
    least: Floats
    most: Floats


@dataclass
class SiteRows:
    """What the assets have stated so far."""

    model: Model
    is_elastic: bool = False
    """Demands may be missed, as `misses` records."""
    terms: dict[str, Any] = field(default_factory=dict)
    """What each asset's `add_rows` returned."""
    flows: dict[str, list[BusTerm]] = field(default_factory=lambda: defaultdict(list))
    costs: list[Linear] = field(default_factory=list)
    decisions: dict[str, Decision] = field(default_factory=dict)
    misses: list[Miss] = field(default_factory=list)
    switches: list[Linear] = field(default_factory=list)
    """Whether each unit is on."""
    stocks: list[Linear] = field(default_factory=list)
    """Levels that may run dry if a stretch of time is planned by itself."""
    free_rates: list[Linear] = field(default_factory=list)
    """Rates whose timing costs nothing."""
    waste_pays: Flags | bool = False
    """The steps in which drawing more power than is needed could be a gain."""
    least_power_price: Floats | float = 0.0
    """In the other steps, the least that a MWh less saves."""

    def extremes(self, bus: str) -> tuple[Floats, Floats]:
        """The least and the most that all flows so far can give to a bus."""
        nothing, terms = np.zeros(self.model.steps), self.flows[bus]
        return sum((t.least for t in terms), nothing), sum((t.most for t in terms), nothing)

    def miss(
        self, kind: str, name: str, due: Ints, wanted: Constant, unit: str, weight: float = 1.0
    ) -> Linear:
        """A variable from zero to `wanted` in an elastic site, and otherwise zero."""
        if not self.is_elastic:
            return self.model.constant()[due]
        amount = self.model.variable(0.0, wanted, at=due, name="miss")
        self.misses.append(Miss(kind, name, amount, due, np.full(len(due), wanted), unit, weight))
        return amount


class Rows(Horizon):
    """With the model that an asset states its variables and rows in.

    Every variable needs finite bounds, so that any stretch of time can be solved by itself.
    """

    def __init__(self, problem: Problem, name: str, site: SiteRows) -> None:
        super().__init__(problem, name)
        self.site, self.model, self.is_elastic = site, site.model, site.is_elastic

    def variable(self, column: str, low: Constant, high: Constant) -> Linear:
        """One for each step, which becomes the asset's column of that name."""
        variable = self.model.variable(low, high, name=column)
        self.decide(column, Decision(variable, low, high))
        return variable

    def decide(self, column: str, decision: Decision) -> None:
        self.site.decisions[f"{self.name}.{column}"] = decision

    def flow(self, bus: str, flow: Linear, span: tuple[Constant, Constant] | None = None) -> None:
        """What it gives to a bus; negative where it takes. `span` is the least and the most, where
        the variables' own bounds would overstate them."""
        least, most = (
            np.broadcast_to(np.asarray(end, float), self.steps)
            for end in span or self.model.extremes(flow)
        )
        self.site.flows[bus].append(BusTerm(self.name, flow, least, most))

    def pay(self, money: Linear) -> None:
        """In each step. Income is negative."""
        self.site.costs.append(money)

    def miss(
        self, kind: str, due: Ints, wanted: Constant, unit: str, weight: float = 1.0
    ) -> Linear:
        return self.site.miss(kind, self.name, due, wanted, unit, weight)


@dataclass(frozen=True)
class Measurement:
    """An asset of a running plant at one instant."""

    time: datetime
    """In the plant's time zone."""
    origin: datetime
    """The start of any step of the plans, in UTC."""
    step: timedelta
    read: Mapping[str, float]
    before: Any
    """Its state at `before_time`, for what no meter knows."""
    before_time: datetime
    meter: Callable[[str, datetime], list[tuple[datetime, float]]]
    """A meter's samples, from the last one up to that time, continued across its restarts."""
    estimate: Callable[[str], tuple[float, float] | None]
    """A recent estimate of a signal, and its age in hours."""
    value: Callable[[str], tuple[Floats, Floats]]
    """A key in the steps of this local day: before `before_time`, and from then on."""

    @property
    def midnight(self) -> datetime:
        return self.time.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)

    def metered_today(self, meter: str, until_before: float) -> float:
        """A meter's increase since midnight, given that up to `before_time`."""
        is_today = self.before_time > self.midnight
        totals = [total for _, total in self.meter(meter, max(self.before_time, self.midnight))]
        return until_before * is_today + sum(max(0.0, now - last) for last, now in pairwise(totals))
