"""What every store must do. The third runs through influxdb-client, as for InfluxDB 2."""

import math
import random
import time
from contextlib import closing
from statistics import fmean

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from h2twin_edge.clock import HOUR, SECOND
from h2twin_services.historian.influx import store as influx_store
from h2twin_services.historian.influx.link import TOKEN
from h2twin_services.historian.location import DAY_NS, open_store
from h2twin_services.historian.store import Added, Event, Holding, Record, Step
from tests.operator.servers import LaterInflux, stand_in
from tests.processes import eventually

T0 = 1_730_000_000 * SECOND // HOUR * HOUR
EVER = -(2**63), 2**63 - 1


@pytest.fixture(params=["sqlite", "influxdb", "influxdb-client"])
def anywhere(request, tmp_path, monkeypatch):
    if request.param == "sqlite":
        yield str(tmp_path / "new folder?" / "history.sqlite")
    elif request.param == "influxdb":
        yield request.getfixturevalue("database")
    else:
        later = LaterInflux(request.getfixturevalue("first_influx"), "v2.7.12")
        monkeypatch.setenv(TOKEN, later.TOKEN)
        with stand_in(later) as origin:
            yield f"{origin}/second_{tmp_path.name[:30]}{time.time_ns()}?org=the+works"


@pytest.fixture
def store(anywhere):
    with closing(open_store(anywhere)) as opened:
        yield opened


def record(sequence, time_s, boot_id="a", plant="p", channel="telemetry", **values):
    time_ns = T0 + round(time_s * SECOND)
    return Record(plant, "el", boot_id, sequence, time_ns, values or {"x_k": 0.1}, channel)


def everything(store, plant="p", asset="el", channel="telemetry"):
    return list(store.between(plant, asset, *EVER, channel))


def plan(issue_h, start_h, rates, step_h=1.0, column="el.power_mw"):
    times = [T0 + round((start_h + n * step_h) * HOUR) for n in range(len(rates) + 1)]
    of_plan = T0 + issue_h * HOUR, f"plan {issue_h}", "optimal"
    return [
        Step(times[n], times[n + 1], *of_plan, -5.0 * n, "EUR", True, {column: rate}, 'a\n"b" 5%25')
        for n, rate in enumerate(rates)
    ]


def test_a_sample_is_stored_once_also_across_restarts_and_the_first_copy_stays(anywhere):
    with closing(open_store(anywhere)) as store:
        assert store.add([record(1, 10), record(1, 10), record(2, 20)]) == Added(2)
        assert store.add([record(2, 20, x_k=8.0)]) == Added(0)
    with closing(open_store(anywhere)) as store:
        others = [record(1, 30, "b"), record(1, 10, plant="q"), record(1, 10, channel="estimate")]
        assert store.add([record(2, 20, x_k=9.0), *others]) == Added(3)
        assert (store.count("p"), store.count("p", "estimate"), store.count("none")) == (3, 1, 0)
        assert store.latest("p", "el", T0 + 29 * SECOND) == record(2, 20)


def test_samples_come_back_in_order_of_their_own_time(store):
    for late in (record(3, 30), record(1, 10), record(2, 20), record(4, 40 * 86_400)):
        assert store.add([late]) == Added(1)
    found = store.between("p", "el", T0 + 10 * SECOND, T0 + 30 * SECOND)
    assert list(found) == [record(1, 10), record(2, 20)]
    assert store.latest("p", "el", T0 + 10 * SECOND - 1) is None
    assert store.latest("p", "el", T0 + 10 * SECOND) == record(1, 10)
    assert store.latest("p", "el", T0 + 39 * DAY_NS) == record(3, 30)
    assert store.latest("p", "el", EVER[1]) == record(4, 40 * 86_400)


def test_samples_of_one_instant_are_all_kept_in_the_order_of_their_arrival(store, monkeypatch):
    monkeypatch.setattr(influx_store, "PAGE_ROWS", 3)
    arrived = [record(1, 1), *(record(n, 5, "z", x_k=n) for n in (1, 2, 3)), record(1, 5, "b")]
    store.add(arrived[:3])
    store.add(arrived)
    assert store.add([*arrived, record(2, 6, "b")]) == Added(1)
    assert everything(store) == [*arrived, record(2, 6, "b")]
    assert store.latest("p", "el", T0 + 5 * SECOND) == arrived[-1]


def test_a_signal_that_begins_with_a_whole_number_stays_a_float(store):
    """As reported in influxdb-python 572."""
    for sequence, value in enumerate((537, 0.5, 1.5), 1):
        assert store.add([record(sequence, sequence, x_k=value)]) == Added(1)
    assert [repr(r.values["x_k"]) for r in everything(store)] == ["537.0", "0.5", "1.5"]


def test_numbers_keep_every_bit_and_what_is_no_number_is_left_out(store):
    exact = {"a": 0.1 + 0.2, "b": 5e-324, "c": -1.7976931348623157e308, "d": 1e16, "e": 0.0}
    store.add([record(1, 1, **exact, f=math.nan, g=math.inf), record(2, 2, f=math.nan)])
    assert [r.values for r in everything(store)] == [exact, {}]
    assert store.holdings()[0].signals == tuple(exact)


def test_a_bad_sample_is_set_aside_and_the_rest_are_stored(store):
    good = [record(n, n) for n in range(1, 10)]
    assert store.add([*good[:4], record(10, 1e12), *good[4:]]) == Added(9, set_aside=1)
    assert everything(store) == good


