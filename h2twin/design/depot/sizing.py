"""Choosing the sizes, and valuing them on representative days."""

import math
from dataclasses import dataclass

import numpy as np

from h2twin.design.calendar import Calendar
from h2twin.design.depot.study import DepotStudy
from h2twin.design.depot.year import Year
from h2twin.design.refinement import Round, Valuation, refine, scale_of
from h2twin.design.study import DEFAULT_DAYS, Job
from h2twin.series.series import Floats

CLOSE = 5e-4
"""How near to its own optimum the quick model is searched, as a share of the annual cost."""
WORTH_CORRECTING = 1e-3
NEGLIGIBLE = 1e-4
"""Equipment that costs less than this share is not built, if the site can do without."""


@dataclass(frozen=True, eq=False)
class Choice:
    sizes: Floats
    annual_cost: float
    """By the quick model, on the full year."""
    scale: float
    rounds: list[Round[Floats]]
    correction: float
    """The share of the annual cost that moving from the representative days' sizes saved."""


def choose(year: Year, job: Job) -> Choice:
    """On representative days, then corrected on the full year; starts and ramps are left free."""
    whole = year.site(commitment=False)
    cuts = whole.cut_model()

    def size(calendar: Calendar) -> tuple[Floats, Valuation]:
        site = year.site(calendar, commitment=False)
        point = site.cheapest(job.budget)
        return point.held, site.valuation(point)

    def rerun(sizes: Floats) -> Valuation:
        return whole.valuation(cuts.at(sizes, job.budget))

    first = Job(job.days or DEFAULT_DAYS, job.budget, job.stage(0.0, 0.6).progress)
    rounds = refine(
        year.days, size, rerun, first, spread=0.0, most_rounds=3 if job.days else 1, regroupings=1
    )
    own = min(rounds, key=lambda each: each.actual.annual_cost)
    sizes, cost = own.design, own.actual.annual_cost
    scale = scale_of(cost, float(year.study.rents @ sizes))
    found = cuts.minimise(
        job.budget.share(0.3),
        CLOSE * scale,
        lambda part: job.tell(0.6 + 0.4 * part, "Checking the sizes on every day"),
    )
    scale = scale_of(found.objective, float(year.study.rents @ found.held))
    correction = (cost - found.objective) / scale
    if correction > WORTH_CORRECTING or job.days is None:
        sizes, cost = found.held, found.objective
    else:
        correction = 0.0
    return Choice(rounded(year.study, sizes, scale), cost, scale, rounds, correction)


def rounded(study: DepotStudy, sizes: Floats, scale: float) -> Floats:
    """Up to four digits, so that rounding takes nothing that the contracts need."""
    needed = {"grid.mw", *(f"{name}.kg" for name in study.storage)}
    tidy = {}
    for (key, offer), size, rent in zip(study.offers.items(), sizes, study.rents, strict=True):
        if size < 1e-6 or (key not in needed and 0 < size * rent < NEGLIGIBLE * scale):
            tidy[key] = offer.least
        else:
            digits = 3 - math.floor(math.log10(size))
            up = round(math.ceil(size * 10.0**digits - 1e-4) / 10.0**digits, digits)
            tidy[key] = min(max(up, offer.least), offer.most)
    for name, battery in study.battery.items():
        if not (tidy[f"{name}.mw"] and tidy[f"{name}.mwh"]):
            tidy |= {f"{name}.mw": battery.least_mw, f"{name}.mwh": battery.least_mwh}
    return np.array(list(tidy.values()))


def value_on_days(
    year: Year, sizes: Floats, actual: Valuation, job: Job, spread: float
) -> list[Round[Floats]]:
    """These sizes on representative days with starts and ramps, refined against `actual`."""

    def value(calendar: Calendar) -> tuple[Floats, Valuation]:
        site = year.site(calendar, commitment=True)
        return sizes, site.valuation(site.cheapest(job.budget, sizes))

    return refine(
        year.days,
        value,
        lambda _: actual,
        job,
        spread=spread,
        operation=actual.operation,
        regroupings=1,
    )
