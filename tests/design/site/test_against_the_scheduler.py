"""Expected values come from scheduling plant files in which the sizes are typed in."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from h2twin import Infeasible, load_plant, schedule
from h2twin.design.designer import design
from h2twin.design.reader import load_study
from h2twin.design.site.period import Period
from h2twin.design.site.relaxation import Relaxation
from h2twin.design.site.sizes import sizes_of
from h2twin.milp.highs import Budget, relaxed, solve
from h2twin.plant import parse_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site
from h2twin.series.synthetic import synthetic_prices
from tests.design.site.cases import PIPE, TOP, cheap_mornings, sized

EXAMPLES = Path(__file__).parents[3] / "examples"
DAY = synthetic_prices("2025-06-02", 1)
UNIT = (
    "[electrolyzer.{}]\ncurve = [[6.0, 0.36], [10.0, 0.54], [15.0, 0.86]]\nhot_start.cost = 8.0\n"
)
TANK = "[storage.tank]\ncapacity_kg = {}\ninitial_kg = {}\n"


def test_no_design_on_a_grid_beats_the_result_or_its_bound(tmp_path):
    costs = []
    for count, kg in product((2, 3, 4), (20, 60, 100, 140, 180)):
        units = "".join(UNIT.format(f"el{number}") for number in range(count))
        try:
            plan = schedule(parse_plant(TOP + units + TANK.format(kg, kg / 2) + PIPE), DAY)
        except Infeasible:
            continue
        costs.append(365 * plan.cost + 30_000 * count + 150 * kg)
    text = TOP + UNIT.format("el") + "invest.count = { cost = 3e5, max = 4 }\n"
    text += TANK.format(10, 5) + "invest.capacity_kg = { cost = 1500, max = 400 }" + PIPE
    figures = sized(tmp_path, text, DAY).figures
    assert figures["bound"] <= figures["full_year_objective"] <= min(costs) * 1.0005
    assert figures["gap"] < 0.01


def mixed_site(el, tank, mwh, mw, turbine, grid):
    return f"""{TOP}{PIPE}
[electrolyzer.el]
curve = [[{4 * el}, {0.25 * el}], [{12 * el}, {0.58 * el}], [{20 * el}, {el}]]
hot_start.cost = {5 * el}
cold_start = {{ cost = {9 * el}, after_h = 3, energy_factors = [1.1] }}
standby_mw = {0.02 * el}
max_ramp_up_kg_per_h_per_h = {8 * el}
min_up_h = 2
initial.production_kg_per_h = {10 * el}
invest.capacity_mw = {{ cost = 1e6, max = 9 }}
[storage.tank]
capacity_kg = {tank}
initial_kg = {tank / 2}
min_kg = {tank / 4}
max_draw_kg_per_h = 45
invest.capacity_kg = {{ cost = 100, max = 9000 }}
[battery.cells]
capacity_mwh = {mwh}
initial_mwh = {mwh / 2}
power_mw = {mw}
invest.capacity_mwh = {{ cost = 1e5, max = 30 }}
invest.power_mw = {{ cost = 1e5, max = 7 }}
[generator.turbine]
curve = [[{0.4 * turbine}, {1.2 * turbine}], [{turbine}, {2.4 * turbine}]]
gas_price_per_mwh = 30
start_cost = {20 * turbine}
max_h_per_day = 6
burns_while_making = true
invest.capacity_mw = {{ cost = 1e5, max = 20 }}
[reserve.afrr]
direction = "both"
price_per_mw_h = 30
duration_h = 4
[sale.spot]
price_per_kg = 3
[grid]
limit_mw = {grid}
peak_charge_per_mw_month = 0
invest.limit_mw = {{ cost = 1e5, max = 90 }}
"""


@pytest.fixture(scope="module")
def relaxation():
    plant = parse_plant(mixed_site(1, 100, 1, 1, 1, 5))
    return Relaxation(Period(plant, DAY, {}), sizes_of(plant)), [s.name for s in sizes_of(plant)]


NAMES = (
    *("el.capacity_mw", "tank.capacity_kg", "cells.capacity_mwh", "cells.power_mw"),
    *("turbine.capacity_mw", "grid.limit_mw"),
)
DESIGNS = [(2, 300, 4, 1, 2, 3), (5, 150, 1, 3, 0.5, 4), (1.5, 2000, 20, 2, 9, 30)]


def test_at_any_sizes_the_relaxation_is_that_of_the_plant_with_those_sizes(relaxation):
    model, names = relaxation
    points = []
    for sizes in DESIGNS:
        program = Site(Problem.of(parse_plant(mixed_site(*sizes)), DAY)).program()
        values = np.array([sizes[NAMES.index(name)] for name in names], float)
        cost = model.at(values, 1.0, Budget())
        assert cost.running == pytest.approx(365 * solve(relaxed(program), Budget()).objective)
        points.append((values, cost))
    for (here, cut), (there, other) in product(points, points):
        assert cut.running + cut.slope @ (there - here) <= other.running + 1e-3


def test_a_users_own_kind_is_sized(tmp_path):
    study, prices = load_study(EXAMPLES / "own-asset.toml"), cheap_mornings()
    result = design(study, prices)
    charge, costs = 0.0943929, []  # the capital recovery factor at 7 % over 20 years
    for kg in range(300, 1300, 150):
        store = study.plant.assets["liquid"].model_copy(
            update={"capacity_kg": kg, "initial_kg": kg / 2, "max_kg_per_h": kg / 15}
        )
        plan = schedule(study.plant.with_assets({"liquid": store}), prices)
        costs.append(plan.cost * 365 / 2 + 150 * kg * charge)
    assert 0 < np.argmin(costs) < len(costs) - 1
    assert result.figures["bound"] <= result.figures["full_year_objective"] <= min(costs) * 1.0005
    (tmp_path / "plant.toml").write_text(result.files["plant.toml"])
    plan = schedule(load_plant(tmp_path / "plant.toml"), prices)
    assert plan.cost == pytest.approx(result.figures["schedule_cost"], rel=1e-3)


@pytest.mark.parametrize("key", ["count", "capacity_mw"])
def test_a_physical_stack_is_kept_only_in_whole_units(tmp_path, key):
    text = (EXAMPLES / "stack-depot.toml").read_text()
    name = next(iter(parse_plant(text).stacks))
    text += f"\n[electrolyzer.{name}.invest.{key}]\ncost = 1e9\nmin = 7\nmax = 7\n"
    if key == "count":
        text = text.replace("min = 7\nmax = 7", "min = 2\nmax = 2")
    result = sized(tmp_path, text, replace(DAY, values=0 * DAY.values + 50))
    plant = parse_plant(result.files["plant.toml"])
    assert ({name, f"{name}_2"} <= plant.stacks.keys()) == (key == "count")
    assert ("loses its stack" in " ".join(result.notes)) == (key != "count")
    assert key == "count" or plant.electrolyzer[name].capacity_mw == pytest.approx(7)
