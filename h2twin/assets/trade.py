"""Sales and purchases: flows on any bus that are made where their price pays."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from h2twin.assets.asset import Offer, Quantities, Signals, Stage
from h2twin.assets.buses import HYDROGEN, MASS, OXYGEN, POWER, Port
from h2twin.assets.commodity import Commodity
from h2twin.assets.context import Horizon, Operation, Rows
from h2twin.blocks.checks import Excess, outside
from h2twin.blocks.flow import Flow, Role, View, metered_flow
from h2twin.schema.table import added
from h2twin.schema.varying import VaryingAmount, VaryingNumber, highest, in_words, typical
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.plant import Plant

PRICE, MAX = "price_per_{amount}", "max_{rate}"


class Trade(Commodity):
    ENERGY_KEYS = ("price_per_mwh",)
    LIMITS = ("max_kg_per_h", "max_mw")
    MAY_FEED_IN = False
    SIGN: ClassVar[float]
    """Of its flow into the bus."""
    VERB: ClassVar[str]
    """Its column and its meter begin with it."""

    @property
    def column(self) -> str:
        return f"{self.VERB}_{self.units.rate}"

    @property
    def meter(self) -> str:
        return f"{self.VERB}_{self.units.amount}"

    def ports(self) -> Sequence[Port]:
        return [Port(self.on_bus, self.units, gives=self.SIGN > 0, takes=self.SIGN < 0)]

    def describe(self, currency: str) -> str:
        price = in_words(self.given(PRICE), f"{currency}/{self.units.amount_symbol}")
        return f"{self.on_bus} {self.KIND}, {price}"

    def add_rows(self, rows: Rows) -> None:
        most = rows.value(self.key(MAX))
        if self.given(MAX) is None:
            most = np.minimum(most, rows.site.extremes(self.on_bus)[1].clip(0))
        rate = rows.variable(self.column, 0.0, most)
        rows.flow(self.on_bus, rate * self.SIGN)
        rows.pay(rate * (self.SIGN * rows.value(self.key(PRICE)) * rows.step_h))

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {self.on_bus: self.SIGN * own[self.column]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        amount = self.SIGN * operation[self.column] * operation.step_h
        cause = f"{operation.carrier(self.on_bus)}_{self.KIND}s"
        return {cause: operation.value(self.key(PRICE)) * amount}

    def check(self, operation: Operation) -> Excess:
        yield "rate", outside(0.0, operation[self.column], operation.value(self.key(MAX)))

    def signals(self) -> Signals:
        return Signals(
            setpoints=(self.column, *self.varying()),
            commands={self.column: (0.0, highest(self.given(MAX)))},
            meters={self.column: self.meter},
            readings=(self.meter,),
        )

    def follow(self, view: View) -> Flow:
        """What was missed is not owed."""
        names, most = (self.column, self.meter), self.limit(view, self.key(MAX))
        return metered_flow(view, Role.SALE, (self.on_bus, self.SIGN), names, most, 0.0)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {self.column: flow.rate}


class Sale(Trade):
    """What may be sold when it pays. Give the keys in kg, or those in MWh."""

    KIND = "sale"
    STAGE = Stage.SALE
    REQUIRED = (PRICE,)
    SIGN = -1.0
    VERB = "sold"

    product: Literal["hydrogen", "oxygen"] = "hydrogen"
    """`oxygen` is short for that `bus`, on which what is not sold is vented."""
    price_per_kg: VaryingNumber | None
    """Income for each kg sold."""
    max_kg_per_h: VaryingAmount | None = None
    """The most that the buyer takes."""
    price_per_mwh: VaryingNumber | None = added(None)
    """Income for each MWh sold, on a bus in MW."""
    max_mw: VaryingAmount | None = added(None)
    """The most that the buyer takes. Required on `power`."""

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.product == OXYGEN and (self.bus or self.units is not MASS):
            raise ValueError('product = "oxygen" goes with price_per_kg, and without a bus')
        if self.on_bus == POWER and self.max_mw is None:
            raise ValueError("a sale of power needs max_mw; for any other bus, name it in bus")
        return self

    @property
    def on_bus(self) -> str:
        return OXYGEN if self.product == OXYGEN else super().on_bus

    def most_worth(self, horizon: Horizon, bus: str) -> Floats:
        return horizon.value(self.key(PRICE))

    def totals(self, operation: Operation) -> Mapping[str, float]:
        is_hydrogen = operation.carrier(self.on_bus) == HYDROGEN
        return {"sold_kg": operation.amount(self.column)} if is_hydrogen else {}

    def offers(self, plant: Plant, horizon: Horizon | None) -> Sequence[Offer]:
        """A sale that is given up frees hydrogen, just as a step in which more is made."""
        if plant.bus_named(self.ports()[0]).carrier != HYDROGEN:
            return ()
        price, most = (
            float(horizon.value(key).mean()) if horizon else typical(getattr(self, key), math.inf)
            for key in (self.key(PRICE), self.key(MAX))
        )
        return [Offer(most, 0.0, price, is_forgone_sale=True)]

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        """Oxygen is sold as it comes, to the best buyer first; production is flat by now."""
        buyers = [each for each in planned if each.asset.ports()[0].bus == OXYGEN]
        if not buyers:
            return {}
        others = buyers[0].problem.buses[OXYGEN].ports.keys() - {each.name for each in buyers}
        made = (buyers[0].of(name) for name in sorted(others))
        left = sum((each.asset.bus_flows(each)[OXYGEN] for each in made), np.zeros(buyers[0].steps))
        flat = {}
        for each in sorted(buyers, key=lambda each: -each.value("price_per_kg").mean()):
            sold = np.clip(left, 0.0, each.value("max_kg_per_h")) * (each.value("price_per_kg") > 0)
            flat[each.name], left = {"sold_kg_per_h": sold}, left - sold
        return flat


class Purchase(Trade):
    """What may be bought when it pays, such as fuel, water, or hydrogen by trailer. Give the keys
    in kg, or those in MWh."""

    KIND = "purchase"
    REQUIRED = (PRICE, MAX)
    SIGN = 1.0
    VERB = "bought"

    price_per_kg: VaryingNumber | None
    """Money for each kg bought."""
    max_kg_per_h: VaryingAmount | None
    """The most that the seller gives."""
    price_per_mwh: VaryingNumber | None = None
    """Money for each MWh bought, on a bus in MW."""
    max_mw: VaryingAmount | None = None
    """The most that the seller gives."""

    def follow(self, view: View) -> Flow:
        """Where its bus is short, more is bought than was planned."""
        most = self.limit(view, self.key(MAX))
        rate = min(view.planned[self.column], most)
        return Flow(Role.SOURCE, rate, 0.0, most, {self.on_bus: 1.0})
