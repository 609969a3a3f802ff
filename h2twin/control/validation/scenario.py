"""What happens to the plant during a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.errors import InputError
from h2twin.schema.mpc import Mpc
from h2twin.schema.rig import Rig

MOST_PERIODS = 20_000
_HORIZONS_A_STRETCH, _SHORTEST_STRETCH = 6, 100

Steps = Mapping[str, Sequence[tuple[float, float]]]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A row for each period."""

    period_s: float
    disturbances: Floats
    setpoints: Floats
    """NaN for an output that has none."""

    def __len__(self) -> int:
        return len(self.setpoints)

    @property
    def times_s(self) -> Floats:
        """The beginning, and the end of each period."""
        return np.arange(len(self) + 1, dtype=np.float64) * self.period_s

    def stretches(self) -> list[range]:
        """The periods from each change to the next."""
        table = np.nan_to_num(np.hstack([self.disturbances, self.setpoints]))
        changes = np.flatnonzero(np.diff(table, axis=0).any(axis=1)) + 1
        return [range(*ends) for ends in pairwise([0, *changes.tolist(), len(self)])]


def scenario_for(
    rig: Rig, mpc: Mpc, disturbances: Mapping[str, float], goal_s: float | None
) -> Scenario:
    stretch_s = rig.period_s * max(_SHORTEST_STRETCH, _HORIZONS_A_STRETCH * mpc.prediction_horizon)
    simulated = {n: points for n, points in rig.simulation.steps.items() if n in disturbances}
    steps: Steps
    if goal_s is not None:
        steps, duration_s = {}, 2 * goal_s
    elif simulated and not mpc.validation.steps:
        steps, duration_s = simulated, rig.simulation.duration_s
    else:
        steps = mpc.validation.steps or _each_in_turn(mpc, disturbances, stretch_s)
        last_s = max((time_s for points in steps.values() for time_s, _ in points), default=0.0)
        duration_s = last_s + stretch_s
    periods = math.ceil((mpc.validation.duration_s or duration_s) / rig.period_s - 1e-9)
    if periods > MOST_PERIODS:
        raise InputError(
            f"A run of the validation would take {periods:,} periods, and the most is "
            f"{MOST_PERIODS:,}. Shorten mpc.validation.duration_s, or lengthen period_s."
        )
    times = np.round(rig.period_s * np.arange(max(1, periods)), 6)

    def course(name: str, first: float | None) -> Floats:
        points = steps.get(name, ())
        levels = np.array([first, *(value for _, value in points)], dtype=float)
        return levels[np.searchsorted([time_s for time_s, _ in points], times, side="right")]

    courses = [course(name, value) for name, value in disturbances.items()]
    return Scenario(
        rig.period_s,
        np.reshape(courses, (len(courses), len(times))).T,
        np.column_stack([course(name, each.setpoint) for name, each in mpc.output.items()]),
    )


def _each_in_turn(mpc: Mpc, nominal: Mapping[str, float], stretch_s: float) -> Steps:
    spans = {name: (nominal[name], s.low, s.high) for name, s in mpc.disturbance.items()}
    for name, each in mpc.output.items():
        if each.setpoint is not None and each.setpoint_range:
            spans[name] = (each.setpoint, *each.setpoint_range)
    steps = {}
    for turn, (name, (usual, low, high)) in enumerate(spans.items()):
        levels = ((usual + high) / 2, (usual + low) / 2, usual)
        steps[name] = [((2 * turn + 1 + i) * stretch_s, level) for i, level in enumerate(levels)]
    return steps
