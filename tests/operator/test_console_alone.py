"""`serve console` without credentials, on a real broker. The test speaks for the edge."""

import socket
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from h2twin.v1.edge_pb2 import Schedule
from h2twin.v1.historian_pb2 import Sample, Telemetry
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.clock import HOUR, MINUTE, duration, stamp
from h2twin_services.console.signals import naming
from tests.operator.browsing import Browser, ask, confirm, press
from tests.processes import Processes, eventually

PLANT = 'name = "p"\ntimezone = "Europe/Berlin"\n[electrolyzer.el1]\ncurve = [[4, 0.2], [20, 1]]\n'
MARKUP = "<img src=x onerror=alert(1)>"
COLOURED = """() => [...document.querySelectorAll("body *")].filter((node) =>
  ["color", "backgroundColor", "borderTopColor", "fill", "stroke"].some((property) =>
    new Set(getComputedStyle(node)[property].match(/\\d+/g)?.slice(0, 3)).size > 1)).length"""


@pytest.fixture(scope="module")
def served(tmp_path_factory, program):
    """Gateway and historian are at a port that is held here, and where nothing listens."""
    folder = tmp_path_factory.mktemp("alone")
    (folder / "plant.toml").write_text(PLANT)
    with Processes(folder) as processes, socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        nobody = f"127.0.0.1:{held.getsockname()[1]}"
        broker = processes.broker(str(Path(program("mosquitto")).parent))
        options = ("--broker", broker.address, "--gateway", nobody, "--historian", nobody)
        console = processes.serve("serve", "console", "plant.toml", *options, "--port", 0)
        url, bus = console.facts["address"], processes.listener(broker.address)
        yield SimpleNamespace(url=url, own={"Origin": url.rstrip("/")}, bus=bus, options=options)
        assert "Traceback" not in console.stderr


@pytest.fixture(scope="module")
def browser(program):
    with Browser(program) as opened:
        yield opened


def report(served, name, **facts):
    facts = {"presence": "PRESENCE_ONLINE", "boot_id": "b", "counts": {"n": 1}} | facts
    topic = topics.of_plant_service("p", name) if name != "site" else "h2twin/v1/p/site/status"
    served.bus.publish(topic, Status(**facts))


def measure(served, asset, age_ns=0, **values):
    sample = Sample(sequence=1, time=stamp(time.time_ns() - age_ns), values=values)
    served.bus.publish(topics.of_asset("p", asset, "telemetry"), Telemetry(samples=[sample]))


def test_the_page_is_grey_until_something_is_wrong_and_old_data_looks_old(served, browser):
    for service in ("gateway", "historian", "planner"):
        report(served, service)
    report(served, "site", mode="MODE_AUTOMATIC")
    schedule = Schedule(
        status="PLAN_STATUS_OPTIMAL",
        start_time=stamp(time.time_ns() - HOUR),
        step=duration(3 * HOUR),
        prices_per_mwh=[42.5],
        columns=[{"name": f"{asset}.power_mw", "values": [1.0]} for asset in ("grid", "el1")],
    )
    served.bus.publish(topics.of_plant("p", "schedule"), schedule)
    page = browser.visit(served.url)
    unit, alarms = page.locator("[data-asset=el1]"), page.locator("#alarms")
    expect(unit).to_contain_text("awaiting its first sample")
    expect(alarms).to_have_text("No alarms")
    measure(served, "el1", 30 * MINUTE, power_mw=0.5)
    for minutes in (12, 1):
        measure(served, "grid", minutes * MINUTE, power_mw=0.5)
    expect(alarms).to_contain_text("Stale readings of el1: no new sample.")
    expect(unit.locator(".value")).to_have_css("text-decoration-line", "line-through")
    expect(page.locator("[data-tile=Plan]")).to_contain_text("Off plan")
    # The historian is away, and the plan in force is drawn all the same.
    expect(page.locator("#overview")).to_contain_text("No historian answers")
    expect(page.locator("#overview path.price")).to_have_count(1)

    measure(served, "el1", power_mw=0.98, steam_t_per_h=12.5, nan_kg=float("nan"), **{MARKUP: 1})
    measure(served, "grid", power_mw=0.98)
    expect(alarms).to_have_text("No alarms")
    expect(page.locator("[data-tile=Plan]")).to_contain_text("On plan")
    unit.get_by_role("button", name="more").click()
    expect(unit.locator(".signal")).to_have_text(
        ["Power0.98MWplan 1.00", f"{MARKUP}1", "Steam12.5t/h"]
    )
    historian_notices = page.locator(".notice").count()
    assert page.evaluate(COLOURED) == historian_notices

    trip = {"name": "hot", "cause": MARKUP, "active": True, "time": stamp(time.time_ns())}
    report(served, "site", mode="MODE_TRIPPED", trips=[trip], safe_state_cause="tripped")
    expect(alarms).to_contain_text(f"{MARKUP}. The cause lasts.")
    expect(alarms.get_by_role("button")).to_have_count(0)
    assert page.evaluate(COLOURED) > historian_notices
    report(served, "site", presence="PRESENCE_LOST", counts={})
    expect(alarms).to_contain_text("Its edge is lost.")
    expect(alarms).to_contain_text("Tripped by hot")
    expect(unit).to_contain_text("Stale since")
    assert page.locator("img").count() == 0
    browser.leave()


