"""A schedule for each block, checked and valued without the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h2twin.design.hub.problem import Hub
from h2twin.errors import H2TwinError
from h2twin.series.series import Floats, Ints

TOLERANCE = 1e-5
"""Of the hub's capacity for a sum, and of a block's own for its limits."""


@dataclass(frozen=True, eq=False)
class BlockRun:
    type: int
    """Its place in the hub's list."""
    power_mw: Floats
    """Into its stacks. Zero while it is off."""


@dataclass(frozen=True, eq=False)
class Operation:
    hub: Hub
    blocks: Sequence[BlockRun]

    @cached_property
    def built(self) -> Ints:
        return np.bincount([each.type for each in self.blocks], minlength=len(self.hub.types))

    @cached_property
    def hydrogen_kg_per_h(self) -> Floats:
        made = np.zeros(len(self.hub.supply))
        for each in self.blocks:
            made += self.hub.types[each.type].hydrogen_kg_per_h(*self._running_and_power(each))
        return made

    @cached_property
    def demand_mw(self) -> Floats:
        """Before the converter."""
        drawn = np.zeros(len(self.hub.supply))
        for each in self.blocks:
            drawn += self.hub.types[each.type].draw_mw(*self._running_and_power(each))
        return drawn / self.hub.converter_efficiency

    @cached_property
    def cost_per_h(self) -> float:
        return self.hub.fixed_cost_per_h(self.built) + self.hub.supply.cost_per_h(self.demand_mw)

    @cached_property
    def lcoh(self) -> float:
        made = float(self.hydrogen_kg_per_h.mean())
        return self.cost_per_h / made if made > 0 else np.inf

    def violations(self) -> dict[str, float]:
        """The worst of each kind, as a share of the block's or the hub's capacity."""
        hub = self.hub
        shortfall_mw = (self.demand_mw - hub.supply.available_mw.sum(axis=0)).max()
        worst = {
            "capacity": abs(float(hub.sizes_mw @ self.built) / hub.capacity_mw - 1),
            "supply": max(float(shortfall_mw) / hub.capacity_mw, 0.0),
        }
        for each in self.blocks:
            block = hub.types[each.type]
            limits, load = block.limits(hub.supply.step_h), each.power_mw / block.capacity_mw
            is_on, change = load != 0, np.diff(load)
            for name, excess in (
                ("full_load", load - 1),
                ("min_load", limits.least - load[is_on]),
                ("ramp_up", change - np.where(is_on[:-1], limits.rise, limits.first)),
                ("ramp_down", -change - np.where(is_on[1:], limits.fall, limits.last)),
            ):
                worst[name] = float(excess.max(initial=worst.get(name, 0.0)))
        return worst

    def verified(self) -> "Operation":
        for name, excess in self.violations().items():
            if excess > TOLERANCE:
                raise H2TwinError(
                    f"The solver's schedule breaks the limit {name} by {excess:.2g} of the "
                    "capacity. Look for a number far out of scale in the study."
                )
        return self

    def _running_and_power(self, run: BlockRun) -> tuple[Floats, Floats]:
        return (run.power_mw > 0) * self.hub.sizes_mw[run.type], run.power_mw
