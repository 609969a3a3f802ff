"""Own wind or PV. Its power is free, and can be curtailed."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from typing import Any

from h2twin.assets.asset import Asset, Input, Quantities, Signals, Trend
from h2twin.assets.buses import ENERGY, POWER, Port
from h2twin.assets.context import Horizon, Operation, Rows
from h2twin.blocks.checks import Excess, outside
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.simulated import Metered, Simulated, Values
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, FilePath, Flag, Positive, added
from h2twin.schema.varying import CapacityFactors, Span, VaryingShare
from h2twin.series.series import Floats


class Farm(Asset):
    """Wind or PV whose output follows a profile."""

    SIZES = {"capacity_mw": ()}

    capacity_mw: Amount
    """Power at a capacity factor of 1."""
    profile: FilePath
    """A file of capacity factors or output; the path is relative to the plant file."""
    column: str | None = None
    """The profile's column, if it has several."""
    timezone: str | None = None
    """The clock of the profile's times, if it states none."""
    rated: Positive | None = None
    """The profile's value at full output, if it is not 1 and the file does not say."""
    typical_year: Flag = False
    """Use the profile for any year, by month, day and hour."""
    available: VaryingShare = added(1.0)
    """Multiplies the profile, for outages."""

    def describe(self, currency: str) -> str:
        return f"{self.label}, {self.capacity_mw:g} MW"

    def inputs(self) -> dict[str, Input]:
        keys = {key: getattr(self, key) for key in ("column", "timezone", "rated", "typical_year")}
        factors = CapacityFactors.model_construct(file=self.profile, **keys)
        called = "values in the profile of {name!r}"
        return super().inputs() | {
            "profile": Input(factors, Span(0, 1), lapses=True, called=called)
        }

    def output_mw(self, horizon: Horizon) -> Floats:
        return self.capacity_mw * horizon.value("profile") * horizon.value("available")


class Renewable(Farm):
    """Own wind or PV. Its power is free, and can be curtailed."""

    KIND = "renewable"

    bus: str = added(POWER)
    """A bus that is measured in MW."""

    def series_key(self, name: str, key: str) -> str:
        return name if key == "profile" else super().series_key(name, key)

    def ports(self) -> Sequence[Port]:
        return [Port(self.bus, ENERGY, gives=True)]

    def free_mw(self, horizon: Horizon) -> Floats | None:
        return self.output_mw(horizon) if self.bus == POWER else None

    def add_rows(self, rows: Rows) -> None:
        rows.flow(self.bus, rows.variable("power_mw", 0.0, self.output_mw(rows)))

    def derive(self, decided: Operation) -> dict[str, Floats]:
        return {"available_mw": self.output_mw(decided), "power_mw": decided["power_mw"]}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {self.bus: own["power_mw"]}

    def check(self, operation: Operation) -> Excess:
        yield "available power", outside(0.0, operation["power_mw"], self.output_mw(operation))

    def signals(self) -> Signals:
        return Signals(
            setpoints=("power_mw", "available_mw"),
            commands={"power_mw": (0.0, float("inf"))},
            meters={"available_mw": "available_mwh", "power_mw": "energy_mwh"},
            forecasts=("available_mw",),
        )

    def follow(self, view: View) -> Flow:
        most = view.planned["available_mw"]
        return Flow(Role.SOURCE, min(view.planned["power_mw"], most), 0.0, most, {self.bus: 1.0})

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {"power_mw": flow.rate, "available_mw": flow.high}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedFarm(self.flows, {"power_mw": "energy_mwh"}, noise)

    def trends(self, name: str) -> Sequence[Trend]:
        panel = "Own power, MW"
        return [
            Trend(panel, f"{name}, used", "power_mw"),
            Trend(panel, f"{name}, available", "available_mw"),
        ]


class SimulatedFarm(Metered):
    """The simulated weather is the forecast, which comes with the commands."""

    KEPT = ("meters", "available_mwh")
    available_mwh = 0.0

    def request(self, commands: Values, seconds: float) -> Values:
        return super().request(_possible(commands), seconds)

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        super().advance(_possible(commands), share, seconds)
        self.available_mwh += commands.get("available_mw", 0.0) * seconds / 3600

    def read(self) -> dict[str, float]:
        return super().read() | {"available_mwh": self.available_mwh}


def _possible(commands: Values) -> Values:
    return {"power_mw": min(commands["power_mw"], commands.get("available_mw", 0.0))}
