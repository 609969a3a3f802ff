"""Size the peaker on representative days, run it through the year, and check the curves."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cache

import numpy as np

from h2twin.clustering.days import PRICE
from h2twin.design.calendar import Calendar, whole_days
from h2twin.design.peaker.equipment import Equipment, Sizes
from h2twin.design.peaker.operation import operate
from h2twin.design.peaker.search import search, yearly_value
from h2twin.design.peaker.study import PeakerStudy
from h2twin.design.peaker.worth import Market, lowest_ceiling
from h2twin.design.power_plant.outcome import (
    ELECTROLYZER,
    GENERATOR,
    Check,
    Year,
    result,
    yardstick,
    year_problem,
)
from h2twin.design.refinement import Round, Valuation, best, refine
from h2twin.design.result import Design
from h2twin.design.study import Inputs, Job
from h2twin.design.vessel.bank import cheapest_bank, described, held_kg_per_m3
from h2twin.models import aeroderivative, alkaline_cubic
from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG

MOST_ERROR = 0.008
"""Of the days' value, beyond which they are grouped afresh."""
MOST_LOSS = 0.005
"""By which the days' design may fall short of the one that the search for a bound comes upon."""


def solve(study: PeakerStudy, inputs: Inputs, job: Job) -> Design:
    days = whole_days(study, inputs)
    real = Market(Equipment(study), days, days.values[PRICE])
    rounds = _rounds(real, job.stage(0.0, 0.5)) if job.days and job.days < len(days) else []
    chosen = best(rounds) if rounds else None
    found = search(real, job.stage(0.5 * bool(rounds), 0.8), chosen.design if chosen else None)
    sizes, notes = found.sizes, []
    if chosen and found.value + chosen.actual.annual_cost > MOST_LOSS * chosen.actual.scale:
        notes.append("The full year has a better design than the days, and that one is shown.")
    elif chosen:
        sizes = chosen.design
    year = estimate = operated(real, sizes, job.stage(0.8, 0.9))
    if chosen:
        estimate = operated(represented(real, chosen.calendar), sizes, job.stage(0.9, 1.0))
    volume_m3 = real.equipment.volume_m3(sizes.store_kg, sizes.pressure_bar)
    bank = cheapest_bank(study.vessel, volume_m3, sizes.pressure_bar) if volume_m3 else None
    cushion_kg = float(volume_m3 * held_kg_per_m3(study.vessel, study.store.cushion_bar))
    compressor_mw = sizes.electrolyzer_mw * real.equipment.compressor_mw_per_mw(sizes.pressure_bar)
    capacities = {"turbine": sizes.turbine_mw, "electrolyzer": sizes.electrolyzer_mw}
    capacities["compressor"] = compressor_mw
    return result(
        year,
        estimate_npv=estimate.npv,
        bound_npv=study.economics.margin_worth * found.bound,
        rounds=rounds,
        chosen=chosen,
        sizes={
            "capacity_mw": capacities,
            "store_kg": sizes.store_kg,
            "cushion_kg": cushion_kg,
            "vessels": asdict(bank) if bank else None,
        },
        size_rows=[
            *((name.capitalize(), f"{mw:,.2f} MW") for name, mw in capacities.items()),
            ("Store", f"{sizes.store_kg:,.0f} kg, and {cushion_kg:,.0f} kg of cushion"),
            ("Vessels", described(bank) if bank else "none"),
        ],
        checks=_checks(real.equipment, sizes, year),
        notes=[*notes, *_limits_reached(study, sizes)],
    )


def represented(real: Market, calendar: Calendar) -> Market:
    """Each real day at its representative's prices, in the real order."""
    return Market(real.equipment, real.days, calendar.values[PRICE][calendar.real])


def operated(market: Market, sizes: Sizes, job: Job) -> Year:
    equipment, days = market.equipment, market.days
    content = equipment.plant(sizes, days)
    problem = year_problem(content, days, market.price)
    columns = operate(market, sizes, problem, job)
    return Year(equipment.study, days, content, equipment.parts(sizes), problem, columns)


