"""`h2twin up` on a real InfluxDB, and what Grafana would then find there."""

import json
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from types import SimpleNamespace

import pytest

from h2twin.series.export import write_series
from h2twin.series.series import Prices
from h2twin_edge.clock import HOUR, MINUTE, nanoseconds
from h2twin_services.historian.client import HistoryClient, StoredHistory
from h2twin_services.historian.influx.link import TOKEN
from h2twin_services.historian.location import DAY_NS, open_store
from tests.edge.pem import PEM, PLANT
from tests.operator import grafana
from tests.processes import Processes, eventually

START = datetime(2024, 5, 8, tzinfo=UTC)
START_NS, NAME = nanoseconds(START), 'O\'Neil, "Süd" (1/2)\\'
DEPOT = """
[storage."tank 1"]
capacity_kg = 100.0
initial_kg = 50.0
[contract."pipe, east"]
kg_per_h = 10.0
"""
WITH_RIG = f"""
{PEM.replace(json.dumps(PLANT), json.dumps(NAME))}
stuck_after_s = {{ temperature_c = 1000 }}
[rig.stack.mpc.validation]
runs = 1
[rig.stack.safety.interlock.dry]
signal = "current_a"
below = 40.0
{DEPOT}
[electrolyzer.pem.stack]
model = "pem-megawatt"
[contract.offices]
mw = 0.2
[chp]
fuel_price_per_mwh = 10
letdown_kg_per_s = 20
loads.synthetic = {{ power_mw = 1, cooling_mw = 0, steam_kg_per_s = 8, ambient_c = 20 }}
[chp.boiler.b]
min_steam_kg_per_s = 3.36
max_steam_kg_per_s = 18.9
initial = {{ mode = "on" }}
"""
PLAIN = f"""
name = "p"
timezone = "UTC"
{DEPOT}
[electrolyzer.el]
curve = [[5.0, 0.3], [30.0, 1.6]]
wear_per_ramp_kg_per_h = 0.1
hot_start = {{ cost = 3.0 }}
"""


def up(processes, folder, plant, until, *options, **environment):
    (folder / "plant.toml").write_text(plant, "utf-8")
    prices = Prices(START, timedelta(minutes=15), [20.0, 90.0, -10.0, 150.0] * 4)
    write_series(folder / "prices.csv", prices)
    line = ["up", "plant.toml", "--prices=prices.csv", f"--to=2024-05-08T{until}", "--json"]
    return processes.start(*line, "--replan-every=0.25", *options, **environment)


@pytest.fixture(scope="module")
def after_run(influx, tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("up"), influx.url("dashboards")
    began_ns, login = time.time_ns(), {TOKEN: influx.token}
    with Processes(folder) as processes:
        run = up(processes, folder, WITH_RIG, "00:30", "--speed=1e8", f"--store={url}", **login)
        assert run.finish() == 0, run.stderr
    assert not list(folder.rglob("history.sqlite"))
    return SimpleNamespace(ask=cache(partial(influx.ask, url)), wall=(began_ns, time.time_ns()))


def range_of(query, after_run):
    """Statuses are on the real clock, and all else on the simulated one."""
    return after_run.wall if 'FROM "status"' in query else (START_NS, START_NS + HOUR // 2)


def test_every_query_of_every_panel_and_alert_finds_data_after_a_run(after_run):
    """One test, so that there is one run however the tests are spread over processes."""
    ask, empty, asked = after_run.ask, [], 0
    for name, board in grafana.boards().items():
        for panel in board["panels"]:
            choices = list(grafana.choices(ask, board["templating"]["list"], panel.get("repeat")))
            for query in (target["query"] for target in panel.get("targets", ())):
                times, asked = range_of(query, after_run), asked + 1
                found = [grafana.data_of(ask(grafana.filled(query, c, *times))) for c in choices]
                empty += [] if any(found) else [(name, panel["title"], query)]
    assert (empty, asked > 40) == ([], True)

    stored = NAME.replace("\\", "%5C")
    verdicts = {
        name: grafana.evaluated(
            ask, rule, range_of(rule["data"][0]["model"]["query"], after_run)[1]
        )
        for name, rule in grafana.alert_rules().items()
    }
    assert verdicts == {
        "trip": {(stored, "site"): False, (stored, "stack"): True},
        "silent": {(stored, "site"): False, (stored, "stack"): False},
        "best-effort": {(stored, None): False},
        "fallback": {(stored, None): False},
        "behind": {(stored, "pipe, east"): False},
        "behind-energy": {(stored, "offices"): False},
    }
    faults = ask('SELECT first("temperature_c.fault"), last("temperature_c.fault") FROM estimate')
    assert grafana.data_of(faults) == [0, 2]
    limits = ask("SELECT last(limit_low_current_a), last(limit_low_pump_duty) FROM telemetry")
    assert grafana.data_of(limits) == [40, 0.15]


def test_up_outlasts_its_database_and_ends_as_it_does_on_sqlite(
    start_influx, processes, tmp_path, monkeypatch
):
    influx = processes.enter_context(start_influx())
    monkeypatch.setenv(TOKEN, influx.token)
    url = influx.url("live")
    run = up(processes, tmp_path, PLAIN, "01:00", "--speed=1200", "--out=a", f"--store={url}")
    client = HistoryClient(run.greeting()["historian"])
    eventually(lambda: client.costs().HasField("cost"))
    influx.kill()
    eventually(lambda: "No sample is lost" in run.stderr)
    influx.start()
    assert run.finish() == 0, run.stderr
    assert up(processes, tmp_path, PLAIN, "01:00", "--speed=1e8", "--out=b").finish() == 0

    def outcome(location):
        with closing(open_store(location)) as store:
            history = StoredHistory(store)
            return list(history.samples()), list(history.plan()), history.costs()

    samples, steps, costs = outcome(url)
    assert (samples, steps, costs) == outcome(str(tmp_path / "b/history.sqlite"))
    assert (len(samples), len(steps)) == (4 * 61, 4)
    assert costs.booked_time.ToNanoseconds() == START_NS + HOUR
    assert costs.cost == pytest.approx(costs.planned_cost, rel=0.05, abs=0.5)

    again = up(processes, tmp_path, PLAIN, "01:30", "--speed=1e8", "--out=c", f"--store={url}")
    assert (again.finish(), "has later samples of p" in again.stderr) == (1, True)
    resumed = up(processes, tmp_path, PLAIN, "01:30", "--speed=1e8", "--out=a", f"--store={url}")
    assert resumed.finish() == 0, resumed.stderr
    assert outcome(url)[2].booked_time.ToNanoseconds() == START_NS + 90 * MINUTE


def test_up_refuses_a_clock_that_begins_before_what_is_kept(database, processes, tmp_path):
    run = up(processes, tmp_path, PLAIN, "01:00", "--out=a", "--retention=30")
    assert (run.finish(), "further back than --retention" in run.stderr) == (1, True)
    with closing(open_store(database)) as store:
        store.retain(30 * DAY_NS)
    run = up(processes, tmp_path, PLAIN, "01:00", "--out=b", f"--store={database}")
    assert (run.finish(), "than the database's retention" in run.stderr) == (1, True), run.stderr
