"""A plan that needs neither prices nor a solver: serve the contracts, and keep the tanks stocked.

It goes step by step and looks no further ahead than the end of the day, so it may miss what a
solver could have met. Nothing is sold, and batteries and generators rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from h2twin.plant.operation import ROUNDING_H, start_after
from h2twin.scheduling import rules
from h2twin.scheduling.chp.fallback import chp_fallback
from h2twin.scheduling.chp.rules import chp_load_mw
from h2twin.scheduling.plan import Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

RECOVERY_H = 6.0
"""The tanks are led to their final levels over this long."""
SPARE_H = 12.0
"""A unit stops once the tanks hold this much demand beyond those levels. So starts are rare."""
_NEGLIGIBLE = 1e-6
_AT_REST = {
    "sale": ("sold_kg_per_h",),
    "battery": ("charge_mw", "discharge_mw"),
    "generator": (
        *("power_mw", "hydrogen_kg_per_h", "gas_mw", "captured_t_per_h", "capture_mw"),
        *("released_t_per_h", "starts"),
    ),
}


def fallback(problem: Problem) -> Plan:
    """Its notes name each contract that it misses. Its bound says nothing."""
    plant, count = problem.plant, len(problem)
    columns, notes = chp_fallback(problem) if plant.chp else ({}, [])
    for kind, quantities in _AT_REST.items():
        columns |= {f"{n}.{q}": np.zeros(count) for n in getattr(plant, kind) for q in quantities}
    columns |= {f"{n}.level_mwh": np.full(count, v) for n, v in problem.state.level_mwh.items()}
    spare_mw = plant.grid.most_import_mw - chp_load_mw(problem, columns)
    spare_mw += sum(problem.available_mw.values(), np.zeros(count))

    rows, state = defaultdict[str, list[float]](list), problem.state
    for day in problem.days:
        for step in range(day.first, day.end):
            rest_of_day, now = (
                problem.part(step, day.end, state),
                problem.part(step, step + 1, state),
            )
            left_h = (count - step) * problem.step_h
            row = _step(now, _demands(rest_of_day), float(spare_mw[step]), left_h)
            for name, value in row.items():
                rows[name].append(float(value[0]))
            others = {name: values[step : step + 1] for name, values in columns.items()}
            state = rules.state_after(now, others | row, 1)
    columns |= {name: np.array(values) for name, values in rows.items()}
    columns |= rules.supply_columns(problem, rules.site_load_mw(problem, columns))
    notes += _shortfalls(problem, columns)
    return Plan(problem, columns, Status.FALLBACK, -math.inf, 0.0, tuple(notes))


def _demands(rest_of_day: Problem) -> dict[str, float]:
    """In kg/h, in the order in which they are served: hourly contracts before daily ones."""
    contracts, hours = rest_of_day.plant.contract, len(rest_of_day) * rest_of_day.step_h
    demands = {name: c.kg_per_h for name, c in contracts.items() if c.kg_per_h is not None}
    for name, contract in contracts.items():
        if name not in demands:
            even = float(rest_of_day.due_kg(name)[0]) / hours
            demands[name] = min(even, _limit(contract.max_kg_per_h))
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
    room, stock = {}, {}
    for name, tank in tanks.items():
        room[name] = min((tank.capacity_kg - levels[name]) / hours, _limit(tank.max_fill_kg_per_h))
        above_kg = max(0.0, levels[name] - tank.min_kg)
        stock[name] = min(above_kg / hours, _limit(tank.max_draw_kg_per_h))
    demand = sum(demands.values())
    lack_kg = sum(max(tank.target_kg, tank.min_kg) - levels[n] for n, tank in tanks.items())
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
    row = _unit_columns(now, rates)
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
    for name in sorted(units, key=lambda n: min(p / r for r, p in units[n].curve if r > 0)):
        unit, state = units[name], now.state.units[name]
        low, high, before = (
            unit.min_load_kg_per_h,
            unit.capacity_kg_per_h,
            state.production_kg_per_h,
        )
        up = _limit(unit.max_ramp_up_kg_per_h_per_h) * hours
        down = _limit(unit.max_ramp_down_kg_per_h_per_h) * hours
        if state.running:
            is_young = state.on_h is not None and state.on_h + ROUNDING_H < unit.min_up_h
            must_run = is_young or before > max(down, low) + _NEGLIGIBLE
            yield name, _Range(max(low, before - down), min(high, before + up), must_run)
        elif state.down_h + ROUNDING_H >= unit.min_down_h:
            high *= 1 - start_after(unit, state.cooling_h).delay_s / 3600 / hours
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


def _unit_columns(now: Problem, rates: Mapping[str, float]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for name in now.plant.electrolyzer:
        columns |= rules.unit_columns(now, name, np.array([rates.get(name, 0.0)]), np.zeros(1))
    return columns


def _power_mw(now: Problem, rates: Mapping[str, float]) -> float:
    columns = _unit_columns(now, rates)
    return sum(float(columns[f"{name}.power_mw"][0]) for name in rates)


def _shortfalls(problem: Problem, columns: Mapping[str, Floats]) -> Iterator[str]:
    for name, contract in problem.plant.contract.items():
        given_kg = columns[f"{name}.delivery_kg_per_h"] * problem.step_h
        if contract.kg_per_h is None:
            short_kg = problem.due_kg(name) - np.add.reduceat(
                given_kg, [d.first for d in problem.days]
            )
            ends = [day.end for day in problem.days]
        else:
            short_kg, ends = (
                contract.kg_per_h * problem.step_h - given_kg,
                [*range(1, len(problem) + 1)],
            )
        if len(missed := np.flatnonzero(short_kg > 0.05)):
            first = problem.label(ends[missed[0]])
            yield f"Contract {name!r} is {short_kg[missed].sum():.1f} kg short, first at {first}."


def _limit(rate: float | None) -> float:
    return math.inf if rate is None else rate
