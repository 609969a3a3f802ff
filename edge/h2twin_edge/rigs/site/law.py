"""The site's control law: meet each step's amounts, within the limits of every bus.

Each asset first asks for the rate that would meet its set-point. Where those rates do not fit
together, the limits win, and what is missed stays owed.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from h2twin.assets.asset import Asset
from h2twin.assets.buses import POWER
from h2twin.blocks.flow import Flow, View
from h2twin.blocks.quota import HOUR, SECOND, Setpoint
from h2twin.plant import Plant
from h2twin_edge.rig import Inputs, Signals
from h2twin_edge.rigs.site.balance import balance

HALT_AFTER_S = 120.0
"""A unit at minimum load is stopped once it has vented, or drawn beyond the grid limit, this
long's worth of that load. A stop is dear, so it is not made for the rounding at a step's end."""
_NO_SETPOINT = Setpoint(0, 0, {})


@dataclass(frozen=True)
class Memory:
    assets: Mapping[str, Any] = field(default_factory=dict)
    halted_until_ns: Mapping[str, int] = field(default_factory=dict)
    excess_s: float = 0.0


class SiteLaw:
    """A `Law`. Nothing in it changes from call to call."""

    def __init__(self, plant: Plant, names: Collection[str]) -> None:
        self._assets = {name: asset for name, asset in plant.assets.items() if name in names}
        self._spills = {name for name, bus in plant.buses.items() if bus.spill}
        self._kinds: dict[type[Asset], dict[str, Asset]] = defaultdict(dict)
        for name, asset in self._assets.items():
            self._kinds[type(asset)][name] = asset

    def __call__(self, inputs: Inputs, memory: Memory | None) -> tuple[Signals, Memory]:
        memory, now_ns, period_ns = memory or Memory(), inputs.time_ns, inputs.period_ns
        halted = {name: until for name, until in memory.halted_until_ns.items() if until > now_ns}
        views = {}
        for name in self._assets:
            setpoint = inputs.setpoints.get(name, _NO_SETPOINT)
            left_h = max(period_ns, setpoint.expiry_ns - now_ns) / HOUR
            read, before = inputs.readings.get(name, {}), memory.assets.get(name)
            views[name] = View(
                now_ns, period_ns / HOUR, left_h, read, setpoint, before, name in halted
            )
        for kind, assets in self._kinds.items():
            kind.hand_over(assets, views)
        flows = {name: asset.follow(views[name]) for name, asset in self._assets.items()}
        lacking = balance(flows.values(), self._spills)

        working = {name: flow for name, flow in flows.items() if flow.vented is not None}
        excess = _excess(working.values(), lacking.get(POWER, 0.0))
        excess_s = memory.excess_s + excess * period_ns / SECOND if excess > 0.02 else 0.0
        if excess_s > HALT_AFTER_S:
            venting = [name for name, flow in working.items() if flow.vented]
            last = (venting or list(working))[-1]
            halted[last], excess_s = views[last].setpoint.expiry_ns, 0.0
        commands = {
            name: own
            for name, asset in self._assets.items()
            if (own := asset.commands(views[name], flows[name]))
        }
        return commands, Memory({n: flow.memory for n, flow in flows.items()}, halted, excess_s)


def _excess(working: Collection[Flow], lacking_mw: float) -> float:
    """What the producers vent, or draw beyond the limit, although they can go no lower: as a share
    of their minimum load."""
    if lacking_mw and working:
        return min(1.0, lacking_mw / max(-sum(f.into(POWER, f.low) for f in working), 1e-9))
    venting = [flow for flow in working if flow.vented]
    least = sum(flow.low for flow in venting)
    if not least or sum(flow.rate for flow in venting) > 1.01 * least:
        return 0.0
    return min(1.0, sum(flow.vented or 0.0 for flow in venting) / least)
