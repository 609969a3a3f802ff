"""The console of one running `up`, with credentials, as its people use it in Chromium."""

import json
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from h2twin_edge.credentials import VARIABLE
from tests.operator.browsing import Browser, ask, confirm, press
from tests.processes import Processes, eventually

PLANT = """
name = "Werk <b>Süd</b>"
timezone = "Asia/Kolkata"

[electrolyzer.el1]
curve = [[10, 0.5], [40, 2.0]]

[storage."<img src=x>"]
capacity_kg = 2000
initial_kg = 1000

[contract.pipeline]
kg_per_h = 10

[rig.stack]
model = "pem"
period_s = 2
initial = { temperature_c = 26.0 }
inputs = { pump_duty = 0.4, current_a = 45.0, inlet_temperature_c = 24.0 }
safe_inputs = { pump_duty = 1.0 }
safety.interlock.hot = { signal = "temperature_rise_k", above = 2.8 }
mpc.prediction_horizon = 12
mpc.control_horizon = 2
mpc.observer_s = 20
mpc.input.pump_duty = { low = 0.15, high = 1.0, max_move = 0.1, move_weight = 500 }
mpc.output.temperature_rise_k = { setpoint = 2.0, setpoint_range = [1.0, 4.0], tolerance = 0.05 }
"""
START = datetime(2025, 3, 3, tzinfo=UTC)
"""05:30 at the plant."""


def price_file(path, **zones):
    """Hourly from `START`, with a column for each zone."""
    rows = [",".join(["time", *(f"{zone} [EUR/MWh]" for zone in zones)])]
    for hour, prices in enumerate(zip(*zones.values(), strict=True)):
        rows.append(",".join([(START + timedelta(hours=hour)).isoformat(), *map(str, prices)]))
    path.write_text("\n".join(rows))
    return path


