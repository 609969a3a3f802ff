"""Size the combined cycle on representative days, then let the scheduler run it for the year."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from h2twin.design.calendar import Calendar, whole_days
from h2twin.design.combined_cycle.dynamics import StateSpace, state_space
from h2twin.design.combined_cycle.equipment import Equipment, Sizes
from h2twin.design.combined_cycle.program import Found, Sizing
from h2twin.design.combined_cycle.study import CombinedCycleStudy
from h2twin.design.power_plant.outcome import (
    ELECTROLYZER,
    GENERATOR,
    Check,
    Year,
    result,
    year_problem,
)
from h2twin.design.refinement import Valuation, best, refine
from h2twin.design.result import Design
from h2twin.design.study import Inputs, Job
from h2twin.errors import H2TwinError
from h2twin.models.fuel_blend import HYDROGEN_MWH_PER_KG
from h2twin.scheduling import scheduler

DAYS_TOLERANCE, YEAR_TOLERANCE = 2e-4, 2e-3
"""Of the yearly value, or of the annual cost where the value is near zero."""
DAYS_PROGRAMS, YEAR_PROGRAMS, BOUND_PROGRAMS = 60, 15, 3
OPERATION_GAP = 2e-4


def solve(study: CombinedCycleStudy, inputs: Inputs, job: Job) -> Design:
    days, dynamics = whole_days(study, inputs), state_space(study, inputs)
    equipment = Equipment(study, dynamics.curve if dynamics else study.cycle.curve)
    whole = Sizing(equipment, Calendar(days))

    def size(calendar: Calendar) -> tuple[Sizes, Valuation]:
        quiet = Job(job.days, job.budget.share(0.1))
        found = Sizing(equipment, calendar).search(quiet, DAYS_TOLERANCE, DAYS_PROGRAMS)
        return found.sizes, found.valuation

    @cache
    def rerun(sizes: Sizes) -> Valuation:
        if (found := whole.within(sizes, sizes, replace(job.budget, deadline=math.inf))) is None:
            raise H2TwinError("The solver found no operation for the year.")
        return found.valuation

    is_clustered = job.days is not None and job.days < len(days)
    rounds = refine(days, size, rerun, job.stage(0.0, 0.4)) if is_clustered else []
    chosen = best(rounds) if rounds else None
    known = Found(chosen.design, chosen.actual, -math.inf) if chosen else None
    bounding = replace(job.stage(0.4 * is_clustered, 0.7), budget=job.budget.share(0.5))
    found = whole.search(
        bounding, YEAR_TOLERANCE, BOUND_PROGRAMS if known else YEAR_PROGRAMS, known
    )
    sizes = chosen.design if chosen else found.sizes

    content = equipment.plant(sizes, days)
    problem = year_problem(content, days)
    plan = scheduler.solve(
        problem,
        gap=OPERATION_GAP,
        time_limit_s=max(min(job.budget.left_s, scheduler.default_time_limit_s(problem)), 30.0),
        cancel=job.budget.cancel,
        progress=lambda doing: job.tell(0.85, doing),
    )
    year = Year(study, days, content, equipment.parts(sizes), problem, plan.columns)
    worth, dried = study.economics.margin_worth, study.capture.dehydration.outputs
    duties = {cause: float(mwh) for cause, mwh in equipment.capture_mwh_per_t(1.0).items()}
    store_kg = sizes.store_m3 * equipment.kg_per_m3
    return result(
        year,
        estimate_npv=-worth * chosen.estimate.annual_cost if chosen else year.npv,
        bound_npv=-worth * found.bound,
        rounds=rounds,
        chosen=chosen,
        sizes={
            "capacity_mw": {"cycle": equipment.curve[-1][0], "electrolyzer": sizes.electrolyzer_mw},
            "capture_t_per_h": sizes.capture_t_per_h,
            "store_m3": sizes.store_m3,
            "store_kg": store_kg,
            "capture_mwh_per_t": duties,
            "co2_moisture_ppmw": dried.moisture_ppmw,
        },
        size_rows=[
            ("Combined cycle", f"{equipment.curve[-1][0]:,.0f} MW before capture"),
            ("Capture", f"{sizes.capture_t_per_h:,.1f} t/h at {sum(duties.values()):.3f} MWh/t"),
            ("Electrolyzer", f"{sizes.electrolyzer_mw:,.1f} MW"),
            ("Store", f"{sizes.store_m3:,.0f} m³ for {store_kg:,.0f} kg"),
        ],
        checks=_checks(equipment, sizes, year, dynamics),
    )


def _checks(
    equipment: Equipment, sizes: Sizes, year: Year, dynamics: StateSpace | None
) -> dict[str, Check]:
    study, price, store = equipment.study, year.problem.price, equipment.study.store
    captured = year.column(GENERATOR, "captured_t_per_h")
    duties = equipment.capture_mwh_per_t(captured / (sizes.capture_t_per_h or 1.0))
    made_t = year.column(ELECTROLYZER, "production_kg_per_h") / 1000
    against_store = study.compressor.filling_kwh_per_kg(
        year.fill, store.cushion_bar, store.pressure_bar, store.temperature_c
    )
    checks = {
        "capture_power": Check(
            year.column(GENERATOR, "capture_mw"), captured * sum(duties.values()), price
        ),
        "compressor_power": Check(
            made_t * equipment.compression_kwh_per_kg, made_t * against_store, price
        ),
    }
    if dynamics:
        hydrogen_mw = year.column(GENERATOR, "hydrogen_kg_per_h") * HYDROGEN_MWH_PER_KG
        lagging = dynamics.mean_power_mw(
            year.column(GENERATOR, "gas_mw"), hydrogen_mw, 3600 * year.days.step_h
        )
        checks["plant_dynamics"] = Check(
            year.column(GENERATOR, "power_mw"), lagging, np.negative(price)
        )
    return checks
