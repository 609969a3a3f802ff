"""The rolling plan with the real solver, over a plant that does just what it is told."""

import hashlib
import json
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from h2twin.errors import H2TwinError
from h2twin.plant import PlantState, load_plant
from h2twin.scheduling.scheduler import solve
from h2twin.series.series import Prices
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_OFF, Status, Trip
from h2twin_edge.clock import HOUR, MINUTE
from h2twin_services.historian.plans import steps_of
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.historian.store import Record
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import NoFile, Outlook
from h2twin_services.live.position import Position
from h2twin_services.live.price_book import PriceBook
from h2twin_services.live.rolling import Replanning, RollingPlan
from h2twin_services.scheduler import wire
from tests.edge.bench import START, START_NS, plant_of

STEP = timedelta(hours=1)
TABLES = """
[electrolyzer.a]
curve = [[1.0, 0.05], [20.0, 1.0]]
[electrolyzer.b]
curve = [[1.0, 0.06], [20.0, 1.2]]
[storage.tank]
capacity_kg = 200.0
initial_kg = 100.0
[contract.pipe]
kg_per_h = 10.0
"""
DAY = [20] * 6 + [120] * 18


class Planner:
    """It stands in for the loop too."""

    def __init__(self, folder, prices=DAY, *, plant=None, hours=8, end_h=None, every=1, **settings):
        self.plant = plant or plant_of(TABLES)
        self.book = PriceBook(NoFile(self.plant, STEP), folder, "UTC")
        if prices:
            self.give(prices, 0)
        end_ns = end_h and START_NS + end_h * HOUR
        outlook = Outlook(self.plant, self.book, hours * STEP, end_ns, is_fed=True)
        self.statuses, self.sent, self.warned, self.problems = {}, [], [], []
        self.is_down, self.level_kg = False, None
        rules = Replanning(every * STEP, **settings)
        self.rolling = RollingPlan(self.plant, outlook, rules, self.warned.append)

    def give(self, prices, hour, **facts):
        self.book.receive(Prices(START + hour * STEP, STEP, prices, name="f.csv", **facts), START)

    def begin(self, hour=0):
        self.rolling.begin(
            self, Snapshot(START_NS + hour * HOUR, self.plant.complete_state()), None
        )
        return self.sent[-1]

    def at(self, hour, minute=-1):
        """The schedule that goes out then, if one does."""
        time_ns, state = START_NS + hour * HOUR + minute * MINUTE, self.plant.complete_state()
        if "tank" in self.plant.storage:
            planned = self.rolling.dispatch.step_at(time_ns).values["tank.level_kg"]
            level_kg = min(max(planned, 0.0), 200.0) if self.level_kg is None else self.level_kg
            state = self.plant.complete_state(PlantState(level_kg={"tank": level_kg}))
        return (
            self.sent[-1] if self.rolling.attend(self, Snapshot(time_ns, state), time_ns) else None
        )

    def solve(self, problem, search):
        if self.is_down:
            raise H2TwinError("The scheduler is down.")
        self.problems.append(problem)
        as_received = wire.problem_of(wire.request_of(problem))
        return solve(as_received, gap=search.gap, best_effort=True)

    def send(self, dispatch, issue_ns):
        self.sent.append(list(dispatch.messages(self.plant, issue_ns))[-1][1])

    def check(self):
        pass


def column(schedule, name):
    return next((list(each.values) for each in schedule.columns if each.name == name), None)


def kinds(schedule):
    return [event.kind for event in schedule.events]


def test_beyond_the_prices_it_plans_on_a_marked_forecast_and_buys_nothing_there(tmp_path):
    planner = Planner(tmp_path, hours=10)
    schedule = planner.begin(20)
    np.testing.assert_array_equal(schedule.prices_per_mwh, [120] * 4 + [np.nan] * 6)
    np.testing.assert_array_equal(schedule.forecast_per_mwh, [np.nan] * 4 + [20] * 6)
    assert np.isnan(column(schedule, "grid.position_mw")).tolist() == [False] * 4 + [True] * 6
    assert sum(column(schedule, "grid.power_mw")[:4]) == 0
    assert [step.price_per_mwh for step in steps_of(schedule)] == [120] * 4 + [None] * 6
    assert not schedule.synthetic_prices


def test_a_plan_that_is_made_again_before_its_first_step_keeps_its_cause(tmp_path):
    planner = Planner(tmp_path)
    planner.begin()
    planner.rolling.triggers.add("prices", "Prices came.")
    made = [planner.at(0, 10), planner.at(1), planner.at(2)]
    assert [list(each.origin.triggers) for each in made] == [["prices"], ["prices"], ["routine"]]
    assert [kinds(each) for each in made] == [["plan_made"], [], []]


