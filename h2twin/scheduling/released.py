"""Members that `Problem` had in the first release, and its order of columns. They stay for users'
programs; h2twin itself asks the assets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

from h2twin.assets.chp.emergency import Duty, duty
from h2twin.assets.chp.region import Region
from h2twin.assets.chp.site import duty_of, full_loads, loads_of
from h2twin.assets.context import Horizon
from h2twin.assets.reserve import PRICE
from h2twin.series.series import Floats

if TYPE_CHECKING:
    from h2twin.scheduling.problem import Problem


def in_released_order(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """The offers of all reserves come before their prices."""
    names = list(columns)
    places = [at for at, name in enumerate(names) if name.endswith((".offered_mw", f".{PRICE}"))]
    moved = sorted((names[at] for at in places), key=lambda name: name.endswith(PRICE))
    for at, name in zip(places, moved, strict=True):
        names[at] = name
    return {name: columns[name] for name in names}


class ReleasedMembers:
    @property
    def _problem(self) -> Problem:
        return cast("Problem", self)

    @property
    def available_mw(self) -> dict[str, Floats]:
        farms = self._problem.plant.renewable.items()
        return {name: farm.output_mw(Horizon(self._problem, name)) for name, farm in farms}

    @property
    def reserve_prices(self) -> dict[str, Floats]:
        problem = self._problem
        return {
            name: Horizon(problem, name).value("price_per_mw_h") for name in problem.plant.reserve
        }

    def due_kg(self, contract: str) -> Floats:
        asset = self._problem.plant.contract[contract]
        return asset.due(Horizon(self._problem, contract)) * asset.is_daily

    def final_kg(self, storage: str) -> float:
        return self._problem.plant.storage[storage].levels(Horizon(self._problem, storage)).final

    @property
    def loads(self) -> dict[str, Floats]:
        return loads_of(self._problem) if self._problem.plant.chp else {}

    @property
    def regions(self) -> dict[str, Region]:
        problem = self._problem
        turbines = problem.plant.chp.gas_turbine if problem.plant.chp else {}
        return {name: unit.region(Horizon(problem, name)) for name, unit in turbines.items()}

    @property
    def full_load(self) -> dict[str, Floats]:
        return full_loads(self._problem) if self._problem.plant.chp else {}

    @property
    def duty(self) -> Duty:
        problem = self._problem
        if problem.plant.chp:
            return duty_of(problem)
        return duty(None, problem.plant.timezone, problem.start, problem.step, len(problem))
