"""Fitting the assets' requests together, so that every bus balances in the coming cycle.

Stores and the grid take up a difference as far as they can. Beyond that the assets on the bus give
way in the order of their roles, those of one role in proportion to their slack. That may unbalance
another bus, so the buses are gone through until nothing moves.

A converter first moves only as far as its other buses can follow. It is turned down regardless
after all but the hourly contracts have yielded, and stopped if even its minimum load is too much.
"""

import math
from collections.abc import Collection, Iterable

from h2twin.blocks.flow import Flow, Role
from h2twin.blocks.quota import clip

MOST_PASSES = 12
_NEGLIGIBLE = 1e-9


class _Bus:
    def __init__(self, name: str, spills: bool) -> None:
        self.name, self.flows = name, list[Flow]()
        self.room, self.stock = math.inf if spills else 0.0, 0.0
        """What its buffers can take up, and what they can give."""

    def add(self, flow: Flow) -> None:
        if flow.role is Role.BUFFER:
            ends = flow.into(self.name, flow.low), flow.into(self.name, flow.high)
            self.room, self.stock = self.room - min(ends), self.stock + max(ends)
        else:
            self.flows.append(flow)

    def slack(self, sign: int) -> float:
        """How much more it can be given (+1) or give (−1). Below zero, it does not balance."""
        buffer = self.room if sign > 0 else self.stock
        if buffer == math.inf:
            return buffer
        return buffer - sign * sum([flow.into(self.name, flow.rate) for flow in self.flows])


def balance(flows: Collection[Flow], spills: Collection[str]) -> dict[str, float]:
    """Changes the flows' rates. Returns what each bus still lacks."""
    buses: dict[str, _Bus] = {}
    for flow in flows:
        for name in flow.ports:
            if name not in buses:
                buses[name] = _Bus(name, name in spills)
            buses[name].add(flow)
    # A bus that spills and that nothing takes from, or one with an unlimited grid, always balances.
    tight = [
        bus
        for bus in buses.values()
        if bus.room < math.inf
        or (bus.stock < math.inf and any(f.ports[bus.name] < 0 for f in bus.flows))
    ]
    lags = {bus.name: [flow.lag(bus.name) for flow in bus.flows] for bus in tight}
    lacking: dict[str, float] = {}
    for number in range(MOST_PASSES):
        before = [flow.rate for flow in flows]
        for bus in tight:
            for sign in (1, -1):
                margin = 0.0 if number else sum([sign * x for x in lags[bus.name] if sign * x > 0])
                left = _relieve(bus, sign, margin, buses)
            lacking[bus.name] = left
        has_settled = [flow.settle() for flow in flows]
        if not any(has_settled) and before == [flow.rate for flow in flows]:
            break
    return lacking


def _relieve(bus: _Bus, sign: int, margin: float, buses: dict[str, _Bus]) -> float:
    """Remove a surplus (+1) or a lack (−1). Sources and batteries also cover the `margin` for what
    has not yet reached its new rate. Returns what is left."""
    excess = margin - bus.slack(sign)
    if excess <= _NEGLIGIBLE:
        return 0.0
    by_role = {role: [flow for flow in bus.flows if flow.role is role] for role in Role}
    converters = sorted(by_role[Role.CONVERTER], key=lambda flow: -sign * flow.ports[bus.name])
    for role in (Role.SOURCE, Role.BATTERY):
        excess = _shift(by_role[role], bus.name, sign, excess)
    excess -= margin
    for flow in converters:
        excess = _shift_converter(flow, bus.name, sign, excess, buses)
    for role in (Role.SALE, Role.PRODUCER, Role.DAILY_CONTRACT):
        excess = _shift(by_role[role], bus.name, sign, excess)
    causes = [flow for flow in converters if sign * flow.ports[bus.name] > 0]
    excess = _shift(causes, bus.name, sign, excess)
    for flow in causes:
        if 0 < (own := sign * flow.into(bus.name, flow.rate)) * flow.stops_beyond < excess:
            flow.rate = flow.low = flow.high = 0.0
            excess -= own
    return max(0.0, _shift(by_role[Role.CONTRACT], bus.name, sign, excess))


def _shift(flows: Iterable[Flow], bus: str, sign: int, excess: float) -> float:
    """Returns what is left of the excess."""
    if excess <= _NEGLIGIBLE:
        return excess
    reach = []
    for flow in flows:
        now = flow.into(bus, flow.rate)
        slack = max(sign * (now - flow.into(bus, end)) for end in (flow.low, flow.high))
        reach += [(flow, now, slack)] * (slack > 0)
    all_slack = sum(slack for _, _, slack in reach)
    for flow, now, slack in reach:
        wanted = now - sign * slack * min(1.0, excess / all_slack)
        flow.rate = clip(flow.rate_for(bus, wanted), flow.low, flow.high) + 0.0
    return max(0.0, excess - all_slack)


def _shift_converter(
    flow: Flow, bus: str, sign: int, excess: float, buses: dict[str, _Bus]
) -> float:
    """As far as its other buses can follow. One that is idle is not started to use up a surplus."""
    if excess <= _NEGLIGIBLE or not (own := flow.ports[bus]) or (sign > 0 and not flow.rate):
        return excess
    way = 1 if sign * own < 0 else -1
    step = min(excess / abs(own), flow.high - flow.rate if way > 0 else flow.rate - flow.low)
    for name, per_rate in flow.ports.items():
        if name != bus and per_rate:
            slack = buses[name].slack(1 if way * per_rate > 0 else -1)
            step = min(step, max(0.0, slack) / abs(per_rate))
    flow.rate += way * step
    return excess - step * abs(own)
