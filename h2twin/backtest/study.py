"""The backtest's front door."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from h2twin.backtest import policies
from h2twin.backtest.period import period_of
from h2twin.backtest.replay import BREACH, Market, Replayed, is_end_rule, replay
from h2twin.backtest.result import STRATEGIES, Backtest, Operation
from h2twin.errors import Cancelled, H2TwinError, InputError
from h2twin.plant import Plant, PlantState
from h2twin.scheduling import rules
from h2twin.scheduling.chp.rolling import is_rolled, stated_look_ahead_h
from h2twin.scheduling.flat import flat_columns
from h2twin.scheduling.forecast import stock_value_per_kg
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem, currency_notes
from h2twin.scheduling.scheduler import default_gap, default_time_limit_s, is_nonlinear, solve
from h2twin.series.series import Prices, Series, When

DEFAULT_GAP = 1e-3
PATIENCE = 4.0
"""Times the usual time limit, since the strategies' searches share the cores."""
LOOK_AHEAD_H = 48.0
RULE_LOOK_AHEAD_H = 6.0
"""The rule has no forecast. Where the stock has a value, more steps only slow its search."""
PUBLISHED_AT_H = 13.0


def run_backtest(
    plant: Plant,
    prices: Prices,
    start: When | None = None,
    end: When | None = None,
    *,
    look_ahead_h: float | None = None,
    published_at_h: float = PUBLISHED_AT_H,
    deviation_fee_per_mwh: float | None = None,
    state: PlantState | None = None,
    profiles: Mapping[str, Series] | None = None,
    gap: float | None = None,
    time_limit_s: float | None = None,
    cancel: threading.Event | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Backtest:
    """Run `plant` from `start` to `end` on what was known at the time. Earlier `prices` serve the
    forecast.

    A local day's prices appear at `published_at_h` on the day before. The day is then planned,
    with `look_ahead_h` of forecast after it, and bought. What is bought stays as it is, unless
    `deviation_fee_per_mwh` is given: at that fee, the rest of the running day may change too.
    `state`, `profiles` and `cancel` are as for `schedule`; `gap` and `time_limit_s` hold for each
    search.
    """
    began = time.monotonic()
    market = _market(plant, look_ahead_h, published_at_h, deviation_fee_per_mwh)
    period, history, notes = period_of(plant, prices, start, end, state, profiles)
    gap = max(DEFAULT_GAP, default_gap(period)) if gap is None else gap
    stop = threading.Event()

    def planned(problem: Problem, report: Callable[[str], None] = lambda _: None) -> Plan:
        if stop.is_set():
            raise Cancelled("The backtest was cancelled.")
        limit_s = PATIENCE * default_time_limit_s(problem) if time_limit_s is None else time_limit_s
        return solve(
            problem, gap=gap, time_limit_s=limit_s, best_effort=True, cancel=stop, progress=report
        )

    def reporter(prefix: str) -> Callable[[str], None]:
        return lambda message: progress(f"{STRATEGIES[prefix]}: {message}")

    yardstick = rule = replace(market, deviation_fee_per_mwh=None)
    if stock_value_per_kg(plant, prices, period) is not None:
        rule = replace(rule, look_ahead_h=min(rule.look_ahead_h, RULE_LOOK_AHEAD_H))
    ways = {"": (policies.with_forecast, market), "threshold_": (policies.by_threshold, rule)}
    if plant.follows_loads:
        ways["flat_"] = (policies.at_mean_price, yardstick)
    with ThreadPoolExecutor(1 if is_nonlinear(plant) else len(ways) + 1) as pool:
        try:
            replays = {
                prefix: pool.submit(replay, period, history, *way, planned, reporter(prefix))
                for prefix, way in ways.items()
            }
            best = pool.submit(planned, period, reporter("foresight_"))
            running: set[Future[Any]] = {best, *replays.values()}
            while running:
                if cancel and cancel.is_set():
                    raise Cancelled("The backtest was cancelled.")
                done, running = wait(running, 0.1, FIRST_EXCEPTION)
                for job in done:
                    job.result()
        finally:
            stop.set()
    replayed = {prefix: job.result() for prefix, job in replays.items()}
    result = _compared(period, replayed, best.result(), deviation_fee_per_mwh)
    notes += [*currency_notes(plant, prices), *result.notes, *_doubts(result, gap)]
    return replace(result, notes=tuple(notes), seconds=time.monotonic() - began)


def _market(
    plant: Plant, look_ahead_h: float | None, published_at_h: float, fee: float | None
) -> Market:
    if not plant.has_site:
        raise InputError(f"{plant.name} has only rigs, and so nothing to backtest.")
    if look_ahead_h is None:
        look_ahead_h = stated_look_ahead_h(plant, LOOK_AHEAD_H)
    if not 0 <= look_ahead_h <= 336:
        raise InputError(f"The look-ahead is from 0 to 336 hours; got {look_ahead_h:g}.")
    if not 0 <= published_at_h <= 24:
        raise InputError(f"The hour of publication is from 0 to 24; got {published_at_h:g}.")
    if fee is not None and not 0 <= fee <= 1e6:
        raise InputError(f"The deviation fee is from 0 to 1,000,000 per MWh; got {fee:g}.")
    if fee is not None and any(asset.sells_capacity for asset in plant.assets.values()):
        raise InputError(
            "A day for which reserve is sold cannot be changed. Leave out --deviation-fee."
        )
    return Market(look_ahead_h, published_at_h, fee)


def _compared(
    period: Problem, replayed: Mapping[str, Replayed], best: Plan, fee: float | None
) -> Backtest:
    notes = [note for prefix, each in replayed.items() for note in _misses(period, prefix, each)]
    notes += [f"{STRATEGIES['foresight_']}: {note}" for note in best.notes]
    done, settled = replayed[""], period
    if fee is not None:
        fees = np.full(len(period), fee)
        settled = replace(period, position_mw=done.position_mw, deviation_fee_per_mwh=fees)
    has_missed = any(_misses(period, "", done))
    is_proven = not (is_rolled(period) or best.status is Status.BEST_EFFORT)
    status = Status.BEST_EFFORT if has_missed else Status.FEASIBLE
    if "flat_" in replayed:
        flat = replayed["flat_"].columns
    else:  # power plants rest, since they would otherwise run on foresight's timing
        flat = flat_columns(period, best.columns, idles_plants=True)
    return Backtest(
        plan=Plan(settled, done.columns, status, best.bound, 0.0, method=done.method),
        flat=Operation(period, flat),
        threshold=Operation(period, replayed["threshold_"].columns),
        foresight=best,
        foresight_bound=best.bound if is_proven else None,
        missed_days=done.missed_days,
        seconds=0.0,
        notes=tuple(notes),
    )


def _misses(period: Problem, prefix: str, replayed: Replayed) -> Iterator[str]:
    """The days are checked as one operation, so that nothing can slip through at their seams."""
    title, days = STRATEGIES[prefix], replayed.missed_days
    breaches = rules.violations(period, replayed.columns)
    broken = {rule: size for rule, size in breaches.items() if size > BREACH}
    if days:
        more = f" and {len(days) - 5} more" * (len(days) > 5)
        listed = ", ".join(day.isoformat() for day in days[:5])
        yield f"{title}: not all demand is met on {listed}{more}. What is missed costs nothing."
    for rule, size in broken.items():
        if is_end_rule(rule):
            yield f"{title}: the period ends short ({rule}, by {size:.4g})."
        elif not days:
            raise H2TwinError(f"{title}: the joined days break a rule ({rule}, by {size:.3g}).")


def _doubts(result: Backtest, gap: float) -> Iterator[str]:
    if is_rolled(result.foresight.problem):
        yield "With [chp.rolling], foresight sees only a day and its look-ahead, and is no bound."
    if result.foresight.status is Status.FEASIBLE and result.foresight.gap > gap:
        yield f"The foresight plan's search ended with a gap of {result.foresight.gap:.2%}."
    if result.cost < result.foresight_cost - 0.01 and result.plan.status is not Status.BEST_EFFORT:
        yield "Day by day costs less than the foresight plan, which is only near the optimum."
