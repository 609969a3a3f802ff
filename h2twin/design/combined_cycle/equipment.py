"""The combined cycle's equipment: what it uses, what it costs, and its plant file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from h2twin.assets.gas_turbine import FuelCurve
from h2twin.clustering.days import Days
from h2twin.design.combined_cycle.study import CombinedCycleStudy
from h2twin.design.power_plant.outcome import Part, plant_content
from h2twin.errors import InputError
from h2twin.models import co2_train, hydrogen_gas
from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.maths import Value

MWH_PER_T_PER_MJ_PER_KMOL = 1000 / co2_train.CO2_KG_PER_KMOL / 3600


class Sizes(NamedTuple):
    capture_t_per_h: float
    electrolyzer_mw: float
    store_m3: float


@dataclass(frozen=True, eq=False)
class Equipment:
    study: CombinedCycleStudy
    curve: FuelCurve

    @cached_property
    def stored_share(self) -> float:
        """Of the captured CO2. The rest leaves with the glycol stripper's vapour, and is taxed."""
        return float(1 - self.study.capture.dehydration.outputs.co2_lost_share)

    def capture_mwh_per_t(self, flow_share: Value) -> dict[str, Value]:
        """For each tonne stored, by cause: Eq. 46 to 48 of the thesis, and its surrogates."""
        plant, drier = self.study.capture, self.study.capture.dehydration
        stages = co2_train.compression_mj_per_kmol(flow_share, plant.lowest_flow_share)
        cooling = co2_train.cooling_mj_per_kmol(flow_share, plant.lowest_flow_share)
        drying = (
            drier.outputs.reboiler_mj_per_mol_water * drier.water_mol_per_s / drier.co2_kmol_per_s
        )
        mj_per_kmol = {
            "compression": stages + plant.upper_stages_mj_per_kmol,
            "cooling": cooling * plant.power_per_cooling,
            "dehydration": drying * plant.power_per_heat,
        }
        return {
            "reboiler": plant.reboiler_gj_per_t / 3.6 * plant.power_per_heat / self.stored_share,
            "pumps": plant.pumps_mwh_per_t / self.stored_share,
            **{cause: duty * MWH_PER_T_PER_MJ_PER_KMOL for cause, duty in mj_per_kmol.items()},
        }

    @cached_property
    def compression_kwh_per_kg(self) -> float:
        store = self.study.store
        mean = self.study.compressor.mean_kwh_per_kg
        return mean(store.cushion_bar, store.pressure_bar, store.temperature_c)

    @property
    def making_mwh_per_kg(self) -> float:
        return (self.study.electrolyzer.kwh_per_kg + self.compression_kwh_per_kg) / 1000

    @property
    def kg_per_h_per_mw(self) -> float:
        return 1000 / self.study.electrolyzer.kwh_per_kg

    @cached_property
    def kg_per_m3(self) -> float:
        """That can be withdrawn."""
        store = self.study.store
        bars = np.array([store.cushion_bar, store.pressure_bar])
        return float(
            np.ptp(hydrogen_gas.density_kg_per_m3(bars, store.temperature_c + ZERO_CELSIUS_K))
        )

    @cached_property
    def limits(self) -> tuple[Sizes, Sizes]:
        capture, unit, store = self.study.capture, self.study.electrolyzer, self.study.store
        flue = self.curve[-1][1] * self.study.gas.co2_t_per_mwh
        useful = flue * capture.max_share * self.stored_share
        most = max(capture.least_t_per_h, min(capture.most_t_per_h, useful))
        if most * sum(self.capture_mwh_per_t(1.0).values()) > self.curve[-1][0]:
            raise InputError(
                "The capture would take more power than the plant gives. Check [capture]."
            )
        least = Sizes(capture.least_t_per_h, unit.least_mw, store.least_m3)
        return least, Sizes(most, unit.most_mw, store.most_m3)

    def parts(self, sizes: Sizes) -> dict[str, Part]:
        """The first is given; each of the others is concave in its size."""
        cycle, capture = self.study.cycle, self.study.capture
        unit, store = self.study.electrolyzer, self.study.store
        cycle_scale = (self.curve[-1][0] / cycle.reference_mw) ** cycle.cost_exponent
        capture_scale = (sizes.capture_t_per_h / capture.reference_t_per_h) ** capture.cost_exponent
        store_scale = (sizes.store_m3 / store.reference_m3) ** store.cost_exponent
        making = unit.cost_per_mw * sizes.electrolyzer_mw + unit.base_cost * (sizes[1] > 0)
        storing = store.reference_cost * store_scale + store.base_cost * (sizes.store_m3 > 0)
        return {
            "cycle": Part(cycle.reference_cost * cycle_scale, cycle.upkeep_share),
            "capture": Part(capture.reference_cost * capture_scale, capture.upkeep_share),
            "electrolyzer": Part(making, unit.upkeep_share),
            "store": Part(storing, store.upkeep_share),
        }

    def fixed_costs(self, sizes: Sizes) -> list[float]:
        """Of each part, a year: the capital charge and the upkeep."""
        charge = self.study.economics.capital_charge
        return [cost * (charge + upkeep) for cost, upkeep in self.parts(sizes).values()]

    def generator(self, capture_t_per_h: float) -> dict[str, Any]:
        study = self.study
        rules = {"wear_per_mwh", "start_cost", "min_up_h", "min_down_h", "max_ramp_mw_per_h"}
        capture = {
            "capacity_t_per_h": capture_t_per_h,
            "max_share": study.capture.max_share * self.stored_share,
            "mwh_per_t": float(sum(self.capture_mwh_per_t(1.0).values())),
            "cost_per_t": study.capture.cost_per_t,
        }
        return {
            "curve": [list(point) for point in self.curve],
            **study.cycle.model_dump(include={"max_hydrogen_share", *rules}),
            **study.gas.generator_keys(),
            "capture": capture if capture_t_per_h else None,
        }

    def plant(self, sizes: Sizes, days: Days) -> dict[str, Any]:
        rate = sizes.electrolyzer_mw * self.kg_per_h_per_mw
        unit = {"curve": [[0.0, 0.0], [rate, rate * self.making_mwh_per_kg]]}
        sells_only = {"limit_mw": 0.0, "export_limit_mw": self.curve[-1][0]}
        return plant_content(
            self.study,
            days,
            self.generator(sizes.capture_t_per_h),
            unit if rate else None,
            sizes.store_m3 * self.kg_per_m3,
            None if self.study.cycle.buys_power else sells_only,
        )
