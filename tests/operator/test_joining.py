"""Where a planner begins that joins a running plant."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from h2twin import load_plant
from h2twin_edge.clock import HOUR, MINUTE, nanoseconds
from h2twin_edge.memory import fingerprint
from h2twin_edge.rigs.site.signals import site_rig
from h2twin_services.historian.location import open_store
from h2twin_services.historian.store import Record
from h2twin_services.live.checkpoint import Checkpoint
from h2twin_services.live.joining import joining
from h2twin_services.live.outlook import MadeUpPrices, Outlook
from tests.operator.composed import ROOT

NOW_NS = nanoseconds(datetime(2025, 3, 4, 10, 20, tzinfo=UTC))
RUNNING = {
    "el1": {"running": 1, "production_kg_per_h": 60, "on_h": 3, "starting_s": 0, "standby": 0},
    "tank": {"level_kg": 700, "fill_kg_per_h": 30},
    "pipeline": {"delivery_kg_per_h": 30, "delivered_kg": 5},
    "stack": {"temperature_rise_k": 2},
}


@pytest.mark.parametrize(
    ("has_saved", "sampled_ago_ns", "production_kg_per_h", "level_kg"),
    [
        (False, 2 * MINUTE, 60, 701),  # it has gone on filling at 30 kg/h
        (True, 2 * MINUTE, 60, 701),
        (True, HOUR, 0, 700),  # silent for so long that it counts as stopped
        (False, HOUR, 0, 450),  # nothing to go by but the plant file
    ],
)
def test_it_begins_now_from_what_the_plant_last_did(
    tmp_path, has_saved, sampled_ago_ns, production_kg_per_h, level_kg
):
    plant, history = load_plant(ROOT / "deploy/plant/plant.toml"), str(tmp_path / "history.sqlite")
    needs = site_rig(plant).readings
    with closing(open_store(history)) as store:
        for asset, values in RUNNING.items():
            values = dict.fromkeys(needs.get(asset, ()), 0.0) | values
            store.add([Record(plant.name, asset, "boot", 1, NOW_NS - sampled_ago_ns, values)])
    if has_saved:
        Checkpoint(
            plant=plant.name,
            plant_sha256=fingerprint(plant),
            real_clock=True,
            time_ns=NOW_NS - 5 * HOUR,
            state=plant.complete_state(),
        ).save(tmp_path)
    outlook = Outlook(plant, MadeUpPrices(plant, 0), timedelta(hours=4), None)
    begin = joining(plant, tmp_path, outlook, NOW_NS, history)
    assert (begin.at.time_ns, begin.real_clock, begin.resumed) == (NOW_NS, True, has_saved)
    assert begin.at.state.units["el1"].production_kg_per_h == production_kg_per_h
    assert begin.at.state.level_kg["tank"] == pytest.approx(level_kg)


@pytest.mark.parametrize(
    ("option", "refusal"),
    [
        ("--store=missing.sqlite", "There is no history at"),
        ("--scheduler=plant.example:50051", "Talking to plant.example needs TLS"),
    ],
)
def test_a_planner_that_cannot_join_says_why(cli, tmp_path, option, refusal):
    result = cli("serve", "planner", ROOT / "deploy/plant/plant.toml", option, timeout=60)
    assert (result.returncode, refusal in result.stderr) == (1, True), result.stderr
    assert not list(tmp_path.rglob("*.sqlite"))
