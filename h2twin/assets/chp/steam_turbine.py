"""An extraction steam turbine. Its power is linear in the steam that it condenses and extracts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from h2twin.assets.asset import Quantities, Signals
from h2twin.assets.buses import ENERGY, POWER, Port
from h2twin.assets.chp.producer import (
    HEADER,
    PROCESS,
    Physics,
    ProducerTerms,
    Turbine,
    share_outside,
)
from h2twin.assets.context import Decision, Operation, Rows
from h2twin.blocks.checks import Excess
from h2twin.models.steam_turbine import power_mw
from h2twin.schema.table import Positive
from h2twin.series.series import Floats

THROTTLE, EXTRACTION = "throttle_kg_per_s", "extraction_kg_per_s"


class SteamTurbinePhysics(Physics):
    model: Literal["steam-turbine"] = "steam-turbine"

    @model_validator(mode="after")
    def _expands(self) -> Self:
        if not 0 < power_mw(self.values, 1.0, 1.0) < power_mw(self.values, 1.0, 0.0):
            raise ValueError(
                "extraction_kj_per_kg must lie between the throttle's and the exhaust's"
            )
        return self


class SteamTurbine(Turbine):
    KIND = "chp.steam_turbine"
    SIZES = {"max_mw": ("min_mw", "soak_mw")}

    max_mw: Positive
    """The most power."""
    twin: SteamTurbinePhysics = SteamTurbinePhysics()

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_mw < self.min_mw:
            raise ValueError("max_mw is below min_mw")
        return self

    @property
    def min_share(self) -> float:
        return self.min_mw / self.max_mw

    @property
    def mw_per_kg_per_s(self) -> tuple[float, float]:
        """What steam gives if it is condensed, and if it is extracted."""
        return power_mw(self.twin.values, 1.0, 0.0), power_mw(self.twin.values, 1.0, 1.0)

    def ports(self) -> Sequence[Port]:
        steam = HEADER._replace(takes=True), PROCESS._replace(gives=True)
        return [*steam, Port(POWER, ENERGY, gives=True)]

    def describe(self, currency: str) -> str:
        return f"steam turbine, {self.min_mw:g} to {self.max_mw:g} MW"

    def files(self) -> list[Path]:
        return super().files() + self.twin.files

    def add_rows(self, rows: Rows) -> ProducerTerms:
        terms, model, yields = self.add_phases(rows), rows.model, self.mw_per_kg_per_s
        condensed, extracted = (
            model.variable(0.0, self.max_mw / each, name=name)
            for each, name in zip(yields, ("condensed_kg_per_s", EXTRACTION), strict=True)
        )
        power = terms.flows["power_mw"] = condensed * yields[0] + extracted * yields[1]
        model.at_most(terms.on * self.min_mw, power, "min_power_mw")
        model.at_most(power, terms.on * (self.max_mw * rows.value("available")), "max_power_mw")
        rows.decide(THROTTLE, Decision(condensed + extracted, on=terms.on))
        rows.decide(EXTRACTION, Decision(extracted, on=terms.on))
        rows.flow(HEADER.bus, -condensed - extracted)
        rows.flow(PROCESS.bus, extracted)
        rows.flow(POWER, power + terms.fixed_power, (0.0, max(self.max_mw, self.soak_mw)))
        return terms

    def dispatched(self, decided: Operation, runs: Floats) -> dict[str, Floats]:
        steam = {key: decided[key] * runs for key in (THROTTLE, EXTRACTION)}
        return steam | {"power_mw": power_mw(self.twin.values, *steam.values())}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {HEADER.bus: -own[THROTTLE], PROCESS.bus: own[EXTRACTION], POWER: own["power_mw"]}

    def limits(self, operation: Operation) -> Excess:
        most, throttle = self.max_mw * operation.value("available"), operation[THROTTLE]
        yield "power", share_outside(self.min_mw, operation["power_mw"], most)
        beyond = np.maximum(operation[EXTRACTION] - throttle, -operation[EXTRACTION])
        yield "extraction", beyond / np.maximum(throttle, 1)

    def signals(self) -> Signals:
        commands = dict.fromkeys(("power_mw", THROTTLE, EXTRACTION), math.inf)
        return self.signals_with(commands, ("power_mw",), (THROTTLE, EXTRACTION))
