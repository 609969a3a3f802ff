"""The base of all kinds that are switched on and off."""

import math
import random
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from h2twin.assets.asset import Asset
from h2twin.assets.context import Horizon, Rows
from h2twin.blocks.commitment import Commitment, CommitmentRules, History, commit
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.ramp import LoadRange
from h2twin.blocks.simulated import Metered, Values
from h2twin.blocks.timing import ROUNDING_H, or_never
from h2twin.schema.table import added
from h2twin.schema.varying import VaryingShare
from h2twin.series.series import Flags

RESTART_H = 5 / 60
"""A unit that the law had to stop within a step rests at least this long."""
STOP_SHARE, START_SHARE = 0.5, 0.1
"""A unit is stopped where its buses lack this share of its minimum load, and is not started where
they lack that one."""


class Unit(Asset):
    available: VaryingShare = added(1.0)
    """The share of its capacity that it may use. Below its minimum load it is off."""

    def commitment_rules(self, step_h: float) -> CommitmentRules:
        raise NotImplementedError

    def history(self, state: Any, step_h: float) -> History:
        raise NotImplementedError

    def may_run(self, horizon: Horizon, min_share: float) -> Flags:
        available = horizon.value("available")
        return (available > 0) & (available >= min_share - 1e-12)

    def add_commitment(self, rows: Rows, min_share: float, **options: bool) -> Commitment:
        """`min_share` is its minimum load over its capacity. The starts are paid for here."""
        hours = rows.step_h
        commitment = commit(
            rows.model,
            self.commitment_rules(hours),
            self.history(rows.state, hours),
            hours,
            may_run=self.may_run(rows, min_share),
            **options,  # type: ignore[arg-type]
        )
        rows.pay(commitment.cost)
        rows.site.switches.append(commitment.on)
        return commitment


def planned_flow(
    view: View, rate: float, limits: LoadRange, min_down_h: float, ports: Values
) -> Flow:
    """For a unit that reads `running` and `since_h`: its planned rate, which the law may move
    within its range. Only the plan starts one that has a minimum load, and only after its rest."""
    is_running = view.read["running"] > 0.5
    ran_in = view.setpoint if is_running and rate > 0 else view.memory
    rest_h = max(min_down_h, RESTART_H * (ran_in == view.setpoint))
    is_rested = is_running or view.read.get("since_h", math.inf) + ROUNDING_H >= rest_h
    if not limits.high or (limits.low and not (rate > 0 and is_rested)):
        return Flow(Role.CONVERTER, 0.0, 0.0, 0.0, ports, ran_in)
    step_h = (view.setpoint.expiry_ns - view.setpoint.start_ns) / 3.6e12
    low = max(limits.low, rate - (limits.down_per_h or math.inf) * step_h)
    high = min(limits.high, rate + (limits.up_per_h or math.inf) * step_h)
    share = STOP_SHARE if is_running else START_SHARE
    return Flow(Role.CONVERTER, rate, min(low, rate), max(high, rate), ports, ran_in, share)


class SimulatedRun(Metered):
    """It runs while its first command is above zero, and counts its starts."""

    KEPT: ClassVar[tuple[str, ...]] = ("meters", "is_running", "since_h", "starts")

    def __init__(
        self,
        flows: Callable[[Values], Values],
        totals: Mapping[str, str],
        noise: random.Random,
        rate: float,
        since_h: float | None,
    ) -> None:
        super().__init__(flows, totals, noise)
        self.is_running, self.since_h, self.starts = rate > 0, or_never(since_h), 0.0
        self._rate = next(iter(totals))
        self.meters[self._rate].rate = rate

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        super().advance(commands, share, seconds)
        if (commands[self._rate] > 0) != self.is_running:
            self.is_running, self.since_h = not self.is_running, 0.0
            self.starts += self.is_running
        self.since_h += seconds / 3600

    def read(self) -> dict[str, float]:
        since = {"since_h": self.since_h} if self.since_h < math.inf else {}
        return super().read() | {"running": float(self.is_running), "starts": self.starts, **since}