def test_the_stock_has_a_value_except_at_the_end(tmp_path):
    rolling = Planner(tmp_path, [20] * 8 + [120] * 16, hours=6).begin()
    # Of a day's 240 kg, a makes 160 in the cheap hours, and b the rest at 0.06 MWh/kg.
    assert rolling.origin.stock_value_per_kg == pytest.approx(20 * 0.06)
    last = Planner(tmp_path, hours=6, end_h=12).begin(6)
    assert not last.origin.HasField("stock_value_per_kg")
    assert column(last, "tank.level_kg")[-1] == pytest.approx(100)
    assert column(Planner(tmp_path, hours=6).begin(6), "tank.level_kg")[-1] == pytest.approx(40)


@pytest.mark.parametrize(("fee", "moves"), [(4.0, True), (6.0, False)])
def test_what_is_bought_is_left_only_where_that_pays_twice_the_fee(tmp_path, fee, moves):
    """Also after a restart. Moving 1 MWh from one hour to another saves 10, and deviates twice."""
    plant = plant_of(TABLES.replace("kg_per_h = 10.0", "kg_per_h = 5.0"))
    options = {"plant": plant, "end_h": 4, "deviation_fee_per_mwh": fee}
    first = Planner(tmp_path, [900, 900, 100, 110], **options)
    assert column(first.begin(), "grid.position_mw") == pytest.approx([0, 0, 1, 0])
    again = Planner(tmp_path, [900, 900, 110, 100], **options)
    again.rolling.position = Position.model_validate_json(first.rolling.position.model_dump_json())
    schedule = again.begin()
    assert column(schedule, "grid.power_mw") == pytest.approx(
        [0, 0, 1 - moves, 0 + moves], abs=1e-6
    )
    assert column(schedule, "grid.position_mw") == pytest.approx([0, 0, 1, 0])


def test_tomorrow_is_bought_from_noon_and_nothing_at_synthetic_prices(tmp_path):
    planner = Planner(tmp_path, DAY * 3, hours=40)
    assert np.isfinite(column(planner.begin(11), "grid.position_mw")).sum() == 13
    planner.at(12)
    assert np.isfinite(column(planner.at(13), "grid.position_mw")).sum() == 36
    made_up = Planner(tmp_path)
    made_up.give(DAY, 0, synthetic=True)
    schedule = made_up.begin()
    assert (column(schedule, "grid.position_mw"), schedule.synthetic_prices) == (None, True)


def test_it_plans_without_a_tripped_unit_and_with_it_once_that_is_acknowledged(tmp_path):
    planner = Planner(tmp_path, every=8)
    assert sum(column(planner.begin(), "a.production_kg_per_h")) > 50
    planner.statuses["site"] = Status(mode=MODE_AUTOMATIC, trips=[Trip(name="hot", unit="a")])
    tripped = planner.at(0, 10)
    assert (tripped.origin.reason, tripped.origin.units_out) == ("a tripped.", ["a"])
    assert sum(column(tripped, "a.production_kg_per_h")[1:]) == 0
    assert column(tripped, "pipe.delivery_kg_per_h") == [10] * 9
    assert planner.at(0, 20) is None
    assert planner.at(1).origin.units_out == ["a"]
    planner.statuses["site"] = Status(mode=MODE_AUTOMATIC)
    back = planner.at(1, 10)
    assert (back.origin.triggers, back.origin.units_out) == (["acknowledged"], [])
    assert sum(column(back, "a.production_kg_per_h")[1:]) > 0
    planner.statuses["site"] = Status(mode=MODE_OFF)
    assert planner.at(1, 20) is None
    planner.statuses["site"] = Status(mode=MODE_AUTOMATIC)
    assert planner.at(1, 30).origin.triggers == ["resumed"]


def test_a_chp_plant_is_planned_without_a_tripped_boiler(tmp_path):
    plant = load_plant(Path(__file__).parents[2] / "examples/campus-chp.toml")
    planner, boiler = (
        Planner(tmp_path, plant=plant, hours=2, gap=0.05),
        next(iter(plant.chp.boiler)),
    )
    planner.statuses["site"] = Status(mode=MODE_AUTOMATIC, trips=[Trip(name="x", unit=boiler)])
    schedule = planner.begin()
    assert boiler not in planner.problems[0].plant.chp.units
    assert planner.rolling.dispatch.status != "fallback"
    assert column(schedule, f"{boiler}.phase") is None


