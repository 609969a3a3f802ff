import threading
import tomllib

import pytest

from h2twin import Cancelled, Infeasible, InputError
from tests.design.site.cases import (
    PIPE,
    PLAIN,
    PLAIN_COST,
    TANK,
    TOP,
    UNIT,
    cheap_mornings,
    series_file,
    sized,
)

FIXED_UNIT = UNIT.partition("invest")[0]


def assert_best(result, capacities, cost):
    figures = result.figures
    assert figures["capacities"] == pytest.approx(capacities)
    for key in ("objective", "full_year_objective", "bound"):
        assert figures[key] == pytest.approx(cost, rel=1e-5), key


def test_a_second_mw_and_a_tank_move_all_production_into_the_mornings(tmp_path):
    result = sized(tmp_path, PLAIN)
    assert_best(result, {"el.capacity_mw": 2, "tank.capacity_kg": 240}, PLAIN_COST)
    assert result.figures["lcoh"] == pytest.approx(PLAIN_COST / (20 * 8760))
    assert result.figures["investment"] == 2_024_000
    assert "The prices cover 2 days, which are scaled up to a year." in result.notes


@pytest.mark.parametrize(("days", "sample_days"), [(14, 14), (None, None)])
def test_a_long_period_gives_the_same_with_and_without_a_sample(tmp_path, days, sample_days):
    figures = sized(tmp_path, PLAIN, cheap_mornings(44), days=days).figures
    assert figures["sample_days"] == sample_days
    assert figures["bound"] <= PLAIN_COST * (1 + 1e-9)
    assert figures["full_year_objective"] == pytest.approx(PLAIN_COST, rel=2e-3)


def test_a_max_far_beyond_the_best_size_changes_nothing(tmp_path):
    grid = "[grid]\nlimit_mw = 5\ninvest.limit_mw = { cost = 1e4, max = 5e4 }"
    text = PLAIN.replace("max = 10 ", "max = 1e4 ").replace("5000", "1e6") + grid
    sizes = {"el.capacity_mw": 2, "tank.capacity_kg": 240, "grid.limit_mw": 2}
    assert_best(sized(tmp_path, text), sizes, PLAIN_COST + 2000)


def test_each_item_is_paid_off_over_its_own_life(tmp_path):
    # Capital recovery factors at 8 %, from the tables: 0.149029 over 10 years, 0.101852 over 20.
    text = PLAIN.replace("rate = 0.0", "rate = 0.08").replace(
        "= 10 }\n\n[s", "= 10, upkeep_share = 0.02 }\n\n[s"
    )
    cost = 2e6 * (0.149029 + 0.02) + 24_000 * 0.101852 + 87_600
    assert_best(sized(tmp_path, text), {"el.capacity_mw": 2, "tank.capacity_kg": 240}, cost)


def test_whole_units_are_counted_and_named(tmp_path):
    # Two units of 0.75 MW would leave 6 MWh a day at 100, which costs more than a third.
    unit = FIXED_UNIT.replace("20.0, 1.0", "15.0, 0.75") + "invest.count = { cost = 75e4, max = 6 }"
    result = sized(tmp_path, TOP + unit + TANK + PIPE.replace("pipe", "el_2"))
    assert_best(result, {"el.count": 3, "tank.capacity_kg": 240}, 225_000 + 1200 + 87_600)
    assert list(tomllib.loads(result.files["plant.toml"])["electrolyzer"]) == ["el", "el_3", "el_4"]


def test_a_limit_that_is_no_size_does_not_grow_with_the_tank(tmp_path):
    result = sized(tmp_path, TOP + UNIT + TANK + "max_fill_kg_per_h = 10" + PIPE)
    cost = 150_000 + 120 * 5 + 365 * (18 * 10 + 6 * 100)
    assert_best(result, {"el.capacity_mw": 1.5, "tank.capacity_kg": 120}, cost)


def test_but_each_whole_tank_brings_its_own(tmp_path):
    tank = TANK.partition("invest")[0] + "max_fill_kg_per_h = 5\n"
    tank += "invest.count = { cost = 1e4, max = 9 }"
    result = sized(tmp_path, TOP + UNIT + tank + PIPE)
    assert_best(result, {"el.capacity_mw": 2, "tank.count": 4}, 200_000 + 4000 + 87_600)


