"""The peaker's equipment for each MW of its size, and what a design costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from h2twin.clustering.days import Days
from h2twin.design.peaker.study import PeakerStudy
from h2twin.design.power_plant.outcome import Part, plant_content
from h2twin.design.vessel.bank import bank_cost, held_kg_per_m3, least_cost_per_m3
from h2twin.errors import InputError
from h2twin.models import aeroderivative, alkaline_cubic
from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG, heat_share
from h2twin.models.maths import Value
from h2twin.series.series import Floats


class Sizes(NamedTuple):
    turbine_mw: float
    electrolyzer_mw: float
    store_kg: float
    pressure_bar: float


class Modes(NamedTuple):
    """Ways to spend an hour, for each MW of a machine."""

    sold_mw: Floats
    stored_kg_per_h: Floats
    cost_per_h: Floats
    """Other than power."""

    def cash(self, price: Floats) -> Floats:
        """By mode and step."""
        return np.outer(self.sold_mw, price) - self.cost_per_h[:, None]


@dataclass(frozen=True, eq=False)
class Equipment:
    study: PeakerStudy

    @cached_property
    def pressures_bar(self) -> list[float]:
        """Those for which a vessel can be built, rising."""
        offered = sorted(set(self.study.store.pressures_bar))
        possible = [bar for bar in offered if least_cost_per_m3(self.study.vessel, bar) < np.inf]
        if not possible:
            raise InputError(
                "No vessel holds any of store.pressures_bar. Raise vessel.max_wall_mm."
            )
        return possible

    @cached_property
    def compression_kwh_per_kg(self) -> dict[float, float]:
        """The mean over a filling, for each full pressure."""
        empty_bar, celsius = self.study.store.cushion_bar, self.study.vessel.temperature_c
        mean = self.study.compressor.mean_kwh_per_kg
        return {bar: mean(empty_bar, bar, celsius) for bar in self.pressures_bar}

    @cached_property
    def fuel_mw(self) -> Floats:
        """At the turbine's loads."""
        turbine = self.study.turbine
        return np.asarray(aeroderivative.fuel_per_capacity(turbine.loads, turbine.efficiency))

    @cached_property
    def heat_shares(self) -> tuple[float, float]:
        turbine = self.study.turbine
        return heat_share(turbine.min_hydrogen_share), heat_share(turbine.max_hydrogen_share)

    def making(self, pressure_bar: float) -> Modes:
        unit = self.study.electrolyzer
        rates = unit.loads * unit.kg_per_h_per_mw
        kwh_per_kg = alkaline_cubic.consumption_kwh_per_kg(unit.loads, unit.kwh_per_kg)
        power = rates * (kwh_per_kg + self.compression_kwh_per_kg[pressure_bar]) / 1000
        return Modes(-power, rates, rates * unit.wear_per_kg)

    def burning(self, *shares: float) -> Modes:
        """Each of the turbine's loads at each of these heat shares of hydrogen."""
        turbine, share = self.study.turbine, np.repeat(shares, len(self.fuel_mw))
        loads, fuel = np.tile(turbine.loads, len(shares)), np.tile(self.fuel_mw, len(shares))
        cost = fuel * (1 - share) * self.study.gas.taxed_per_mwh + loads * turbine.wear_per_mwh
        return Modes(loads, -fuel * share / HYDROGEN_MWH_PER_KG, cost)

    def compressor_mw_per_mw(self, pressure_bar: float) -> float:
        study = self.study
        kwh_per_kg = study.compressor.kwh_per_kg(pressure_bar, study.vessel.temperature_c)
        return float(kwh_per_kg * study.electrolyzer.kg_per_h_per_mw / 1000)

    def volume_m3(self, store_kg: Value, pressure_bar: float) -> Value:
        build, cushion_bar = self.study.vessel, self.study.store.cushion_bar
        return store_kg / (held_kg_per_m3(build, pressure_bar) - held_kg_per_m3(build, cushion_bar))

    def parts(self, sizes: Sizes) -> dict[str, Part]:
        study, bar = self.study, sizes.pressure_bar
        powers = {
            "turbine": (study.turbine, sizes.turbine_mw),
            "electrolyzer": (study.electrolyzer, sizes.electrolyzer_mw),
        }
        parts = {
            n: Part(each.cost_per_mw * mw, each.upkeep_share) for n, (each, mw) in powers.items()
        }
        compressor_mw = sizes.electrolyzer_mw * self.compressor_mw_per_mw(bar)
        vessels = float(bank_cost(study.vessel, self.volume_m3(sizes.store_kg, bar), bar))
        return parts | {
            "compressor": Part(
                study.compressor.cost_per_mw * compressor_mw, study.compressor.upkeep_share
            ),
            "vessels": Part(vessels, study.store.upkeep_share),
        }

    def fixed_cost(self, sizes: Sizes) -> float:
        """A year: the capital charge and the upkeep."""
        charge = self.study.economics.capital_charge
        return sum(cost * (charge + upkeep) for cost, upkeep in self.parts(sizes).values())

    def plant(self, sizes: Sizes, days: Days) -> dict[str, Any]:
        study, turbine, making = self.study, self.study.turbine, self.making(sizes.pressure_bar)
        generator = {
            "curve": (np.column_stack([turbine.loads, self.fuel_mw]) * sizes.turbine_mw).tolist(),
            **turbine.model_dump(
                include={
                    "min_hydrogen_share",
                    "max_hydrogen_share",
                    "wear_per_mwh",
                    "max_h_per_day",
                }
            ),
            **study.gas.generator_keys(),
        }
        curve = np.column_stack([making.stored_kg_per_h, -making.sold_mw]) * sizes.electrolyzer_mw
        unit = {"curve": curve.tolist(), "wear_per_kg": study.electrolyzer.wear_per_kg}
        return plant_content(
            study, days, generator, unit if sizes.electrolyzer_mw else None, sizes.store_kg
        )
