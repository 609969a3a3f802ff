"""The plant's columns, from its phases and settings by the nonlinear models, and their check.

every unit     phase, hot_starts, warm_starts, cold_starts, stops
gas turbine    the fields of `Settings` and of `Train`
boiler         steam_kg_per_s, fuel_kg_per_s
steam turbine  throttle_kg_per_s, extraction_kg_per_s, power_mw
chp            load_mw, steam_load_kg_per_s, cooling_load_mw, ambient_c, chiller_mw,
               letdown_kg_per_s, chilled_water_mwh, held_mw, called_mw
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from h2twin.models import steam_turbine
from h2twin.models.boilers import steam_per_fuel
from h2twin.plant.chp import Chp
from h2twin.plant.chp_operation import DISPATCH, Settings, Train, excess, setting_ranges, train
from h2twin.scheduling.chp.capability import capability_limits
from h2twin.scheduling.chp.phases import course
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import ProducerState
from h2twin.series.series import Floats

Columns = Mapping[str, Floats]
Excess = Iterator[tuple[str, Floats]]


def summed(problem: Problem, columns: Columns, units: Iterable[str], quantity: str) -> Floats:
    return sum((columns[f"{name}.{quantity}"] for name in units), np.zeros(len(problem)))


def generated_mw(problem: Problem, columns: Columns) -> Floats:
    chp = chp_of(problem)
    return summed(problem, columns, [*chp.gas_turbine, *chp.steam_turbine], "power_mw")


def chp_load_mw(problem: Problem, columns: Columns) -> Floats:
    """What the plant and its site add to the load of the grid connection."""
    if problem.plant.chp is None:
        return np.zeros(len(problem))
    return columns["chp.load_mw"] + columns["chp.chiller_mw"] - generated_mw(problem, columns)


def chp_columns(problem: Problem, chosen: Columns) -> dict[str, Floats]:
    """All that follows from the phases, the settings, the steam flows and the store's level."""
    chp, loads = chp_of(problem), problem.loads
    columns: dict[str, Floats] = {}
    for name, unit in chp.units.items():
        phase = chosen[f"{name}.phase"]
        walked = course(unit, problem.state.producers[name], phase, problem.step_h)
        own, runs = {"phase": phase, **walked.columns}, phase == DISPATCH
        if name in chp.gas_turbine:
            own |= {key: chosen[f"{name}.{key}"] * runs for key in Settings._fields}
            state = _train(problem, name, chosen)._asdict()
            own |= {key: values * runs for key, values in state.items()}
            own["power_mw"] = own["power_mw"] + walked.fixed_power_mw
        elif name in chp.boiler:
            steam = own["steam_kg_per_s"] = chosen[f"{name}.steam_kg_per_s"] * runs
            own["fuel_kg_per_s"] = steam / steam_per_fuel(chp.boiler[name].twin.values)
        else:
            keys = ("throttle_kg_per_s", "extraction_kg_per_s")
            own |= {key: chosen[f"{name}.{key}"] * runs for key in keys}
            made = steam_turbine.power_mw(chp.steam_turbine[name].twin.values, *map(own.get, keys))
            own["power_mw"] = made + walked.fixed_power_mw
        columns |= {f"{name}.{key}": values for key, values in own.items()}
    cooling = loads["cooling_mw"] + summed(problem, columns, chp.gas_turbine, "cooling_mw")
    site = {
        "load_mw": loads["power_mw"],
        "steam_load_kg_per_s": loads["steam_kg_per_s"],
        "cooling_load_mw": loads["cooling_mw"],
        "ambient_c": loads["ambient_c"],
        "chiller_mw": np.add(cooling, _filling_mw(problem, chosen)) / chp.chiller_cop,
        "letdown_kg_per_s": chosen["chp.letdown_kg_per_s"],
    }
    if chp.chilled_water:
        site["chilled_water_mwh"] = chosen["chp.chilled_water_mwh"]
    if chp.emergency:
        sold, called, _ = problem.duty
        site |= {"held_mw": sold - called, "called_mw": called}
    return columns | {f"chp.{key}": values for key, values in site.items()}


def producer_states(problem: Problem, columns: Columns, steps: int) -> dict[str, ProducerState]:
    units = problem.plant.chp.units if problem.plant.chp else {}
    before, hours = problem.state.producers, problem.step_h
    return {
        name: course(unit, before[name], columns[f"{name}.phase"][:steps], hours).state
        for name, unit in units.items()
    }


def chp_excess(problem: Problem, columns: Columns) -> Excess:
    """Each breach is relative to the size of what it concerns. A wrong phase counts as 1."""
    if (chp := problem.plant.chp) is None:
        return
    for name, implied in chp_columns(problem, columns).items():
        yield f"{name}: model", abs(columns[name] - implied) / max(1.0, abs(implied).max())
    for name, unit in chp.units.items():
        phase = columns[f"{name}.phase"]
        walked = course(unit, problem.state.producers[name], phase, problem.step_h)
        yield f"{name}: phases and times", walked.breaches
        for rule, amount in _limits(problem, name, columns):
            yield f"{name}: {rule}", amount[phase == DISPATCH]
    yield from _headers(problem, columns)
    yield from reserve_excess(problem, columns)


