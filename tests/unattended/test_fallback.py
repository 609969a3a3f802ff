from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from h2twin.examples import DEPOT
from h2twin.plant import PlantState, load_plant
from h2twin.scheduling import rules
from h2twin.scheduling.fallback import fallback
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import ProducerState
from h2twin.series.series import Prices, instant
from tests.edge.bench import plant_of, problem_of

EXAMPLES = Path(__file__).parents[2] / "examples"
UNIT = "[electrolyzer.el]\ncurve = [[10.0, 0.5], [40.0, 2.0]]\n"
TANK = "[storage.tank]\ncapacity_kg = 200.0\ninitial_kg = 100.0\nmin_kg = 10.0\n"
SECOND = "[electrolyzer.two]\ncurve = [[10.0, 0.6], [40.0, 2.4]]\n"


def broken(plan, tolerance=1e-6):
    """By the checker that the solver's plans must pass. Final levels are not promised."""
    found = rules.violations(replace(plan.problem, stock_value_per_kg=0.0), plan.columns)
    return {rule for rule, amount in found.items() if amount > tolerance}


def pipe(kg_per_h):
    return f"[contract.pipe]\nkg_per_h = {kg_per_h:.1f}\n"


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "tables",
    [
        UNIT + pipe(20),
        UNIT + TANK + pipe(3),
        UNIT + "min_up_h = 3\nmin_down_h = 8\n" + TANK + pipe(6),
        UNIT
        + "max_ramp_up_kg_per_h_per_h = 8\nmax_ramp_down_kg_per_h_per_h = 8\n"
        + TANK
        + pipe(30),
        UNIT
        + SECOND
        + TANK
        + pipe(45)
        + "[contract.truck]\nkg_per_day = 240.0\nmax_kg_per_h = 20.0",
        UNIT
        + "cold_start = { after_h = 1, delay_s = 300, energy_factors = [1.8] }\n"
        + TANK
        + pipe(25)
        + "[grid]\nlimit_mw = 1.5\n[battery.b]\ncapacity_mwh = 1.0\npower_mw = 1.0",
    ],
)
def test_it_serves_the_contracts_within_every_rule(tables, minutes):
    plan = fallback(problem_of(plant_of(tables), [0] * (48 * 60 // minutes), minutes))
    assert (plan.status, plan.notes, broken(plan)) == ("fallback", (), set())
    assert plan.figures.hot_starts + plan.figures.cold_starts <= 5


def test_the_depot_refills_its_tank_on_a_day_of_25_hours():
    plant = load_plant(DEPOT)
    prices = Prices(instant("2024-10-27", plant.timezone), timedelta(hours=1), np.zeros(25))
    plan = fallback(Problem.of(plant, prices, state=PlantState(level_kg={"tank": 100.0})))
    assert broken(plan) == set()
    assert plan.columns["tank.level_kg"][-1] == pytest.approx(450, abs=10)
    assert plan.figures.delivered_kg == pytest.approx(25 * 18 + 420)


def test_what_cannot_be_served_is_named_and_the_daily_contract_yields_first():
    truck = "[contract.truck]\nkg_per_day = 480.0\n"
    plan = fallback(problem_of(plant_of(UNIT + truck + pipe(30)), [0] * 24))
    assert plan.notes == ("Contract 'truck' is 240.0 kg short, first at 2024-03-06 00:00 UTC.",)
    assert broken(plan) == {"truck: amount"}


@pytest.mark.parametrize("day", ["2024-01-15", "2024-07-15"])
def test_a_chp_plant_gets_its_steam_and_power(day):
    plant = load_plant(EXAMPLES / "campus-chp.toml")
    prices = Prices(instant(day, plant.timezone), timedelta(hours=1), np.zeros(24))
    plan = fallback(Problem.of(plant, prices))
    assert (plan.notes, broken(plan, 1e-5)) == ((), set())
    cold = PlantState(producers=dict.fromkeys(plant.chp.units, ProducerState()))
    plan = fallback(Problem.of(plant, prices, state=cold))
    # Until the steam turbine has started, the boilers' steam has no way to the load.
    assert broken(plan, 1e-5) == {"chp: steam load", "chp: let-down"}
    assert [("steam load" in note, "let down" in note) for note in plan.notes] == [(1, 0), (0, 1)]
    assert (
        broken(
            fallback(plan.problem.part(18, 24, plan.state_at(prices.start + 18 * prices.step))),
            1e-5,
        )
        == set()
    )