def test_a_tank_that_strays_gives_one_plan_for_each_step_at_most(tmp_path):
    planner = Planner(tmp_path, every=8)
    levels = column(planner.begin(), "tank.level_kg")
    planner.level_kg = levels[0] - 9
    assert planner.at(1) is None
    planner.level_kg = levels[1] - 30
    assert [planner.at(1, minute) for minute in range(0, 59, 7)] == [None] * 9
    schedule = planner.at(2)
    assert (schedule.origin.reason, kinds(schedule)) == ("tank is 30 kg below plan.", ["plan_made"])
    assert json.loads(schedule.origin.state_json)["level_kg"] == {"tank": planner.level_kg}
    planner.level_kg = None
    assert [planner.at(2), planner.at(3)] == [None, None]


def test_many_reasons_within_a_minute_give_one_plan_but_a_model_does_not_wait(tmp_path):
    planner = Planner(tmp_path)
    first = planner.begin().origin
    for _ in range(5):
        planner.rolling.triggers.add("prices", "Prices came.")
        assert planner.at(0, 0) is None
    aged = plant_of(TABLES.replace("[20.0, 1.0]", "[20.0, 1.1]"))
    planner.rolling.use_model(aged, 3)
    origin = planner.at(0, 0).origin
    assert (origin.triggers, origin.model_version, first.model_version) == (
        ["prices", "model"],
        3,
        0,
    )
    assert planner.problems[-1].plant == aged
    assert origin.plant_sha256 == hashlib.sha256(aged.model_dump_json().encode()).hexdigest()
    assert origin.prices_sha256 != first.prices_sha256
    assert origin.price_sources == ["f.csv"]
    planner.rolling.use_model(aged, 3)
    assert planner.at(0, 30) is None


def test_without_any_price_the_fallback_serves_and_prices_end_it(tmp_path):
    planner = Planner(tmp_path, None)
    first = planner.begin()
    assert (kinds(first), first.forecast_per_mwh, first.synthetic_prices) == (
        ["plan_fallback"],
        [],
        False,
    )
    assert np.isnan(first.prices_per_mwh).all()
    assert column(first, "pipe.delivery_kg_per_h") == [10] * 8
    assert (kinds(planner.at(1)), len(planner.warned), planner.problems) == ([], 1, [])
    planner.give(DAY, 0)
    second = planner.at(2)
    assert (kinds(second), second.prices_per_mwh[0]) == (["plan_restored"], 20)

    store = SqliteStore(tmp_path / "history.sqlite")
    for schedule in planner.sent:
        store.add_plan("test", steps_of(schedule))
    stored = store.plan("test", START_NS, START_NS + 3 * HOUR)
    store.close()
    assert [(step.status, step.price_per_mwh, step.origin["triggers"]) for step in stored] == [
        ("fallback", None, ["start"]),
        ("fallback", 20, ["routine"]),
        ("optimal", 20, ["routine"]),
    ]


def test_without_a_solution_the_last_plan_goes_on_while_it_is_good_and_then_the_rule(tmp_path):
    planner = Planner(tmp_path)
    power = column(planner.begin(), "grid.power_mw")
    planner.is_down = True
    held = planner.at(1)
    assert (planner.rolling.dispatch.status, kinds(held)) == ("fallback", ["plan_fallback"])
    assert column(held, "grid.power_mw") == power
    assert "The scheduler is down. The last one goes on." in held.notes[0]
    planner.statuses["site"] = Status(mode=MODE_AUTOMATIC, trips=[Trip(name="hot", unit="a")])
    planner.level_kg = 20.0
    ruled = planner.at(2)
    assert column(ruled, "b.production_kg_per_h")[1] == 20
    assert column(ruled, "pipe.delivery_kg_per_h") == [10] * 9
    planner.is_down, planner.level_kg = False, None
    assert kinds(planner.at(3)) == ["plan_restored"]


@pytest.mark.parametrize(("age_min", "level_kg"), [(0, 80), (2, 82), (4, 150)])
def test_the_state_is_the_estimators_while_that_is_fresh(tmp_path, age_min, level_kg):
    plant = plant_of("[storage.tank]\ncapacity_kg = 200.0\ninitial_kg = 1.0")
    store, time_ns = SqliteStore(tmp_path / "history.sqlite"), START_NS + 10 * MINUTE
    read = {"level_kg": 150.0, "filled_kg": 0.0, "fill_kg_per_h": 60.0}
    estimate = time_ns - age_min * MINUTE, {"mass_kg": 80.0}, "estimate"
    store.add([Record("test", "tank", "b", 1, *each) for each in ((time_ns, read), estimate)])
    now = snapshot(store, plant, Snapshot(START_NS, plant.complete_state()), time_ns)
    store.close()
    assert now.state.level_kg == {"tank": level_kg}