class Plant:
    def __init__(self, folder, processes):
        self.folder, self._processes, self.keys = folder, processes, folder / "keys"
        (folder / "plant.toml").write_text(PLANT)
        price_file(folder / "prices.csv", North=[50] * 24)
        self.issue("--operator", "olga", "--viewer", "vera")
        self.start("--from", "2025-03-03T05:30")

    def issue(self, *options):
        assert self.run("credentials", "plant.toml", "--out", "keys", *options).finish() == 0

    def run(self, *arguments, **environment):
        return self._processes.start(*arguments, **environment)

    def start(self, *options):
        options = ("--prices", "prices.csv", "--speed", 6, "--out", "out", *options)
        self.up = self._processes.serve("up", "plant.toml", *options, **{VARIABLE: str(self.keys)})
        self.url = self.up.facts["console"]

    def login(self, person):
        return self.keys / f"person-{person}" / "login.json"

    def ask(self, person, path, body=None):
        token = json.loads(self.login(person).read_text())["token"] if person else "none"
        headers = {"Authorization": f"Bearer {token}", "Origin": self.url.rstrip("/")}
        return ask(self.url + path, body, headers, ca=self.keys / "person-olga" / "ca.crt")

    def prices_ahead(self):
        """Of the plan in force, after the step that is under way."""
        return [
            price for *_, price in self.ask("vera", "api/trends?ahead=200000").json()["prices"]
        ][1:]

    def journal(self):
        lines = (self.folder / "out" / "commands.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]


@pytest.fixture(scope="module")
def plant(tmp_path_factory, program):
    program("mosquitto")
    folder = tmp_path_factory.mktemp("console")
    with Processes(folder) as processes:
        yield Plant(folder, processes)


@pytest.fixture(scope="module")
def browser(program):
    with Browser(program) as opened:
        yield opened


@pytest.fixture
def signed_in(plant, browser):
    def open_as(person, **options):
        page = browser.visit(plant.url, **options)
        page.get_by_label("login.json").set_input_files(plant.login(person))
        expect(page.locator("header")).to_contain_text(person)
        return page

    yield open_as
    browser.leave()


def test_a_viewer_on_a_tablet_sees_the_plant_in_its_own_time_and_can_press_nothing(signed_in):
    page = signed_in("vera", viewport={"width": 768, "height": 1024}, has_touch=True)
    expect(page.locator("h1")).to_have_text("Werk <b>Süd</b>")
    expect(page.locator("time")).to_have_text(re.compile(r"Mon 3 Mar 2025, 0[5-9]:.* GMT\+5:30"))
    tank = page.locator(".asset", has_text="<img src=x>")
    expect(tank.locator("[data-signal=level_kg]")).to_have_text(re.compile(r"Level[\d,.]+kgplan"))
    expect(page.locator("[data-signal=temperature_rise_k]")).to_contain_text("trips at 2.80")
    expect(page.locator("[data-tile=Price]")).to_contain_text("EUR/MWh")
    for service in ("broker", "estimator", "gateway", "historian", "planner", "scheduler", "stack"):
        expect(page.locator(f"[data-service={service}]")).to_contain_text("Online")
    grid = page.locator("#overview .chart", has_text="grid · Power")
    expect(grid.locator("path.measured")).to_have_count(1)
    expect(grid.locator("path.plan")).to_have_count(1)
    for name in ("Re-plan…", "Upload prices…", "Change set-points…"):
        expect(page.get_by_role("button", name=name)).to_be_disabled()
    expect(page.locator(".modes button:enabled")).to_have_count(0)
    assert page.locator("img, h1 b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 768


def test_the_history_of_a_chosen_range_is_what_the_database_holds(plant, signed_in):
    query = "from=2025-03-03T05:30&to=2025-03-03T05:30:20&asset=stack&signal=temperature_c"

    def points():
        curve = plant.ask("vera", f"api/trends?{query}").json()["trends"][0]["measured"]
        return curve and len(curve["points"]) == 10 and curve["points"]

    shown = eventually(points)
    with closing(sqlite3.connect(plant.folder / "out" / "history.sqlite")) as database:
        stored = database.execute(
            "SELECT time_ns / 1000000, json_extract(signals, '$.temperature_c') FROM samples "
            "WHERE asset = 'stack' ORDER BY time_ns LIMIT 10"
        ).fetchall()
    assert stored[0][0] == START.timestamp() * 1000
    assert [point[:2] for point in shown] == [pytest.approx(list(row), abs=1e-9) for row in stored]

    page = signed_in("vera")
    page.locator("[data-signal=temperature_c]").click()
    page.get_by_label("Range").select_option("")
    page.locator("#from").fill("2025-03-03T05:00")
    page.locator("#to").fill("2025-03-03T06:00")
    chart = page.locator("#history .chart", has_text="stack · Temperature °C")
    expect(chart).to_contain_text("05:10")
    expect(chart.locator("path.measured")).to_have_count(1)
    page.locator("#to").fill("2025-03-03T04:00")
    expect(page.locator("#history")).to_contain_text("must come after its start")


def test_an_operator_drives_a_rig_into_a_trip_and_out_again(plant, signed_in):
    page = signed_in("olga")
    rig, alarms = page.locator("[data-rig=stack]"), page.locator("#alarms")

    def set_point(value, outcome):
        press(rig, "Change set-points…")
        page.get_by_role("dialog").get_by_label("Temperature rise").fill(value)
        press(page, "Continue")
        expect(page.get_by_role("dialog")).to_contain_text(f"→ {value} K")
        confirm(page, "Change", outcome)

    before = len(plant.journal())
    press(rig, "Off")
    page.keyboard.press("Enter")  # on Cancel
    expect(page.get_by_role("dialog")).to_have_count(0)
    set_point("9", "Refused. temperature_rise_k must be from 1 to 4")
    set_point("4", "Done.")
    expect(alarms.locator(".alarm")).to_contain_text("Tripped by hot")
    expect(page.locator("[data-tile=Safety].alarm")).to_contain_text("Tripped")
    expect(rig.get_by_role("button", name="Automatic")).to_be_disabled()
    set_point("2", "Done.")
    press(alarms, "Acknowledge…")
    confirm(page, "Acknowledge", "The mode is off.")
    press(rig, "Manual")
    confirm(page, "Switch to manual", "The mode is manual.")
    press(rig, "Set inputs…")
    page.get_by_role("dialog").get_by_label("Pump duty").fill("0.75")
    press(page, "Continue")
    confirm(page, "Change", "pump_duty = 0.75")
    expect(rig.locator("[data-signal=pump_duty] .value")).to_have_text("0.75")
    press(rig, "Automatic")
    confirm(page, "Switch to automatic", "The mode is automatic.")
    expect(alarms.locator(".alarm")).to_have_count(0)
    expect(page.locator("#events tr", has_text="Acknowledged hot")).to_contain_text("olga")

    sent = [line for line in plant.journal()[before:] if line["result"] == "sent"]
    assert {line["sender"] for line in sent} == {"olga"}
    modes = [line["command"]["set_mode"] for line in sent if "set_mode" in line["command"]]
    assert modes == ["MODE_MANUAL", "MODE_AUTOMATIC"]


def test_an_upload_is_shown_first_then_changes_the_plan_and_survives_a_restart(plant, signed_in):
    south = [80] * 10 + [-20] * 2 + [80] * 18
    upload = price_file(plant.folder / "<i>two zones.csv", West=[1] * 30, South=south)
    page, before = signed_in("olga"), plant.prices_ahead()
    press(page, "Upload prices…")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Price file").set_input_files(upload)
    expect(dialog).to_contain_text(
        re.compile("<i>two zones.csv has 2 .*Choose one with the option")
    )
    expect(dialog.get_by_role("button", name="Use these prices")).to_be_disabled()
    page.keyboard.type("south\n")
    expect(dialog).to_contain_text("30 of 60 min, 0 without a price")
    expect(dialog).to_contain_text("−20.00 to 80.00 EUR/MWh, mean 73.33")
    expect(dialog).to_contain_text("Tue 4 Mar 2025, 11:30")
    assert plant.prices_ahead() == before
    confirm(page, "Use these prices and re-plan", "There is a new plan from 2025-03-03 06:30 IST")
    eventually(lambda: plant.prices_ahead() == south[1:])
    trends = plant.ask("vera", "api/trends?ahead=200000&asset=el1&signal=power_mw").json()
    assert [step[2] for step in trends["trends"][0]["plan"][10:12]] == pytest.approx([2.0, 2.0])
    sent, accepted = plant.journal()[-2:]
    assert (sent["sender"], accepted["result"]) == ("olga", "accepted")
    assert sent["command"]["new_prices"]["source"] == upload.name

    plant.up.process.terminate()
    assert plant.up.finish() == 0
    upload.unlink()
    (plant.folder / "out" / "up.json").write_text(_without_plan(plant.folder / "out" / "up.json"))
    plant.start()
    eventually(lambda: plant.prices_ahead() == south[1:])


def _without_plan(checkpoint):
    """So that the next start has to plan from the stored prices."""
    return json.dumps(json.loads(checkpoint.read_text()) | {"dispatch": None})


def test_the_command_line_replaces_prices_and_a_person_plans_again(plant, signed_in):
    price_file(plant.folder / "short.csv", North=[7, 8, 9, 10])
    olga = {VARIABLE: str(plant.login("olga").parent)}
    server = ("--server", plant.up.facts["gateway"])
    command = plant.run("command", "prices", "short.csv", "--replace", "--json", *server, **olga)
    assert (command.greeting()["sender"], command.finish()) == ("olga", 0)
    eventually(lambda: plant.prices_ahead() == [8, 9, 10])

    page = signed_in("olga")
    expect(page.locator("#alarms .warning")).to_contain_text("prices end at 2025-03-03 09:30 IST")
    issue = plant.ask("vera", "api/state").json()["plan"]["issue"]
    press(page, "Re-plan…")
    confirm(page, "Re-plan", "to 2025-03-05 06:30 IST (optimal)")  # 48 h, the rest on a forecast
    eventually(lambda: plant.ask("vera", "api/state").json()["plan"]["issue"] > issue)
    assert plant.journal()[-2]["command"] == {"plan_again": {}}


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"start_time": "2020-01-01T00:00:00Z"}, 200, "ends at 2020-01-01"),
        ({"start_time": "2025-04-01T00:00:00Z", "replace": True}, 200, "Extend the prices instead"),
        ({"prices_per_mwh": ["NaN"]}, 400, "not one price"),
        ({"prices_per_mwh": ["Infinity"]}, 400, "Check the unit"),
        ({"prices_per_mwh": [1] * 120_001}, 400, "shorter period"),
        ({"step": "0s"}, 400, "whole seconds"),
        ({"start_time": "9999-01-01T00:00:00Z"}, 400, "between 1970 and 2200"),
    ],
)
def test_prices_that_cannot_be_used_are_refused_and_recorded(plant, change, status, words):
    before = plant.prices_ahead()
    prices = {"start_time": "2025-03-03T00:00:00Z", "step": "3600s", "prices_per_mwh": [1, 2, 3]}
    reply = plant.ask("olga", "api/prices", prices | change)
    assert (reply.status, reply.json().get("accepted", False)) == (status, False)
    assert words in reply.data.decode()
    assert (plant.journal()[-1]["result"], plant.journal()[-1]["sender"]) == ("refused", "olga")
    assert plant.prices_ahead() == before


