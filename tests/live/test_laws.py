"""The examples' laws in the loop: synthesised, sent over the bus, and run by the edge."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from h2twin.plant import load_plant
from tests.edge.pem import EXAMPLES, READY, pem_law


def run(cli, plant, rig, *options):
    result = cli("run", plant, "--json", *options)
    assert result.returncode == 0, result.stderr
    figures = json.loads(result.stdout)
    assert figures["samples_stored"] == figures["samples_sent"]
    rows = list(csv.DictReader(Path(figures[f"log_of_{rig}"]).read_text().splitlines()[1:]))
    return figures, {name: np.array([float(r[name] or "nan") for r in rows]) for name in rows[0]}


def test_the_pod_is_filled_under_its_temperature_limit(cli):
    figures, log = run(cli, EXAMPLES / "hydride-pod.toml", "pod")
    assert log["true_bed_temperature_k"].max() < 333
    assert log["true_state_of_charge"][-1] > 0.95
    assert figures["control"]["pod"]["fallbacks"] == 0


def test_the_fuel_cell_holds_its_voltage(cli):
    _, log = run(cli, path := EXAMPLES / "fuel-cell.toml", "stack", "--duration", 159)
    wanted_v = load_plant(path).rig["stack"].mpc.output["cell_voltage_v"].setpoint
    assert log["current_a"][-1] == pytest.approx(100, abs=1)
    assert log["cell_voltage_v"][-20:].mean() == pytest.approx(wanted_v, abs=0.002)


def test_the_turbine_carries_a_load_step(cli):
    _, log = run(cli, EXAMPLES / "gas-turbine.toml", "turbine", "--duration", 110)
    assert np.abs(log["true_speed_pu"] - 1).max() < 0.02
    assert log["true_speed_pu"][-10:].mean() == pytest.approx(1, abs=0.002)


def test_a_ready_law_holds_the_pem_rig_repeats_bit_for_bit_and_is_reported(cli, tmp_path, page):
    (tmp_path / "plant.toml").write_text(READY, "utf-8")
    (tmp_path / "law.json").write_text(pem_law().to_json())
    figures, log = run(cli, "plant.toml", "stack", "--duration", 690)
    assert figures["control"]["stack"]["law_sha256"] == pem_law().checksum
    assert log["current_a"][-1] == pytest.approx(60, abs=1)
    assert log["temperature_rise_k"][-50:].mean() == pytest.approx(2, abs=0.05)
    first = Path(figures["log_of_stack"]).read_bytes()
    run(cli, "plant.toml", "stack", "--duration", 690)
    assert Path(figures["log_of_stack"]).read_bytes() == first
    page.goto(Path(figures["report"]).as_uri())
    page.wait_for_selector(".legendtext")
    for words in ("set-point", "limit 5", "region of the law", "fell back"):
        assert words in page.text_content("main, body")


def test_a_ready_law_of_another_rig_is_refused_before_anything_starts(cli, tmp_path):
    (tmp_path / "plant.toml").write_text(READY, "utf-8")
    (tmp_path / "law.json").write_text(pem_law(rig="other").to_json())
    for command in ("run", "up"):
        result = cli(command, "plant.toml")
        assert result.stderr == "h2twin: law.json: The law is for the rig 'other', not 'stack'.\n"
    assert not (tmp_path / "out").exists()


def test_up_keeps_its_law_across_a_restart(cli, tmp_path):
    def up(*options):
        result = cli("up", EXAMPLES / "hydride-pod.toml", "--speed", 1e6, "--out", "up", *options)
        assert result.returncode == 0, result.stderr
        return result.stderr

    assert "Synthesising" in up("--from", "2025-01-01", "--to", "2025-01-01T00:02")
    assert "Synthesising" not in up("--to", "2025-01-01T00:10")
    state = json.loads((tmp_path / "up/up.json").read_text())["state"]
    assert state["rigs"]["pod"]["state_of_charge"] > 0.95
