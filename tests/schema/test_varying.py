"""Values that vary: calendar rules and files, as a plan sees them."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from h2twin import InputError, Prices, load_plant, schedule
from h2twin.milp.budget import Budget
from h2twin.plant import parse_plant
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import plan_by_program
from h2twin_services.scheduler import wire
from tests.assets.sites import by_hour
from tests.scheduling import cases

TOP = 'name = "p"\ntimezone = "Europe/Berlin"\n[contract.load]\n'
SATURDAY = datetime(2024, 10, 25, 22, tzinfo=UTC)
"""Local midnight. The Sunday after it has 25 hours."""


def prices(hours, minutes=60, start=SATURDAY):
    return Prices(start, timedelta(minutes=minutes), np.full(hours * 60 // minutes, 50.0))


@pytest.fixture
def loads(tmp_path):
    def planned(keys, hours, minutes=60, start=SATURDAY, table=None):
        (tmp_path / "plant.toml").write_text(TOP + keys)
        (tmp_path / "load.csv").write_text(table or "")
        plan = schedule(load_plant(tmp_path / "plant.toml"), prices(hours, minutes, start))
        return plan.columns["load.delivery_mw"]

    return planned


@pytest.mark.parametrize(
    ("rule", "steps"),
    [
        ('days = "sun"', range(24, 49)),
        ('days = "Sunday-mon", hours = "23-1"', [24, 48, 49]),
        ('days = "mon,sat", hours = "2-3, 5:30-7"', [2, 6]),
        ('hours = "2-3", days = "sun"', [26, 27]),
        ('hours = "0-24", months = "oct-apr"', range(50)),
        ('months = "nov-sep"', []),
        ("from = 2024-10-27, to = 2024-10-27T02:00:00", [24, 25]),
        ('from = "2024-10-27 23:00"', [48, 49]),
        ("to = 2024-10-26T00:00:00Z", [0, 1]),
    ],
)
def test_a_rule_holds_in_local_time_at_the_start_of_a_step(loads, rule, steps):
    planned = loads(f"mw = {{ default = 0, when = [{{ {rule}, value = 1 }}] }}", 50)
    assert np.flatnonzero(planned).tolist() == list(steps)


def test_a_later_rule_wins_also_over_a_file(loads):
    table = "time;MW\n" + "".join(f"26.10.2024 0{hour}:00;{hour},5\n" for hour in range(4))
    rules = '{ hours = "1-3", value = 7 }, { hours = "2-3", value = 8 }'
    planned = loads(f'mw = {{ file = "load.csv", scale = 2, when = [{rules}] }}', 4, table=table)
    assert planned.tolist() == [1, 7, 8, 7]


@pytest.mark.parametrize(
    ("minutes", "expected"), [(60, [1.5, 3.5]), (15, [1, 1, 2, 2, 3, 3, 4, 4])]
)
@pytest.mark.parametrize("header", ["kg_per_h", "Load (kg/h)", "MWh per hour"])
def test_a_file_may_have_any_step_and_a_unit_is_no_column_of_hours(
    loads, header, minutes, expected
):
    times = ("00:00", "00:30", "01:00", "01:30")
    table = f"time,{header},other\n" + "".join(
        f"2024-10-26 {t},{n},0.5\n" for n, t in enumerate(times, 1)
    )
    keys = f'mw = {{ file = "load.csv", column = "{header}" }}'
    assert loads(keys, 2, minutes, table=table).tolist() == expected


def test_a_file_of_days_gives_each_local_day_its_amount(loads):
    table = "date,mwh_per_day\n2024-10-25,1\n2024-10-26,24000\n2024-10-27,50000\n2024-10-28,30000\n"
    planned = loads('mwh_per_day = { file = "load.csv" }', 73, table=table)
    assert np.add.reduceat(planned, [0, 24, 49]) == pytest.approx([24_000, 50_000, 30_000])


def test_a_file_of_months_holds_for_whole_local_months(loads):
    table = "month,mw\n2024-08-01,1\n2024-09-01,2\n2024-10-01,3\n2024-11-01,4\n"
    start = datetime(2024, 10, 31, 21, tzinfo=UTC)
    assert loads('mw = { file = "load.csv" }', 4, start=start, table=table).tolist() == [3, 3, 4, 4]


def test_a_daily_amount_is_read_at_midnight_also_by_a_plan_that_begins_later(loads):
    keys = 'mwh_per_day = { default = 24, when = [{ hours = "6-24", value = 99 }] }'
    assert loads(keys, 12, start=SATURDAY + timedelta(hours=12)).sum() == pytest.approx(12)


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        ("", r"no values of contract\.load\.mw from 2024-10-26 02:00 CEST .* reads .*load\.csv"),
        ("-4", r"contract\.load\.mw is -4 at 2024-10-26 02:00 CEST, but must be 0 or more"),
    ],
)
def test_a_file_is_never_padded_and_its_values_are_checked(loads, third, cause):
    table = "time,mw\n" + "".join(
        f"2024-10-26 0{h}:00,{v}\n" for h, v in enumerate([1, 1, third, 1])
    )
    with pytest.raises(InputError, match=cause):
        loads('mw = { file = "load.csv" }', 4, table=table)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("{ default = -1 }", "contract.load.mw: every value must be 0 or more; got -1"),
        ("{ when = [] }", "give either default"),
        ('{ default = 1, file = "a" }', "give either default"),
        ("{ defualt = 1 }", "mw.defualt is not a known key. Did you mean default?"),
        ('{ default = 1, when = [{ day = "mon", value = 2 }] }', "Did you mean days?"),
        ('{ default = 1, when = [{ days = "weekday", value = 2 }] }', 'write days like "mon-fri"'),
        ("{ default = 1, when = [{ hours = 6, value = 2 }] }", 'write hours like "7-23"'),
        ('{ default = 1, when = [{ hours = "6-25", value = 2 }] }', "write hours like"),
        ("{ default = 1, when = [{ from = 20240510, value = 2 }] }", "write a date like"),
        (
            "{ default = 1, when = [{ from = 2024-05-10, to = 2024-05-10, value = 2 }] }",
            "exclusive",
        ),
        ('{ default = 1, when = [{ days = "mon" }] }', "value, item 1: this key is required"),
        ('"load.csv"', "write a number"),
    ],
)
def test_a_mistake_is_named(value, cause):
    with pytest.raises(InputError) as refusal:
        parse_plant(f"{TOP}mw = {value}")
    assert cause in str(refusal.value)


def test_series_travel_with_a_request_and_the_server_opens_no_file(tmp_path):
    rule = "when = [{ from = 2024-10-26T01:00:00, value = 9 }]"
    (tmp_path / "plant.toml").write_text(f'{TOP}mw = {{ file = "load.csv", scale = 2, {rule} }}')
    (tmp_path / "load.csv").write_text("time,mw\n2024-10-26 00:00,1\n2024-10-26 01:00,2\n")
    request = wire.request_of(Problem.of(load_plant(tmp_path / "plant.toml"), prices(2)))
    (tmp_path / "load.csv").write_text("time,mw\n2024-10-26 00:00,5\n2024-10-26 01:00,5\n")
    assert wire.problem_of(request).series["contract.load.mw"].values[:2].tolist() == [2, 9]
    request.ClearField("series")
    with pytest.raises(InputError, match=r"no series for 'contract\.load\.mw', which names a file"):
        wire.problem_of(request)


def test_a_series_may_stand_for_a_plain_number_and_a_misspelt_key_is_refused():
    site, given = parse_plant(TOP + "mw = 1"), prices(2)
    assert schedule(site, given, profiles={"contract.load.mw": given}).cost == 2 * 50 * 50
    with pytest.raises(InputError, match=r"Did you mean 'contract\.load\.mw'"):
        schedule(site, given, profiles={"contract.laod.mw": given})


@pytest.mark.parametrize("seed", range(12))
def test_dynamic_programming_serves_values_that_vary_and_agrees_with_the_program(seed):
    r = random.Random(seed)

    def varied(default, *values):
        first = r.randrange(20)
        return by_hour(default, f"{first}-{first + r.randint(1, 4)}", r.choice(values))

    unit = {"curve": [[10, 0.6], [30, 1.5], [60, 3.3]], "hot_start": {"cost": 20}}
    tank = {"capacity_kg": varied(300, 300, 200), "initial_kg": 150, "min_kg": varied(0, 0, 120)}
    site = cases.plant(
        electrolyzer={"el": unit | {"available": varied(1, 0, 0.1, 0.5)}},
        storage={"tank": tank | {"max_draw_kg_per_h": varied(90, 40, 90)}},
        contract={"pipe": {"kg_per_h": varied(20, 0, 35), "price_per_kg": varied(3, 5)}},
        ppa={"wind": {"capacity_mw": 2, "profile": "", "price_per_mwh": 60}},
        grid={"limit_mw": varied(4, 1, 2), "tariff_per_mwh": varied(0, 30)},
    )
    price = cases.prices([r.uniform(-20, 150) for _ in range(24)])
    plan = schedule(site, price, profiles={"ppa.wind.profile": cases.series([0.5] * 24)}, gap=1e-3)
    exact = plan_by_program(plan.problem, 0.0, Budget(), lambda _: None)
    assert (plan.summary()["method"], exact.method) == ("dynamic_programming", "milp")
    assert plan.bound - 1e-6 <= exact.cost <= plan.cost + 1e-6


def test_a_header_may_be_spelt_as_words_and_a_cell_with_a_unit_is_named(loads):
    keys, rows = 'mw = { file = "load.csv", column = "site_load" }', "2024-10-26 0{}:00,{},1\n"
    table = "time,Site Load,x\n" + rows.format(0, 4) + rows.format(1, 5)
    assert loads(keys, 2, table=table).tolist() == [4, 5]
    with pytest.raises(InputError, match=r"line 2: '4 tonnes' in 'site_load' is not a number"):
        loads(
            keys, 2, table="time,site_load,x\n" + rows.format(0, "4 tonnes") + rows.format(1, "5 t")
        )
