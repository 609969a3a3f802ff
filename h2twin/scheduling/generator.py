"""A generator's power, fuel and CO2, as rows of the program."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from h2twin.milp.model import Linear, Model
from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG
from h2twin.plant.generator import Generator
from h2twin.plant.operation import ROUNDING_H
from h2twin.scheduling.commitment import steps_in
from h2twin.scheduling.generator_rules import hours_left
from h2twin.scheduling.problem import Problem

Earlier = Callable[[Linear, int, float], Linear]
"""An expression some steps ago, with the value to take where there is no such step."""


@dataclass(frozen=True)
class GeneratorTerms:
    on: Linear
    start: Linear
    power: Linear
    hydrogen: Linear
    """In kg/h."""
    captured: Linear
    """In t/h."""
    net_power: Linear
    """Less what the capture takes."""
    cost: Linear
    """Of each step."""


def add_generator(
    model: Model, problem: Problem, name: str, electrolyzers_on: Iterable[Linear]
) -> GeneratorTerms:
    generator, state = problem.plant.generator[name], problem.state.generators[name]
    terms = generator_terms(model, generator, problem.step_h, state.power_mw)
    on, hours = terms.on, problem.step_h

    least_h = generator.min_up_h if state.running else generator.min_down_h
    held = 0 if state.since_h is None else steps_in(least_h - state.since_h, hours)
    model.equal(on[:held], float(state.running))
    if generator.max_h_per_day is not None:
        most_steps = np.floor((hours_left(problem, name) + ROUNDING_H) / hours)
        model.at_most(on.sums([(day.first, day.end) for day in problem.days]), most_steps)
    for making in () if generator.burns_while_making else electrolyzers_on:
        if generator.min_hydrogen_share > 0:
            model.at_most(on + making, 1.0)
        else:
            model.at_most(terms.hydrogen, (1 - making) * most_hydrogen_kg_per_h(generator))
    return terms


def most_hydrogen_kg_per_h(generator: Generator) -> float:
    return generator.curve[-1][1] * generator.hydrogen_heat_shares[1] / HYDROGEN_MWH_PER_KG


def generator_terms(
    model: Model,
    generator: Generator,
    step_h: float,
    before_mw: float = 0.0,
    earlier: Earlier = Linear.earlier,
) -> GeneratorTerms:
    """The generator by itself. A design study passes `earlier` to let its days run in a circle."""
    on, start = model.binary(), model.variable(0, 1)
    stop = start - on + earlier(on, 1, float(before_mw > 0))
    model.within(0.0, stop, math.inf)
    for switch, least_h, stays in (
        (start, generator.min_up_h, on),
        (stop, generator.min_down_h, 1 - on),
    ):
        back = range(min(max(1, steps_in(least_h, step_h)), model.steps))
        model.at_most(model.total(earlier(switch, steps, 0.0) for steps in back), stays)

    power, fuel = _follow_curve(model, generator, on)
    most = (generator.max_ramp_mw_per_h or math.inf) * step_h
    if most < generator.capacity_mw:
        rise, low = power - earlier(power, 1, before_mw), generator.min_load_mw
        for change, jump, opposite in ((rise, start, stop), (-rise, stop, start)):
            model.at_most(change, (on - start) * most + jump * max(most, low) - opposite * low)

    hydrogen = model.variable(0.0, most_hydrogen_kg_per_h(generator))
    least_share, most_share = generator.hydrogen_heat_shares
    model.at_most(hydrogen * HYDROGEN_MWH_PER_KG, fuel * most_share)
    if least_share:
        model.at_most(fuel * least_share, hydrogen * HYDROGEN_MWH_PER_KG)
    gas = fuel - hydrogen * HYDROGEN_MWH_PER_KG
    flue = gas * generator.gas_co2_t_per_mwh
    hourly = gas * (generator.gas_price_per_mwh or 0.0) + power * generator.wear_per_mwh

    captured, net_power = model.constant(), power
    if capture := generator.capture:
        captured = model.variable(0.0, capture.capacity_t_per_h)
        model.at_most(captured, flue * capture.max_share)
        net_power = power - captured * capture.mwh_per_t
        hourly += captured * capture.cost_per_t
    hourly += (flue - captured) * generator.co2_price_per_t
    cost = hourly * step_h + start * generator.start_cost
    return GeneratorTerms(on, start, power, hydrogen, captured, net_power, cost)


def _follow_curve(model: Model, generator: Generator, on: Linear) -> tuple[Linear, Linear]:
    """Power and fuel. Segments are filled in order by binaries even on a convex curve, since
    burning more hydrogen than the curve's would make room in a tank."""
    layers = [on, *(model.variable(0, 1) for _ in generator.curve[1:])]
    if len(layers) > 1:
        model.at_most(layers[1], on)
    for lower, upper in pairwise(layers[1:]):
        lower_is_full = model.binary()
        model.at_most(upper, lower_is_full)
        model.at_most(lower_is_full, lower)
    power, fuel = (
        model.total(layer * width for layer, width in zip(layers, widths, strict=True))
        for widths in np.diff(generator.curve, axis=0, prepend=0.0).T
    )
    return power, fuel
