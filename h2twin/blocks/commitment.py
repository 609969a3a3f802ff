"""Unit commitment: when a unit starts, runs, waits in standby and stops, as rows of the plan.

    on[t] − on[t−1] = Σ start[t − lead] − stop[t]
    Σ starts within the minimum up time ≤ on[t]
    Σ stops within the minimum down time ≤ off[t]

The type of a start depends on the pause before it. With two types, a unit that is switched off
enters one of two queues, and leaves it by a start of that type. Their rows do not grow with finer
steps. With more types, each length of pause is an arc from a stop to a start, which HiGHS solves in
half the time of more queues. Both forms are as tight as a path through all commitment states. They
force the type both ways, since at negative prices a cold start's extra power is an income.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from h2twin.blocks.timing import needed
from h2twin.series.series import Flags

if TYPE_CHECKING:
    from h2twin.milp.model import Linear, Model

Earlier = Callable[["Linear", int, float], "Linear"]
"""An expression some steps ago, with the value to take where there is no such step. A design study
passes its own, to let each of its days run in a circle."""


def in_a_line(expression: Linear, steps: int, before: float) -> Linear:
    return expression.earlier(steps, before)


class StartType(NamedTuple):
    cost: float = 0.0
    after_h: float = 0.0
    """It follows a pause of this long or more, unless a later type does."""
    lead_h: float = 0.0
    """From the start until the unit is on."""
    min_up_h: float = 0.0
    """From the start until it is off again."""


@dataclass(frozen=True)
class CommitmentRules:
    starts: Mapping[str, StartType]
    """By rising `after_h`."""
    min_down_h: float = 0.0
    shutdown_h: float = 0.0
    """From the stop until the unit is off."""
    stop_cost: float = 0.0
    has_standby: bool = False
    """Standby counts as down time, but the unit does not cool in it. For two types at most."""


class History(NamedTuple):
    """A unit before the first step."""

    mode: Literal["off", "starting", "on", "stopping"] = "off"
    since_h: float = math.inf
    """Since its start, its stop, or since it has been off."""
    start: str | None = None
    """The type of its last start."""
    cooling_h: float | None = None
    """Time without standby, if that is not `since_h`. Zero: it is in standby."""


@dataclass(frozen=True, eq=False)
class Commitment:
    on: Linear
    standby: Linear
    starts: Mapping[str, Linear]
    start: Linear
    """Of any type."""
    stop: Linear
    held: Linear
    """Whether a minimum up time keeps it on."""
    cost: Linear


def commit(
    model: Model,
    rules: CommitmentRules,
    past: History,
    step_h: float,
    *,
    may_run: Flags | bool = True,
    may_start: bool = True,
    may_stop: bool = True,
    earlier: Earlier = in_a_line,
) -> Commitment:
    """A step in which it may not run ends the minimum up time of a start before the plan."""
    steps, shutdown = np.arange(model.steps), needed(rules.shutdown_h, step_h)

    def window(event: Linear, first: int, end: int) -> Linear:
        return model.total(earlier(event, k, 0.0) for k in range(first, min(end, model.steps)))

    ahead = _ahead(rules, past, step_h)
    is_held = (ahead.on_at <= steps) & (steps < ahead.free_at)
    is_held &= np.logical_and.accumulate(may_run | (steps < ahead.on_at))
    on = model.variable(is_held, may_run, integer=True, name="on")
    has_phases = bool(shutdown) or any(each.lead_h for each in rules.starts.values())
    is_rested = (steps >= ahead.rested_at) & may_start
    starts = {
        kind: model.variable(0, is_rested, integer=has_phases or at > 0, name=_start_name(kind))
        for at, kind in enumerate(rules.starts)
    }
    # No plan ends in a shutdown: it would take the output, and leave the stop to the next plan.
    can_finish = (steps + shutdown < model.steps) & may_stop
    stop = model.variable(0, can_finish, integer=has_phases, name="stop")
    standby = model.binary(name="standby") if rules.has_standby else model.constant()

    arriving = model.constant((past.mode == "starting") & (steps == ahead.on_at))
    off = 1 - on - window(stop, 0, shutdown) - (steps < max(ahead.on_at, ahead.off_at))
    held = model.constant()
    for kind, each in rules.starts.items():
        lead = needed(each.lead_h, step_h)
        stay = max(1, needed(each.min_up_h, step_h) - lead - shutdown)
        arriving += window(starts[kind], lead, lead + 1)
        held += window(starts[kind], lead, lead + stay)
        off -= window(starts[kind], 0, lead)
    model.equal(on - earlier(on, 1, float(past.mode == "on")), arriving - stop, "switching")
    model.at_most(held, on, "min_up")
    going_off = window(stop, shutdown, shutdown + 1)
    going_off += (past.mode == "stopping") & (steps == ahead.off_at)
    down = max(1, needed(rules.min_down_h, step_h))
    if len(starts) <= 2:
        model.at_most(window(going_off, 0, down), off, "min_down")

    cost = model.total(starts[kind] * each.cost for kind, each in rules.starts.items())
    start = model.total(starts.values())
    commitment = Commitment(
        on, standby, starts, start, stop, held + is_held, cost + stop * rules.stop_cost
    )
    if len(starts) == 2:
        _queue_pauses(model, rules, past, step_h, commitment, going_off, off)
    elif len(starts) > 2:
        _pause_arcs(model, rules, past, step_h, commitment, going_off)
    return commitment


def _start_name(kind: str) -> str:
    return f"{kind}_start" if kind else "start"


class _Ahead(NamedTuple):
    """The steps at which what began before the plan is over."""

    on_at: int = 0
    free_at: int = 0
    off_at: int = 0
    rested_at: int = 0


def _ahead(rules: CommitmentRules, past: History, step_h: float) -> _Ahead:
    def left(hours: float) -> int:
        return needed(hours - past.since_h, step_h)

    if past.mode == "off":
        return _Ahead(rested_at=left(rules.min_down_h))
    if past.mode == "stopping":
        return _Ahead(off_at=left(rules.shutdown_h))
    start = rules.starts[past.start or next(iter(rules.starts))]
    on_at, free_at = left(start.lead_h), left(start.min_up_h) - needed(rules.shutdown_h, step_h)
    return _Ahead(on_at, max(free_at, on_at + (past.mode == "starting")))


def _queue_pauses(
    model: Model,
    rules: CommitmentRules,
    past: History,
    step_h: float,
    commitment: Commitment,
    going_off: Linear,
    off: Linear,
) -> None:
    steps, (hot, cold) = np.arange(model.steps), rules.starts.values()
    kind, start = next(iter(commitment.starts.items()))
    is_waiting = rules.has_standby and past.mode == "off" and past.cooling_h == 0
    if rules.has_standby:
        start, going_off = _through_standby(model, commitment, going_off, is_waiting)
    down = 1 if rules.has_standby else max(1, needed(rules.min_down_h, step_h))
    shortest, too_long = (max(down, needed(each.after_h, step_h)) for each in (hot, cold))
    was_off = past.mode == "off" and not is_waiting
    cooled_h = past.since_h if past.cooling_h is None else past.cooling_h
    cold_at = was_off * needed(cold.after_h - cooled_h, step_h)

    was = model.constant()
    if cold_at:
        was = model.variable(0, 1, at=steps[:1], name=f"begins_{kind}")[0 * steps]
    entry = model.variable(0, too_long > shortest, name=f"{kind}_pause")
    queue = model.variable(0, 1, name=f"{kind}_paused")
    model.equal(queue - queue.earlier() - was * (steps == 0), entry - start, f"{kind}_queue")
    model.at_most(entry.window(0, shortest), queue, f"{kind}_shortest_pause")
    staying = entry.window(0, too_long - 1) + was * (steps < cold_at - 1)
    model.at_most(queue, staying, f"{kind}_longest_pause")

    # The other queue has no longest stay, and takes what this one leaves.
    model.within(0.0, going_off - entry, math.inf, "long_pause")
    young = (going_off - entry).window(0, too_long) + (float(was_off) - was) * (steps < cold_at)
    model.at_most(young, off - commitment.standby - queue, "cooling")


def _pause_arcs(
    model: Model,
    rules: CommitmentRules,
    past: History,
    step_h: float,
    commitment: Commitment,
    going_off: Linear,
) -> None:
    steps, down = np.arange(model.steps), max(1, needed(rules.min_down_h, step_h))
    shortest = [max(down, needed(each.after_h, step_h)) for each in rules.starts.values()]
    lengths = range(down, min(shortest[-1], model.steps))
    arcs = {length: model.variable(0, 1, name=f"pause_{length}") for length in lengths}
    cooling, waiting = (model.variable(0, 1, name=name) for name in ("long_pause", "cold"))
    model.equal(model.total(arcs.values()) + cooling, going_off, "pause")

    first = model.constant()
    if past.mode == "off":
        first = model.variable(0, 1, name="first_start")
        model.at_most(first.sums([(0, model.steps)]), 1.0, "one_first_start")
    begins = [needed(each.after_h - past.since_h, step_h) for each in rules.starts.values()]
    *warmer, (_, coldest) = commitment.starts.items()
    for at, (kind, start) in enumerate(warmer):
        ending = (arcs[n].earlier(n) for n in arcs if shortest[at] <= n < shortest[at + 1])
        is_due = (begins[at] <= steps) & (steps < begins[at + 1])
        model.equal(start, model.total(ending) + first * is_due, f"{kind}_pause")
    from_waiting = coldest - first * (steps >= begins[-1])
    model.within(0.0, from_waiting, math.inf, "cold_start")
    model.equal(
        waiting - waiting.earlier(), cooling.earlier(shortest[-1]) - from_waiting, "cooling"
    )


def _through_standby(
    model: Model, commitment: Commitment, going_off: Linear, is_waiting: bool
) -> tuple[Linear, Linear]:
    """Returns the starts of the first type that end a pause, and the moves into a pause."""
    from_pause = model.variable(0, 1, name="start_from_pause")
    switched_off = model.variable(0, 1, name="switched_off")
    from_standby = next(iter(commitment.starts.values())) - from_pause
    before = commitment.standby.earlier(before=float(is_waiting))
    model.within(0.0, from_standby, math.inf, "start_from_standby")
    model.at_most(from_standby, before, "was_in_standby")
    change = going_off - switched_off - from_standby
    model.equal(commitment.standby - before, change, "standby_balance")
    return from_pause, switched_off
