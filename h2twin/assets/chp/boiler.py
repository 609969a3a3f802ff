"""A fired boiler on the steam header."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from h2twin.assets.asset import Quantities, Signals
from h2twin.assets.buses import Port
from h2twin.assets.chp.producer import HEADER, Physics, Producer, ProducerTerms, share_outside
from h2twin.assets.context import Decision, Operation, Rows
from h2twin.blocks.checks import Excess
from h2twin.models.boilers import steam_per_fuel
from h2twin.schema.table import Amount, Positive
from h2twin.series.series import Floats

STEAM = "steam_kg_per_s"


class BoilerPhysics(Physics):
    model: Literal["boiler"] = "boiler"


class Boiler(Producer):
    KIND = "chp.boiler"
    SIZES = {"max_steam_kg_per_s": ("min_steam_kg_per_s",)}

    min_steam_kg_per_s: Amount
    """The least steam in dispatch. In the other phases it gives none."""
    max_steam_kg_per_s: Positive
    """The most steam."""
    twin: BoilerPhysics = BoilerPhysics()

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_steam_kg_per_s < self.min_steam_kg_per_s:
            raise ValueError("max_steam_kg_per_s is below min_steam_kg_per_s")
        return self

    @property
    def min_share(self) -> float:
        return self.min_steam_kg_per_s / self.max_steam_kg_per_s

    def ports(self) -> Sequence[Port]:
        return [HEADER._replace(gives=True)]

    def describe(self, currency: str) -> str:
        return f"boiler, {self.min_steam_kg_per_s:g} to {self.max_steam_kg_per_s:g} kg/s"

    def files(self) -> list[Path]:
        return super().files() + self.twin.files

    def add_rows(self, rows: Rows) -> ProducerTerms:
        terms, most = self.add_phases(rows), self.max_steam_kg_per_s * rows.value("available")
        steam = terms.ranged(rows, STEAM, self.min_steam_kg_per_s, most)
        rows.decide(STEAM, Decision(steam, on=terms.on))
        rows.flow(HEADER.bus, steam)
        rows.pay(steam * (self.fuel_price(rows) / steam_per_fuel(self.twin.values)))
        return terms

    def dispatched(self, decided: Operation, runs: Floats) -> dict[str, Floats]:
        steam = decided[STEAM] * runs
        return {STEAM: steam, "fuel_kg_per_s": steam / steam_per_fuel(self.twin.values)}

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {HEADER.bus: own[STEAM]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        return {
            "fuel": operation["fuel_kg_per_s"] * self.fuel_price(operation),
            **super().costs(operation),
        }

    def limits(self, operation: Operation) -> Excess:
        most = self.max_steam_kg_per_s * operation.value("available")
        yield "steam", share_outside(self.min_steam_kg_per_s, operation[STEAM], most)

    def signals(self) -> Signals:
        return self.signals_with({STEAM: self.max_steam_kg_per_s}, (STEAM, "fuel_kg_per_s"))
