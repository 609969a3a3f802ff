"""A stack ages under a real `up`, and its people take each step of learning in Chromium."""

import json
import re

import pytest
from playwright.sync_api import expect

from h2twin.control.law import load_law
from h2twin_edge.credentials import VARIABLE
from tests.operator.browsing import Browser, ask, confirm, press

PLANT = """
name = "depot"
timezone = "UTC"
learning.window_h = 1
sale.buyer.price_per_kg = 50

[electrolyzer."<i>el"]
initial = { production_kg_per_h = 15.0, on_h = 5 }

[electrolyzer."<i>el".stack]
model = "pem-megawatt"
operating_point = { temperature_c = 64.0, inlet_temperature_c = 56.0 }
simulation.ramps_h.degradation_v = [[0.1, 0.0], [0.2, 0.1]]
mpc.prediction_horizon = 12
mpc.input.pump_duty = { low = 0.13, high = 1.0, max_move = 0.3, move_weight = 200 }
mpc.output.temperature_c = { setpoint = 64.0, tolerance = 0.25 }
mpc.disturbance.current_a = { low = 0.0, high = 2000.0 }
mpc.validation.runs = 1
"""


def test_an_operator_approves_a_model_and_its_law_and_rolls_each_back(processes, program, tmp_path):
    def law_on(version):
        (path,) = (tmp_path / "out/laws").glob(f"*.law-{version}.json")
        return f"law {load_law(path).checksum[:8]} of <i>el · model version {version}"

    def login(person):
        return tmp_path / "keys" / f"person-{person}" / "login.json"

    def signed_in(person, **options):
        page = browser.visit(url, **options)
        page.get_by_label("login.json").set_input_files(login(person))
        return page

    program("mosquitto")
    (tmp_path / "plant.toml").write_text(PLANT)
    people = ("--operator", "olga", "--viewer", "vera")
    assert processes.start("credentials", "plant.toml", "--out", "keys", *people).finish() == 0
    options = ("--out", "out", "--from", "2025-01-01", "--horizon", 3, "--speed", 1500)
    up = processes.serve("up", "plant.toml", *options, **{VARIABLE: str(tmp_path / "keys")})
    url, browser = up.facts["console"], processes.enter_context(Browser(program))

    page = signed_in("vera")
    expect(page.get_by_role("button", name="Approve model…")).to_be_disabled()
    token = json.loads(login("vera").read_text())["token"]
    headers = {"Authorization": f"Bearer {token}", "Origin": url.rstrip("/")}
    decision = {"version": 1, "action": "MODEL_ACTION_APPROVE_MODEL"}
    ca = login("vera").with_name("ca.crt")
    assert ask(f"{url}api/model", decision, headers, ca=ca).status == 403
    browser.leave()

    page = signed_in("olga", viewport={"width": 768, "height": 1024}, has_touch=True)
    waiting, version = page.locator("#decisions"), page.locator("[data-version='1']")
    plan, site = page.locator("#plan-heading"), page.locator("[data-rig=site]")
    expect(waiting).to_contain_text("<i>el · Model version 1 awaits approval.")
    expect(plan).to_contain_text("model version 0")
    expect(site).to_contain_text(law_on(0))
    expect(site.locator("[data-signal=temperature_c]")).to_contain_text("set-point 64.0")
    expect(site.locator("[data-signal=pump_duty]")).to_be_visible()
    expect(site.locator(".actions button")).to_have_count(0)  # a first law, of a fixed set-point
    press(waiting, "Review")
    expect(version).to_be_in_viewport()
    _, before, after, _ = version.locator("tr", has_text="Degradation").locator("td").all()
    assert float(before.inner_text()) == 0
    assert float(after.inner_text()) == pytest.approx(0.1, abs=0.005)

    press(version, "Approve model…")
    confirm(page, "Approve model", "Done. Model version 1 is in force.")
    expect(waiting).to_contain_text("The law for model version 1 awaits approval.")
    expect(plan).to_contain_text("model version 1")
    expect(site).to_contain_text(law_on(0))
    press(version, "Approve law…")
    confirm(page, "Approve law", "Done.")
    expect(site).to_contain_text(law_on(1))
    expect(version).to_contain_text("runs on the edge")
    expect(waiting).to_be_empty()

    press(version, "Roll back model…")
    confirm(page, "Roll back model", "Done. Model version 1 is rolled back")
    expect(plan).to_contain_text("model version 0")
    expect(site).to_contain_text(law_on(0))
    press(version, "more ▾")
    done = ("Model approved", "Law approved", "Rolled back")
    expect(version.locator(".record")).to_have_text([re.compile(f"{d} by olga$") for d in done])

    # The edge's own roll-back brings the law that it ran before, and leaves the model alone.
    press(site, "Roll back law…")
    confirm(page, "Roll back", "Done.")
    expect(site).to_contain_text(law_on(1))
    expect(site.get_by_role("button", name="Roll back law…")).to_have_count(0)
    expect(page.locator("#models h2")).to_contain_text("version 0 is in force")
    assert page.locator("i").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 768
    browser.leave()
