"""The hub's problem in numbers: the blocks on offer, the electricity, and the fixed costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from h2twin.design.hub.block import BlockType
from h2twin.series.series import Floats, Ints

HOURS_PER_YEAR = 8760


@dataclass(frozen=True, eq=False)
class Supply:
    """One row for each tier, one column for each step. The steps together stand for a year."""

    available_mw: Floats
    price_per_mwh: Floats
    step_h: float

    def __len__(self) -> int:
        return int(self.available_mw.shape[1])

    def __getitem__(self, steps: slice | Ints) -> Self:
        return replace(
            self,
            available_mw=self.available_mw[:, steps],
            price_per_mwh=self.price_per_mwh[:, steps],
        )

    def bought_mw(self, demand_mw: Floats) -> Floats:
        """From each tier, the cheapest first."""
        order = np.argsort(self.price_per_mwh, axis=0, kind="stable")
        offered = np.take_along_axis(self.available_mw, order, axis=0)
        taken = np.clip(demand_mw - (np.cumsum(offered, axis=0) - offered), 0.0, offered)
        return np.take_along_axis(taken, np.argsort(order, axis=0), axis=0)

    def cost_per_h(self, demand_mw: Floats) -> float:
        return float((self.bought_mw(demand_mw) * self.price_per_mwh).sum(axis=0).mean())


@dataclass(frozen=True, eq=False)
class Hub:
    """All rates are means over the year, so a levelized cost is money per hour over kg per hour."""

    types: Sequence[BlockType]
    supply: Supply
    capacity_mw: float
    converter_efficiency: float
    site_cost_per_year: float
    """What the hub costs whichever blocks it has."""
    block_charge_per_year: float
    """Capital charge and upkeep, as a share of a block's cost."""

    @cached_property
    def sizes_mw(self) -> Floats:
        return np.array([each.capacity_mw for each in self.types])

    @cached_property
    def most(self) -> Floats:
        """Of each type."""
        offered = [np.inf if each.most is None else each.most for each in self.types]
        return np.asarray(np.minimum(offered, np.floor(self.capacity_mw / self.sizes_mw + 1e-9)))

    @cached_property
    def block_costs_per_h(self) -> Floats:
        costs = np.array([each.cost for each in self.types])
        return np.asarray(costs * self.block_charge_per_year / HOURS_PER_YEAR)

    @property
    def site_cost_per_h(self) -> float:
        return self.site_cost_per_year / HOURS_PER_YEAR

    def fixed_cost_per_h(self, built: Ints) -> float:
        return self.site_cost_per_h + float(self.block_costs_per_h @ built)

    @cached_property
    def family(self) -> Ints:
        """For each type, the first that runs like it."""
        families = [each.family for each in self.types]
        return np.array([families.index(each) for each in families])

    def pooled(self, built: Ints) -> Floats:
        """The same capacity of each family, all in blocks of its first type."""
        pooled_mw = np.bincount(self.family, built * self.sizes_mw, len(self.types))
        return np.asarray(pooled_mw / self.sizes_mw)

    def during(self, steps: slice | Ints) -> Self:
        return replace(self, supply=self.supply[steps])