def test_only_an_operator_commands_and_a_stranger_sees_nothing(plant):
    prices = {"start_time": "2025-03-03T00:00:00Z", "step": "3600s", "prices_per_mwh": [1] * 9000}
    orders = {"command": {"rig": "site", "command": {"set_mode": "MODE_OFF"}}, "replan": {}}
    for path, body in (orders | {"prices": prices}).items():
        assert plant.ask(None, f"api/{path}", body).status == 401
        assert plant.ask("vera", f"api/{path}", body).status == 403
        last = plant.journal()[-1]
        assert (last["sender"], last["result"]) == ("vera", "refused")
    assert plant.ask("vera", "api/price-file", {}).status == 403
    for path in ("state", "trends", "events", "costs"):
        assert plant.ask(None, f"api/{path}").status == 401
    assert b"Werk" not in plant.ask(None, "").data


def test_another_site_is_refused_even_with_an_operators_token(plant):
    token = json.loads(plant.login("olga").read_text())["token"]
    ca, port = plant.keys / "person-olga" / "ca.crt", plant.url.rpartition(":")[2].rstrip("/")
    rebound = {"Origin": f"https://other.example:{port}", "Host": f"other.example:{port}"}
    for headers in ({"Origin": "https://other.example"}, rebound):
        signed = headers | {"Authorization": f"Bearer {token}"}
        assert ask(f"{plant.url}api/replan", {}, signed, ca=ca).status == 403


def test_a_page_that_is_cut_off_says_so_and_recovers(signed_in):
    page = signed_in("olga")
    replan = page.get_by_role("button", name="Re-plan…")
    expect(replan).to_be_enabled()
    page.context.set_offline(True)
    expect(page.locator("#alarms")).to_contain_text("lost its link")
    expect(page.locator("[data-tile=Safety]")).to_contain_text("Unknown")
    expect(page.locator(".signal .value").first).to_have_css("text-decoration-line", "line-through")
    expect(replan).to_be_disabled()
    page.context.set_offline(False)
    expect(replan).to_be_enabled()
    expect(page.locator("#alarms")).not_to_contain_text("lost its link")


def test_a_revoked_person_is_signed_out(plant, signed_in):
    page = signed_in("vera")
    plant.issue("--revoke", "vera", "--viewer", "vera")
    expect(page.get_by_role("dialog")).to_contain_text("revoked")
    expect(page.locator("main")).to_be_hidden()
