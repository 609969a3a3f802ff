"""The depot's rules as a textbook big-M program in Pyomo, for comparison.

It follows "Minimization of the H2 production cost: operational optimization", with indicators for
cold starts and the energy factors, and each M as small as the data allow.
"""

import time

import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

from h2twin.scheduling.accounts import obligations
from h2twin.scheduling.problem import Problem


def _state(problem: Problem) -> pyo.ConcreteModel:
    plant, price = problem.plant, problem.price
    ((unit,), (tank,)) = plant.electrolyzer.values(), plant.storage.values()
    hot, cold = unit.hot_start, unit.cold_start
    assert cold is not None
    assert problem.step_h == 1
    rates, powers = zip(*unit.curve, strict=True)
    steps, segments = range(len(problem)), range(len(rates) - 1)
    factors, cooling = cold.energy_factors, range(1, int(cold.after_h) + 1)
    big_m = (max(factors) - 1) * powers[-1]
    firm = sum(contract.kg_per_h or 0 for contract in plant.contract.values())
    ((daily, trailers),) = ((n, c) for n, c in plant.contract.items() if c.kg_per_day)

    m = pyo.ConcreteModel()
    m.on, m.hot, m.cold = (pyo.Var(steps, domain=pyo.Binary) for _ in range(3))
    m.full = pyo.Var(steps, segments[:-1], domain=pyo.Binary)
    m.fill = pyo.Var(steps, segments, bounds=(0, 1))
    m.power, m.ramp = (pyo.Var(steps, bounds=(0, None)) for _ in range(2))
    m.level = pyo.Var(steps, bounds=(0, tank.capacity_kg))
    m.loading = pyo.Var(steps, bounds=(0, trailers.max_kg_per_h))
    m.rows = pyo.ConstraintList()
    add = m.rows.add

    def past(variable: pyo.Var, step: int) -> object:
        return variable[step] if step >= 0 else 0

    def on_curve(points: tuple[float, ...], step: int) -> object:
        if step < 0:
            return 0
        rises = ((points[s + 1] - points[s]) * m.fill[step, s] for s in segments)
        return points[0] * m.on[step] + sum(rises)

    for t in steps:
        rate, warm_power, start = on_curve(rates, t), on_curve(powers, t), m.hot[t] + m.cold[t]
        add(m.fill[t, 0] <= m.on[t])
        for s in segments[:-1]:
            add(m.fill[t, s + 1] <= m.full[t, s])
            add(m.full[t, s] <= m.fill[t, s])
        add(start >= m.on[t] - past(m.on, t - 1))
        add(start <= m.on[t])
        add(start <= 1 - past(m.on, t - 1))
        add(m.hot[t] <= sum(past(m.on, t - k) for k in cooling))
        for k in cooling:
            add(m.cold[t] <= 1 - past(m.on, t - k))
        add(rate <= rates[-1] * (1 - (hot.delay_s * m.hot[t] + cold.delay_s * m.cold[t]) / 3600))
        add(m.power[t] >= warm_power)
        add(m.power[t] <= max(factors) * warm_power)
        warming = [past(m.cold, t - k) for k in range(len(factors))]
        for factor, applies in [*zip(factors, warming, strict=True), (1, 1 - sum(warming))]:
            add(m.power[t] >= factor * warm_power - big_m * (1 - applies))
            add(m.power[t] <= factor * warm_power + big_m * (1 - applies))
        add(m.ramp[t] >= rate - on_curve(rates, t - 1))
        add(m.ramp[t] >= on_curve(rates, t - 1) - rate)
        before = m.level[t - 1] if t else tank.initial_kg
        add(m.level[t] == before + rate - firm - m.loading[t])
    add(m.level[steps[-1]] >= tank.initial_kg)
    for day, due in zip(problem.days, obligations(problem)[daily].due, strict=True):
        add(sum(m.loading[t] for t in range(day.first, day.end)) == due)
    m.cost = pyo.Objective(
        expr=sum(
            price[t] * m.power[t]
            + unit.wear_per_kg * on_curve(rates, t)
            + unit.wear_per_ramp_kg_per_h * m.ramp[t]
            + hot.cost * m.hot[t]
            + cold.cost * m.cold[t]
            for t in steps
        )
    )
    return m


def solve(
    problem: Problem, gap: float, limit_s: float, options: dict
) -> tuple[float, float, float]:
    """Cost, bound, and the CPU seconds of the solve; stating the model is not counted."""
    model, solver = _state(problem), Highs()
    solver.config.mip_gap, solver.config.time_limit = gap, limit_s
    solver.config.load_solution = False
    solver.highs_options = options
    solver.set_instance(model)
    began = time.process_time()
    result = solver.solve(model)
    return result.best_feasible_objective, result.best_objective_bound, time.process_time() - began
