"""The operating rules, applied step by step and without a solver.

The solver only proposes rates. Power, starts and states come from here, and so does the check
that a plan keeps every rule.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.plant import PlantState, UnitState
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.operation import ROUNDING_H, energy_factor, is_cold, warm_power_mw
from h2twin.scheduling.accounts import Columns, total
from h2twin.scheduling.chp.rules import chp_excess, chp_load_mw, producer_states
from h2twin.scheduling.generator_rules import generator_excess, generator_state
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.reserve_rules import DIRECTIONS, held_mw, reserve_excess
from h2twin.series.series import Floats


class _Clocks(NamedTuple):
    """Hours at the start of each step, and one more entry for the end of the last."""

    on_h: Floats
    standby_h: Floats
    cooling_h: Floats
    since_cold_start_h: Floats


def _clocks(
    unit: Electrolyzer, state: UnitState, rate: Floats, standby: Floats, step_h: float
) -> _Clocks:
    running = state.running
    on_h = (math.inf if state.on_h is None else state.on_h) if running else 0.0
    since_cold_h = math.inf if state.since_cold_start_h is None else state.since_cold_start_h
    standby_h, cooling_h = state.standby_h, state.cooling_h
    rows = [(on_h, standby_h, cooling_h, since_cold_h)]
    for runs, waits in zip((rate > 0).tolist(), (standby > 0.5).tolist(), strict=True):
        if runs and not running and is_cold(unit, cooling_h):
            since_cold_h = 0.0
        since_cold_h += step_h
        on_h = on_h + step_h if runs else 0.0
        standby_h = 0.0 if runs else standby_h + waits * step_h
        cooling_h = 0.0 if runs or waits else cooling_h + step_h
        running = runs
        rows.append((on_h, standby_h, cooling_h, since_cold_h))
    return _Clocks(*np.transpose(rows))


def unit_columns(problem: Problem, name: str, rate: Floats, standby: Floats) -> dict[str, Floats]:
    """What follows when a unit makes these rates and waits in standby in these steps."""
    unit, state = problem.plant.electrolyzer[name], problem.state.units[name]
    clocks = _clocks(unit, state, rate, standby, problem.step_h)
    starts = np.diff((rate > 0).astype(int), prepend=int(state.running)) > 0
    cold = starts & np.array([is_cold(unit, hours) for hours in clocks.cooling_h[:-1]])
    factor = energy_factor(unit, clocks.since_cold_start_h[1:] - problem.step_h)
    power = warm_power_mw(unit, rate) * factor + standby * (unit.standby_mw or 0.0)
    return {
        f"{name}.production_kg_per_h": rate,
        f"{name}.power_mw": power,
        f"{name}.standby": standby,
        f"{name}.hot_starts": (starts & ~cold).astype(float),
        f"{name}.cold_starts": cold.astype(float),
    }


def site_load_mw(problem: Problem, columns: Columns) -> Floats:
    """What the grid and the renewables must cover."""
    plant = problem.plant
    return (
        total(problem, columns, plant.electrolyzer, "power_mw")
        + total(problem, columns, plant.battery, "charge_mw")
        - total(problem, columns, plant.battery, "discharge_mw")
        + total(problem, columns, plant.generator, "capture_mw")
        - total(problem, columns, plant.generator, "power_mw")
        + chp_load_mw(problem, columns)
    )


def supply_columns(
    problem: Problem, load_mw: Floats, offers: Columns | None = None
) -> dict[str, Floats]:
    """The cheapest way to cover a load: own power is curtailed only where that pays or must be.
    The grid connection keeps room for the reserve in `offers`."""
    grid = problem.plant.grid
    up_mw, down_mw = (held_mw(problem, offers, way) if offers else 0.0 for way in DIRECTIONS)
    least_mw, most_mw = up_mw - grid.most_export_mw, grid.most_import_mw - down_mw
    available = sum(problem.available_mw.values(), np.zeros(len(problem)))
    wanted = np.select([problem.import_price < 0, problem.export_price < 0], [np.inf, 0], -np.inf)
    wanted = np.clip(wanted, least_mw, most_mw)
    drawn = np.clip(wanted, load_mw - available, load_mw)
    if problem.position_mw is not None and (fee := problem.deviation_fee_per_mwh) is not None:
        # The cost is convex in the power drawn, so it is least at one of its corners.
        corners = np.array(np.broadcast_arrays(wanted, problem.position_mw, 0.0, -np.inf, np.inf))
        corners = corners.clip(least_mw, most_mw)
        corners = corners.clip(load_mw - available, load_mw)
        money = corners * np.where(corners > 0, problem.import_price, problem.export_price)
        money += fee * np.abs(corners - problem.position_mw)
        drawn = np.choose(money.argmin(axis=0), corners)
    used_share = (load_mw - drawn) / np.where(available > 0, available, 1.0)
    columns = {"grid.power_mw": drawn}
    for name, power in problem.available_mw.items():
        columns |= {f"{name}.available_mw": power, f"{name}.power_mw": power * used_share}
    return columns


def state_after(problem: Problem, columns: Columns, steps: int) -> PlantState:
    """The state once the first `steps` steps have been run."""
    if steps == 0:
        return problem.state
    plant = problem.plant

    def level(name: str, quantity: str, capacity: float) -> float:
        return float(np.clip(columns[f"{name}.{quantity}"][steps - 1], 0.0, capacity))

    def finite(hours: float) -> float | None:
        return round(float(hours), 9) if hours < math.inf else None

    store = plant.chp.chilled_water if plant.chp else None
    units = {}
    for name, unit in plant.electrolyzer.items():
        rate = columns[f"{name}.production_kg_per_h"][:steps]
        standby = columns[f"{name}.standby"][:steps]
        clocks = _clocks(unit, problem.state.units[name], rate, standby, problem.step_h)
        cooling_h = finite(clocks.cooling_h[-1])
        units[name] = UnitState(
            production_kg_per_h=float(rate[-1]),
            on_h=finite(clocks.on_h[-1]) or None,
            standby_h=0.0 if cooling_h is None else finite(clocks.standby_h[-1]) or 0.0,
            off_h=cooling_h or None,
            since_cold_start_h=finite(clocks.since_cold_start_h[-1]),
        )
    return PlantState(
        units=units,
        generators={n: generator_state(problem, columns, n, steps) for n in plant.generator},
        producers=producer_states(problem, columns, steps),
        chilled_water_mwh=level("chp", "chilled_water_mwh", store.capacity_mwh) if store else None,
        level_kg={n: level(n, "level_kg", t.capacity_kg) for n, t in plant.storage.items()},
        level_mwh={n: level(n, "level_mwh", b.capacity_mwh) for n, b in plant.battery.items()},
        delivered_today_kg=_delivered_today_kg(problem, columns, steps),
    )


def _delivered_today_kg(problem: Problem, columns: Columns, steps: int) -> dict[str, float]:
    day = next(day for day in problem.days if steps <= day.end)
    if day.passed_h + (steps - day.first) * problem.step_h > day.length_h - 1e-6:
        return {}
    delivered = {}
    for name, contract in problem.plant.contract.items():
        if contract.kg_per_day is not None:
            before = contract.kg_per_day * day.passed_h / day.length_h
            if day.first == 0 and day.passed_h > 0:
                before = problem.state.delivered_today_kg.get(name, before)
            since = columns[f"{name}.delivery_kg_per_h"][day.first : steps].sum() * problem.step_h
            delivered[name] = max(0.0, before + float(since))
    return delivered


Excess = Iterator[tuple[str, Floats]]


def violations(problem: Problem, columns: Columns) -> dict[str, float]:
    """The largest breach of each rule, in that rule's unit; zero where it holds."""
    checks = (_units, _tanks, _offtake, _batteries, generator_excess, chp_excess, _grid, _reserve)
    return {
        rule: float(np.max(excess, initial=0.0))
        for check in checks
        for rule, excess in check(problem, columns)
    }