AWKWARD = ["Werk 1, Süd", "a=b", 'say "x"', "it's", "end\\", "a\\ b\\,c\\\\", "two\nlines\r", "#1"]
AWKWARD += ["'; DROP MEASUREMENT telemetry; --", "50%", "%41", "%FF", "/.*/", "$x", " ", "", "😀"]
AWKWARD += ["time", "plant", "asset", "boot", "tie", "_field", "@sequence", "a::tag", "*"]


def test_any_name_stays_a_name_in_writes_and_in_queries(store):
    seen = set()

    @settings(max_examples=10, suppress_health_check=list(HealthCheck))
    @given(st.lists(st.text("\\\"', =%4a\n.@", max_size=5), min_size=1, max_size=3, unique=True))
    @example(AWKWARD)
    def check(names):
        if not (names := [name for name in names if name not in seen]):
            return
        seen.update(names)
        values = {name: float(n) for n, name in enumerate(names)}
        events = {name: Event(name, T0, name, name, name, name) for name in names}
        records = [Record(name, name, name, 1, T0, values) for name in names]
        added = store.add([r._replace(events=(events[r.plant],)) for r in records])
        assert added == Added(len(names))
        held = {each.plant: each for each in store.holdings()}
        for name, written in zip(names, records, strict=True):
            assert everything(store, name, name) == [written]
            assert store.events(name, *EVER) == [events[name]]
            assert held[name] == Holding(name, name, "telemetry", T0, T0, tuple(sorted(names)))
            only = held[name]._replace(signals=(name,))
            assert store.summaries(only, T0, T0 + 1, HOUR) == {name: [(T0, *[values[name]] * 3)]}
            store.add_plan(name, steps := plan(0, 0, [1.0], column=f"{name}.{name}"))
            assert store.plan(name, *EVER) == steps

    check()
    assert store.add([record(1, 1)]) == Added(1)


def test_events_are_stored_once_in_order_and_the_newest_can_be_asked_for(store):
    trip = Event("rig", T0, "trip", "hot", "Tripped.")
    orders = [Event("rig", T0, "command", "", "Off.", who) for who in ("olga", "ada")]
    later = Event("el", T0 + 1, "sensor_stuck", "x_k", "Stuck.")
    store.add([record(1, 1)._replace(events=(later,))])
    for batch in ([trip, trip], [orders[0], trip], orders):
        store.add_events([("p", event) for event in batch])
    assert store.events("p", *EVER) == [trip, *orders, later]
    assert store.events("p", T0, T0 + 1) == [trip, *orders]
    assert store.events("p", *EVER, most=2) == [orders[1], later]
    assert store.events("q", *EVER) == []


def test_a_newer_plan_replaces_all_the_future_of_an_older_one_and_none_of_its_past(store):
    first, second = plan(0, 0, [1.0] * 6), plan(2, 2, [2.0] * 2, column="new.power_mw")
    for steps in (first, second, first, second):
        store.add_plan("p", steps)
    assert store.plan("p", *EVER) == first[:2] + second
    assert store.plan("p", T0 + 2 * HOUR - 1, T0 + 3 * HOUR) == [first[1], second[0]]
    assert store.plan("q", *EVER) == []


def test_a_plan_that_comes_late_fills_only_the_time_before_its_successor(store):
    store.add_plan("p", newer := plan(2, 2, [2.0]))
    store.add_plan("p", older := plan(0, 0, [1.0] * 6))
    assert store.plan("p", *EVER) == older[:2] + newer


def test_a_plan_with_shorter_steps_ends_the_step_in_which_it_begins(store):
    store.add_plan("p", hours := plan(0, 0, [1.0] * 3))
    store.add_plan("p", quarters := plan(1, 1.5, [2.0] * 4, 0.25))
    cut = hours[1]._replace(end_ns=T0 + 3 * HOUR // 2)
    assert store.plan("p", *EVER) == [hours[0], cut, *quarters]


def test_summaries_agree_with_the_samples_and_leave_a_gap_empty(store):
    noise = random.Random(1)
    seconds = [*range(7, 200), *range(400, 500)]
    records = [record(s, s, "ab"[s > 100], x_k=noise.gauss(300, 5), y=1.0) for s in seconds]
    store.add(records)
    (held,) = store.holdings()
    assert held == Holding("p", "el", "telemetry", T0 + 7 * SECOND, T0 + 499 * SECOND, ("x_k", "y"))
    only = held._replace(signals=("x_k",))
    (found,) = store.summaries(only, T0 + 30 * SECOND, T0 + 450 * SECOND, 60 * SECOND).values()
    assert [(each.start_ns - T0) // (60 * SECOND) for each in found] == [0, 1, 2, 3, 6, 7]
    for start_ns, *figures in found:
        minute = range(
            max(start_ns, T0 + 30 * SECOND), min(start_ns + 60 * SECOND, T0 + 450 * SECOND)
        )
        values = [r.values["x_k"] for r in records if r.time_ns in minute]
        assert figures == pytest.approx([fmean(values), min(values), max(values)], rel=1e-12)


def test_retention_lets_go_of_the_old_and_keeps_the_rest(location, request):
    if "://" in location:
        request.getfixturevalue("first_influx")  # version 2 looks only every half hour
    now_ns = time.time_ns()
    old, new = (record(n, 0)._replace(time_ns=now_ns - d * DAY_NS) for n, d in ((1, 40), (2, 2)))
    events = [Event("el", r.time_ns, "trip", "", "") for r in (old, new)]
    with closing(open_store(location)) as store:
        store.add([old, new])
        store.add_events([("p", event) for event in events])
        store.add_plan("p", plan(0, 0, [1.0]))
        store.retain(3 * DAY_NS)
        eventually(lambda: everything(store) == [new] and not store.plan("p", *EVER))
        assert store.events("p", *EVER) == events[1:]
        assert [each.first_ns for each in store.holdings()] == [new.time_ns]
