"""A contract: a delivery that must be made, in every step or at any time of each day."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from h2twin.assets.asset import Obligation, Offer, Quantities, Signals, hours_between
from h2twin.assets.buses import HYDROGEN, Port, Units
from h2twin.assets.commodity import Commodity
from h2twin.assets.context import Decision, Horizon, Measurement, Operation, Rows
from h2twin.blocks.checks import Excess, outside
from h2twin.blocks.flow import Flow, Role, View, metered_flow
from h2twin.blocks.simulated import Values
from h2twin.schema.table import added
from h2twin.schema.varying import DailyAmount, Varying, VaryingAmount, highest, in_words, typical
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.plant import Plant

RATE, DAILY, MAX, PRICE = "{rate}", "{amount}_per_day", "max_{rate}", "price_per_{amount}"
DELIVERY, DELIVERED = "delivery_{rate}", "delivered_{amount}"


class Contract(Commodity):
    """What must be delivered. Give one of `kg_per_h`, `kg_per_day`, `mw` and `mwh_per_day`."""

    KIND = "contract"
    ENERGY_KEYS = ("mw", "mwh_per_day")
    LIMITS = ("max_kg_per_h", "max_mw")

    kg_per_h: VaryingAmount | None = None
    """Taken in every step."""
    kg_per_day: DailyAmount | None = None
    """Taken at any time of each local day, and read at the day's first step. Part of a day owes
    its share of the time, or of `max_kg_per_h` where that varies."""
    max_kg_per_h: VaryingAmount | None = None
    """The fastest delivery of `kg_per_day`."""
    price_per_kg: VaryingAmount = 0.0
    """Income for each kg delivered."""
    mw: VaryingAmount | None = added(None)
    """As `kg_per_h`, on a bus in MW: a load of power or heat."""
    mwh_per_day: DailyAmount | None = added(None)
    """As `kg_per_day`."""
    max_mw: VaryingAmount | None = added(None)
    """As `max_kg_per_h`."""
    price_per_mwh: VaryingAmount = added(0.0)
    """As `price_per_kg`."""

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        rate, daily = self.key(RATE), self.key(DAILY)
        if (self.given(RATE) is None) == (self.given(DAILY) is None):
            raise ValueError(f"give either {rate} or {daily}")
        if not self.is_daily and self.given(MAX) is not None:
            raise ValueError(f"{self.key(MAX)} goes with {daily}, not with {rate}")
        return self

    @property
    def is_daily(self) -> bool:
        return self.kg_per_h is None and self.mw is None

    def ports(self) -> Sequence[Port]:
        return [Port(self.on_bus, self.units, takes=True)]

    def describe(self, currency: str) -> str:
        if self.is_daily:
            amount = in_words(self.given(DAILY), f"{self.units.amount_symbol} a day")
        else:
            amount = in_words(self.given(RATE), self.units.rate_symbol)
        return f"contract{self._where}, {amount}"

    def doubts(self, plant: Plant, name: str) -> Iterator[str]:
        daily, rate = self.given(DAILY), highest(self.given(MAX))
        if daily is not None and math.inf > highest(daily) > 23 * rate:
            yield (
                f"contract.{name}: at {rate:g} {self.units.rate_symbol}, a day of 23 hours cannot "
                f"take {self.key(DAILY)}."
            )

    def mean_demand_kg_per_h(self, plant: Plant, horizon: Horizon | None) -> float:
        if plant.bus_named(self.ports()[0]).carrier != HYDROGEN:
            return 0.0
        key, hours = (self.key(DAILY), 24) if self.is_daily else (self.key(RATE), 1)
        return (
            float(horizon.value(key).mean()) if horizon else typical(getattr(self, key))
        ) / hours

    def _daily_shares(self, horizon: Horizon) -> tuple[float, Floats]:
        """The part of the first day's amount that belongs before the first step, and the part of
        each day's that belongs in the steps."""
        days = horizon.problem.days
        parts = np.array(
            [[d.passed_h, (d.end - d.first) * horizon.step_h, d.length_h] for d in days]
        )
        if horizon.varies(self.key(MAX)):
            for at, day in enumerate(horizon.whole_days(self.key(MAX))):
                before, within, after = (
                    np.nan_to_num(each, nan=day[1].mean()).sum() for each in day
                )
                if whole := before + within + after:
                    parts[at] = before, within, whole
        return float(parts[0, 0] / parts[0, 2]), parts[:, 1] / parts[:, 2]

    def _per_day(self, horizon: Horizon) -> Floats:
        return horizon.value(self.key(DAILY))[[day.first for day in horizon.problem.days]]

    def _delivered_before(self, horizon: Horizon) -> tuple[float, float]:
        """On the first day: what should have been by the first step, and what was."""
        expected = float(self._per_day(horizon)[0]) * self._daily_shares(horizon)[0]
        is_known = horizon.problem.days[0].passed_h > 0 and horizon.state is not None
        return expected, horizon.state if is_known else expected

    def due(self, horizon: Horizon) -> Floats:
        """What it must get in each of the problem's days."""
        if not self.is_daily:
            return horizon.by_day(horizon.value(self.key(RATE)))
        due = self._per_day(horizon) * self._daily_shares(horizon)[1]
        expected, delivered = self._delivered_before(horizon)
        due[0] = max(0.0, due[0] + expected - delivered)
        return due

    def obligation(self, horizon: Horizon) -> Obligation:
        is_hydrogen = horizon.carrier(self.on_bus) == HYDROGEN
        return Obligation(self.key(DELIVERY), self.units, self.due(horizon), is_hydrogen)

    def add_rows(self, rows: Rows) -> None:
        hours, unit, column = rows.step_h, self.units.amount_symbol, self.key(DELIVERY)
        if self.is_daily:
            due, days = self.due(rows), [(day.first, day.end) for day in rows.problem.days]
            all_at_once = np.repeat(due, [end - first for first, end in days]) / hours
            rate = rows.variable(column, 0.0, np.minimum(rows.value(self.key(MAX)), all_at_once))
            short = rows.miss("daily delivery", np.array([end - 1 for _, end in days]), due, unit)
            rows.model.equal(rate.sums(days) * hours + short, due, "daily_amount")
            if not rows.varies(self.key(PRICE)):
                rows.site.free_rates.append(rate)
        else:
            wanted = rows.value(self.key(RATE))
            short = rows.miss("delivery", np.arange(rows.steps), wanted * hours, unit)
            rate = wanted - short * (1 / hours)
            rows.decide(column, Decision(rate))
        rows.flow(self.on_bus, -rate)
        rows.pay(rate * (-rows.value(self.key(PRICE)) * hours))

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {self.on_bus: -own[f"delivery_{self.units.rate}"]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        if not (self.given(PRICE) or operation.varies(self.key(PRICE))):
            return {}
        delivered = operation[self.key(DELIVERY)] * operation.step_h
        return {"contract_income": -operation.value(self.key(PRICE)) * delivered}

    def check(self, operation: Operation) -> Excess:
        rate = operation[self.key(DELIVERY)]
        if self.is_daily:
            yield "amount", abs(operation.by_day(rate) - self.due(operation))
            yield "rate", outside(0.0, rate, operation.value(self.key(MAX)))
        else:
            yield "amount", abs(rate - operation.value(self.key(RATE)))

    def totals(self, operation: Operation) -> Mapping[str, float]:
        if operation.carrier(self.on_bus) != HYDROGEN:
            return {}
        delivered = operation.amount(self.key(DELIVERY))
        return {"delivered_kg": delivered, "flexible_kg": delivered * self.is_daily}

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer]:
        return ()

    @property
    def state_key(self) -> str:
        return self.key("delivered_today_{amount}")

    def complete_state(self, given: float | None) -> float | None:
        if given is not None and not self.is_daily:
            raise ValueError("only a daily contract counts the day's deliveries")
        return given

    def state_after(self, operation: Operation, steps: int) -> float | None:
        if not self.is_daily or (day := operation.problem.day_under_way(steps)) is None:
            return None
        before = self._delivered_before(operation)[1] if day.first == 0 else 0.0
        since = operation[self.key(DELIVERY)][day.first : steps].sum() * operation.step_h
        return max(0.0, before + float(since))

    def measured_state(self, now: Measurement) -> float | None:
        if not self.is_daily:
            return None
        before = now.before
        if before is None and now.before_time > now.midnight:
            passed, left = now.value(
                self.key(MAX if isinstance(self.given(MAX), Varying) else DAILY)
            )
            share = float(passed.sum() / max(passed.sum() + left.sum(), 1e-12))
            before = share * float(np.concatenate(now.value(self.key(DAILY)))[0])
        return now.metered_today(self.key(DELIVERED), before or 0.0)

    def state_later(
        self, state: float, read: Values, since: datetime, until: datetime
    ) -> float | None:
        if since.date() != until.date():
            return None
        return state + read.get(self.key(DELIVERY), 0.0) * hours_between(since, until)

    def state_steadied(
        self, measured: float, planned: float, noise: Mapping[Units, float]
    ) -> float:
        return planned if abs(measured - planned) <= noise.get(self.units, 0.0) else measured

    def metered_kg_per_h(self) -> float:
        return typical(self.kg_per_h) or typical(self.max_kg_per_h)

    def signals(self) -> Signals:
        delivery, delivered = self.key(DELIVERY), self.key(DELIVERED)
        return Signals(
            setpoints=(delivery, *self.varying()),
            commands={delivery: (0.0, highest(self.given(MAX)))},
            meters={delivery: delivered},
            readings=(delivered,),
        )

    def follow(self, view: View) -> Flow:
        amount, rate = self.units[:2]
        names, most = (f"delivery_{rate}", f"delivered_{amount}"), self.limit(view, f"max_{rate}")
        if self.is_daily:
            role, usual = Role.DAILY_CONTRACT, min(most, self.limit(view, f"{amount}_per_day"))
        else:
            role, usual = Role.CONTRACT, self.limit(view, rate)
        return metered_flow(view, role, (self.on_bus, -1.0), names, most, usual)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {f"delivery_{self.units.rate}": flow.rate}