def test_each_model_version_shows_its_evidence_and_only_its_own_actions(served, browser):
    noon = stamp(1_751_364_000 * 10**9)  # of 1 July 2025, in Berlin
    adopted = {
        "number": 1,
        "state": "MODEL_STATE_ADOPTED",
        "law_state": "LAW_STATE_FAILED",
        "law_failure": MARKUP,
        "records": [{"action": "MODEL_ACTION_APPROVE_MODEL", "sender": "@automatic", "time": noon}],
        "actions": ["MODEL_ACTION_ROLL_BACK", 99],
    }
    proposed = {
        "number": 3,
        "asset": MARKUP,
        "cause": MARKUP,
        "state": "MODEL_STATE_PROPOSED",
        "changes": [{"name": "cooling_factor", "unit": "1", "before": 1, "after": 0.75}],
        "errors": [
            {"signal": "cell_voltage_v", "unit": "V", "before": 0.04, "after": 0.002},
            {"signal": "temperature_c", "unit": "K", "before": float("inf"), "after": 0.5},
        ],
        "actions": ["MODEL_ACTION_APPROVE_MODEL", "MODEL_ACTION_REJECT_MODEL"],
    }
    versions = [adopted, {"number": 2, "state": "MODEL_STATE_REJECTED"}, proposed]
    report(served, "planner", model_version=1, model_versions=versions)
    page = browser.visit(served.url)
    third, second, first = (page.locator(".version").nth(place) for place in range(3))
    expect(page.locator("#decisions p")).to_have_text(
        [f"{MARKUP} · Model version 3 awaits approval."]
    )
    expect(third.locator("tr:has(td)")).to_have_text(
        [
            "Cooling factor 1.0000.7500−25 %",
            "Cell voltage V0.040000.002000−95 %",
            "Temperature K–0.5000",
        ]
    )
    expect(third.get_by_role("button")).to_have_text(["Approve model…", "Reject model…"])
    expect(second.get_by_role("button")).to_have_text(["more ▾"])
    expect(first.locator(".actions button")).to_have_text(["Roll back model…"])
    expect(first.locator(".warning")).to_contain_text(f"the earlier law stays. {MARKUP}")
    expect(first.locator(".record")).to_have_text("Tue 1 Jul 12:00 · Model approved automatically")

    # A newer proposal takes its place on the page while the question is open.
    press(third, "Reject model…")
    report(served, "planner", model_version=1, model_versions=[adopted, proposed | {"number": 4}])
    expect(third).to_contain_text("Version 4")
    with page.expect_request(lambda request: request.method == "POST") as sent:
        confirm(page, "Reject model", "No gateway answers")
    assert sent.value.post_data_json == {"version": 3, "action": "MODEL_ACTION_REJECT_MODEL"}

    report(served, "planner", presence="PRESENCE_LOST", counts={})
    expect(page.locator("#models")).to_contain_text("The planner is not online")
    expect(page.locator("#models .actions button:disabled")).to_have_count(3)
    assert page.locator("img").count() == 0
    browser.leave()


def test_a_unit_with_phases_is_charted_and_its_trip_leaves_the_rig_in_control(served, browser):
    trip = {"name": "hot", "cause": "too hot", "unit": "el1", "time": stamp(time.time_ns())}
    report(served, "site", mode="MODE_AUTOMATIC", trips=[trip])
    schedule = Schedule(
        start_time=stamp(time.time_ns() - HOUR),
        step=duration(3 * HOUR),
        prices_per_mwh=[42.5],
        columns=[{"name": "el1.phase", "values": [3]}, {"name": "el1.power_mw", "values": [1]}],
    )
    served.bus.publish(topics.of_plant("p", "schedule"), schedule)
    measure(served, "el1", phase=2, power_mw=0.5)
    page = browser.visit(served.url)
    unit = page.locator("[data-asset=el1]")
    expect(unit.locator("[data-signal=phase]")).to_have_text("Phasesoakplan dispatch")
    expect(page.locator("#overview")).to_contain_text("el1 · Power")
    expect(unit.locator(".tag.alarm")).to_have_text("Tripped")
    expect(page.get_by_role("button", name="Manual")).to_be_enabled()
    press(page, "Acknowledge…")
    expect(page.get_by_role("dialog")).to_contain_text("el1 follows the plan again at once")
    browser.leave()


