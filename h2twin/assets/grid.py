"""The connection to the grid and the market, on the bus `power`.

A peak charge is due on the running maximum of the power drawn:

    peak[t] ≥ drawn[t],   peak[t] ≥ peak[t−1] within a local month
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, field_validator

from h2twin.assets.asset import Asset, Quantities, Signals, Stage
from h2twin.assets.buses import ENERGY, POWER, Port
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.blocks.checks import Excess, outside
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.simulated import Meter, Room, Simulated, Values
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, added
from h2twin.schema.varying import (
    LIST,
    TABLE,
    Span,
    Varying,
    VaryingAmount,
    VaryingTable,
    form_of,
    highest,
    in_words,
    typical,
)
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.milp.model import Linear

GRID = "grid"
PEAK_CHARGE = "peak_charge_per_mw_month"
Tariff = Annotated[
    Annotated[tuple[Amount, ...], Field(min_length=1), Tag(LIST)] | VaryingTable,
    Discriminator(lambda given: TABLE if form_of(given) == TABLE else LIST),
    AfterValidator(Span()),
]


class Grid(Asset):
    KIND = GRID
    STAGE = Stage.GRID
    SIZES = {"limit_mw": ()}
    LIMITS = ("export_limit_mw",)

    market: Literal["buy-and-sell", "sell-only", "islanded"] = "buy-and-sell"
    """`sell-only` draws no power, and `islanded` neither draws nor feeds in."""
    limit_mw: VaryingAmount | None = None
    """The most power that the site may draw."""
    export_limit_mw: VaryingAmount | None = None
    """The most that it may feed in. Left out: `limit_mw`; but nothing, if only converters, stores
    or purchases give power."""
    tariff_per_mwh: Tariff = (0.0,)
    """Money for each MWh drawn. It may also be a list of 24 for the local hours."""
    export_fee_per_mwh: VaryingAmount = 0.0
    """Money for each MWh fed in."""
    peak_charge_per_mw_month: VaryingAmount = added(0.0)
    """Money for the highest power drawn in a step of each local month."""
    peak_so_far_mw: Amount = added(0.0)
    """The peak of the first month before the first step. Only a rise above it costs anything."""

    @field_validator("tariff_per_mwh", mode="before")
    @classmethod
    def _one_or_one_per_hour(cls, tariff: object) -> object:
        if isinstance(tariff, dict | Varying):
            return tariff
        if not isinstance(tariff, list | tuple):
            return (tariff,)
        if len(tariff) not in (1, 24):
            raise ValueError(f"give one number or 24, not {len(tariff)}")
        return tariff

    @property
    def _limit_keys(self) -> tuple[str | None, str | None]:
        """Those that limit the export and the import. None: the market allows none."""
        export = "limit_mw" if self.export_limit_mw is None else "export_limit_mw"
        return (
            None if self.market == "islanded" else export,
            "limit_mw" if self.market == "buy-and-sell" else None,
        )

    @property
    def most_export_mw(self) -> float:
        """At any time."""
        return highest(getattr(self, key)) if (key := self._limit_keys[0]) else 0.0

    @property
    def most_import_mw(self) -> float:
        return highest(getattr(self, key)) if (key := self._limit_keys[1]) else 0.0

    def limits_mw(self, horizon: Horizon) -> tuple[Floats, Floats]:
        """The most that is fed in, and the most that is drawn, in each step."""
        export, drawn = (
            horizon.value(k) if k else np.zeros(horizon.steps) for k in self._limit_keys
        )
        return export, drawn

    def tariff(self, horizon: Horizon) -> Floats:
        if isinstance(self.tariff_per_mwh, Varying) or horizon.varies("tariff_per_mwh"):
            return horizon.value("tariff_per_mwh")
        if len(tariff := np.array(self.tariff_per_mwh)) == 1:
            return np.full(horizon.steps, tariff[0])
        return tariff[[time.hour for time in horizon.problem.local_times]]

    def mean_tariff(self, horizon: Horizon | None) -> float:
        """Over the horizon, if the tariff has no round of its own."""
        if not isinstance(self.tariff_per_mwh, Varying):
            return float(np.mean(self.tariff_per_mwh))
        return float(self.tariff(horizon).mean()) if horizon else typical(self.tariff_per_mwh)

    def path(self, name: str) -> str:
        return GRID

    def ports(self) -> Sequence[Port]:
        return [Port(POWER, ENERGY, gives=True, takes=True)]

    def describe(self, currency: str) -> str:
        words = [
            self.market,
            "no limit" if self.limit_mw is None else in_words(self.limit_mw, "MW"),
        ]
        if charge := self.peak_charge_per_mw_month:
            words.append(f"a peak charge of {in_words(charge, f'{currency}/MW a month')}")
        return ", ".join(["connection", *words])

    def add_rows(self, rows: Rows) -> Linear:
        """Returns the power drawn, less that fed in."""
        problem, model, (export_mw, import_mw) = rows.problem, rows.model, self.limits_mw(rows)
        least, most = rows.site.extremes(POWER)
        drawn = model.variable(0.0, np.minimum(import_mw, (-least).clip(0)), name="import_mw")
        fed_in = model.constant()
        if (most > 0).any():
            fed_in = model.variable(0.0, np.minimum(export_mw, most.clip(0)), name="export_mw")
        rows.flow(POWER, net := drawn - fed_in)
        rows.decide("power_mw", Decision(net, -math.inf))
        money = drawn * problem.import_price - fed_in * problem.export_price
        fee = problem.deviation_fee_per_mwh
        if problem.position_mw is not None:
            money += problem.position_mw * (problem.price - problem.deviation_price)
            if fee is not None:
                beyond = net - problem.position_mw
                widest = (-least).clip(0) + np.abs(problem.position_mw)
                more = model.variable(0.0, widest, name="above_position_mw")
                model.at_most(beyond, more, "position")
                money += (2 * more - beyond) * fee
        rows.pay(money * rows.step_h)
        if self._has_peak_charge(rows):
            self._add_peak(rows, drawn)

        # Surplus wind can be curtailed for free, but a battery that must make room cannot, nor a
        # generator at its minimum load.
        firm_mw, margin = most - problem.total_free_mw, 0.0 if fee is None else fee
        cannot_sell = (problem.export_price <= margin) | (export_mw < firm_mw)
        rows.site.waste_pays |= (problem.import_price < margin) | (cannot_sell & (firm_mw > 1e-9))
        rows.site.least_power_price = (problem.import_price - margin) * (most <= 0)
        return net

    def _has_peak_charge(self, horizon: Horizon) -> bool:
        return bool(self.peak_charge_per_mw_month) or horizon.varies(PEAK_CHARGE)

    def _months(self, horizon: Horizon) -> Iterator[tuple[slice, float, float, float]]:
        """The steps of each, the peak that is paid for before them, the charge, and the share of
        that which falls on what is planned and not on the operation that follows."""
        problem, charge = horizon.problem, horizon.value(PEAK_CHARGE)
        paid_mw = (horizon.state or {}).get("peak_mw", self.peak_so_far_mw)
        for first, end in problem.months:
            hours = (end - first) * horizon.step_h
            later_h = min(problem.beyond_h or 0.0, problem.month_left_h) * (end == horizon.steps)
            yield (
                slice(first, end),
                paid_mw * (first == 0),
                charge[first],
                hours / (hours + later_h),
            )

    def _add_peak(self, rows: Rows, drawn: Linear) -> None:
        model, months = rows.model, list(self._months(rows))
        paid_mw, goes_on = np.zeros(rows.steps), np.ones(rows.steps, bool)
        for steps, paid, _, _ in months:
            paid_mw[steps], goes_on[steps.start] = paid, False
        # The rise, and not the peak, so that it is zero for a site of no size.
        rise = model.variable(0.0, float(model.extremes(drawn)[1].max()), name="peak_rise_mw")
        model.at_most(drawn, rise + paid_mw, "peak")
        model.at_most((rise.earlier() - rise)[goes_on], 0.0, "peak_stays")
        for steps, _, charge, share in months:
            rows.pay(rise[steps][-1:] * (charge * share))
        rows.site.stocks.append(rise)

    def cheapest_draw_mw(self, horizon: Horizon, least: Floats, most: Floats) -> Floats:
        """Between these, and within its limits where that can be."""
        problem, (export_mw, import_mw) = horizon.problem, self.limits_mw(horizon)
        wanted = np.select(
            [problem.import_price < 0, problem.export_price < 0], [np.inf, 0], -np.inf
        )
        corners = [wanted]
        if problem.position_mw is not None and problem.deviation_fee_per_mwh is not None:
            # The cost is convex in the power drawn, so it is least at one of its corners.
            corners += np.broadcast_arrays(problem.position_mw, 0.0, -np.inf, np.inf)
        drawn = np.clip(corners, -export_mw, import_mw).clip(least, most)
        money = drawn * np.where(drawn > 0, problem.import_price, problem.export_price)
        if len(corners) > 1:
            money += problem.deviation_fee_per_mwh * np.abs(drawn - problem.position_mw)
        return np.asarray(np.choose(money.argmin(axis=0), drawn))

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {POWER: own["power_mw"]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        problem, hours, costs = operation.problem, operation.step_h, {}
        energy = operation["power_mw"] * hours
        if problem.position_mw is None:
            costs["electricity"] = energy * problem.price
        else:
            beyond = energy - problem.position_mw * hours
            costs["electricity"] = problem.position_mw * hours * problem.price
            costs["deviation"] = beyond * problem.deviation_price
            if (fee := problem.deviation_fee_per_mwh) is not None:
                costs["deviation"] += np.abs(beyond) * fee
        tariff, export_fee = self.tariff(operation), operation.value("export_fee_per_mwh")
        is_stated = isinstance(self.tariff_per_mwh, Varying) or any(self.tariff_per_mwh)
        if is_stated or self.export_fee_per_mwh or tariff.any() or export_fee.any():
            costs["grid_tariff"] = energy.clip(0) * tariff + (-energy).clip(0) * export_fee
        if self._has_peak_charge(operation):
            costs["peak_charge"] = due = np.zeros(operation.steps)
            for steps, paid_mw, charge, share in self._months(operation):
                peak_mw = np.maximum.accumulate(np.append(paid_mw, operation["power_mw"][steps]))
                due[steps] = charge * np.diff(peak_mw)
                if share < 1:
                    costs["stock"] = np.zeros(operation.steps)
                    costs["stock"][-1] = (share - 1) * due[steps].sum()
        return costs

    def check(self, operation: Operation) -> Excess:
        export_mw, import_mw = self.limits_mw(operation)
        yield "limit", outside(-export_mw, operation["power_mw"], import_mw)

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        return {"power_mw": np.zeros(horizon.steps)}

    def complete_state(self, given: Values | None) -> Values | None:
        if given is not None and (set(given) != {"peak_mw"} or given["peak_mw"] < 0):
            raise ValueError("it has only peak_mw, which is zero or more")
        return given or (
            {"peak_mw": self.peak_so_far_mw} if self.peak_charge_per_mw_month else None
        )

    def state_after(self, operation: Operation, steps: int) -> Values | None:
        if not self._has_peak_charge(operation):
            return None
        problem = operation.problem
        month, paid_mw, *_ = next(each for each in self._months(operation) if steps <= each[0].stop)
        is_over = steps == month.stop and (steps < len(problem) or not problem.month_left_h)
        peak_mw = float(operation["power_mw"][month.start : steps].max(initial=paid_mw))
        return {"peak_mw": 0.0 if is_over else peak_mw}

    def measured_state(self, now: Measurement) -> Values | None:
        """From the meter's readings at the edges of the steps since the state before."""
        if not self.peak_charge_per_mw_month:
            return None
        first = now.midnight.replace(day=1)
        is_new = now.before_time < first
        peak_mw = 0.0 if is_new else (now.before or {}).get("peak_mw", self.peak_so_far_mw)
        since = first if is_new else now.before_time - (now.before_time - now.origin) % now.step
        samples, step_s = now.meter("energy_mwh", since), now.step.total_seconds()
        edges = [
            each for each in samples if (each[0].timestamp() - now.origin.timestamp()) % step_s == 0
        ]
        for (begin, before_mwh), (end, after_mwh) in pairwise(edges):
            if end.timestamp() - begin.timestamp() == step_s:
                peak_mw = max(peak_mw, (after_mwh - before_mwh) * 3600 / step_s)
        return {"peak_mw": peak_mw}

    def state_later(self, state: Values, read: Values, since: datetime, until: datetime) -> Values:
        return state if (since.year, since.month) == (until.year, until.month) else {"peak_mw": 0.0}

    def state_steadied(
        self, measured: Values, planned: Values, noise: Mapping[Any, float]
    ) -> Values:
        """The step that is just ending has its peak in the plan, and not yet on the meter."""
        return {"peak_mw": max(measured["peak_mw"], planned["peak_mw"])}

    def signals(self) -> Signals:
        limits = self.varying("limit_mw", "export_limit_mw")
        return Signals(setpoints=limits, meters={"power_mw": "energy_mwh"})

    def follow(self, view: View) -> Flow:
        export_mw, import_mw = (self.limit(view, key) if key else 0.0 for key in self._limit_keys)
        return Flow(Role.BUFFER, 0.0, -export_mw, import_mw, {POWER: 1.0})

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedGrid(noise)


class SimulatedGrid(Simulated):
    """It gives and takes whatever the site needs. Keeping its limits is the controller's job."""

    KEPT = ("meter",)

    def __init__(self, noise: random.Random) -> None:
        self.meter = Meter(noise)

    def room(self, commands: Values, seconds: float) -> Room:
        return Room(POWER, -math.inf, 0.0, math.inf)

    def absorb(self, flow: float, seconds: float) -> None:
        self.meter.record(-flow, seconds / 3600)

    def read(self) -> dict[str, float]:
        return {"power_mw": self.meter.rate, "energy_mwh": self.meter.total}