def _outside(low: Floats | float, values: Floats, high: Floats | float | None) -> Floats:
    return np.maximum(low - values, values - (math.inf if high is None else high))


def _units(problem: Problem, columns: Columns) -> Excess:
    hours = problem.step_h
    for name, unit in problem.plant.electrolyzer.items():
        state = problem.state.units[name]
        rate, standby = columns[f"{name}.production_kg_per_h"], columns[f"{name}.standby"]
        implied = unit_columns(problem, name, rate, standby)
        clocks = _clocks(unit, state, rate, standby, hours)
        before = np.concatenate([[state.production_kg_per_h], rate[:-1]])
        runs, ran = rate > 0, before > 0
        delay_s = unit.hot_start.delay_s * implied[f"{name}.hot_starts"]
        if unit.cold_start:
            delay_s = delay_s + unit.cold_start.delay_s * implied[f"{name}.cold_starts"]
        most = unit.capacity_kg_per_h * (1 - delay_s / 3600 / hours)
        yield f"{name}: load range", _outside(np.where(runs, unit.min_load_kg_per_h, 0), rate, most)
        yield f"{name}: curve", abs(columns[f"{name}.power_mw"] - implied[f"{name}.power_mw"])
        yield f"{name}: minimum up time", (unit.min_up_h - clocks.on_h[:-1])[ran & ~runs]
        down_h = (clocks.standby_h + clocks.cooling_h)[:-1]
        yield f"{name}: minimum down time", (unit.min_down_h - down_h)[runs & ~ran]
        may_wait = (clocks.cooling_h[:-1] == 0) & ~runs & (unit.standby_mw is not None)
        yield f"{name}: standby", standby * ~may_wait
        for way, limit, change in (
            ("up", unit.max_ramp_up_kg_per_h_per_h, rate - before),
            ("down", unit.max_ramp_down_kg_per_h_per_h, before - rate),
        ):
            if limit is not None:
                jump = max(limit * hours, unit.min_load_kg_per_h)
                yield f"{name}: ramp {way}", change - np.where(ran & runs, limit * hours, jump)


