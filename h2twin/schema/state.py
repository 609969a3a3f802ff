"""What a plan must know of the past."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal, Self

from pydantic import model_validator

from h2twin.schema.table import Amount, Table, Wide, added


class UnitState(Table):
    """An electrolyzer at one instant. With no keys, it is off and cold."""

    production_kg_per_h: Amount = 0.0
    """Its rate in the step before; above zero, it is running."""
    on_h: Amount | None = None
    """How long it has been running. Left out: longer than `min_up_h`."""
    standby_h: Amount = 0.0
    """Time in standby since it stopped. Without `off_h`, it is still in standby."""
    off_h: Amount | None = None
    """How long it has been without power. Left out: it is cold, unless in standby."""
    since_cold_start_h: Amount | None = None
    """Time since its last cold start. Left out: the warm-up is over."""

    @model_validator(mode="after")
    def _has_one_mode(self) -> Self:
        if self.running and (self.off_h or self.standby_h):
            raise ValueError("a unit that has production_kg_per_h takes no off_h or standby_h")
        if not self.running and self.on_h:
            raise ValueError("on_h needs production_kg_per_h, the rate at which it runs")
        return self

    @property
    def running(self) -> bool:
        return self.production_kg_per_h > 0

    @property
    def cooling_h(self) -> float:
        """Time since it was last running or in standby."""
        if self.off_h is not None:
            return self.off_h
        return 0.0 if self.running or self.standby_h else math.inf

    @property
    def down_h(self) -> float:
        """Time since it last made hydrogen."""
        return self.cooling_h + self.standby_h


class GeneratorState(Table):
    """A generator at one instant. With no keys, it has long been off."""

    power_mw: Amount = 0.0
    """Its power in the step before; above zero, it is running."""
    since_h: Amount | None = None
    """Time since it last started or stopped. Left out: longer than its minimum times."""
    ran_today_h: Amount = 0.0
    """How long it has run in this local day."""

    @property
    def running(self) -> bool:
        return self.power_mw > 0


class ProducerState(Table):
    """A turbine or a boiler at one instant. With no keys, it is off and cold."""

    mode: Literal["off", "on", "stopping"] = "off"
    """`on` from the beginning of a start, `stopping` in the desynchronisation, else `off`."""
    since_h: Amount | None = None
    """How long it has been in that mode. Left out: longer than all its times."""
    start: Literal["hot", "warm", "cold"] = "cold"
    """The kind of its last start, which with `since_h` tells how far that start has come."""


class PlantState(Table):
    """A plant at one instant, by asset name. What it leaves out is as the plant file says."""

    format: Literal[1] = 1
    units: dict[str, UnitState] = {}
    generators: dict[str, GeneratorState] = {}
    producers: dict[str, ProducerState] = {}
    chilled_water_mwh: Amount | None = None
    level_kg: dict[str, Amount] = {}
    level_mwh: dict[str, Amount] = {}
    delivered_today_kg: dict[str, Amount] = {}
    """For daily contracts. Left out: pro rata for the part of the day that has passed."""
    rigs: dict[str, dict[str, Wide]] = {}
    """The states of simulated rigs."""
    delivered_today_mwh: dict[str, Amount] = added({})
    assets: dict[str, dict[str, Wide]] = added({})
    """Of every other kind, as numbers by name."""

    def of(self, key: str, name: str) -> Any:
        """What stands for an asset under one of these keys; None if nothing does."""
        held = getattr(self, key)
        return held.get(name) if isinstance(held, dict) else held

    def entries(self) -> Iterator[tuple[str, str, Any]]:
        """The key, the asset and its state, for all that stands under a name."""
        for key, held in self:
            if isinstance(held, dict):
                yield from ((key, name, state) for name, state in held.items())

    @classmethod
    def from_entries(cls, entries: Iterable[tuple[str, str, Any]]) -> Self:
        """An entry whose state is None is left out."""
        content: dict[str, Any] = {}
        for key, name, state in entries:
            if not isinstance(cls.model_fields[key].default, dict):
                content[key] = state
            elif state is not None:
                content.setdefault(key, {})[name] = state
        return cls(**content)
