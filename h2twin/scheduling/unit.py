"""An electrolyzer's rate and power, as rows of the program.

The operating point is a mix of the curve's points, with one set of weights for each stage of the
warm-up. So no row needs a big M, and the energy factors stay linear.
"""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from h2twin.errors import InputError
from h2twin.milp.model import Linear, Model
from h2twin.plant.electrolyzer import Electrolyzer, Start
from h2twin.plant.operation import warm_power_mw
from h2twin.scheduling.commitment import Commitment, commit, tie_to_warm_up
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats


@dataclass(frozen=True)
class UnitTerms:
    commitment: Commitment
    rate: Linear
    power: Linear
    cost: Linear
    warm: Linear
    """Whether it runs past its warm-up."""
    warm_power: Linear
    """Its power if so."""


def add_unit(model: Model, problem: Problem, name: str, waste_pays: NDArray[np.bool_]) -> UnitTerms:
    """`waste_pays` marks the steps in which drawing more power than the curve's could be a gain."""
    unit, state, hours = problem.plant.electrolyzer[name], problem.state.units[name], problem.step_h
    _check_start_delays(name, unit, hours)
    commitment = commit(model, unit, state, hours)
    rates = np.array([unit.min_load_kg_per_h, *(rate for rate, _ in unit.curve[1:])])
    powers = warm_power_mw(unit, rates)

    stages = [*_warm_up(unit), (1.0, 0)]
    weights = [[model.variable(0, 1) for _ in rates] for _ in stages]
    running = [model.total(stage) for stage in weights]
    model.equal(model.total(running), commitment.on)
    warming = [(end_h, part) for (_, end_h), part in zip(stages[:-1], running, strict=False)]
    tie_to_warm_up(model, commitment, unit, state, hours, warming)

    power = commitment.standby * (unit.standby_mw or 0.0) + model.total(
        weight * (factor * point_mw)
        for (factor, _), stage in zip(stages, weights, strict=True)
        for weight, point_mw in zip(stage, powers, strict=True)
    )
    # Layer 0 is the minimum load; layer k, the k-th segment. Each is filled from 0 to 1.
    widths = np.diff(rates, prepend=0.0)
    layers = [commitment.on] + [
        model.total(weight for stage in weights for weight in stage[point:])
        for point in range(1, len(rates))
    ]
    rate = model.total(layer * width for layer, width in zip(layers, widths, strict=True))

    _follow_curve(model, layers, np.diff(powers) / widths[1:], waste_pays)
    _delay_starts(model, commitment, unit, hours, layers, rates)
    _limit_ramps(model, commitment, unit, hours, rate, state.production_kg_per_h)
    cost = rate * (unit.wear_per_kg * hours) + commitment.hot_start * unit.hot_start.cost
    if unit.cold_start:
        cost += commitment.cold_start * unit.cold_start.cost
    if unit.wear_per_ramp_kg_per_h:
        before = _filled(rates, state.production_kg_per_h)
        cost += _ramping(model, commitment, layers, widths, before) * unit.wear_per_ramp_kg_per_h
    warm_power = model.total(weight * mw for weight, mw in zip(weights[-1], powers, strict=True))
    return UnitTerms(commitment, rate, power, cost, running[-1], warm_power)


def _warm_up(unit: Electrolyzer) -> list[tuple[float, int]]:
    """Each energy factor, and the hour after a cold start at which it ends."""
    stages, end_h = [], 0
    for factor, hours in groupby(unit.cold_start.energy_factors if unit.cold_start else ()):
        end_h += len(list(hours))
        stages.append((factor, end_h))
    return stages[:-1] if stages and stages[-1][0] == 1 else stages


def _filled(rates: Floats, rate: float) -> Floats:
    """How far a rate fills each layer."""
    widths = np.diff(rates, prepend=0.0)
    return np.asarray(np.clip((rate - rates) / widths + 1, 0.0, 1.0))


def _first_step_kg_per_h(unit: Electrolyzer, start: Start, step_h: float) -> float:
    return unit.capacity_kg_per_h * (1 - start.delay_s / 3600 / step_h)


def _check_start_delays(name: str, unit: Electrolyzer, step_h: float) -> None:
    for key, start in (("hot_start", unit.hot_start), ("cold_start", unit.cold_start)):
        if start and _first_step_kg_per_h(unit, start, step_h) < unit.min_load_kg_per_h - 1e-9:
            raise InputError(
                f"electrolyzer.{name}.{key}.delay_s is {start.delay_s:g} s, which leaves less than "
                f"the minimum load in a step of {step_h * 60:g} minutes, so the unit could never "
                "start. Plan in longer steps (--step-minutes), or shorten the delay."
            )


def _follow_curve(
    model: Model, layers: list[Linear], slopes: Floats, waste_pays: NDArray[np.bool_]
) -> None:
    """Fill the segments in order. On a convex curve that is cheapest anyway, unless waste pays."""
    is_convex = bool(np.all(np.diff(slopes) >= -1e-12))
    steps = np.flatnonzero(waste_pays | (not is_convex))
    for lower, upper in pairwise(layers[1:]):
        lower_is_full = model.binary(at=steps)
        model.at_most(upper[steps], lower_is_full)
        model.at_most(lower_is_full, lower[steps])


def _delay_starts(
    model: Model,
    commitment: Commitment,
    unit: Electrolyzer,
    step_h: float,
    layers: list[Linear],
    rates: Floats,
) -> None:
    hot, cold = (
        1 - _filled(rates, _first_step_kg_per_h(unit, start or Start(), step_h))
        for start in (unit.hot_start, unit.cold_start)
    )
    for layer, hot_cut, cold_cut in list(zip(layers, hot, cold, strict=True))[1:]:
        if hot_cut or cold_cut:
            cut = commitment.hot_start * hot_cut + commitment.cold_start * cold_cut
            model.at_most(layer, commitment.on - cut)


def _limit_ramps(
    model: Model,
    commitment: Commitment,
    unit: Electrolyzer,
    step_h: float,
    rate: Linear,
    rate_before: float,
) -> None:
    low, start, stop = unit.min_load_kg_per_h, commitment.start, commitment.stop
    rise, stays_on = rate - rate.earlier(before=rate_before), commitment.on - start
    for limit, change, jump, opposite in (
        (unit.max_ramp_up_kg_per_h_per_h, rise, start, stop),
        (unit.max_ramp_down_kg_per_h_per_h, -rise, stop, start),
    ):
        most = (limit or math.inf) * step_h
        if most < unit.capacity_kg_per_h:
            model.at_most(change, stays_on * most + jump * max(most, low) - opposite * low)


def _ramping(
    model: Model, commitment: Commitment, layers: list[Linear], widths: Floats, before: Floats
) -> Linear:
    """The size of each change of rate. Layer by layer it is the same, and bounds more tightly."""
    size = (commitment.start + commitment.stop) * float(widths[0])
    for layer, width, was in list(zip(layers, widths, before, strict=True))[1:]:
        rise, change = model.variable(0, 1), layer - layer.earlier(before=was)
        model.at_most(change, rise)
        size += (2 * rise - change) * width
    return size
