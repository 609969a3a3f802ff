"""The sizes that a plant file leaves open, and the plant at given values of them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

from pydantic import ValidationError

from h2twin.assets.asset import Asset, Stage
from h2twin.assets.grid import GRID
from h2twin.assets.investment import COUNT, Investment
from h2twin.errors import InputError
from h2twin.plant import Plant

MOST_SIZES, MOST_UNITS, MOST_GROWTH = 30, 50, 1e4
_SYMBOLS = {"_kg_per_h": "kg/h", "_kg": "kg", "_mwh": "MWh", "_mw": "MW"}


@dataclass(frozen=True)
class Size:
    """One `invest` table."""

    asset: str
    key: str
    invest: Investment
    stated: float
    """The size in the plant file; for a count, one."""
    life_years: int
    capital_charge: float
    """A year, as a share of the investment."""

    @property
    def name(self) -> str:
        return f"{self.asset}.{self.key}"

    @property
    def is_count(self) -> bool:
        return self.key == COUNT

    @property
    def usual(self) -> float:
        """What rounding is measured against, since `max` may be far beyond any real size."""
        return min(self.stated, self.invest.max)

    @property
    def unit(self) -> str:
        known = (symbol for ending, symbol in _SYMBOLS.items() if self.key.endswith(ending))
        return next(known, "units" * self.is_count)

    @property
    def annual_cost(self) -> float:
        """Of each unit of the size."""
        return self.invest.cost * (self.capital_charge + self.invest.upkeep_share)


def sizes_of(plant: Plant) -> list[Size]:
    sizes = []
    for name, asset in plant.assets.items():
        for key, invest in asset.invest.items():
            _check(asset, name, key)
            economics = invest.within(plant.economics)
            life, charge = economics.lifetime_years, economics.capital_charge
            sizes.append(Size(name, key, invest, asset.sizes().get(key, 1.0), life, charge))
    if not sizes:
        raise InputError(_how_to_invest(plant))
    if len(sizes) > MOST_SIZES:
        raise InputError(f"There are {len(sizes)} invest tables, and {MOST_SIZES} is the most.")
    return sizes


def _check(asset: Asset, name: str, key: str) -> None:
    path, invest, stated = f"{asset.path(name)}.invest.{key}", asset.invest[key], asset.sizes()
    if key == COUNT:
        if name == GRID:
            raise InputError(f"{path}: a site has one connection. Invest in limit_mw.")
        if invest.min % 1 or invest.max % 1 or invest.max > MOST_UNITS:
            raise InputError(f"{path}: min and max must be whole numbers up to {MOST_UNITS}.")
    elif not stated[key]:
        raise InputError(
            f"{path}: the asset is scaled from the {key} that it states, so give it any value "
            "above zero."
        )
    elif invest.max > MOST_GROWTH * stated[key]:
        raise InputError(
            f"{path}: max ({invest.max:g}) is over {MOST_GROWTH:,.0f} times the asset's {key} "
            f"({stated[key]:g}). Lower max, or state the asset nearer to the size that you expect."
        )
    else:
        doubled = asset.resized(key, 2.0).sizes()
        for other in asset.invest.keys() - {key}:
            if doubled[other] != stated[other]:
                raise InputError(f"{path}: {other} grows with {key}, so invest in only one.")


def _how_to_invest(plant: Plant) -> str:
    sized = [(asset.path(n), asset.sizes()) for n, asset in plant.assets.items() if asset.sizes()]
    if not sized:
        return f"{plant.name} has no asset with a size, so there is nothing to choose."
    path, (key, size) = sized[0][0], next(iter(sized[0][1].items()))
    choices = ", ".join(f"{path}.invest.{key}" for path, sizes in sized for key in sizes)
    return (
        f"{plant.name} has no invest table, so there is no size to choose. Add one like this, "
        f"with the investment for each unit of the size as its cost:\n\n"
        f"[{path}.invest.{key}]\ncost = 1000\nmax = {2 * size:g}\nlife_years = 20\n\n"
        f"The sizes are {choices}; or invest.count for whole units."
    )


def _resized(asset: Asset, key: str, size: float) -> Asset:
    stated = asset.sizes().get(key)
    if not stated or math.isclose(size, stated, rel_tol=1e-9):
        return asset
    return asset.resized(key, size / stated)


def scaled(plant: Plant, sizes: Sequence[Size], values: Sequence[float]) -> Plant:
    """With one large asset in place of several whole units. Every value is above zero."""
    assets = plant.assets
    for size, value in zip(sizes, values, strict=True):
        targets = {size.key: value}
        if size.is_count:
            targets = {key: one * value for key, one in assets[size.asset].sizes().items()}
        for key, target in targets.items():
            assets[size.asset] = _resized(assets[size.asset], key, target)
    return plant.with_assets({size.asset: assets[size.asset] for size in sizes})


class Built(NamedTuple):
    """A design as a plant."""

    plant: Plant
    origins: dict[str, str]
    """For each of its assets, the name of the one that it was made from."""


def built(plant: Plant, sizes: Sequence[Size], values: Sequence[float]) -> Built:
    """What has no size is left out, and so is what cannot be stated without it."""
    assets = plant.assets | {GRID: plant.grid}
    origins, gone = {name: name for name in assets}, set[str]()
    for size, value in zip(sizes, values, strict=True):
        name, asset = size.asset, assets[size.asset]
        if size.is_count:
            one = size.invest.model_copy(update={"min": 1.0, "max": 1.0})
            unit = asset.model_copy(update={"invest": {COUNT: one}})
            free = (n for k in count(2) if (n := f"{name}_{k}") not in {*assets, *plant.rig})
            for each in (name, *islice(free, max(0, round(value) - 1))):
                assets[each], origins[each] = unit, name
        else:
            assets[name] = _resized(asset, size.key, value)
        is_main = size.is_count or size.key == next(iter(plant.assets[name].sizes()))
        if not value and name != GRID and (is_main or not _is_valid(assets[name])):
            gone.add(name)
    plant = plant.with_assets(assets).without(gone)
    while unusable := set(_unusable(plant)):
        plant = plant.without(unusable)
    return Built(plant, {name: origins[name] for name in plant.assets})


def _is_valid(asset: Asset) -> bool:
    try:
        type(asset).model_validate(asset.model_dump())
    except ValidationError:
        return False
    return True


def _unusable(plant: Plant) -> Iterator[str]:
    """Assets that need one which is not built. A contract is kept, for the scheduler to refuse."""
    buses = plant.buses
    for name, asset in plant.assets.items():
        try:
            asset.check_in(plant, name)
        except ValueError:
            yield name
        ports = (port for each in asset.ports() for port in buses[each.bus].ports.values())
        if asset.STAGE is Stage.SALE and not any(port.gives for port in ports):
            yield name
