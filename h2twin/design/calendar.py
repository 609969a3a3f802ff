"""The steps of a design model: representative days or the real ones, behind one interface.

calendar = Calendar(days, clusters)            # or Calendar(days) for the full year
model = Model(len(calendar))
size = model.scalar()
level = calendar.store(model, (made - used) * calendar.step_h, size)
cost = power * calendar.values["price"] * calendar.step_h * calendar.per_year
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from h2twin.clustering.clusters import Clusters
from h2twin.clustering.days import PRICE, Days
from h2twin.design.study import Inputs, PricedStudy
from h2twin.errors import InputError
from h2twin.milp.model import Linear, Model
from h2twin.series.series import Floats, Ints, Series


def whole_days(study: PricedStudy, inputs: Inputs, series: Mapping[str, Series] = {}) -> Days:
    """The prices, as `price`, and other series, over an unbroken run of local days."""
    assert inputs.prices is not None
    days = Days.of({PRICE: inputs.prices, **series}, study.timezone)
    for before, after in zip(days.dates, days.dates[1:], strict=False):
        if (after - before).days > 1:
            raise InputError(
                f"Values are missing between {before} and {after}, and storage cannot be carried "
                "across a gap. Fill it, or choose other dates (--from, --to)."
            )
    return days


@dataclass(frozen=True, eq=False)
class Calendar:
    days: Days
    clusters: Clusters | None = None
    """None: the real steps, with days of 23 and 25 hours."""

    def __len__(self) -> int:
        return len(self.day)

    @property
    def step_h(self) -> float:
        return self.days.step_h

    @cached_property
    def day(self) -> Ints:
        """The model's day that each step belongs to."""
        if self.clusters is None:
            return self.days.day
        return np.repeat(np.arange(len(self.clusters)), self.days.slots)

    @cached_property
    def slot(self) -> Ints:
        """Each step's place on the clock."""
        return self.days.slot if self.clusters is None else np.arange(len(self)) % self.days.slots

    @cached_property
    def spans(self) -> list[tuple[int, int]]:
        """The steps of each of the model's days, for `Linear.sums`."""
        ends = np.cumsum(np.bincount(self.day)).tolist()
        return list(zip([0, *ends], ends, strict=False))

    @cached_property
    def values(self) -> Mapping[str, Floats]:
        """Each series on the model's steps."""
        if self.clusters is None:
            return self.days.values
        return {name: profile.ravel() for name, profile in self.clusters.profiles.items()}

    @cached_property
    def per_year(self) -> Floats:
        """How often each step occurs in a year."""
        weights = np.ones(len(self.days)) if self.clusters is None else self.clusters.weights
        return np.asarray(weights[self.day] / self.days.years)

    @cached_property
    def real(self) -> Ints:
        """The model's step that stands for each real one: `values[calendar.real]` is a year."""
        if self.clusters is None:
            return np.arange(len(self))
        return self.clusters.assignment[self.days.day] * self.days.slots + self.days.slot

    def by_day(self, amounts: Floats) -> Floats:
        """Amounts in the model's steps, summed for each real day."""
        return self.days.summed(amounts[self.real])

    def earlier(self, expression: Linear, steps: int = 1) -> Linear:
        """Each entry becomes that of `steps` before. A representative day follows itself, and the
        full year follows itself."""
        if self.clusters is None:
            return expression[(np.arange(len(self)) - steps) % len(self)]
        return expression[self.day * self.days.slots + (self.slot - steps) % self.days.slots]

    def store(
        self,
        model: Model,
        gain: Linear,
        capacity: Linear | float,
        *,
        lowest: Linear | float = 0.0,
        initial: Linear | float | None = None,
    ) -> Linear:
        """A store that changes by `gain` in each step; returns its level after each real step.

        The limits are numbers or `Model.scalar`s. The year begins at `initial` and ends no lower.
        Without one it ends where it began, at a level that the model chooses.

        On representative days the level is that at the real day's start plus the change within
        its representative (Kotzur et al., 2018), so the limits hold in every real step.
        """
        capacity, lowest = _single(capacity), _single(lowest)
        begin = model.scalar() if initial is None else _single(initial)
        is_first = np.arange(len(self)) == 0
        if self.clusters is None:
            level = model.variable()
            model.equal(level - level.earlier() - begin.repeated(len(self)) * is_first, gain)
            top = bottom = closing = level
        else:
            order, clusters = self.clusters.assignment, np.zeros(len(self.clusters), np.int64)
            change = model.variable(-math.inf)
            model.equal(change - change.earlier() * (self.slot > 0), gain)
            rise, fall = (
                model.variable(-math.inf, at=clusters),
                model.variable(-math.inf, at=clusters),
            )
            model.at_most(change, rise[self.day])
            model.at_most(-change, fall[self.day])
            closing = model.variable(at=0 * order)
            opening = closing.earlier() + begin.repeated(len(order)) * (np.arange(len(order)) == 0)
            model.equal(closing - opening, change[self.slot == self.days.slots - 1][order])
            top, bottom = opening + rise[order], opening - fall[order]
            level = opening[self.days.day] + change[self.real]
        model.at_most(top, capacity.repeated(len(top)))
        if self.clusters is not None or lowest.weights.any() or lowest.constant.any():
            model.at_most(lowest.repeated(len(bottom)), bottom)
        model.within(0.0, closing[-1:] - begin, 0.0 if initial is None else math.inf)
        return level


def _single(amount: Linear | float) -> Linear:
    return amount if isinstance(amount, Linear) else Linear.of(amount, 1)
