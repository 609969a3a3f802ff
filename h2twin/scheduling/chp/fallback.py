"""Steam and power for the site, without prices or a solver.

No unit is stopped by choice, and more are started where those that run cannot carry the loads.
The gas turbines follow the site's power load, so that little is traded at unknown prices; boilers
and duct burners make up the steam. The chilled-water store is held at its level.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from h2twin.assets.chp.producer import DESYNC, DISPATCH, OFF, SOAK, SYNC, course
from h2twin.assets.chp.site import CHP, chp_of, duty_of, full_loads, loads_of
from h2twin.assets.chp.train import Settings
from h2twin.assets.context import Columns, Horizon, Operation
from h2twin.blocks.timing import needed
from h2twin.models import steam_turbine
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

_POWER, _STEAM, _FUEL, _COOLING = range(4)
_LACKING_STEAM_MW = 1000.0
"""Beside 1 MW off the wanted power, what each kg/s of steam that is lacking weighs."""
_NOTED = {
    "steam load": "The steam load is not always met.",
    "let-down": "The units make more steam at times than can be let down.",
    "emergency": "The emergency response service is not always kept.",
}


def chp_decisions(problem: Problem) -> dict[str, Floats]:
    chp, count = chp_of(problem), len(problem)
    phases = _commitment(problem)
    decided = {f"{name}.phase": phase for name, phase in phases.items()}
    for name, unit in chp.units.items():
        decided |= {
            f"{name}.{key}": np.zeros(count) for key in unit.signals().commands if key != "phase"
        }
    decided["chp.letdown_kg_per_s"] = np.zeros(count)
    if chp.chilled_water:
        decided["chp.chilled_water_mwh"] = np.full(count, problem.state.chilled_water_mwh or 0.0)
    for step in range(count):
        runs = [name for name, phase in phases.items() if phase[step] == DISPATCH]
        for column, value in _dispatch(problem, step, runs):
            decided[column][step] = value
    return decided


def chp_notes(problem: Problem, columns: Columns) -> list[str]:
    """A sentence on each duty that the columns miss."""
    checked = chp_of(problem).check(Operation(problem, CHP, columns))
    missed = [rule for rule, excess in checked if (excess > 1e-3).any()]
    notes = [note for key, note in _NOTED.items() if any(rule.startswith(key) for rule in missed)]
    if (columns["grid.power_mw"] > problem.grid_limits_mw[1] + 1e-3).any():
        notes.append("The site's load is not always met within the grid's limit.")
    return notes


def _power_load_mw(problem: Problem) -> Floats:
    """With what emergency response service has called for."""
    chillers_mw = loads_of(problem)["cooling_mw"] / chp_of(problem).chiller_cop
    return loads_of(problem)["power_mw"] + chillers_mw + duty_of(problem)[1]


def _commitment(problem: Problem) -> dict[str, Floats]:
    """Units that are off are started in turn, boilers first, while anything is lacking in a step
    that they can be in dispatch for."""
    chp = chp_of(problem)
    on = {name: _phases(problem, name, wanted=True) for name in chp.units}
    phases = {name: _phases(problem, name, wanted=False) for name in chp.units}
    steam = {
        name: unit.max_steam_kg_per_s + np.zeros(len(problem)) for name, unit in chp.boiler.items()
    }
    steam |= {name: flows[:, _STEAM] for name, flows in full_loads(problem).items()}
    power = {name: flows[:, _POWER] for name, flows in full_loads(problem).items()}

    def total(capacities: Mapping[str, Floats | float]) -> Floats:
        in_dispatch = (most * (phases[name] == DISPATCH) for name, most in capacities.items())
        return sum(in_dispatch, np.zeros(len(problem)))

    load, letdown = (
        loads_of(problem)["steam_kg_per_s"],
        Horizon(problem, CHP).value("letdown_kg_per_s"),
    )
    least_throttle = {
        name: _throttle(problem, name, unit.min_mw, 0.0) for name, unit in chp.steam_turbine.items()
    }
    most_extraction = {name: _most_extraction(problem, name) for name in chp.steam_turbine}
    for name in chp.steam_turbine:
        if (total(most_extraction) + letdown < load)[on[name] == DISPATCH].any():
            phases[name] = on[name]
    for name in (*chp.boiler, *chp.gas_turbine):
        lacks = (total(steam) < load + total(least_throttle)) & (steam[name] > 0)
        if name in power:
            lacks |= total(power) + problem.grid_limits_mw[1] < _power_load_mw(problem)
            lacks |= total(power) < _power_load_mw(problem) * (duty_of(problem)[0] > 0)
        if lacks[on[name] == DISPATCH].any():
            phases[name] = on[name]
    return phases


def _phases(problem: Problem, name: str, *, wanted: bool) -> Floats:
    """In each step the first phase that the unit's rules allow. One that runs goes on."""
    unit, state, hours = chp_of(problem).units[name], problem.state.producers[name], problem.step_h
    phases, ahead = [], needed(unit.desync_h, hours) + 1
    for is_out in ~unit.may_run(Horizon(problem, name), unit.min_share):
        order = [DISPATCH, SOAK, SYNC, DESYNC, OFF]
        order = order if not is_out and (wanted or state.mode == "on") else [OFF, DESYNC, *order]
        tried = (
            course(unit, state, np.full(ahead, p), hours, np.full(ahead, is_out)) for p in order
        )
        allowed = (p for p, each in zip(order, tried, strict=True) if not each.breaches[0])
        phases.append(next(allowed, OFF))
        state = course(unit, state, np.array(phases[-1:]), hours).state
    return np.array(phases, dtype=float)


