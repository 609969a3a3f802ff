"""The whole of it under `up`, over a real broker. ENTSO-E is the stand-in on loopback."""

import json
import os
from contextlib import closing
from datetime import date, timedelta

import pytest

from h2twin.series.export import write_series
from h2twin.series.series import Prices
from h2twin.v1.edge_pb2 import Command
from h2twin_edge.clock import HOUR
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.historian.client import HistoryClient
from h2twin_services.historian.sqlite import SqliteStore
from tests.edge.bench import START, START_NS
from tests.operator.browsing import ask
from tests.processes import Processes, eventually
from tests.unattended.entsoe_stand_in import TOKEN, serving

PLANT = """
name = "p"
timezone = "UTC"
[electrolyzer.a]
curve = [[2.0, 0.1], [20.0, 1.0]]
[electrolyzer.b]
curve = [[2.0, 0.12], [20.0, 1.2]]
[storage.tank]
capacity_kg = 200.0
initial_kg = 100.0
[contract.pipe]
kg_per_h = 10.0
[site.safety]
interlock.hot = { signal = "a.power_mw", above = 0.9, delay_s = 300, unit = "a" }
"""
UP = ["up", "plant.toml", "--out", "live", "--watch", "inbox", "--horizon", 12]


@pytest.fixture
def processes(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    (tmp_path / "inbox").mkdir()
    with Processes(tmp_path) as started:
        yield started


def test_from_no_prices_over_a_file_and_a_trip_to_a_restart_on_entsoe(processes, cli, tmp_path):
    def saved():
        return json.loads((tmp_path / "live/up.json").read_text())

    def alarms():
        state = ask(up.facts["console"].rstrip("/") + "/api/state").json()
        return " ".join(each["text"] for each in state["alarms"] if each["level"] == "alarm")

    up = processes.serve(*UP, "--from", "2024-03-05", "--speed", 1500)
    assert up.facts["synthetic_prices"] is False
    eventually(lambda: "Fallback plan. There is no price" in alarms())
    eventually(lambda: saved()["time_ns"] > START_NS + HOUR)
    write_series(tmp_path / "inbox/day.csv", Prices(START, timedelta(hours=1), range(1, 289, 12)))
    eventually(lambda: saved()["dispatch"]["origin"]["units_out"] == ["a"])
    eventually(lambda: "a is tripped by hot" in alarms() and "Fallback" not in alarms())
    # Acknowledged within the step of its trip, it would run at full load and trip again.
    eventually(lambda: "a.power_mw" not in saved()["dispatch"]["steps"][0]["values"])
    gateway = GatewayClient(up.facts["gateway"])
    eventually(lambda: gateway.send("site", Command(acknowledge={})).outcome.accepted)
    history = HistoryClient(up.facts["historian"])
    eventually(lambda: any("was ackn" in each.event.message for each in history.events().events))
    up.process.terminate()
    assert up.finish() == 0
    first, end_h = saved(), (saved()["time_ns"] - START_NS) // HOUR + 2

    with serving(date(2024, 3, 5)) as platform:
        feed = ["--entsoe", "NL", "--entsoe-url", platform.url]
        until = ["--speed", 1e8, "--to", (START + timedelta(hours=end_h)).isoformat()]
        result = cli(*UP, *feed, *until, env=os.environ | {"H2TWIN_ENTSOE_TOKEN": TOKEN})
    assert result.returncode == 0, result.stderr
    assert "day.csv" not in result.stderr
    assert saved()["dispatch"]["origin"]["price_sources"] == ["ENTSO-E NL"]
    bought = {step["start_ns"]: step["position_mw"] for step in first["dispatch"]["steps"]}
    for step in saved()["dispatch"]["steps"]:
        assert step["position_mw"] == bought[step["start_ns"]] is not None
    written = [path.read_bytes() for path in (tmp_path / "live").rglob("*") if path.is_file()]
    assert not any(b"0000-made" in text for text in [*written, result.stderr.encode()])

    with closing(SqliteStore(tmp_path / "live/history.sqlite")) as store:
        span = START_NS, START_NS + end_h * HOUR + 1
        told = [e.message for e in store.events("p", *span) if e.kind.startswith("plan_")]
        steps, books = store.plan("p", *span), list(store.between("p", "site", *span, "account"))
        delivered = store.between("p", "pipe", *span, "account")
        assert sum(r.values["delivered_kg"] for r in delivered) == pytest.approx(
            10 * end_h, rel=0.01
        )
    assert told[0].startswith("Fallback plan: There is no price for 2024-03-05 00:00 UTC.")
    for reason in ("Prices came from day.csv.", "a tripped.", "The trip of a was acknowledged."):
        assert any(reason in message for message in told), told
    assert (steps[0].status, steps[0].price_per_mwh, steps[-1].status) == (
        "fallback",
        None,
        "optimal",
    )
    first_hour = [r.values for r in books if r.time_ns <= START_NS + HOUR]
    assert sum(each["unpriced_mwh"] for each in first_hour) == pytest.approx(0.5, rel=0.02)
    assert sum(each["cost"] for each in first_hour) == 0
    assert any(r.values.get("cost.deviation", 0) > 1 for r in books)