@pytest.mark.parametrize(
    "least", ['{ file = "least.csv" }', '{ default = 0, when = [{ hours = "17-18", value = 25 }] }']
)
def test_a_minimum_level_that_varies_grows_with_the_tank(tmp_path, least):
    # A quarter of 240 kg is left at 18:00 anyway, but not a quarter of the largest tank.
    series_file(tmp_path / "least.csv", [0] * 17 + [25] + [0] * 6)
    result = sized(tmp_path, TOP + UNIT + TANK + f"min_kg = {least}" + PIPE)
    assert_best(result, {"el.capacity_mw": 2, "tank.capacity_kg": 240}, PLAIN_COST)
    written = tomllib.loads(result.files["plant.toml"])["storage"]["tank"]["min_kg"]
    assert written.get("scale") == 2.4 or written["when"] == [{"hours": "17-18", "value": 60}]


def test_a_battery_has_its_energy_and_its_power_chosen_apart(tmp_path):
    text = """
[contract.works]
mw = 1.0
[grid]
export_limit_mw = 0
[battery.cells]
capacity_mwh = 1
power_mw = 1
charge_efficiency = 0.8
discharge_efficiency = 1.0
invest.capacity_mwh = { cost = 1e5, max = 50 }
invest.power_mw = { cost = 5e4, max = 20 }
"""
    cost = 12 * 10_000 + 1.25 * 5000 + 365 * 12 * 2.25 * 10
    assert_best(
        sized(tmp_path, TOP + text), {"cells.capacity_mwh": 12, "cells.power_mw": 1.25}, cost
    )


def test_a_compressor_is_sized_by_any_of_its_flows(tmp_path):
    text = """
[bus.high]
carrier = "hydrogen"
[converter.compressor]
takes = { hydrogen_kg_per_h = 100, power_mw = 0.5 }
gives = { high_kg_per_h = 100 }
invest.power_mw = { cost = 1e5, max = 3 }
"""
    on_high = 'bus = "high"\n'
    result = sized(tmp_path, TOP + UNIT + TANK + on_high + PIPE + on_high + text)
    sizes = {"el.capacity_mw": 2, "compressor.power_mw": 0.2, "tank.capacity_kg": 240}
    assert_best(result, sizes, PLAIN_COST + 2000 + 8760)


def test_the_connection_is_sized_and_two_days_bear_their_share_of_the_peak_charge(tmp_path):
    grid = """
[grid]
limit_mw = 5
peak_charge_per_mw_month = 1000
peak_so_far_mw = 1.5
invest.limit_mw = { cost = 2e5, max = 500, life_years = 40 }
"""
    result = sized(tmp_path, PLAIN + grid)
    sizes = {"el.capacity_mw": 2, "tank.capacity_kg": 240, "grid.limit_mw": 2}
    assert_best(result, sizes, PLAIN_COST + 2 * 5000 + 2 * 1000 * 365 / 31)
    assert result.figures["schedule_cost"] == pytest.approx(48 * 10 + 0.5 * 1000)


@pytest.mark.parametrize(("price", "size"), [(40, 3), (60, 0)])
def test_a_ppa_is_signed_in_full_or_not_at_all(tmp_path, price, size):
    series_file(tmp_path / "wind.csv", [0.5])
    ppa = f'[ppa.wind]\ncapacity_mw = 1\nprofile = "wind.csv"\nprice_per_mwh = {price}\n'
    text = TOP + FIXED_UNIT + PIPE + ppa + "invest.capacity_mw = { cost = 0, max = 3 }"
    result = sized(tmp_path, text)
    assert_best(result, {"wind.capacity_mw": size}, 8760 * (55 + 0.5 * size * (price - 55)))
    assert ("ppa" in tomllib.loads(result.files["plant.toml"])) == bool(size)


def test_own_power_is_built_up_to_the_load_and_the_export_limit(tmp_path):
    # A MW costs 200,000 a year and gives 0.5 MW at a mean price of 55: 240,900.
    series_file(tmp_path / "wind.csv", [0.5])
    text = """
[renewable.wind]
capacity_mw = 1
profile = "wind.csv"
invest.capacity_mw = { cost = 2e6, max = 50 }
[grid]
limit_mw = 1
export_limit_mw = 2
invest.limit_mw = { cost = 1e4, max = 40 }
"""
    result = sized(tmp_path, TOP + FIXED_UNIT + PIPE + text)
    assert_best(result, {"grid.limit_mw": 0, "wind.capacity_mw": 6}, 1_200_000 - 2 * 55 * 8760)


