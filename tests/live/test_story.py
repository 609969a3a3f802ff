"""The demo's plant over a real broker. Every claim is checked against the stored samples."""

import json
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from h2twin.control.law import load_law
from h2twin.examples import AGEING_DEPOT
from h2twin.plant import parse_plant
from h2twin_edge.clock import HOUR
from h2twin_services.historian.location import open_store

DRIFTING = AGEING_DEPOT.read_text().replace("[[20, ", "[[3, ").replace("[32, ", "[6, ")
STEADY = DRIFTING.replace("ramps_h.", "# ")
# Full load before and after the drift; later a stop, a cold start, and part loads.
PRICES = [20] * 3 + [60] * 3 + [20] * 6 + [50, 56, 300, 300, 300, 300, 20, 20, 52, 58, 54, 20]
PLANT = parse_plant(DRIFTING)


def run(cli, folder, text):
    (folder / "plant.toml").write_text(text)
    rows = [f"2025-05-09T{hour:02}:00+02:00,{price}" for hour, price in enumerate(PRICES)]
    (folder / "prices.csv").write_text("\n".join(["time,price EUR/MWh", *rows]))
    result = cli("run", "plant.toml", "--prices", "prices.csv", "--out", "out", "--json")
    assert result.returncode == 0, result.stderr
    figures, always = json.loads(result.stdout), (0, 2**62)
    with closing(open_store(figures["history"], read_only=True)) as store:
        read = {}
        for asset in ("el1", "tank", "pipeline", "trailers"):
            rows = [record.values for record in store.between(PLANT.name, asset, *always)]
            read[asset] = {n: np.array([row.get(n, np.nan) for row in rows]) for n in rows[-1]}
        steps, events = store.plan(PLANT.name, *always), store.events(PLANT.name, *always)
    assert len(read["el1"]["energy_mwh"]) == 24 * 60 + 1
    return SimpleNamespace(
        figures=figures,
        read=read,
        steps=steps,
        planned_mwh=np.array([step.values["el1.power_mw"] for step in steps]),
        actual_mwh=np.diff(read["el1"]["energy_mwh"][::60]),
        made_kg=np.diff(read["el1"]["produced_kg"][::60]),
        hours_of=lambda kind: [
            (event.time_ns - steps[0].start_ns) / HOUR for event in events if event.kind == kind
        ],
    )


def assert_no_limit_is_broken(seen):
    stack = seen.read["el1"]
    assert 64 < stack["true_highest_temperature_c"][-1] < 68
    assert stack["pump_duty"].min() >= 0.13
    assert 40 - 1 < seen.read["tank"]["level_kg"].min() < seen.read["tank"]["level_kg"].max() < 801
    assert stack["vented_kg"][-1] < 0.01
    assert seen.read["pipeline"]["delivered_kg"][-1] == pytest.approx(24 * 22, rel=0.002)
    assert seen.read["trailers"]["delivered_kg"][-1] == pytest.approx(450, rel=0.002)
    assert not seen.hours_of("trip")
    assert seen.hours_of("safe_state") in ([], [24])
    assert seen.figures["control"]["el1"]["fallbacks"] == 0
    assert seen.figures["learning"]["breaches"] == []


def test_an_ageing_stack_is_refitted_planned_again_and_given_a_new_law(cli, tmp_path, page):
    seen = run(cli, tmp_path, DRIFTING)
    stack, planned, actual = seen.read["el1"], seen.planned_mwh, seen.actual_mwh

    # Hours 1 and 8 are at full load, before and after the drift.
    assert seen.made_kg[8] == pytest.approx(seen.made_kg[1], rel=0.002)
    assert actual[8] / actual[1] == pytest.approx(1.08, abs=0.005)
    assert stack["true_cooling_factor"][[0, -1]] == pytest.approx([1, 0.75])

    first_law_h, swap_h = seen.hours_of("law_swapped")
    versions = [step.origin.get("model_version", 0) for step in seen.steps]
    renewed = versions.index(1)
    assert first_law_h == 0 < 6 < swap_h < renewed <= 14
    assert versions == [0] * renewed + [1] * (24 - renewed)

    before = actual[6:renewed].sum() / planned[6:renewed].sum() - 1
    after = actual[renewed:].sum() / planned[renewed:].sum() - 1
    assert before > 0.07
    assert abs(after) < 0.01
    # On the same hours, the plant file's curve would have been far off.
    made = seen.made_kg[renewed:]
    old_mwh = np.interp(made, *np.transpose(PLANT.electrolyzer["el1"].curve), left=0).sum()
    assert actual[renewed:].sum() / old_mwh > 1.05
    assert stack["cold_starts"][-1] > stack["cold_starts"][60 * renewed]
    assert_no_limit_is_broken(seen)

    law = load_law(seen.figures["law_of_el1"])
    twin = law.source["rig"]
    assert twin["initial"]["degradation_v"] == pytest.approx(
        stack["true_degradation_v"][-1], abs=0.005
    )
    assert twin["parameters"]["cooling_factor"] == pytest.approx(0.75, abs=0.02)
    assert stack["true_temperature_c"][-30:] == pytest.approx(64, abs=0.25)
    assert any(law.checksum[:12] in event["message"] for event in seen.figures["events"])

    told = seen.figures["learning"]
    assert told["energy_error_after"] == pytest.approx(after, abs=1e-6)
    assert told["energy_error_before"] == pytest.approx(before, abs=0.005)
    page.goto((tmp_path / "out/report.html").as_uri())
    page.wait_for_selector("text=version 1: law swapped")
    assert f"{100 * told['energy_error_before']:+.1f} %" in page.inner_text(".tiles >> nth=0")
    assert page.locator(".warning").count() == 0


def test_with_no_drift_nothing_is_refitted(cli, tmp_path):
    seen = run(cli, tmp_path, STEADY)
    assert seen.hours_of("law_swapped") == [0]
    assert not seen.hours_of("model_drift")
    assert {step.origin.get("model_version", 0) for step in seen.steps} == {0}
    assert seen.actual_mwh.sum() == pytest.approx(seen.planned_mwh.sum(), rel=0.01)
    assert seen.figures["learning"]["versions"] == []
    assert_no_limit_is_broken(seen)
