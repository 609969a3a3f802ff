"""The site's controller and its simulated plant in one process, with no network."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from h2twin.plant import parse_plant
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Prices, Series
from h2twin_edge import topics
from h2twin_edge.clock import nanoseconds
from h2twin_edge.cycle import Controller
from h2twin_edge.rigs.site.signals import site_rig
from h2twin_services.live.dispatch import Dispatch

START = datetime(2024, 3, 5, tzinfo=UTC)
START_NS = nanoseconds(START)


def plant_of(tables):
    return parse_plant(f'name = "test"\ntimezone = "UTC"\n{tables}')


def problem_of(plant, prices, minutes=60, wind=None):
    step = timedelta(minutes=minutes)
    profiles = {name: Series(START, step, wind) for name in plant.renewable}
    return Problem.of(plant, Prices(START, step, prices), profiles=profiles)


@dataclass
class Trace:
    """One entry per cycle."""

    readings: list
    true_level_kg: list
    per_step: int

    def signal(self, asset, name):
        return np.array([read[asset][name] for read in self.readings])

    def per_step_amount(self, asset, meter):
        return np.diff(self.signal(asset, meter)[:: self.per_step])

    def level_kg(self, tank):
        return np.array([levels[tank] for levels in self.true_level_kg])


def follow(plan, *, seed=0, state=None, extra_cycles=0):
    """Send the plan's set-points, and run every cycle to its end."""
    problem = plan.problem
    rig = site_rig(problem.plant)
    site = rig.simulate(state or problem.state, seed)
    controller = Controller(rig, site)
    for topic, message in Dispatch.of(plan, False).messages(problem.plant, START_NS):
        if topic.endswith("/setpoint"):
            controller.setpoints.accept(topics.source(topic).asset, message)
    trace = Trace([], [], nanoseconds(problem.step) // rig.period_ns)
    for cycle in range(len(problem) * trace.per_step + 1 + extra_cycles):
        trace.readings.append(controller.cycle(nanoseconds(problem.start) + cycle * rig.period_ns))
        trace.true_level_kg.append(
            {name: site.assets[name].level for name in problem.plant.storage}
        )
    return trace