def test_a_demand_of_one_hour_is_built_for_whatever_it_costs(tmp_path):
    series_file(tmp_path / "pipe.csv", [20] * 220 + [60] + [20] * 19, 10)
    text = TOP + UNIT + PIPE.replace("20", '{ file = "pipe.csv" }')
    result = sized(tmp_path, text, cheap_mornings(10))
    assert_best(result, {"el.capacity_mw": 3}, 300_000 + 8760 * 55 + 2 * 10 * 365 / 10)


def test_where_nothing_pays_nothing_is_built(tmp_path):
    result = sized(tmp_path, TOP + UNIT + TANK + "[sale.spot]\nprice_per_kg = 0.6")
    assert result.figures["full_year_objective"] == 0
    assert not result.files
    assert "build nothing" in " ".join(result.notes)


def test_a_minimum_load_gets_the_tank_that_the_relaxation_does_without(tmp_path):
    unit = FIXED_UNIT.replace("[0.0, 0.0], [20.0, 1.0]", "[30.0, 1.5], [40.0, 2.0]")
    tank = TANK.replace("cost = 100", "cost = 1e5").replace("5000", "200")
    result = sized(tmp_path, TOP + unit + tank + PIPE)
    # The least that will do: on at 40 kg/h and off in turn, or twice at 30.
    assert 20 <= result.figures["capacities"]["tank.capacity_kg"] <= 21
    assert result.figures["bound"] == pytest.approx(8760 * 55)
    assert "sizes were raised" in " ".join(result.notes)


def test_a_users_kind_may_have_a_rule_that_small_sizes_cannot_keep(tmp_path):
    (tmp_path / "pump.py").write_text("""
from h2twin.assets import ENERGY, Amount, Asset, Port, outside

class Pump(Asset):
    KIND = "pump"
    SIZES = {"max_mw": ()}
    max_mw: Amount

    def ports(self):
        return [Port("power", ENERGY, takes=True)]

    def flows(self, own):
        return {"power": -own["power_mw"]}

    def add_rows(self, rows):
        power = rows.variable("power_mw", 0, self.max_mw)
        rows.model.equal(power.sums([(0, 24), (24, 48)]), 48.0)
        rows.flow("power", -power)

    def check(self, plan):
        yield "power", outside(0, plan["power_mw"], self.max_mw)
""")
    pump = "[pump.p]\nmax_mw = 1\ninvest.max_mw = { cost = 1e7, max = 9 }"
    result = sized(tmp_path, 'plugins = ["pump.py"]\n' + TOP + pump)
    assert_best(result, {"p.max_mw": 2}, 2e6 + 2 * 8760 * 55)


def test_a_demand_beyond_the_largest_sizes_is_explained(tmp_path):
    with pytest.raises(
        Infeasible, match=r"delivery of 'pipe' is missed by up to 10 kg.*Raise a max"
    ):
        sized(tmp_path, TOP + UNIT.replace("max = 10", "max = 0.5") + PIPE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP + FIXED_UNIT + PIPE, r"no invest table(.|\n)*\[electrolyzer.el.invest.capacity_mw\]"),
        (PLAIN.replace("capacity_kg = 100", "capacity_kg = 0"), "any value above zero"),
        (TOP + FIXED_UNIT + "invest.count = { cost = 1, max = 2.5 }", "whole numbers"),
        (PLAIN + "[grid]\nlimit_mw = 1\ninvest.count = { cost = 1, max = 2 }", "one connection"),
        (PLAIN.replace("5000", "1e9"), "over 10,000 times"),
        (TOP + UNIT.replace("max = 10", "max = 0"), "max of zero"),
        (
            PLAIN + "[converter.c]\ntakes = { power_mw = 1, hydrogen_kg_per_h = 1 }\n"
            "invest.power_mw = { cost = 1, max = 2 }\n"
            "invest.hydrogen_kg_per_h = { cost = 1, max = 2 }",
            "invest in only one",
        ),
    ],
)
def test_what_cannot_be_sized_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sized(tmp_path, text)


def test_it_can_be_cancelled(tmp_path):
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        sized(tmp_path, PLAIN, progress=lambda part, _: part > 0.2 and cancel.set(), cancel=cancel)
