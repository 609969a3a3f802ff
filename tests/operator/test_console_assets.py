"""What the console and the terminal show of kinds that neither names."""

import time
from pathlib import Path

import pytest

from h2twin.plant import load_plant
from h2twin_edge.clock import HOUR
from h2twin_services.cli.up import asset_status
from h2twin_services.console.board import Picture, PlannedStep, Reading
from h2twin_services.console.equipment import Equipment

EXAMPLES = Path(__file__).parents[2] / "examples"
MORE = """
[bus.warm]
carrier = "heat"
[converter.pump]
takes = { power_mw = 1.0 }
gives = { warm_mw = 3.0 }
available = { default = 1, when = [{ days = "sun", value = 0.5 }] }
[storage.buffer]
bus = "warm"
capacity_mwh = 8.0
initial_mwh = 2.0
[contract.homes]
bus = "warm"
mw = { default = 1, when = [{ hours = "6-9", value = 2 }] }
"""
READINGS = {
    "pump": {"load": 0.42, "running": 1.0, "starts": 7.0},
    "buffer": {"level_mwh": 2.5, "fill_mw": 0.3},
    "homes": {"delivery_mw": 0.98, "delivered_mwh": 40.0},
    "liquid": {"level_kg": 310.0, "liquefied_kg_per_h": 20.0},
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "own_asset.py").write_bytes((EXAMPLES / "own_asset.py").read_bytes())
    (folder / "plant.toml").write_text((EXAMPLES / "own-asset.toml").read_text() + MORE)
    return load_plant(folder / "plant.toml")


def test_the_console_compares_flows_and_levels_with_the_plan_but_not_counts_or_limits(site):
    now_ns = time.time_ns()
    planned = {"pump.load": 0.4, "pump.starts": 1, "pump.available": 0.5, "buffer.level_mwh": 3}
    planned |= {"homes.delivery_mw": 1, "homes.mw": 1, "liquid.level_kg": 320}
    picture = Picture(
        telemetry={name: Reading(now_ns, values, {}) for name, values in READINGS.items()},
        steps=(PlannedStep(now_ns - HOUR, now_ns + HOUR, 50.0, planned),),
    )
    (rig,) = Equipment(site).shown(picture)
    compared = {
        (asset["kind"], row["label"], row["unit"]): (row["plan"], row["is_level"], row["span"])
        for asset in rig["assets"]
        for row in asset["signals"]
        if "plan" in row
    }
    assert compared == {
        ("converter", "Load", ""): (0.4, False, (0, 1)),
        ("storage", "Level", "MWh"): (3, True, (0, 8)),
        ("contract", "Delivery", "MW"): (1, False, None),
        ("cryostore", "Level", "kg"): (320, True, (0, 600)),
    }
    assert {each["name"]: each["available"] for each in rig["assets"] if each["available"]} == {
        "pump": 0.5
    }


def test_the_terminal_gives_each_asset_s_level_or_rate_in_its_unit(site):
    shown = [asset_status(site.assets[name].signals(), read) for name, read in READINGS.items()]
    assert shown == ["42%", "2.50 MWh", "0.98 MW", "310 kg"]
    assert asset_status(site.assets["pump"].signals(), {"load": 0.0, "running": 0.0}) == "off"
