"""A plan and a bound from ever finer lattices, for as long as that is cheap."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from h2twin.assets.context import Horizon
from h2twin.errors import OutOfTime
from h2twin.milp.budget import Budget, Progress
from h2twin.scheduling import rules
from h2twin.scheduling.dp.amounts import cheapest_amounts_kg
from h2twin.scheduling.dp.chain import Chain, chain_of, taken_kg
from h2twin.scheduling.dp.lattice import Lattice, block_steps
from h2twin.scheduling.plan import Method, Plan, Status
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

FIRST_CELLS = 1500
MOST_CELLS = 20_000
MOST_WORK = 150_000
"""Pieces times cells, for each step. Beyond about this, the mixed-integer program is faster."""
CALL_CELLS = 2000
"""Calling numpy costs as much as working on this many cells."""
MOST_BYTES = 250e6
ROUNDING_GAP = 1e-9
ROUNDING_KG = 1e-8


def plan_by_levels(problem: Problem, gap: float, budget: Budget, progress: Progress) -> Plan | None:
    """The best plan found, which is `OPTIMAL` if it is proven to be within `gap`.
    None if the problem is out of scope or none was found, which need not mean that none exists."""
    chain = chain_of(problem)
    if chain is None:
        return None
    best, cells, most_cells = None, float(FIRST_CELLS), _most_cells(chain)
    with suppress(OutOfTime):
        while cells <= most_cells:
            cell_kg, is_exact = _cell_kg(chain, cells, min(4 * cells, most_cells))
            progress(f"Planning {len(chain):,} steps, the tank in cells of {cell_kg:.3g} kg")
            plan = plan_on_lattice(problem, chain, cell_kg, budget, is_exact=is_exact)
            if plan is None:
                break
            best = plan if best is None else better_of(best, plan)
            if best.gap <= gap + ROUNDING_GAP:
                return replace(best, status=Status.OPTIMAL)
            if is_exact:
                break
            # The gap shrinks about as the cells do.
            cells *= max(2.0, 1.2 * plan.gap / (gap + ROUNDING_GAP))
    return best


def better_of(one: Plan, other: Plan) -> Plan:
    """The cheaper plan, with the higher bound."""
    return replace(one if one.cost <= other.cost else other, bound=max(one.bound, other.bound))


def plan_on_lattice(
    problem: Problem, chain: Chain, cell_kg: float, budget: Budget, *, is_exact: bool = False
) -> Plan | None:
    """If the lattice `is_exact`, no limit is rounded, and one recursion gives plan and bound."""
    lattice = Lattice(chain, cell_kg, outward=is_exact, budget=budget)
    if lattice.cost == math.inf:
        return None
    duties, pieces = zip(*lattice.cheapest_path(), strict=True)
    made_kg = cheapest_amounts_kg(chain, pieces)
    if made_kg is None:
        return None
    if not is_exact:
        del lattice
        lattice = Lattice(chain, cell_kg, outward=True, budget=budget)
    standby = np.array([duty.standby for duty in duties], dtype=float)
    columns, method = _columns(problem, made_kg, standby), Method.DYNAMIC_PROGRAMMING
    return Plan(problem, columns, Status.FEASIBLE, lattice.cost, 0.0, method=method)


def _most_cells(chain: Chain) -> float:
    moves = [move for choices in chain.moves for move in choices]
    running = {(m.duty, m.target) for m in moves if m.duty.most_kg_per_h is not None}
    # A piece with a range of amounts takes about six times the calls of a move.
    pieces = sum(len(chain.pieces[duty]) for duty, _ in running) + len(moves) / 6
    tables = 2 * block_steps(chain) + min(len(chain), block_steps(chain))
    by_memory = MOST_BYTES / (8 * len(chain.moves) * tables)
    return min(MOST_CELLS, MOST_WORK / pieces - CALL_CELLS, by_memory)


def _cell_kg(chain: Chain, cells: float, most_cells: float) -> tuple[float, bool]:
    """The largest cell of which every limit is a multiple, and True, if that takes no more than
    `most_cells`. Otherwise, of those near `cells`, the one that fits the pieces' ends best.

    Either divides the highest amount, at which a unit spends most of its running time.
    """
    pieces = [piece for each in chain.pieces.values() for piece in each]
    ends = np.concatenate([end for piece in pieces for end in (piece.least_kg, piece.most_kg)])
    ends, uses = np.unique(ends[np.isfinite(ends)], return_counts=True)
    top_kg = chain.top_kg
    span_kg = float((chain.most_kg - chain.least_kg).max()) + top_kg
    share = top_kg / span_kg

    limits = np.concatenate([ends, chain.least_kg, chain.most_kg, [chain.final_kg]])
    sizes = top_kg / np.arange(1, math.floor(most_cells * share) + 1)
    while len(sizes):
        worst = limits[_misfit_kg(limits, sizes[0]).argmax()]
        if (fits := _misfit_kg(worst, sizes) < ROUNDING_KG)[0]:
            return float(sizes[0]), True
        sizes = sizes[fits]
    if cells * share < 1:
        return span_kg / cells, False
    sizes = top_kg / np.arange(math.ceil(cells * share), math.ceil(1.25 * cells * share) + 1)
    common = np.argsort(-uses, kind="stable")[:20]
    errors = sum(_misfit_kg(ends[end], sizes) * uses[end] for end in common)
    return float(sizes[np.argmin(errors)]), False


def _misfit_kg(amount_kg: Floats, cell_kg: Floats) -> Floats:
    return np.abs(amount_kg - (amount_kg / cell_kg).round() * cell_kg)


def _columns(problem: Problem, made_kg: Floats, standby: Floats) -> dict[str, Floats]:
    plant = problem.plant
    (unit,), (tank,) = plant.electrolyzer, plant.storage
    level = problem.state.level_kg[tank] + np.cumsum(made_kg - np.diff(taken_kg(problem)))
    decided = {
        unit: {"production_kg_per_h": (made_kg / problem.step_h).round(9), "standby": standby},
        tank: {"level_kg": np.maximum(level.round(9), 0.0)},
    }
    for name in plant.contract:
        decided[name] = {"delivery_kg_per_h": Horizon(problem, name).value("kg_per_h")}
    return rules.completed(problem, rules.named(decided))
