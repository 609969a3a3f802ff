"""How near a run came to each limit of its plant."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from h2twin.plant import Plant
from h2twin.report.estimates import Trace
from h2twin.scheduling.accounts import Columns
from h2twin.scheduling.problem import Problem

METER_ERROR = 0.005
"""The share by which a metered flow or power may seem to miss its limit."""
GAUGE_ERROR = 0.001
"""Likewise for a level, as a share of the tank's capacity."""


class Limit(NamedTuple):
    asset: str
    what: str
    unit: str
    is_upper: bool
    level: float
    reached: float
    allowance: float = 0.0

    @property
    def is_broken(self) -> bool:
        beyond = (self.reached - self.level) * (1 if self.is_upper else -1)
        return not beyond <= self.allowance

    def __str__(self) -> str:
        side = "at most" if self.is_upper else "at least"
        return f"{self.asset}: {self.what} {side} {self.level:g} {self.unit}".rstrip()


def output_limits(plant: Plant, traces: Mapping[str, Trace]) -> Iterator[Limit]:
    """Those of each control law, judged by the simulation's true values where it has them."""
    for asset, rig in plant.controlled.items():
        trace, model = traces[asset], rig.configured()
        outputs = rig.mpc.output if rig.mpc else rig.nmpc.limit if rig.nmpc else {}
        for name, each in outputs.items():
            if (values := {**trace.measured, **trace.true}.get(name)) is None:
                continue
            unit = model.quantity(name).unit
            if each.high is not None:
                peak = np.nanmax(trace.true.get(f"highest_{name}", values))
                yield Limit(asset, name, unit, True, each.high, float(peak))
            if each.low is not None:
                yield Limit(asset, name, unit, False, each.low, float(np.nanmin(values)))


def site_limits(problem: Problem, actual: Columns, traces: Mapping[str, Trace]) -> Iterator[Limit]:
    plant = problem.plant
    for name, tank in plant.storage.items():
        lowest = float(np.nanmin(traces[name].measured["level_kg"]))
        # The lowest of many noisy readings lies below the level, and the estimate does not.
        lowest = float(np.nanmin(traces[name].estimated.get("mass_kg", [lowest])))
        yield Limit(name, "level", "kg", False, tank.min_kg, lowest, GAUGE_ERROR * tank.capacity_kg)
    for what, most, sign in (
        ("import in a step", plant.grid.most_import_mw, 1),
        ("export in a step", plant.grid.most_export_mw, -1),
    ):
        if np.isfinite(most):
            power_mw = sign * actual["grid.power_mw"]
            allowance = METER_ERROR * float(abs(power_mw).max())
            yield Limit("grid", what, "MW", True, most, float(power_mw.max()), allowance)
    for name, contract in plant.contract.items():
        days, rate = problem.days, actual[f"{name}.delivery_kg_per_h"]
        sent = np.array([rate[day.first : day.end].sum() for day in days]) * problem.step_h
        due = problem.due_kg(name)
        if contract.kg_per_h is not None:
            due = contract.kg_per_h * problem.step_h * np.array([d.end - d.first for d in days])
        if due.any():
            share = float((sent[due > 0] / due[due > 0]).min())
            yield Limit(
                name, "each day's delivery", "%", False, 100, 100 * share, 100 * METER_ERROR
            )
