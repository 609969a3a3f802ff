"""A plan that needs no prices: serve the contracts, and keep the tanks stocked.

A rule makes it without a solver, for the electrolyzers, tanks and contracts on the bus `hydrogen`
and for `[chp]`. It goes step by step and looks no further ahead than the end of the day, so it may
miss what a solver could have met. Every other asset rests. Where that will not do, as on a site
with several buses, the solver is first tried for some seconds, at one price.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from h2twin.assets.buses import HYDROGEN
from h2twin.assets.context import Horizon, Operation
from h2twin.assets.electrolyzer import RATE
from h2twin.assets.grid import GRID
from h2twin.blocks.load_sharing import best_power_per_rate
from h2twin.blocks.timing import ROUNDING_H
from h2twin.errors import H2TwinError
from h2twin.plant import Plant
from h2twin.scheduling import accounts, rules
from h2twin.scheduling.chp.fallback import chp_decisions, chp_notes
from h2twin.scheduling.plan import Method, Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin.series.series import Floats

SOLVER_S, SOLVER_GAP, ANY_PRICE = 10.0, 0.05, 100.0
RECOVERY_H = 6.0
"""The tanks are led to their final levels over this long."""
SPARE_H = 12.0
"""A unit stops once the tanks hold this much demand beyond those levels. So starts are rare."""
_NEGLIGIBLE = 1e-6


def fallback(problem: Problem) -> Plan:
    """Its notes name each contract that it misses. Its bound says nothing."""
    part = replace(problem, plant=_under_the_rule(problem.plant))
    needs_more = accounts.obligations(problem).keys() - part.assets.keys()
    if (
        needs_more
        or problem.plant.converter
        or part.plant.electrolyzer != problem.plant.electrolyzer
    ):
        price = np.full(len(problem), ANY_PRICE)
        unpriced = replace(
            problem,
            price=price,
            deviation_price=price,
            position_mw=None,
            deviation_fee_per_mwh=None,
        )
        with suppress(H2TwinError):
            plan = solve(unpriced, gap=SOLVER_GAP, time_limit_s=SOLVER_S, best_effort=True)
            return replace(plan, problem=problem, status=Status.FALLBACK, bound=-math.inf)
    decided = chp_decisions(problem) if problem.plant.chp else {}
    least = {rules.GRID_POWER: np.full(len(problem), -math.inf)}
    spare_mw = (
        problem.grid_limits_mw[1] - rules.completed(problem, decided | least)[rules.GRID_POWER]
    )
    columns = rules.completed(problem, decided | _by_the_rule(part, spare_mw))
    notes = (*(chp_notes(problem, columns) if decided else ()), *_shortfalls(problem, columns))
    return Plan(problem, columns, Status.FALLBACK, -math.inf, 0.0, notes, method=Method.RULE)


def _under_the_rule(plant: Plant) -> Plant:
    buses = plant.buses
    tables = {**plant.electrolyzer, **plant.storage, **plant.contract}
    kept = {
        name
        for name, asset in tables.items()
        if asset.ports()[0].bus == HYDROGEN
        and all(buses[port.bus].spill for port in asset.ports()[2:])
    }
    return plant.without(plant.assets.keys() - kept - {GRID})


def _by_the_rule(problem: Problem, spare_mw: Floats) -> dict[str, Floats]:
    rows, state = defaultdict[str, list[float]](list), problem.state
    for day in problem.days:
        for step in range(day.first, day.end):
            now, left_h = (
                problem.part(step, step + 1, state),
                (len(problem) - step) * problem.step_h,
            )
            row = _step(
                now, _demands(problem.part(step, day.end, state)), float(spare_mw[step]), left_h
            )
            for name, value in row.items():
                rows[name].append(float(value[0]))
            state = rules.state_after(now, row | {rules.GRID_POWER: np.zeros(1)}, 1)
    return {name: np.array(values) for name, values in rows.items()}


def _demands(rest_of_day: Problem) -> dict[str, float]:
    """In kg/h, in the order in which they are served: hourly contracts before daily ones. Those
    are spread over the day in proportion to their fastest rate."""
    demands = {}
    for name, contract in sorted(
        rest_of_day.plant.contract.items(), key=lambda item: item[1].is_daily
    ):
        own = Horizon(rest_of_day, name)
        if contract.is_daily:
            most = own.value("max_kg_per_h")
            weights = most if own.varies("max_kg_per_h") else np.ones(own.steps)
            share = weights[0] / max(weights.sum() * own.step_h, _NEGLIGIBLE)
            demands[name] = float(min(contract.due(own)[0] * share, most[0]))
        else:
            demands[name] = float(own.value("kg_per_h")[0])
    return demands


class _Range(NamedTuple):
    """What a unit can make in the coming step if it runs."""

    low: float
    high: float
    must_run: bool


def _step(
    now: Problem, demands: Mapping[str, float], spare_mw: float, left_h: float
) -> dict[str, Floats]:
    tanks, levels, hours = now.plant.storage, now.state.level_kg, now.step_h
    room, stock, lack_kg = {}, {}, 0.0
    for name, tank in tanks.items():
        own = Horizon(now, name)
        low, high, fill, draw = (
            float(own.value(key)[0])
            for key in ("min_kg", "capacity_kg", "max_fill_kg_per_h", "max_draw_kg_per_h")
        )
        room[name] = min((high - levels[name]) / hours, fill)
        stock[name] = min(max(0.0, levels[name] - low) / hours, draw)
        lack_kg += max(tank.target, low) - levels[name]
    demand = sum(demands.values())
    least, most = demand - sum(stock.values()), demand + sum(room.values())
    wanted = min(max(demand + lack_kg / max(hours, min(RECOVERY_H, left_h)), least), most)

    ranges = dict(_ranges(now))
    running = [name for name in ranges if now.state.units[name].running]

    def output(names: list[str], end: str) -> float:
        return float(sum(getattr(ranges[name], end) for name in names))

    def fits(names: list[str]) -> bool:
        lows = {name: ranges[name].low for name in names}
        return output(names, "low") <= most + _NEGLIGIBLE and _power_mw(now, lows) <= spare_mw

    for name in reversed(running.copy()):
        others = [other for other in running if other != name]
        pause_h = max(SPARE_H, now.plant.electrolyzer[name].min_down_h, hours)
        missing = demand - output(others, "high")
        is_spare = output(others, "high") >= wanted and lack_kg + missing * pause_h <= 0
        if not ranges[name].must_run and (is_spare or not fits(running)):
            running = others
    for name in ranges:
        high = output(running, "high")
        falls_short = high < least or (high < wanted and lack_kg + (demand - high) * hours > 0)
        if name not in running and falls_short and fits([*running, name]):
            running.append(name)

    rates = _shared(now, {name: ranges[name] for name in running}, wanted, spare_mw)
    row = _decisions(now, rates)
    gas = sum(rates.values()) + sum(stock.values())
    for name, rate in demands.items():
        row[f"{name}.delivery_kg_per_h"] = np.array([min(rate, gas)])
        gas -= min(rate, gas)
    filling = gas - sum(stock.values())
    reach = room if filling > 0 else stock
    share = np.clip(filling / max(sum(reach.values()), _NEGLIGIBLE), -1.0, 1.0)
    return row | {f"{n}.level_kg": np.array([levels[n] + share * reach[n] * hours]) for n in tanks}


def _ranges(now: Problem) -> Iterator[tuple[str, _Range]]:
    """Of each unit that may run, the most efficient first."""
    units, hours = now.plant.electrolyzer, now.step_h
    for name in sorted(units, key=lambda name: best_power_per_rate(units[name].curve)):
        unit, state = units[name], now.state.units[name]
        low, before = unit.min_load_kg_per_h, state.production_kg_per_h
        high = unit.capacity_kg_per_h * float(Horizon(now, name).value("available")[0])
        if high < low:
            continue
        up = _limit(unit.max_ramp_up_kg_per_h_per_h) * hours
        down = _limit(unit.max_ramp_down_kg_per_h_per_h) * hours
        if state.running:
            is_young = state.on_h is not None and state.on_h + ROUNDING_H < unit.min_up_h
            must_run = is_young or before > max(down, low) + _NEGLIGIBLE
            yield name, _Range(min(max(low, before - down), high), min(high, before + up), must_run)
        elif state.down_h + ROUNDING_H >= unit.min_down_h:
            high = min(high, unit.first_step_kg_per_h(unit.start_after(state.cooling_h), hours))
            if high >= low:
                yield name, _Range(low, min(high, max(up, low)), False)


def _shared(
    now: Problem, ranges: Mapping[str, _Range], wanted: float, spare_mw: float
) -> dict[str, float]:
    """Each unit at the same share of its range, and lower if the grid requires it."""

    def rates(share: float) -> dict[str, float]:
        return {name: low + share * (high - low) for name, (low, high, _) in ranges.items()}

    least, most = (sum(rates(end).values()) for end in (0.0, 1.0))
    fits, share = 0.0, float(np.clip((wanted - least) / max(most - least, _NEGLIGIBLE), 0.0, 1.0))
    if _power_mw(now, rates(share)) <= spare_mw:
        return rates(share)
    while share - fits > _NEGLIGIBLE:
        middle = (fits + share) / 2
        fits, share = (
            (middle, share) if _power_mw(now, rates(middle)) <= spare_mw else (fits, middle)
        )
    return rates(fits)


def _decisions(now: Problem, rates: Mapping[str, float]) -> dict[str, Floats]:
    units = now.plant.electrolyzer
    return rules.named(
        {n: {RATE: np.array([rates.get(n, 0.0)]), "standby": np.zeros(1)} for n in units}
    )


def _power_mw(now: Problem, rates: Mapping[str, float]) -> float:
    decided = _decisions(now, rates)
    return sum(
        float(now.assets[n].derive(Operation(now, n, decided))["power_mw"][0]) for n in rates
    )


def _shortfalls(problem: Problem, columns: Mapping[str, Floats]) -> Iterator[str]:
    for name, contract in problem.plant.contract.items():
        own, unit = Operation(problem, name, columns), contract.units
        given = own[f"delivery_{unit.rate}"]
        if contract.is_daily:
            short, ends = contract.due(own) - own.by_day(given), [day.end for day in problem.days]
        else:
            short, ends = (own.value(unit.rate) - given) * own.step_h, [*range(1, own.steps + 1)]
        if len(missed := np.flatnonzero(short > 0.05)):
            amount, first = (
                f"{short[missed].sum():.1f} {unit.amount_symbol}",
                problem.label(ends[missed[0]]),
            )
            yield f"Contract {name!r} is {amount} short, first at {first}."


def _limit(rate: float | None) -> float:
    return math.inf if rate is None else rate
