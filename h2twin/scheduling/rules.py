"""From decisions to a plan's columns and states, and the rule check. No solver is involved.

A method only proposes decisions, such as rates and levels. All that follows from them comes from
the assets, and so does the check that a plan keeps every rule.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from h2twin.assets.buses import ENERGY, POWER
from h2twin.assets.context import Columns, Horizon, Operation
from h2twin.assets.grid import GRID
from h2twin.plant import PlantState
from h2twin.scheduling.accounts import bus_flows, operations
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

GRID_POWER = f"{GRID}.power_mw"


def named(decisions: Mapping[str, Mapping[str, Floats]]) -> dict[str, Floats]:
    """Decisions by asset and quantity, as columns."""
    return {f"{name}.{key}": each for name, own in decisions.items() for key, each in own.items()}


def completed(problem: Problem, decided: Columns) -> dict[str, Floats]:
    """All columns, from the assets' decisions. An asset that has none rests.

    The grid and free own power cover what the others take from `power`: as near as they can to
    their own decisions, and without those in the cheapest way.
    """
    by_asset: dict[str, dict[str, Floats]] = {name: {} for name in problem.assets}
    for column, values in decided.items():
        name, _, key = column.rpartition(".")
        by_asset[name][key] = values
    for name, asset in problem.assets.items():
        by_asset[name] = by_asset[name] or asset.at_rest(Horizon(problem, name))
    columns = named(by_asset)
    for name in sorted(problem.assets, key=lambda name: name == GRID or name in problem.free_mw):
        if name == GRID:
            columns |= _supply(problem, columns, decided.get(GRID_POWER))
        asset, own = problem.assets[name], Operation(problem, name, columns)
        derived = asset.derive(own) | {key: own.value(key) for key in asset.varying()}
        kept = {key: own[key] for key in by_asset[name] if key not in derived}
        by_asset[name] = kept | derived
        columns |= named({name: derived})
    return named(by_asset)


def _supply(problem: Problem, columns: Columns, wanted_mw: Floats | None) -> dict[str, Floats]:
    free_mw, nothing = problem.free_mw, np.zeros(len(problem))
    others = (name for name in problem.buses[POWER].ports if name != GRID and name not in free_mw)
    takers = (Operation(problem, name, columns) for name in others)
    load_mw = -sum((each.asset.bus_flows(each)[POWER] for each in takers), nothing)
    least_mw = load_mw - problem.total_free_mw
    if wanted_mw is None:
        wanted_mw = problem.grid.cheapest_draw_mw(Horizon(problem, GRID), least_mw, load_mw)
    drawn = np.clip(wanted_mw, least_mw, load_mw)
    used = {name: columns[f"{name}.power_mw"] for name in free_mw}
    more = load_mw - drawn - sum(used.values(), nothing)
    slack = {name: np.where(more > 0, free_mw[name] - used[name], used[name]) for name in used}
    share = more / np.maximum(sum(slack.values(), nothing), 1e-12)
    own = {
        f"{name}.power_mw": (used[name] + share * slack[name]).clip(0, free_mw[name])
        for name in used
    }
    return {GRID_POWER: drawn, **own}


def state_after(problem: Problem, columns: Columns, steps: int) -> PlantState:
    """The state once the first `steps` steps have been run."""
    if steps == 0:
        return problem.state
    return PlantState.from_entries(
        (each.asset.state_key, each.name, each.asset.state_after(each, steps))
        for each in operations(problem, columns)
    )


def violations(problem: Problem, columns: Columns) -> dict[str, float]:
    """The largest breach of each rule, in that rule's unit; zero where it holds."""
    return {rule: size for rule, size, _ in _breaches(problem, columns)}


def worst_breach(problem: Problem, columns: Columns) -> tuple[str, float] | None:
    """The rule that is broken furthest beyond the solver's rounding, and by how much."""
    usual = 1e-4 + 1e-5 * sum(asset.tolerance_scale() for asset in problem.assets.values())
    found = [(size / (own or usual), rule, size) for rule, size, own in _breaches(problem, columns)]
    times, rule, size = max(found)
    return (rule, size) if times > 1 else None


def _breaches(problem: Problem, columns: Columns) -> Iterator[tuple[str, float, float | None]]:
    """With the tolerance of each, if it has its own. A value that is no number breaks its rule."""

    def largest(excess: Floats) -> float:
        return float(np.nan_to_num(np.max(excess, initial=0.0), nan=np.inf, posinf=np.inf))

    for each in operations(problem, columns):
        for rule, excess in each.asset.check(each):
            yield f"{each.name}: {rule}", largest(excess), each.asset.TOLERANCE
    for name, flows in bus_flows(problem, columns).items():
        if not (bus := problem.buses[name]).is_internal:
            surplus = sum(flows.values(), np.zeros(len(problem)))
            excess = -surplus if bus.spill else abs(surplus)
            yield (
                f"{name} balance",
                largest(excess * (1 if bus.units is ENERGY else problem.step_h)),
                None,
            )
