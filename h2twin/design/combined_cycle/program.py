"""The combined cycle's sizes and operation as one linear program, and the search over its costs.

The generator's rows are the scheduler's, with whole numbers relaxed, and without the rule against
burning hydrogen while making it. So the program's value is a bound on any real operation.
"""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from h2twin.assets.gas_turbine import CurveTurbine
from h2twin.blocks.commitment import History, commit
from h2twin.clustering.days import PRICE
from h2twin.design.calendar import Calendar
from h2twin.design.combined_cycle.equipment import Equipment, Sizes
from h2twin.design.power_plant.outcome import yardstick
from h2twin.design.refinement import Valuation
from h2twin.design.study import Job
from h2twin.errors import OutOfTime
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.milp.model import Linear, Model
from h2twin.schema.varying import typical
from h2twin.series.series import Floats


class Found(NamedTuple):
    sizes: Sizes
    valuation: Valuation
    bound: float
    """No design within the limits has a lower annual cost."""


class Sizing:
    def __init__(self, equipment: Equipment, calendar: Calendar) -> None:
        self._equipment, self._calendar = equipment, calendar
        model, hours, steps = Model(len(calendar)), calendar.step_h, len(calendar)
        least, most = equipment.limits
        capture, making, store = sizes = [
            model.scalar(*span) for span in zip(least, most, strict=True)
        ]
        self._columns = [int(size.columns[0, 0]) for size in sizes]

        def in_a_circle(expression: Linear, back: int, before: float) -> Linear:
            return calendar.earlier(expression, back)

        # The real year begins with the plant off, as it does for the scheduler.
        earlier = Linear.earlier if calendar.clusters is None else in_a_circle
        generator = CurveTurbine.model_validate(equipment.generator(most.capture_t_per_h))
        commitment = commit(
            model, generator.commitment_rules(hours), History(), hours, earlier=earlier
        )

        def value(key: str, left_out: float) -> Floats:
            return np.full(steps, typical(getattr(generator, key), left_out))

        firing = generator.firing(model, commitment, hours, value, earlier=earlier)
        made = model.variable()
        model.at_most(firing.captured, capture.repeated(steps))
        model.at_most(made, making.repeated(steps) * equipment.kg_per_h_per_mw)
        gain = (made - firing.hydrogen) * hours
        calendar.store(model, gain, store * equipment.kg_per_m3, initial=0.0)
        sold = firing.net_power - made * equipment.making_mwh_per_kg
        if not equipment.study.cycle.buys_power:
            model.within(0.0, sold, math.inf)
            model.at_most(made, firing.on * (most.electrolyzer_mw * equipment.kg_per_h_per_mw))
        self._spent = firing.cost + commitment.cost
        self._cost = self._spent - sold * (calendar.values[PRICE] * hours)
        self._program = relaxed(model.minimising([self._cost * calendar.per_year]))

    def within(self, low: Sizes, high: Sizes, budget: Budget) -> Found | None:
        """The best design if each cost were its chord, which lies below it. None: out of time."""
        equipment, program = self._equipment, self._program
        first, last = (np.array(equipment.fixed_costs(end)) for end in (low, high))
        slopes = (last - first)[1:] / np.maximum(np.subtract(high, low), 1e-12)
        cost, lows, highs = program.cost.copy(), program.low.copy(), program.high.copy()
        cost[self._columns], lows[self._columns], highs[self._columns] = slopes, low, high
        solution = solve(replace(program, cost=cost, low=lows, high=highs), budget)
        if solution.values is None:
            return None
        sizes = Sizes(*solution.values[self._columns].round(6).clip(low, high).tolist())
        by_step = self._cost.value(solution.values)
        fixed, per_year = sum(equipment.fixed_costs(sizes)), self._calendar.per_year
        annual_cost = fixed + float(by_step @ per_year)
        scale = yardstick(annual_cost, fixed + float(self._spent.value(solution.values) @ per_year))
        valuation = Valuation(annual_cost, self._calendar.by_day(by_step), scale)
        return Found(sizes, valuation, solution.objective + first.sum() - float(slopes @ low))

    def search(
        self, job: Job, tolerance: float, most_programs: int, known: Found | None = None
    ) -> Found:
        """Branch and bound: a range is cut where its chord is furthest below the true cost."""
        equipment, best = self._equipment, known
        waiting, closed = [(-math.inf, *equipment.limits)], math.inf
        for number in range(most_programs):
            if not waiting or (best and waiting[0][0] >= _good_enough(best, tolerance)):
                break
            job.tell(number / most_programs, f"Solving program {number + 1}")
            _, low, high = waiting[0]
            # Without any bound there is nothing to report, so the first program may overrun.
            budget = job.budget if number else replace(job.budget, deadline=math.inf)
            if (found := self.within(low, high, budget)) is None:
                break
            heapq.heappop(waiting)
            if best is None or found.valuation.annual_cost < best.valuation.annual_cost:
                best = found
            if found.bound >= _good_enough(best, tolerance):
                closed = min(closed, found.bound)
                continue
            for half in _halves(equipment, low, high, found.sizes):
                heapq.heappush(waiting, (found.bound, *half))
        if best is None:
            raise OutOfTime("No design was found in time. Allow more (--time-limit).")
        return best._replace(bound=min([closed, *(bound for bound, _, _ in waiting)]))


def _good_enough(best: Found, tolerance: float) -> float:
    return best.valuation.annual_cost - tolerance * best.valuation.scale


def _halves(equipment: Equipment, low: Sizes, high: Sizes, at: Sizes) -> list[tuple[Sizes, Sizes]]:
    first, true, last = (np.array(equipment.fixed_costs(each)[1:]) for each in (low, at, high))
    along = np.subtract(at, low) / np.maximum(np.subtract(high, low), 1e-12)
    across = int((true - first - along * (last - first)).argmax())
    cut = {Sizes._fields[across]: at[across]}
    return [(low, high._replace(**cut)), (low._replace(**cut), high)]
