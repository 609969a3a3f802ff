"""The order and the times of a unit's phases, followed step by step and without a solver."""

from dataclasses import dataclass

import numpy as np

from h2twin.plant.chp_operation import DESYNC, DISPATCH, OFF, SOAK, SYNC
from h2twin.plant.chp_units import COUNTS, Producer, Turbine
from h2twin.scheduling.chp.timing import LONG_AGO, needed, passed
from h2twin.schema.state import ProducerState
from h2twin.series.series import Floats


@dataclass(frozen=True, eq=False)
class Course:
    """What follows from a unit's phases."""

    columns: dict[str, Floats]
    """`hot_starts`, `warm_starts`, `cold_starts` and `stops`."""
    fixed_power_mw: Floats
    breaches: Floats
    """1 in each step whose phase the rules do not allow."""
    state: ProducerState
    """After the last step."""


def course(unit: Producer, state: ProducerState, phases: Floats, step_h: float) -> Course:
    def steps(hours: float) -> int:
        return needed(hours, step_h)

    count, desync = len(phases), steps(unit.desync_h)
    columns = {key: np.zeros(count) for key in COUNTS}
    power, breaches = np.zeros(count), np.zeros(count)
    soak_mw, min_mw = (unit.soak_mw, unit.min_mw) if isinstance(unit, Turbine) else (0.0, 0.0)
    mode, kind, age = state.mode, state.start, passed(state.since_h, step_h)
    if mode == "stopping" and age >= desync:
        mode, age = "off", 0
    for step, phase in enumerate(phases.tolist()):
        is_allowed = True
        if mode == "off":
            is_rested = age >= max(1, steps(unit.min_down_h))
            if phase == OFF:
                is_allowed = not (is_rested and unit.commit == "always")
            else:
                is_allowed = is_rested and unit.commit != "never"
                kind = "hot" if age < steps(unit.warm_after_h) else "warm"
                kind = "cold" if age >= steps(unit.cold_after_h) else kind
                mode, age = "on", 0
                columns[f"{kind}_starts"][step] = 1
        start = unit.starts[kind]
        sync, lead = steps(start.sync_h), steps(start.sync_h) + steps(start.soak_h)
        if mode == "on":
            may_stop = age > lead and age + desync >= steps(start.min_up_h)
            may_stop &= step + desync < count and unit.commit != "always"
            if phase in (OFF, DESYNC):
                is_allowed &= may_stop
                mode, age = ("stopping" if desync else "off"), 0
                columns["stops"][step] = 1
            else:
                is_allowed &= not (may_stop and unit.commit == "never")
        due = OFF
        if mode == "on":
            due = SYNC if age < sync else SOAK if age < lead else DISPATCH
            power[step] = soak_mw * (due == SOAK)
        elif mode == "stopping":
            due, power[step] = DESYNC, min_mw * (desync - age) / desync
        breaches[step] = phase != due or not is_allowed
        age += 1
        if mode == "stopping" and age == desync:
            mode, age = "off", 0
    since_h = None if age >= LONG_AGO else round(age * step_h, 9)
    return Course(columns, power, breaches, ProducerState(mode=mode, start=kind, since_h=since_h))