def _throttle(problem: Problem, name: str, power_mw: float, extraction: float) -> float:
    """A steam turbine's power is linear in both flows."""
    values = chp_of(problem).steam_turbine[name].twin.values
    lost_mw = steam_turbine.power_mw(values, 0.0, extraction)
    return float((power_mw - lost_mw) / steam_turbine.power_mw(values, 1.0, 0.0))


def _most_extraction(problem: Problem, name: str) -> float:
    unit = chp_of(problem).steam_turbine[name]
    return float(unit.max_mw / steam_turbine.power_mw(unit.twin.values, 1.0, 1.0))


def _dispatch(problem: Problem, step: int, runs: list[str]) -> Iterator[tuple[str, float]]:
    chp, load = chp_of(problem), float(loads_of(problem)["steam_kg_per_s"][step])
    turbines = {name: unit for name, unit in chp.steam_turbine.items() if name in runs}
    boilers = {name: unit for name, unit in chp.boiler.items() if name in runs}
    extraction, throttle, rest = {}, {}, load
    for name, unit in turbines.items():
        extraction[name] = min(rest, _most_extraction(problem, name))
        throttle[name] = max(
            extraction[name], _throttle(problem, name, unit.min_mw, extraction[name])
        )
        rest -= extraction[name]
    rest = min(rest, float(Horizon(problem, CHP).value("letdown_kg_per_s")[step]))
    steam = rest + sum(throttle.values())
    power = float(_power_load_mw(problem)[step])
    for name, unit in turbines.items():
        power -= float(steam_turbine.power_mw(unit.twin.values, throttle[name], extraction[name]))

    least = sum(unit.min_steam_kg_per_s for unit in boilers.values())
    most = sum(unit.max_steam_kg_per_s for unit in boilers.values())
    made, waiting = 0.0, [name for name in chp.gas_turbine if name in runs]
    while waiting:
        # Each takes its share of what the ones before it have left.
        full = np.array([full_loads(problem)[name][step] for name in waiting])
        shares = full[0] / np.maximum(full.sum(axis=0), 1e-9)
        name = waiting.pop(0)
        region = chp.gas_turbine[name].region(Horizon(problem, name))
        flows = region.flows[step]
        misfit = abs(
            flows[:, _POWER] - flows[:, _COOLING] / chp.chiller_cop - power * shares[_POWER]
        )
        misfit += _LACKING_STEAM_MW * np.maximum(
            (steam - most - made) * shares[_STEAM] - flows[:, _STEAM], 0
        )
        point = int(np.argmin(misfit + 0.1 * flows[:, _FUEL]))
        made += flows[point, _STEAM]
        power -= flows[point, _POWER] - flows[point, _COOLING] / chp.chiller_cop
        for key, value in zip(Settings._fields, region.settings[step, point], strict=True):
            yield f"{name}.{key}", value
    share = float(np.clip((steam - made - least) / max(most - least, 1e-9), 0.0, 1.0))
    for name, boiler in boilers.items():
        low, high = boiler.min_steam_kg_per_s, boiler.max_steam_kg_per_s
        made += (fired := low + share * (high - low))
        yield f"{name}.steam_kg_per_s", fired

    surplus, lack = max(0.0, made - steam), max(0.0, sum(throttle.values()) - made)
    for name, unit in turbines.items():
        less = min(lack, throttle[name])  # no turbine can take steam that is not made
        throttle[name], lack = throttle[name] - less, lack - less
        extraction[name] = min(extraction[name], throttle[name])
        more = min(
            surplus, _throttle(problem, name, unit.max_mw, extraction[name]) - throttle[name]
        )
        throttle[name], surplus = throttle[name] + more, surplus - more
        yield f"{name}.throttle_kg_per_s", throttle[name]
        yield f"{name}.extraction_kg_per_s", extraction[name]
    yield "chp.letdown_kg_per_s", max(0.0, made - sum(throttle.values()))
