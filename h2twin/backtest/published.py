"""The prices that a decision may see."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from h2twin.series.series import Prices


@dataclass(frozen=True)
class Published:
    energy: Prices
    traded: Mapping[str, Prices]
    """Other prices that appear day by day: on the steps of `energy`, by their keys in a problem."""

    def until(self, end: datetime) -> "Published":
        """A copy that holds nothing of the steps from `end` on."""
        count = (end - self.energy.start) // self.energy.step

        def cut(prices: Prices) -> Prices:
            return replace(prices, values=prices.values[:count])

        return Published(cut(self.energy), {name: cut(each) for name, each in self.traded.items()})
