"""An upgrade in the middle of operation: today's processes go on from the release's folders."""

import json
from pathlib import Path

import pytest

from h2twin.v1.historian_pb2 import Sample
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC
from tests.release.fixtures import (
    as_far_as,
    leaves,
    read_json,
    recorded,
    released_fingerprint,
    rows,
)
from tests.release.resuming import EDGES, resume_edge, resume_estimator, resume_up
from tests.release.surface import key_paths

LIVE, JSON_KEYS = recorded("live"), recorded("json_keys")


@pytest.fixture(scope="module")
def broker(processes):
    return processes.serve("serve", "broker", "--port", 0).facts


@pytest.fixture(scope="module")
def up(processes, folder, program):
    path = str(Path(program("mosquitto")).parent)  # the other broker has no status
    return resume_up(processes, folder, LIVE["routes"], JSON_KEYS["command status"], PATH=path)


@pytest.fixture(scope="module")
def saved(untouched):
    return read_json(untouched / "up-site/up.json")


@pytest.fixture(scope="module", params=EDGES)
def plant(request):
    return request.param


@pytest.fixture(scope="module")
def edge(processes, folder, broker, plant):
    return resume_edge(processes, folder, plant, broker["address"])


@pytest.fixture(scope="module")
def store(untouched, plant):
    return untouched / f"edge-{plant}/edge.sqlite"


def test_the_estimator_of_a_rig_goes_on_with_its_filter(processes, broker):
    greeting = resume_estimator(processes, broker["address"])
    assert greeting["resumed"] == ["stack"]
    assert not set(JSON_KEYS["serve estimator"]) - set(greeting)


def test_up_follows_the_saved_plan(up, saved):
    assert up.printed["up"]["resumed"]
    steps = saved["dispatch"]["steps"]
    assert up.schedule.plan_id == steps[-1]["plan_id"]
    assert up.schedule.origin.reason == saved["dispatch"]["origin"]["reason"]
    published = {column.name: list(column.values) for column in up.schedule.columns}
    for name in steps[-1]["values"]:
        assert published[name] == [step["values"][name] for step in steps]


def test_up_keeps_the_model_version_and_plans_on_it(up, folder, untouched):
    released = read_json(untouched / "up-site/models.json")
    assert as_far_as(read_json(folder / "up-site/models.json"), released) == leaves(released)
    assert up.printed["command models"]["in_force"] == 1
    origin = up.new_plan["origin"]
    assert origin["model_version"] == 1
    assert origin["plant_sha256"] == released_fingerprint("site at version 1", folder)


def test_up_keeps_its_laws_and_makes_none_anew(up, folder, untouched):
    assert "Synthesising" not in up.stderr
    for path in (untouched / "up-site/laws").iterdir():
        assert read_json(folder / "up-site/laws" / path.name) == read_json(path)
    site = up.printed["command status"]["rigs"]["site"]
    assert [site["previous_law_checksum"], site["law_checksum"]] == [
        read_json(untouched / f"up-site/laws/rig-el1.law-{version}.json")["sha256"]
        for version in (0, 1)
    ]


def test_up_keeps_the_levels_and_the_wear(up, saved):
    first = {asset: by_time[min(by_time)] for asset, by_time in up.samples.items()}
    state = saved["state"]
    assert abs(state["level_kg"]["tank"] - 400) > 20, "the plant file's level would pass"
    assert first["tank"]["level_kg"] == pytest.approx(state["level_kg"]["tank"], abs=8)
    assert first["battery"]["level_mwh"] == pytest.approx(state["level_mwh"]["battery"], abs=0.04)
    assert first["el1"]["on_h"] == pytest.approx(state["units"]["el1"]["on_h"], abs=0.05)
    assert first["el1"]["true_degradation_v"] == pytest.approx(0.155, abs=0.002)


def test_up_starts_no_estimate_afresh(up, folder):
    """The estimator would keep the old file beside the new one."""
    assert [path.name for path in (folder / "up-site").glob("estimator.json*")] == [
        "estimator.json"
    ]
    assert up.estimates.keys() >= {"el1", "tank"}


