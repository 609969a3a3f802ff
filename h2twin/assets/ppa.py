"""A power purchase agreement, paid as produced and settled against the market.

    cost[t] = output[t] × (its price − the spot price) × Δt

No power flows to the site under it, so it changes the cost of a plan and not the plan.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from h2twin.assets.asset import Quantities, Trend
from h2twin.assets.buses import Port
from h2twin.assets.context import Operation, Rows
from h2twin.assets.renewable import Farm
from h2twin.blocks.checks import Excess
from h2twin.schema.varying import VaryingNumber, in_words
from h2twin.series.series import Floats


class Ppa(Farm):
    """A power purchase agreement. Its output is never curtailed, and what the site draws still
    pays the spot price and the tariff."""

    KIND = "ppa"

    price_per_mwh: VaryingNumber
    """Paid for all its output, which is sold at the spot price."""

    @property
    def label(self) -> str:
        return "power purchase agreement"

    def describe(self, currency: str) -> str:
        return f"{super().describe(currency)} at {in_words(self.price_per_mwh, f'{currency}/MWh')}"

    def ports(self) -> Sequence[Port]:
        return ()

    def add_rows(self, rows: Rows) -> None:
        margin = rows.value("price_per_mwh") - rows.problem.price
        rows.pay(rows.model.constant(self.output_mw(rows) * margin * rows.step_h))

    def derive(self, decided: Operation) -> dict[str, Floats]:
        return {"output_mw": self.output_mw(decided)}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        margin = operation.value("price_per_mwh") - operation.problem.price
        return {"ppa": operation["output_mw"] * margin * operation.step_h}

    def check(self, operation: Operation) -> Excess:
        yield "output", abs(operation["output_mw"] - self.output_mw(operation))

    def trends(self, name: str) -> Sequence[Trend]:
        return [Trend("Under contract, MW", name, "output_mw")]
