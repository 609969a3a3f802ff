"""The design's year by the real scheduler, and a bound on the year of every other design.

The two run side by side. The bound is the optimum of the scheduler's linear relaxation over all
sizes; if the search for it meets clearly better sizes, the scheduler begins again with those.
"""

import math
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Self

import numpy as np

from h2twin.design.depot.site import SizedSite
from h2twin.design.depot.sizing import Choice, rounded
from h2twin.design.depot.year import Year
from h2twin.design.refinement import Valuation
from h2twin.design.study import Job
from h2twin.errors import Infeasible, OutOfTime
from h2twin.milp.cuts import Point
from h2twin.scheduling import scheduler
from h2twin.scheduling.plan import Plan
from h2twin.series.series import Floats

CLOSE = 6e-4
"""How near the bound is brought to the relaxation's best, as a share of the annual cost."""
WORTH_A_NEW_PLAN = 2e-3
PLAN_GAP = 0.007
"""Asked of the scheduler, whose windows together then stay within a quarter of it."""
MARGINS = (1.02, 1.1, 1.5, 4.0)
"""Tried in turn where whole starts and stops need more than their fractions did."""


@dataclass(frozen=True, eq=False)
class Proof:
    sizes: Floats
    plan: Plan | None
    """None if nothing is built."""
    bound: float
    """On the annual cost before the contracts' income, of any sizes and any plan."""
    relaxed: Valuation
    """Of `sizes`."""
    notes: tuple[str, ...]


class _Planner:
    """The scheduler, in a thread of its own."""

    def __init__(self, year: Year, job: Job, choice: Choice) -> None:
        self._year, self._job, self._choice = year, job, choice
        self._pool, self._stop = ThreadPoolExecutor(1, "depot-year"), threading.Event()
        self._doing = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._pool.shutdown()

    def stop(self) -> None:
        self._stop.set()

    def begin(self, sizes: Floats) -> None:
        self.stop()
        self._stop = threading.Event()
        self._plan: Future[Plan | None] = self._pool.submit(self._solve, sizes, self._stop)

    def result(self, part: float) -> Plan | None:
        while not wait([self._plan], 0.25).done:
            self._job.tell(part, f"Scheduling the full year. {self._doing}".rstrip(". "))
        return self._plan.result()

    def _solve(self, sizes: Floats, stop: threading.Event) -> Plan | None:
        study, days = self._year.study, self._year.days
        named = dict(zip(study.offers, sizes.tolist(), strict=True))
        if not any(size for key, size in named.items() if key != "grid.mw"):
            return None
        # The scheduler's gap is a share of its own cost, which has income but no capital in it.
        running = self._choice.annual_cost - float(study.rents @ sizes) - study.income_per_h * 8760
        gap = min(0.9, PLAN_GAP * self._choice.scale / max(abs(running), 1.0))
        left_s = self._job.budget.left_s
        return scheduler.solve(
            self._year.problem(named),
            gap=gap,
            time_limit_s=max(left_s, 1e-3) if math.isfinite(left_s) else 60 + 2.0 * len(days),
            cancel=stop,
            progress=lambda doing: setattr(self, "_doing", doing),
        )


def prove(year: Year, choice: Choice, job: Job) -> Proof:
    study, sizes, notes = year.study, choice.sizes, []
    with _Planner(year, job, choice) as planner:
        planner.begin(sizes)
        job.tell(0.0, "Bounding the full year")
        site = year.site(commitment=True)
        cuts = site.cut_model()
        own = cuts.at(sizes, job.budget)
        if _is_short(site, own):
            planner.stop()
        found = cuts.minimise(
            job.budget.share(0.7),
            CLOSE * choice.scale,
            lambda part: job.tell(0.2 + 0.6 * part, "Bounding every other design"),
        )
        if (
            _is_short(site, own)
            or own.objective - found.objective > WORTH_A_NEW_PLAN * choice.scale
        ):
            _refuse_if_impossible(site, cuts.at(study.ranges[1], job.budget))
            planner.begin(sizes := rounded(study, found.held, choice.scale))
            notes.append("Starts and ramps changed the best sizes, so they were chosen again.")
        for margin in (*MARGINS, None):
            try:
                plan = planner.result(0.9)
                break
            except Infeasible as error:
                if margin is None:
                    raise Infeasible(f"No design was found that can be run. {error}") from None
                planner.begin(sizes := _enlarged(year, found.held, margin, choice.scale))
                notes[:] = ["The sizes were raised until the scheduler could meet the contracts."]
    if not np.array_equal(sizes, own.held):
        try:
            own = cuts.at(sizes, job.budget)
        except OutOfTime:
            own = found
    return Proof(sizes, plan, cuts.bound, site.valuation(own), tuple(notes))


def _is_short(site: SizedSite, point: Point) -> bool:
    return bool(site.short_kg(point).sum() > 1e-5 * (1 + site.study.contracted_kg_per_h))


def _refuse_if_impossible(site: SizedSite, largest: Point) -> None:
    if _is_short(site, largest):
        short = site.short_kg(largest)
        first = site.calendar.days.dates[int(np.argmax(short > 1e-6 * short.max()))]
        raise Infeasible(
            f"No design meets the contracts: at the largest sizes they are {short.sum():,.4g} kg "
            f"short, among other days on {first}. Raise a most_mw or most_kg, or add a storage."
        )


def _enlarged(year: Year, sizes: Floats, margin: float, scale: float) -> Floats:
    """The units, tanks and connection. A tank is given some hours of the contracts at least."""
    study, larger = year.study, dict(zip(year.study.offers, sizes, strict=True))
    for key in ("grid.mw", *(f"{name}.mw" for name in study.electrolyzer)):
        larger[key] *= margin
    for key in (f"{name}.kg" for name in study.storage):
        larger[key] = larger[key] * margin + (margin - 1) * 12 * study.contracted_kg_per_h
    return rounded(study, np.array(list(larger.values())), scale)
