"""The base of kinds that serve any bus, with one set of keys in kg and one in MWh."""

from functools import cached_property
from typing import Any, ClassVar, Self

from pydantic import model_validator

from h2twin.assets.asset import Asset
from h2twin.assets.buses import ENERGY, HYDROGEN, MASS, POWER, Units
from h2twin.schema.table import added


def _is_energy(key: str) -> bool:
    return bool({"mw", "mwh"} & set(key.split("_")))


class Commodity(Asset):
    """Its keys, columns and signals are templates, in which `{amount}` stands for `kg` or `mwh`
    and `{rate}` for `kg_per_h` or `mw`."""

    ENERGY_KEYS: ClassVar[tuple[str, ...]]
    """If any of them is given, it is in MWh."""
    REQUIRED: ClassVar[tuple[str, ...]] = ()

    bus: str | None = added(None)
    """Left out: `hydrogen` with the keys in kg, `power` with those in MW."""

    @model_validator(mode="before")
    @classmethod
    def _needs_one_set_of_keys(cls, content: Any) -> Any:
        if isinstance(content, dict) and any(_is_energy(str(key)) for key in content):
            return {key.format(**MASS._asdict()): None for key in cls.REQUIRED} | content
        return content

    @model_validator(mode="after")
    def _has_one_set_of_keys(self) -> Self:
        fields = type(self).model_fields
        given = [key for key in fields if getattr(self, key) not in (None, fields[key].default)]
        mass, energy = [k for k in given if "kg" in k.split("_")], [*filter(_is_energy, given)]
        if mass and energy:
            raise ValueError(f"{mass[0]} is in kg and {energy[0]} in MW or MWh; keep to one")
        for key in self.REQUIRED:
            if getattr(self, key := key.format(**(ENERGY if energy else MASS)._asdict())) is None:
                raise ValueError(f"{key} is required")
        return self

    @cached_property
    def units(self) -> Units:
        return MASS if all(getattr(self, key) is None for key in self.ENERGY_KEYS) else ENERGY

    @property
    def on_bus(self) -> str:
        return self.bus or (HYDROGEN if self.units is MASS else POWER)

    def key(self, template: str) -> str:
        units = self.units
        return template.format(amount=units.amount, rate=units.rate)

    def given(self, template: str) -> Any:
        return getattr(self, self.key(template))

    @property
    def _where(self) -> str:
        return f" on {self.bus}" if self.bus else ""
