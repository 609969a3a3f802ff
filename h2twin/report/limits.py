"""How near a run came to each limit of its plant."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from h2twin.assets.context import Horizon
from h2twin.plant import Plant
from h2twin.report.balance import level_unit
from h2twin.report.estimates import Trace
from h2twin.scheduling.accounts import Columns, obligations
from h2twin.scheduling.problem import Problem

METER_ERROR = 0.005
"""The share by which a metered flow or power may seem to miss its limit."""
GAUGE_ERROR = 0.001
"""Likewise for a level, as a share of the store's capacity."""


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
    """A limit that varies is given for the step in which the run came nearest to it."""
    yield from _level_limits(problem, actual, traces)
    power_mw = actual["grid.power_mw"]
    allowance = METER_ERROR * float(abs(power_mw).max())
    export_mw, import_mw = problem.grid_limits_mw
    for what, most, flow in (("import", import_mw, power_mw), ("export", export_mw, -power_mw)):
        if np.isfinite(most[step := int((flow - most).argmax())]):
            level, reached = float(most[step]), float(flow[step])
            yield Limit("grid", f"{what} in a step", "MW", True, level, reached, allowance)
    for name, (column, _, due, _) in obligations(problem).items():
        if due.any():
            sent = Horizon(problem, name).by_day(actual[f"{name}.{column}"])
            share = float((sent[due > 0] / due[due > 0]).min())
            yield Limit(
                name, "each day's delivery", "%", False, 100, 100 * share, 100 * METER_ERROR
            )


def _level_limits(
    problem: Problem, actual: Columns, traces: Mapping[str, Trace]
) -> Iterator[Limit]:
    for name, asset in problem.assets.items():
        for column, levels in asset.level_limits(Horizon(problem, name)).items():
            if name in traces and column in traces[name].measured and not np.ptp(levels.low):
                # The lowest of many noisy readings lies below the level, and the estimate does not.
                level = traces[name].estimated.get("mass_kg", traces[name].measured[column])
                least, reached = levels.low[0], np.nanmin(level)
            else:
                level = actual[f"{name}.{column}"]
                step = (level - levels.low).argmin()
                least, reached = levels.low[step], level[step]
            unit, allowance = level_unit(column), GAUGE_ERROR * float(levels.high.max())
            yield Limit(name, "level", unit, False, float(least), float(reached), allowance)