def _rounds(real: Market, job: Job) -> list[Round[Sizes]]:
    designs: list[Sizes] = []

    def valued(market: Market, sizes: Sizes) -> Valuation:
        ceiling = lowest_ceiling(market, sizes)
        value, fixed = yearly_value(ceiling, sizes), market.equipment.fixed_cost(sizes)
        return Valuation(-value, -ceiling.by_day(sizes), yardstick(value, fixed))

    def size(calendar: Calendar) -> tuple[Sizes, Valuation]:
        market, quiet = represented(real, calendar), Job(job.days, job.budget.share(0.3))
        # Under a daily limit a design is slow to value, and regrouping days hardly moves the best.
        is_settled = bool(designs) and market.most_steps is not None
        designs.append(designs[-1] if is_settled else search(market, quiet, *designs[-1:]).sizes)
        return designs[-1], valued(market, designs[-1])

    rerun = cache(lambda sizes: valued(real, sizes))
    rounds = refine(real.days, size, rerun, job.stage(0.0, 0.7))
    if abs((nearest := best(rounds)).error) > MOST_ERROR:
        # Around price spikes, days that look alike earn very differently. Group by that too.
        by_day = nearest.actual.by_day[:, None]
        margin = np.arcsinh(by_day / (0.05 * np.abs(by_day).mean() or 1.0))
        earnings = np.tile(4 * margin / (margin.std() or 1.0), real.days.slots)
        rounds += refine(real.days, size, rerun, job.stage(0.7, 1.0), operation=earnings)
    return rounds


def _checks(equipment: Equipment, sizes: Sizes, year: Year) -> dict[str, Check]:
    study, price = equipment.study, year.problem.price
    made, power = (
        year.column(ELECTROLYZER, "production_kg_per_h"),
        year.column(GENERATOR, "power_mw"),
    )
    drawn = year.column(ELECTROLYZER, "power_mw")
    load = made / (sizes.electrolyzer_mw * study.electrolyzer.kg_per_h_per_mw or 1.0)
    stacks = made * alkaline_cubic.consumption_kwh_per_kg(load, study.electrolyzer.kwh_per_kg)
    compressor = made * equipment.compression_kwh_per_kg[sizes.pressure_bar] / 1000
    against_store = study.compressor.filling_kwh_per_kg(
        year.fill, study.store.cushion_bar, sizes.pressure_bar, study.vessel.temperature_c
    )

    gas = year.column(GENERATOR, "gas_mw")
    hydrogen = year.column(GENERATOR, "hydrogen_kg_per_h")
    fuel = gas + hydrogen * HYDROGEN_MWH_PER_KG
    efficiency = aeroderivative.efficiency(power / sizes.turbine_mw, study.turbine.efficiency)
    making_per_kg = drawn @ price / (made.sum() or 1.0) + study.electrolyzer.wear_per_kg
    fuel_price = (gas * study.gas.taxed_per_mwh + hydrogen * making_per_kg) / np.maximum(fuel, 1e-9)
    return {
        "electrolyzer_power": Check(drawn - compressor, stacks / 1000, price),
        "compressor_power": Check(compressor, made * against_store / 1000, price),
        "turbine_fuel": Check(fuel, power / np.where(power > 0, efficiency, 1.0), fuel_price),
    }


def _limits_reached(study: PeakerStudy, sizes: Sizes) -> Iterator[str]:
    for key, size, least, most in (
        ("turbine.most_mw", sizes[0], study.turbine.least_mw, study.turbine.most_mw),
        ("electrolyzer.most_mw", sizes[1], study.electrolyzer.least_mw, study.electrolyzer.most_mw),
        ("store.most_kg", sizes[2], study.store.least_kg, study.store.most_kg),
    ):
        if least < most <= size:
            yield f"The design reaches {key}; a larger one may be better still."