def chp_of(problem: Problem) -> Chp:
    assert problem.plant.chp is not None
    return problem.plant.chp


def _train(problem: Problem, name: str, columns: Columns) -> Train:
    """Outside dispatch the values mean nothing."""
    unit, runs = chp_of(problem).gas_turbine[name], columns[f"{name}.phase"] == DISPATCH
    ranges = setting_ranges(unit)._asdict().items()
    settings = Settings(*(np.where(runs, columns[f"{name}.{k}"], low) for k, (low, _) in ranges))
    return train(unit, problem.loads["ambient_c"], settings)


def _outside(low: float, values: Floats, high: float) -> Floats:
    return np.asarray(np.maximum(low - values, values - high) / max(high, 1.0))


def _limits(problem: Problem, name: str, columns: Columns) -> Excess:
    chp = chp_of(problem)
    if turbine := chp.gas_turbine.get(name):
        ambient_c = problem.loads["ambient_c"]
        yield from excess(turbine, ambient_c, _train(problem, name, columns)).items()
        for key, (low, high) in setting_ranges(turbine)._asdict().items():
            yield key, _outside(low, columns[f"{name}.{key}"], high)
        yield "cooling", -columns[f"{name}.cooling_mw"]
    elif boiler := chp.boiler.get(name):
        steam = columns[f"{name}.steam_kg_per_s"]
        yield "steam", _outside(boiler.min_steam_kg_per_s, steam, boiler.max_steam_kg_per_s)
    else:
        unit, throttle = chp.steam_turbine[name], columns[f"{name}.throttle_kg_per_s"]
        yield "power", _outside(unit.min_mw, columns[f"{name}.power_mw"], unit.max_mw)
        extraction = columns[f"{name}.extraction_kg_per_s"]
        yield "extraction", np.maximum(extraction - throttle, -extraction) / np.maximum(throttle, 1)


def _filling_mw(problem: Problem, columns: Columns) -> Floats:
    if (store := chp_of(problem).chilled_water) is None:
        return np.zeros(len(problem))
    level = columns["chp.chilled_water_mwh"]
    before = np.append(problem.state.chilled_water_mwh or 0.0, level[:-1])
    kept = (1 - store.loss_per_h) ** problem.step_h
    return np.asarray((level - before * kept) / problem.step_h)


def _headers(problem: Problem, columns: Columns) -> Excess:
    chp, letdown = chp_of(problem), columns["chp.letdown_kg_per_s"]
    made = summed(problem, columns, [*chp.gas_turbine, *chp.boiler], "steam_kg_per_s")
    taken = letdown + summed(problem, columns, chp.steam_turbine, "throttle_kg_per_s")
    served = letdown + summed(problem, columns, chp.steam_turbine, "extraction_kg_per_s")
    size = np.maximum(made, 1.0)
    yield "steam header", abs(made - taken) / size
    yield "steam load", (problem.loads["steam_kg_per_s"] - served) / size
    most = np.inf if chp.letdown_kg_per_s is None else chp.letdown_kg_per_s
    yield "let-down", np.maximum(-letdown, letdown - most) / size
    if store := chp.chilled_water:
        level = columns["chp.chilled_water_mwh"]
        yield "chilled water: level", _outside(0.0, level, store.capacity_mwh)
        yield "chilled water: end", _outside(store.initial_mwh, level[-1:], store.capacity_mwh)
        filling = _filling_mw(problem, columns)
        yield "chilled water: rate", _outside(-store.power_mw, filling, store.power_mw)
        yield "chillers", -columns["chp.chiller_mw"] / max(store.power_mw, 1.0)


def reserve_excess(problem: Problem, columns: Columns) -> Excess:
    """The units in dispatch must be able to give what is sold, on top of what is promised.

    A day ahead, the whole plan is promised. In real time only the position is, so the reserve may
    be sold there. In an event the site feeds in what is called, beyond any position.
    """
    chp, (sold, called, _), grid = chp_of(problem), problem.duty, columns["grid.power_mw"]
    if not sold.any():
        return
    position, size = problem.position_mw, max(float(sold.max()), 1.0)
    promised = grid + called if position is None else position
    yield "emergency: delivery", (grid + called - (0 if position is None else position))[called > 0]
    runs = {name: 1.0 * (columns[f"{name}.phase"] == DISPATCH) for name in chp.units}
    limits = capability_limits(chp, problem.full_load, problem.loads["steam_kg_per_s"], runs)
    spare = np.min(limits, axis=0)
    for name in (*chp.gas_turbine, *chp.steam_turbine):
        spare -= runs[name] * columns[f"{name}.power_mw"]
    spare += summed(problem, columns, chp.gas_turbine, "cooling_mw") / chp.chiller_cop
    yield "emergency: reserve", (grid - promised + sold - spare)[sold > 0] / size
    yield (
        "emergency: export",
        (sold - promised - problem.plant.grid.most_export_mw)[sold > 0] / size,
    )
