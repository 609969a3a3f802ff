"""One policy through the period, a day at a time."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from h2twin.backtest.policies import Policy, load_share, priced
from h2twin.backtest.published import Published
from h2twin.errors import Infeasible, OutOfTime
from h2twin.scheduling import rules
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.chp.rolling import in_one_piece
from h2twin.scheduling.forecast import mean_demand_kg_per_h
from h2twin.scheduling.plan import Method, Plan
from h2twin.scheduling.problem import Day, Problem
from h2twin.series.series import Floats

LONGEST_RUN_OUT_H = 14 * 24.0
BREACH = 1e-3


@dataclass(frozen=True)
class Market:
    """When a day is planned, how far ahead, and whether what was bought may be changed."""

    look_ahead_h: float
    published_at_h: float
    deviation_fee_per_mwh: float | None


@dataclass(frozen=True, eq=False)
class Replayed:
    columns: Columns
    position_mw: Floats
    """What was bought for each day when its prices appeared."""
    missed_days: tuple[date, ...]
    """Those on which a contract or a load went short."""
    method: Method
    """That of most days."""


def replay(
    period: Problem,
    history: Published,
    policy: Policy,
    market: Market,
    solve: Callable[[Problem], Plan],
    progress: Callable[[str], None],
) -> Replayed:
    """Each day is planned when its prices appear, and from those published by then alone: the
    period's own prices are blanked before the first plan is made."""
    period, steps = _without_prices(period, history), len(period)
    ahead = math.ceil(market.look_ahead_h / period.step_h)
    run_out = math.ceil(_run_out_h(period) / period.step_h)
    state, first, position_mw = period.state, 0, np.zeros(steps)
    kept: list[Columns] = []
    missed: list[date] = []
    methods = Counter[Method]()
    for number, day in enumerate(period.days, 1):
        progress(f"{day.date}, day {number} of {len(period.days)}")
        end = day.end + ahead if day.end + ahead + run_out < steps else steps
        published = history.until(period.start + day.end * period.step)
        window = priced(
            period.part(first, end, state), published, policy, (steps - end) * period.step_h
        )
        if first < day.first:
            is_bought = np.arange(first, end) < day.first
            fee = np.where(is_bought, market.deviation_fee_per_mwh or 0.0, 0.0)
            window = replace(window, position_mw=position_mw[first:end], deviation_fee_per_mwh=fee)
        try:
            plan = solve(window)
        except (Infeasible, OutOfTime) as error:
            raise type(error)(f"The plan for {day.date}: {error}") from None
        methods[plan.method] += 1
        bought_mw = plan.columns["grid.power_mw"][day.first - first : day.end - first]
        position_mw = np.concatenate([position_mw[: day.first], bought_mw, position_mw[day.end :]])
        count = (steps if day.end == steps else _next_plan(period, day, market)) - first
        kept.append({name: values[:count] for name, values in plan.columns.items()})
        state, first = rules.state_after(window, plan.columns, count), first + count
        if plan.notes and _falls_short(plan, day.end - (first - count)):
            missed.append(day.date)
    columns = {name: np.concatenate([each[name] for each in kept]) for name in kept[0]}
    return Replayed(columns, position_mw, tuple(missed), methods.most_common(1)[0][0])


def _without_prices(period: Problem, history: Published) -> Problem:
    plant, unknown = in_one_piece(period.plant), np.full(len(period), np.nan)
    series = {key: each for key, each in period.series.items() if key not in history.traded}
    return replace(period, plant=plant, price=unknown, deviation_price=unknown, series=series)


def _run_out_h(period: Problem) -> float:
    """Time enough to fill or to empty the tanks. Plans reach to the period's end this much
    sooner, so that they can arrive at the final levels from wherever the prices have led."""
    share = load_share(period)
    if share is None:
        return 0.0
    slower_kg_per_h = mean_demand_kg_per_h(period.plant, period) * min(1.0, 1 / share - 1)
    capacity_kg = sum(tank.capacity_kg for a in period.assets.values() if (tank := a.inventory()))
    return min(LONGEST_RUN_OUT_H, capacity_kg / max(slower_kg_per_h, 1e-9))


def _next_plan(period: Problem, day: Day, market: Market) -> int:
    """The step from which the next day's plan applies. If what was bought stays as it is, the
    hour at which that plan is made changes nothing."""
    if market.deviation_fee_per_mwh is not None:
        for step, time in enumerate(period.local_times[day.first : day.end], day.first):
            if time.hour + time.minute / 60 >= market.published_at_h:
                return step
    return day.end


def _falls_short(plan: Plan, steps: int) -> bool:
    """Whether a best-effort plan misses anything in its first steps, and not only beyond them."""
    problem = plan.problem.part(0, steps, plan.problem.state)
    breaches = rules.violations(problem, {n: values[:steps] for n, values in plan.columns.items()})
    return any(size > BREACH for rule, size in breaches.items() if not is_end_rule(rule))


def is_end_rule(rule: str) -> bool:
    return rule.endswith(": final level")
