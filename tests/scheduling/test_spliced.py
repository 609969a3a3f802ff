from dataclasses import replace

import pytest

from h2twin.scheduling.scheduler import solve
from h2twin.scheduling.spliced import spliced
from tests.edge.bench import plant_of, problem_of

TABLES = """
[electrolyzer.el]
curve = [[0.0, 0.0], [20.0, {mw}]]
[storage.tank]
capacity_kg = 100.0
initial_kg = 50.0
[contract.pipe]
kg_per_h = 10.0
"""


def test_each_step_counts_on_the_curve_of_the_plan_that_was_in_force():
    problem = problem_of(plant_of(TABLES.format(mw=1.0)), [10, 90, 20, 80])
    first = solve(problem, gap=0)
    aged = replace(problem, plant=plant_of(TABLES.format(mw=1.1)))
    second = solve(aged.part(2, 4, first.state_at(problem.start + 2 * problem.step)), gap=0)
    whole = spliced([first, second])
    assert whole.columns["el.power_mw"] == pytest.approx([1, 0, 1.1, 0])
    assert whole.cost == pytest.approx(10 + 1.1 * 20)
    assert whole.flat_cost == pytest.approx(0.5 * (10 + 90) + 0.55 * (20 + 80))
    assert (whole.max_violation, whole.gap) == pytest.approx((0, 0), abs=1e-6)
    assert first.columns["el.power_mw"] == pytest.approx([1, 0, 1, 0])