def _reserve(problem: Problem, columns: Columns) -> Excess:
    ready = {}
    for name, unit in problem.plant.electrolyzer.items() if problem.plant.reserve else ():
        rate, standby = columns[f"{name}.production_kg_per_h"], columns[f"{name}.standby"]
        clocks = _clocks(unit, problem.state.units[name], rate, standby, problem.step_h)
        factors = unit.cold_start.energy_factors if unit.cold_start else ()
        warm_up_h = max((hour for hour, factor in enumerate(factors, 1) if factor != 1), default=0)
        is_warm = clocks.since_cold_start_h[:-1] + ROUNDING_H >= warm_up_h
        ran = np.append(problem.state.units[name].running, rate[:-1] > 0)
        ready[name] = ran & (rate > 0) & is_warm
    return reserve_excess(problem, columns, ready)


def _tanks(problem: Problem, columns: Columns) -> Excess:
    plant = problem.plant
    buyers = [name for name, sale in plant.sale.items() if sale.product == "hydrogen"]
    surplus = (
        total(problem, columns, plant.electrolyzer, "production_kg_per_h")
        - total(problem, columns, plant.contract, "delivery_kg_per_h")
        - total(problem, columns, buyers, "sold_kg_per_h")
        - total(problem, columns, plant.generator, "hydrogen_kg_per_h")
    )
    for name, tank in plant.storage.items():
        level, initial = columns[f"{name}.level_kg"], problem.state.level_kg[name]
        filling = np.diff(level, prepend=initial) / problem.step_h
        surplus = surplus - filling
        yield f"{name}: level", _outside(min(tank.min_kg, initial), level, tank.capacity_kg)
        yield f"{name}: final level", problem.final_kg(name) - level[-1:]
        yield f"{name}: fill rate", _outside(-math.inf, filling, tank.max_fill_kg_per_h)
        yield f"{name}: draw rate", _outside(-math.inf, -filling, tank.max_draw_kg_per_h)
    yield "hydrogen balance", abs(surplus) * problem.step_h


def _offtake(problem: Problem, columns: Columns) -> Excess:
    plant = problem.plant
    for name, contract in plant.contract.items():
        rate = columns[f"{name}.delivery_kg_per_h"]
        if contract.kg_per_h is not None:
            yield f"{name}: amount", abs(rate - contract.kg_per_h)
        else:
            by_day = np.add.reduceat(rate, [day.first for day in problem.days]) * problem.step_h
            yield f"{name}: amount", abs(by_day - problem.due_kg(name))
            yield f"{name}: rate", _outside(0.0, rate, contract.max_kg_per_h)
    for name, sale in plant.sale.items():
        yield f"{name}: rate", _outside(0.0, columns[f"{name}.sold_kg_per_h"], sale.max_kg_per_h)
    buyers = [name for name, sale in plant.sale.items() if sale.product == "oxygen"]
    made = OXYGEN_KG_PER_KG * total(problem, columns, plant.electrolyzer, "production_kg_per_h")
    yield "oxygen balance", total(problem, columns, buyers, "sold_kg_per_h") - made


def _batteries(problem: Problem, columns: Columns) -> Excess:
    for name, battery in problem.plant.battery.items():
        charge, discharge = columns[f"{name}.charge_mw"], columns[f"{name}.discharge_mw"]
        level, initial = columns[f"{name}.level_mwh"], problem.state.level_mwh[name]
        stored = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
        yield f"{name}: balance", abs(np.diff(level, prepend=initial) - stored * problem.step_h)
        yield f"{name}: level", _outside(min(battery.min_mwh, initial), level, battery.capacity_mwh)
        yield f"{name}: final level", battery.target_mwh - level[-1:]
        yield f"{name}: power", _outside(0.0, np.append(charge, discharge), battery.power_mw)
        yield f"{name}: one direction", np.minimum(charge, discharge)


def _grid(problem: Problem, columns: Columns) -> Excess:
    plant, drawn = problem.plant, columns["grid.power_mw"]
    own = total(problem, columns, plant.renewable, "power_mw")
    yield "power balance", abs(drawn + own - site_load_mw(problem, columns))
    yield "grid limit", _outside(-plant.grid.most_export_mw, drawn, plant.grid.most_import_mw)
    for name, available in problem.available_mw.items():
        yield f"{name}: available power", _outside(0.0, columns[f"{name}.power_mw"], available)