def test_up_leaves_a_tripped_unit_out(up):
    trips = up.printed["command status"]["rigs"]["site"]["trips"]
    assert [(trip["name"], trip["unit"]) for trip in trips] == [("batch", "el2")]
    assert up.new_plan["origin"]["units_out"] == ["el2"]


def test_up_keeps_what_is_bought(up, saved):
    bought = {step["start_ns"]: step["position_mw"] for step in saved["dispatch"]["steps"]}
    planned = {step["start_ns"]: step["position_mw"] for step in up.new_plan["steps"]}
    both = bought.keys() & planned.keys()
    assert any(bought[start] for start in both)
    assert {start: planned[start] for start in both} == {start: bought[start] for start in both}


def test_a_watched_file_is_not_taken_again_and_undoes_no_upload(up, untouched):
    assert up.prices == read_json(untouched / "up-site/prices.json")
    prices = {
        step["start_ns"] // 3600 // 10**9 % 24: step["price"] for step in up.new_plan["steps"]
    }
    assert (prices[4], prices[5]) == (81, 82)


def test_up_continues_the_history(up, saved, folder, untouched):
    history = "up-site/history.sqlite"
    query = "SELECT asset, time_ns, signals FROM samples"
    assert set(rows(untouched / history, query)) < set(rows(folder / history, query))
    query = "SELECT DISTINCT time_ns FROM samples WHERE asset = 'tank' ORDER BY time_ns"
    times_ns = [time_ns for (time_ns,) in rows(folder / history, query)]
    assert times_ns[-1] > saved["time_ns"]
    assert times_ns == list(range(times_ns[0], times_ns[-1] + 1, 60 * 10**9))


def test_the_gateway_appends_to_its_journal(up, folder, untouched):
    before, after = (each / "up-site/commands.jsonl" for each in (untouched, folder))
    assert after.read_bytes().startswith(before.read_bytes())
    added = after.read_bytes().removeprefix(before.read_bytes()).splitlines()
    assert up.printed["command mode"]["id"] in {json.loads(line)["id"] for line in added}


def test_topics_and_console_routes_stay(up):
    assert not set(LIVE["topics"]) - set(up.topics)
    assert up.routes == LIVE["routes"]


def test_set_points_and_estimates_keep_their_names(up):
    estimates = {asset: by_time[min(by_time)] for asset, by_time in up.estimates.items()}
    for found, released in ((up.setpoints, LIVE["setpoints"]), (estimates, LIVE["estimates"])):
        for asset, names in released.items():
            assert not set(names) - set(found[asset]), asset


def test_the_commands_to_a_running_plant_keep_their_json_keys(up, broker):
    for label, printed in (up.printed | {"serve broker": broker}).items():
        assert not set(JSON_KEYS[label]) - set(key_paths(printed)), label


def test_an_edge_sends_what_waited_in_its_outbox(edge, store):
    waiting = rows(store, "SELECT stream, time_ns, payload FROM outbox WHERE stream != ''")
    assert len(waiting) > 10
    for asset, time_ns, payload in waiting:
        assert edge.samples[asset][time_ns] == dict(Sample.FromString(payload).values)
    assert not set(JSON_KEYS["edge"]) - set(edge.greeting)


def test_an_edge_keeps_its_trips_its_law_and_its_set_points(edge, store, plant):
    trips = {"site": [("batch", "el2")], "chp": [("review", "boiler")], "rig": []}[plant]
    assert [(trip.name, trip.unit) for trip in edge.status.trips] == trips
    state = {key: json.loads(text) for key, text in rows(store, "SELECT key, json FROM state")}
    law = state["laws"]["texts"][0]
    assert edge.status.law_checksum == ("" if plant == "chp" else json.loads(law)["sha256"])
    assert edge.status.mode == MODE_AUTOMATIC
    assert not edge.status.HasField("safe_state_cause")


def test_simulated_equipment_goes_on_with_every_signal(edge, plant):
    """Meters and timers would begin at zero on new equipment. The noise may be drawn anew."""
    released = LIVE["last_samples"][plant]
    assert as_far_as(edge.last, released) == pytest.approx(leaves(released), rel=0.05, abs=0.15)
