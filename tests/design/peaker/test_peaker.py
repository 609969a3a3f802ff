import json
import threading
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from h2twin import Prices, schedule
from h2twin.design.calendar import whole_days
from h2twin.design.designer import design
from h2twin.design.peaker.equipment import Equipment, Sizes
from h2twin.design.peaker.search import search, yearly_value
from h2twin.design.peaker.sizing import operated
from h2twin.design.peaker.worth import Market, lowest_ceiling
from h2twin.design.power_plant.outcome import yardstick
from h2twin.design.reader import load_study, study_from
from h2twin.design.study import Inputs, Job
from h2twin.errors import Cancelled, InputError
from h2twin.plant import parse_plant
from h2twin.series.scenarios import read_scenario

EXAMPLES = Path(__file__).parents[3] / "examples"
SIZES = Sizes(20.0, 6.0, 400.0, 150.0)
TURBINES = {
    "fixed": {"min_hydrogen_share": 0.15},
    "free": {"max_hydrogen_share": 0.6},
    "pure": {"min_hydrogen_share": 1, "max_hydrogen_share": 1},
    "limited": {"min_hydrogen_share": 0.15, "max_h_per_day": 5},
    "free, limited": {"max_h_per_day": 3},
}


def study(turbine=None, **tables):
    gas = {"price_per_mwh": 15, "co2_tax_per_t": 100}
    return study_from(
        {"kind": "peaker", "name": "p", "gas": gas, "turbine": turbine or {}} | tables
    )