def test_time_ticks_stay_round_across_the_end_of_summer_time(served, browser):
    page = browser.visit(served.url)
    expect(page.locator("h1")).to_have_text("p")
    labels = page.evaluate(
        """async () => {
          const { charts } = await import("./chart.js");
          const start = Date.UTC(2025, 9, 25, 22), end = start + 25 * 3600e3;
          const drawn = charts([{ lines: [] }], { start, end, width: 408, height: 99 });
          const texts = [...drawn.querySelectorAll("text")];
          return texts.map((t) => [t.textContent, +t.getAttribute("x")]);
        }"""
    )
    # 350 pixels for a day of 25 hours, of which seven have passed at 06:00.
    assert labels[:4] == [["Sun 26 Oct", 50], ["06:00", 148], ["12:00", 232], ["18:00", 316]]
    browser.leave()


@contextmanager
def other_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def test_a_page_of_another_site_can_neither_command_nor_frame_it(served, browser):
    def refused():
        services = ask(f"{served.url}api/state").json()["services"]
        return next(s for s in services if s["name"] == "console")["counts"]["requests_refused"]

    page = browser.chromium.new_page()
    with other_site() as url:
        page.goto(url)
    target, before = f"{served.url}api/replan", refused()
    page.evaluate("(url) => fetch(url, {method: 'POST', mode: 'no-cors'}).catch(() => 0)", target)
    eventually(lambda: refused() > before)
    with page.expect_console_message(lambda line: "frame-ancestors" in line.text):
        page.set_content(f'<iframe src="{served.url}"></iframe>')
    page.set_content(f'<form method="post" action="{target}"><button>go</button></form>')
    with page.expect_response(target) as posted:
        page.get_by_role("button").click()
    assert posted.value.status == 403
    browser.leave()


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://other.example", "Host": "other.example"},
        {"Origin": "http://127.0.0.1.other.example", "Host": "127.0.0.1.other.example"},
        {"Origin": "http://[", "Host": "["},
    ],
)
def test_a_command_needs_the_consoles_own_name_and_origin(served, headers):
    assert ask(f"{served.url}api/replan", {}, headers).status == 403
    reaches = ask(f"{served.url}api/replan", {}, served.own)
    assert (reaches.status, reaches.json()["error"][:18]) == (503, "No gateway answers")


def test_a_rebound_name_reads_nothing(served):
    for path in ("", "api/state"):
        assert ask(served.url + path, headers={"Host": "other.example"}).status == 403
        assert ask(served.url + path, headers={"Host": "localhost:9000"}).status == 200


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("command", b"\xff{", 400),
        ("command", b"[1]", 400),
        ("command", {"command": {"set_mode": "MODE_FAST"}}, 400),
        ("command", b" " * 2**16 + b"{}", 413),
        ("model", {"version": 1, "action": "MODEL_ACTION_GUESS"}, 400),
        ("model", b" " * 2**16 + b"{}", 413),
        ("price-file", iter([b"1" * 2**20] * 33), 413),
        ("trends?back=-1", None, 400),
        ("trends?from=yesterday&to=today", None, 400),
        ("trends?asset=el1", None, 400),
        ("trends?asset=el2&signal=power_mw", None, 404),
        ("events?back=60", None, 503),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_gets_one_sentence(served, path, body, status):
    reply = ask(f"{served.url}api/{path}", body, served.own)
    assert (reply.status, list(reply.json())) == (status, ["error"])


def test_a_file_that_holds_no_prices_is_refused_under_its_own_name(served):
    reply = ask(f"{served.url}api/price-file?name=notes.txt", b"Dear Olga,\n", served.own).json()
    assert list(reply) == ["refusal"]
    assert "notes.txt" in reply["refusal"]


def test_beyond_loopback_it_needs_credentials(served, cli, tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    result = cli("serve", "console", "plant.toml", *served.options, "--host", "0.0.0.0")
    assert result.returncode != 0
    assert "needs TLS and credentials" in result.stderr


@pytest.mark.parametrize(
    ("signal", "label", "unit"),
    [
        ("production_kg_per_h", "Production", "kg/h"),
        ("since_cold_start_h", "Since cold start", "h"),
        ("heat_j_per_kg_k", "Heat", "J/(kg K)"),
        ("co2_t", "CO₂", "t"),
        ("state_of_charge", "State of charge", ""),
    ],
)
def test_a_signal_is_shown_in_words_with_the_unit_that_its_name_ends_in(signal, label, unit):
    assert naming(signal, {})[:2] == (label, unit)
