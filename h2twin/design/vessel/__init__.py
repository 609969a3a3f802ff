"""The cheapest pressure, shape and number of vessels for a mass of hydrogen."""

import math
from dataclasses import asdict
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.design.kinds import Kind
from h2twin.design.result import Design
from h2twin.design.study import Inputs, Job, Study
from h2twin.design.vessel.bank import (
    Bar,
    Construction,
    bank_cost,
    cheapest_bank,
    described,
    held_kg_per_m3,
    least_cost_per_m3,
)
from h2twin.errors import Infeasible
from h2twin.schema.table import Positive, Table

PRESSURE_STEP_BAR = 0.5


class Store(Table):
    stored_kg: Positive
    """What the vessels hold when full, beyond the cushion."""
    cushion_bar: Bar | None = None
    """Gas below this pressure cannot be withdrawn. Left out: all the gas counts."""
    min_pressure_bar: Bar = 30.0
    """The lowest full pressure to try. Pressures are absolute."""
    max_pressure_bar: Bar = 350.0
    """The highest."""
    max_vessels: Annotated[int, Field(strict=True, ge=1)] | None = None
    """Left out: any number."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_pressure_bar > self.max_pressure_bar:
            raise ValueError("min_pressure_bar is above max_pressure_bar")
        if (self.cushion_bar or 0.0) >= self.max_pressure_bar:
            raise ValueError("cushion_bar must be below max_pressure_bar")
        return self


class VesselStudy(Study):
    currency: str = "USD"
    """The ISO code of all money. For another, set `vessel.currency_per_usd`."""
    store: Store
    vessel: Construction = Construction()


def solve(study: VesselStudy, inputs: Inputs, job: Job) -> Design:
    store, build, most = study.store, study.vessel, study.store.max_vessels or math.inf
    steps = np.arange(store.min_pressure_bar, store.max_pressure_bar, PRESSURE_STEP_BAR)
    pressures = np.append(steps, store.max_pressure_bar)
    pressures = pressures[pressures > (store.cushion_bar or 0.0)]
    cushion = held_kg_per_m3(build, store.cushion_bar) if store.cushion_bar else 0.0
    volumes = store.stored_kg / (held_kg_per_m3(build, pressures) - cushion)
    costs, floors = np.zeros((2, len(pressures)))
    for index, (bar, volume) in enumerate(zip(pressures.tolist(), volumes, strict=True)):
        job.tell(index / len(pressures), "Trying pressures")
        costs[index] = bank_cost(build, volume, bar, most)
        floors[index] = volume * least_cost_per_m3(build, bar)
    possible, best = np.isfinite(costs), int(costs.argmin())
    if not possible.any():
        raise Infeasible(
            f"No bank of vessels holds {store.stored_kg:,g} kg within these limits. Raise "
            "store.max_vessels, vessel.max_wall_mm or vessel.max_length_m."
        )
    bank = cheapest_bank(build, float(volumes[best]), float(pressures[best]), most)
    # A bank of vessels of the very best size bounds the cost, unless their number is limited.
    bound = min(float(floors.min()), bank.total_cost) if store.max_vessels is None else None
    per_kg, money = bank.total_cost / store.stored_kg, study.currency
    cushion_kg = float(cushion * bank.total_volume_m3)
    notes = []
    if len(pressures) > 1 and best in (0, len(pressures) - 1):
        notes.append("The pressure is at an end of the range that the study allows.")
    if money != "USD" and build.currency_per_usd == 1:
        notes.append(f"The costs are USD, shown as {money}. Set vessel.currency_per_usd.")
    return Design(
        figures={
            "objective": bank.total_cost,
            "bound": bound,
            "cost_per_kg": per_kg,
            "stored_kg": store.stored_kg,
            "cushion_kg": cushion_kg,
            "vessels": asdict(bank),
        },
        rows=[
            ("Installed cost", f"{bank.total_cost:,.0f} {money}, {per_kg:,.0f} {money}/kg"),
            ("Stored", f"{store.stored_kg:,g} kg, and {cushion_kg:,.0f} kg of cushion"),
            ("Vessels", described(bank)),
            ("Total volume", f"{bank.total_volume_m3:,.1f} m³"),
            ("Walls", f"shell {bank.shell_wall_mm:g} mm, heads {bank.head_wall_mm:g} mm"),
            ("Design pressure", f"{bank.design_pressure_barg:,.1f} barg"),
            ("Allowable pressure", f"{bank.allowable_pressure_barg:,.1f} barg, when corroded"),
            ("Weight of each", f"{bank.weight_kg / 1000:,.2f} t"),
            ("Base cost of each", f"{bank.purchased_cost:,.0f} {money}"),
            ("Factors", f"pressure {bank.pressure_factor:.2f}, module {bank.module_factor:.2f}"),
        ],
        tables={
            "pressures": {
                "pressure_bar": pressures[possible].tolist(),
                "total_volume_m3": volumes[possible].tolist(),
                "cost": costs[possible].tolist(),
            }
        },
        notes=tuple(notes),
    )


KIND = Kind(VesselStudy, solve)