def swinging(days, minutes=60, start=datetime(2025, 1, 6, tzinfo=UTC), timezone="UTC"):
    hours = np.arange(days * 1440 // minutes) * minutes / 60
    noise = np.random.default_rng(1).normal(0, 25, len(hours))
    values = (np.maximum(380 * np.sin(hours / 24 * 2 * np.pi - 2), 0) + noise).round()
    return Prices(start, timedelta(minutes=minutes), values, timezone)


def market(peaker, prices):
    days = whole_days(peaker, Inputs(prices))
    return Market(Equipment(peaker), days, days.values["price"])


@pytest.mark.parametrize("name", TURBINES)
def test_the_operation_is_the_schedulers_optimum_and_stays_under_the_ceiling(name):
    peaker, prices = study(TURBINES[name]), swinging(1 if name == "fixed" else 2)
    two_days = market(peaker, prices)
    year = operated(two_days, SIZES, Job())
    margin = (sum(year.cash.values()) - year.cash["upkeep"]) * two_days.days.years
    plan = schedule(year.problem.plant, prices, gap=1e-3)
    assert -plan.cost * 0.995 <= margin <= -plan.bound + 1e-3
    assert -plan.cost <= lowest_ceiling(two_days, SIZES).by_day(SIZES).sum() + 1e-3


@pytest.mark.parametrize(("name", "excess"), [("fixed", 1e-6), ("pure", 1e-6), ("limited", 1e-3)])
def test_the_ceiling_is_the_optimum_of_shared_steps(name, excess):
    shared = market(study(TURBINES[name]), swinging(3))
    making = shared.equipment.making(150.0)
    burning = shared.equipment.burning(shared.equipment.heat_shares[0])
    cash = np.vstack([6 * making.cash(shared.price), 20 * burning.cash(shared.price)])
    kg = np.append(6 * making.stored_kg_per_h, 20 * burning.stored_kg_per_h)
    level, one_hour = np.kron(kg, np.tri(72)), np.kron(np.ones(len(kg)), np.eye(72))
    rows, limits = np.vstack([level, -level, one_hour]), np.repeat([400, 0, 1], 72)
    daily = np.kron(kg < 0, np.kron(np.eye(3), np.ones(24)))
    rows, limits = np.vstack([rows, daily]), np.append(limits, [shared.most_steps or 24] * 3)
    optimum = -linprog(-cash.ravel(), rows, limits).fun
    assert lowest_ceiling(shared, SIZES).by_day(SIZES).sum() == pytest.approx(optimum, rel=excess)


@pytest.mark.parametrize("name", ["fixed", "limited"])
def test_no_design_on_a_grid_beats_the_search_or_its_bound(name):
    peaker = study(TURBINES[name], store={"pressures_bar": [90, 200]})
    week = market(peaker, swinging(5))
    found = search(week, Job())
    grid = product([10.0, 50.0], np.geomspace(2, 40, 9), np.geomspace(300, 5000, 9), [90.0, 200.0])
    best = max(yearly_value(lowest_ceiling(week, Sizes(*each)), Sizes(*each)) for each in grid)
    assert found.sizes.store_kg > 0
    assert best <= found.bound <= found.value * 1.003
    assert found.value >= best * 0.998


def test_balances_and_money_hold_on_quarter_hours_across_a_clock_change():
    economics = {"discount_rate": 0.0725, "lifetime_years": 30}
    start = datetime(2025, 10, 23, 22, tzinfo=UTC)
    prices = swinging(6, 15, start, "Europe/Berlin")
    result = design(study(TURBINES["limited"], economics=economics), prices, days=3)
    table = {name: np.array(values) for name, values in result.tables["operation"].items()}
    made, burned = table["electrolyzer.production_kg_per_h"], table["generator.hydrogen_kg_per_h"]
    power, gas, figures = table["generator.power_mw"], table["generator.gas_mw"], result.figures
    assert len(power) == 5 * 96 + 4
    assert burned.any()
    assert not (made * burned).any()
    assert np.cumsum(made - burned) / 4 == pytest.approx(table["store.level_kg"], abs=1e-6)
    assert table["store.level_kg"].max() <= figures["store_kg"] + 1e-6
    assert np.add.reduceat(1 * (power > 0), [0, 96, 192, 292, 388]).max() == 20

    runs, kw = power > 0, 1000 * power * 50 / figures["capacity_mw"]["turbine"]
    fuel = power / (0.2556 + 8e-6 * kw - 1e-10 * kw**2)  # Eq. 102
    assert (gas + burned * 119.96 / 3600)[runs] == pytest.approx(fuel[runs], rel=0.01)
    load = made * 62.65 / 1000 / figures["capacity_mw"]["electrolyzer"]
    stacks = made * (89.54 - 135.17 * load + 189.04 * load**2 - 80.76 * load**3) / 1000  # Eq. 100
    compression = (table["electrolyzer.power_mw"] - stacks).sum() / made.sum() * 1000
    assert 0.3 < compression < 1.2

    hourly = table["price"] * (power - table["electrolyzer.power_mw"])
    hourly -= gas * (15 + 100 * 0.2032) + 0.695 * power + 0.08 * made
    parts = figures["investment"]
    upkeep = 0.0153 * parts["turbine"] + 40e3 * figures["capacity_mw"]["electrolyzer"]
    upkeep += 0.04 * parts["compressor"] + 0.01 * parts["vessels"]
    npv = 12.1037 * (hourly.sum() / 4 * 73 - upkeep) - sum(parts.values())
    assert figures["full_year_objective"] == pytest.approx(npv, rel=1e-4)
    assert sum(figures["npv_breakdown"].values()) == pytest.approx(npv, rel=1e-4)
    error = figures["approximations"]["turbine_fuel"]["total_error"]
    assert error == pytest.approx((gas + burned * 119.96 / 3600).sum() / fuel.sum() - 1, abs=1e-9)


def test_without_any_gain_from_hydrogen_none_is_built():
    flat = Prices(datetime(2025, 1, 6, tzinfo=UTC), timedelta(hours=1), np.full(48, 200.0))
    result = design(study(), flat)
    plant = parse_plant(result.files["plant.toml"], "plant.toml")
    assert not plant.electrolyzer
    assert not plant.storage
    hourly = 50 * (200 - 0.695 - (15 + 20.32) / 0.4056)
    assert -schedule(plant, flat).cost == pytest.approx(48 * hourly)
    assert result.figures["gap"] < 1e-3


def test_thirty_days_of_a_real_scenario_stand_for_its_year(reference):
    prices = read_scenario(
        reference / "data/lmp/fleccs_all_14_scenarios.csv", zone="MiNg_150_CAISO"
    )
    peaker = load_study(EXAMPLES / "peaker-case-3.toml")
    figures = design(peaker, prices).figures
    npv = figures["full_year_objective"]
    scale = yardstick(npv, peaker.economics.margin_worth * figures["gross_annual_cost"])
    assert figures["representative_days"] <= 30
    assert figures["store_kg"] > 1000
    assert abs(figures["objective"] - npv) < 0.01 * scale
    assert npv <= figures["bound"] < npv + 0.01 * scale


def test_schedule_operates_the_commands_result(cli, tmp_path):
    rows = enumerate(swinging(2).values)
    lines = [f"2025-01-{6 + hour // 24:02}T{hour % 24:02}:00:00Z,{price}" for hour, price in rows]
    (tmp_path / "p.csv").write_text("\n".join(["start_utc,price", *lines]))
    sized = cli(
        "design", EXAMPLES / "peaker-case-1.toml", "--prices", "p.csv", "--out", "o", "--json"
    )
    planned = cli(
        "schedule",
        "o/plant.toml",
        "--prices",
        "p.csv",
        "--json",
        "--report",
        "r.html",
        "--gap",
        0.002,
    )
    cash = json.loads(sized.stdout)["cash_per_year"]
    margin = (sum(cash.values()) - cash["upkeep"]) * 2 / 365
    assert -json.loads(planned.stdout)["cost"] == pytest.approx(margin, rel=0.005)
    assert "Where the NPV comes from" in (tmp_path / "o/report.html").read_text("utf-8")
    assert "kg of hydrogen burned" in (tmp_path / "r.html").read_text("utf-8")


def test_a_study_can_be_cancelled():
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        design(study(), swinging(3), cancel=cancel, progress=lambda part, doing: cancel.set())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"turbine": {"min_hydrogen_share": 0.5}}, "above max_hydrogen_share"),
        ({"turbine": {"max_hydrogen_share": 15}}, "max_hydrogen_share"),
        ({"turbine": {"efficiency": [40]}}, "between 0 and 1"),
        ({"store": {"pressures_bar": [20]}}, "above cushion_bar"),
        ({"electrolyzer": {"least_mw": 300}}, "above most_mw"),
    ],
)
def test_mistakes_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        study(**tables)
