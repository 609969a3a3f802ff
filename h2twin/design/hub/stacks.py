"""A square metre of cells at a steady temperature, by the product's stack models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from h2twin.design.hub.block import Technology
from h2twin.design.hub.recipe import Pem
from h2twin.errors import InputError
from h2twin.models import alkaline, pem
from h2twin.models.constants import ATMOSPHERE_BAR
from h2twin.models.model import Model, Values
from h2twin.series.series import Floats

ADVANCED_ALKALINE = {
    # Ulleberg's activation law with constants published for a 21-cell stack.
    "tafel_slope_v": 0.185,
    "activation_m2_per_a": -0.1002,
    "activation_m2_c_per_a": 8.424,
    "activation_m2_c2_per_a": 247.3,
    "stray_a2_per_m4": 25_000.0,
    "stray_a2_per_m4_k": 0.0,
    # Cooper et al. publish no polarization constants. This resistance is chosen to give the
    # 1.92 V that their production implies at 1 A/cm², 90 °C and 30 bar; the efficiency is theirs.
    "resistance_ohm_m2": 2.25e-5,
    "resistance_ohm_m2_per_k": 0.0,
    "resistance_ohm_m2_per_bar": 0.0,
    "best_efficiency": 0.98,
    "best_efficiency_per_k": 0.0,
}


class CellFlows(NamedTuple):
    """For each m² of active area."""

    voltage_v: Floats
    power_kw: Floats
    hydrogen_kg_per_s: Floats
    heat_kw: Floats
    """To be cooled away; below zero, to be supplied."""


@dataclass(frozen=True, eq=False)
class Cells:
    model: Model
    conditions: dict[str, float]
    pressure_bar: float
    temperature_c: float
    vapour_per_gas: float
    """Moles of water in each mole of either gas as it leaves."""

    @staticmethod
    def of(technology: Technology, table: Pem, pressure_bar: float) -> "Cells":
        barg = pressure_bar - ATMOSPHERE_BAR
        conditions = {"temperature_c": table.temperature_c}
        model: Model
        if technology == "pem":
            model, own = pem.MegawattPem(), {}
            conditions |= {"cathode_pressure_barg": barg, "anode_pressure_barg": barg}
        else:
            model, own = alkaline.Alkaline(), ADVANCED_ALKALINE
            conditions |= {"pressure_barg": barg}
        try:
            model = model.with_values(own | table.parameters, "parameters")
        except InputError as error:
            raise InputError(f"blocks.{technology}.parameters: {error}") from None
        vapour_bar, gas_bar = _partial_pressures_bar(technology, model.values(**conditions))
        return Cells(model, conditions, pressure_bar, table.temperature_c, vapour_bar / gas_bar)

    def at(self, density_a_per_cm2: Floats) -> CellFlows:
        v = self.model.values(**self.conditions)
        v.current_a = density_a_per_cm2 * v.area_cm2
        outputs, area_m2 = self.model.observe(v), v.cells * v.area_cm2 / 1e4
        return CellFlows(
            np.asarray(outputs["cell_voltage_v"]),
            outputs["power_kw"] / area_m2,
            outputs["hydrogen_kg_per_h"] / 3600 / area_m2,
            outputs["heat_kw"] / area_m2,
        )


def _partial_pressures_bar(technology: Technology, v: Values) -> tuple[float, float]:
    vapour, gas = pem.gases(v)[:2] if technology == "pem" else alkaline.gas_pressures_bar(v)
    return float(vapour), float(gas)
