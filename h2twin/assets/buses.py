"""Buses, on which the flows of the assets balance in every step, and the ports that join them."""

import re
from typing import NamedTuple

from pydantic import field_validator

from h2twin.schema.table import Flag, Table

HYDROGEN, POWER, OXYGEN, HEAT = "hydrogen", "power", "oxygen", "heat"


class Units(NamedTuple):
    """How a bus is measured: as keys and columns spell it, and as people read it."""

    amount: str
    rate: str
    amount_symbol: str
    rate_symbol: str
    per_hour: float = 1.0
    """The amount that a rate of one passes in an hour."""


MASS = Units("kg", "kg_per_h", "kg", "kg/h")
ENERGY = Units("mwh", "mw", "MWh", "MW")
STEAM = Units("t", "kg_per_s", "t", "kg/s", 3.6)
CARRIER_UNITS = {HYDROGEN: MASS, OXYGEN: MASS, POWER: ENERGY, HEAT: ENERGY}
"""Any other carrier is measured as the assets on its bus state it."""


class Bus(Table):
    """`hydrogen`, `power` and `oxygen` always exist. The grid is on `power`."""

    carrier: str
    """`hydrogen` (in kg), `power` or `heat` (in MWh), or any other word, such as `ammonia`."""
    spill: Flag = False
    """Whether a surplus may be let go, at no cost."""

    @field_validator("carrier")
    @classmethod
    def _is_a_word(cls, carrier: str) -> str:
        if not re.fullmatch(r"\w[\w -]{0,39}", carrier):
            raise ValueError(f"a carrier is a word such as heat or ammonia, not {carrier[:50]!r}")
        return carrier.lower()


STANDING = {
    HYDROGEN: Bus(carrier=HYDROGEN),
    POWER: Bus(carrier=POWER),
    OXYGEN: Bus(carrier=OXYGEN, spill=True),
}


class Port(NamedTuple):
    bus: str
    units: Units
    gives: bool = False
    takes: bool = False
    declares: Bus | None = None
    """For a bus inside a group of assets, which the plant file does not name."""


class BusInUse(NamedTuple):
    carrier: str
    units: Units
    spill: bool
    ports: dict[str, Port]
    """By asset."""
    is_internal: bool = False


def split_flow(key: str) -> tuple[str, Units]:
    """The bus and the units that a key like `high_kg_per_h` names. Raises ValueError."""
    for units in (MASS, ENERGY):
        if (bus := key.removesuffix(f"_{units.rate}")) not in (key, ""):
            return bus, units
    raise ValueError(f"write a flow as BUS_kg_per_h or BUS_mw, not {key[:50]!r}")
