"""A unit's starts and stops as a flow through a network in time, which needs no big-M row.

One unit of flow stands for the machine. From a stop it takes one arc for each length of pause that
ends in a hot or a warm start, or it waits until it is cold.
"""

from dataclasses import dataclass

import numpy as np

from h2twin.milp.model import Linear, Model
from h2twin.plant.chp_operation import DESYNC, DISPATCH, SOAK, SYNC
from h2twin.plant.chp_units import START_KINDS, Producer, Turbine
from h2twin.scheduling.chp.timing import needed, passed
from h2twin.schema.state import ProducerState


@dataclass(frozen=True)
class Commitment:
    dispatch: Linear
    phase: Linear
    """Its number in `PHASES`."""
    fixed_power: Linear
    """In the soak and the desynchronisation."""
    cost: Linear


def add_commitment(model: Model, unit: Producer, state: ProducerState, step_h: float) -> Commitment:
    steps, age = np.arange(model.steps), passed(state.since_h, step_h)
    desync = needed(unit.desync_h, step_h)
    is_on, is_stopping = state.mode == "on", state.mode == "stopping" and age < desync
    off_for = age if state.mode == "off" else 0
    down = max(1, needed(unit.min_down_h, step_h))

    def lagged(event: Linear, first: int, end: int, was: bool) -> Linear:
        """Whether it happened `first` to `end` steps ago. If it `was`, also before the plan."""
        return event.window(first, end) + was * ((first <= steps + age) & (steps + age < end))

    starts = {kind: model.variable(0, unit.commit != "never", integer=True) for kind in START_KINDS}
    # No plan ends in a desynchronisation: it would take the power, and leave the stop to the next.
    may_leave = (steps + desync < model.steps) & (unit.commit != "always")
    leave = model.variable(0, may_leave.astype(float), integer=True)
    dispatch = model.binary()

    arriving, bound, syncing, soaking, was_dispatching = [], [], [], [], False
    for kind, start in unit.starts.items():
        sync = needed(start.sync_h, step_h)
        lead = sync + needed(start.soak_h, step_h)
        stay = max(1, needed(start.min_up_h, step_h) - lead - desync)
        was = is_on and state.start == kind
        syncing.append(lagged(starts[kind], 0, sync, was))
        soaking.append(lagged(starts[kind], sync, lead, was))
        arriving.append(lagged(starts[kind], lead, lead + 1, was))
        bound.append(lagged(starts[kind], lead, lead + stay, was))
        was_dispatching |= was and age > lead
    before = dispatch.earlier(before=float(was_dispatching))
    model.equal(dispatch - before, model.total(arriving) - leave)
    model.at_most(model.total(bound), dispatch)
    if unit.commit == "never":
        model.at_most(dispatch[may_leave], model.total(bound)[may_leave])

    stop = lagged(leave, desync, desync + 1, is_stopping)
    was_off = not (is_on or is_stopping)
    _add_pauses(model, unit, step_h, starts, stop, off_for if was_off else None)
    if unit.commit == "always" and not is_on:
        first = max(0, down - off_for) if was_off else desync - age + down
        if first < model.steps:
            model.equal(model.total(starts.values())[first : first + 1], 1.0)

    falling = [lagged(leave, k, k + 1, is_stopping) for k in range(desync)]
    soak, fixed_power = model.total(soaking), model.constant()
    if isinstance(unit, Turbine):
        ramp = (each * (unit.min_mw * (1 - k / desync)) for k, each in enumerate(falling))
        fixed_power = soak * unit.soak_mw + model.total(ramp)
    phase = SYNC * model.total(syncing) + SOAK * soak + DISPATCH * dispatch
    cost = model.total(starts[kind] * start.cost for kind, start in unit.starts.items())
    return Commitment(
        dispatch, phase + DESYNC * model.total(falling), fixed_power, cost + leave * unit.stop_cost
    )


def _add_pauses(
    model: Model,
    unit: Producer,
    step_h: float,
    starts: dict[str, Linear],
    stop: Linear,
    off_for: int | None,
) -> None:
    """`off_for` is the number of steps for which the unit has been off, if it is."""
    down = max(1, needed(unit.min_down_h, step_h))
    warm, cold = needed(unit.warm_after_h, step_h), max(down, needed(unit.cold_after_h, step_h))
    pauses = {length: model.variable(0, 1) for length in range(down, min(cold, model.steps))}
    cooling, waiting = model.variable(0, 1), model.variable(0, 1)
    model.equal(model.total(pauses.values()) + cooling, stop)

    off = np.arange(model.steps) + (off_for or 0)
    first = model.constant()
    if off_for is not None:
        first = model.variable(0, (off >= down).astype(float))
        model.at_most(first.sums([(0, model.steps)]), 1.0)
    for kind, low, high in (("hot", 0, min(warm, cold)), ("warm", warm, cold)):
        ending = (arc.earlier(length) for length, arc in pauses.items() if low <= length < high)
        model.equal(starts[kind], model.total(ending) + first * ((low <= off) & (off < high)))
    from_waiting = starts["cold"] - first * (off >= cold)
    model.at_most(-from_waiting, 0.0)
    model.equal(waiting - waiting.earlier(), cooling.earlier(cold) - from_waiting)
