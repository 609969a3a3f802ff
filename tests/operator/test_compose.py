"""The plant of the compose file, running: with TLS, Mosquitto and InfluxDB, but no containers."""

import json
import os
import re
import shlex
import ssl
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import urllib3
from prometheus_client.parser import text_string_to_metric_families

from h2twin import InputError, Prices
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, PRESENCE_ONLINE
from h2twin_edge.address import LOOPBACK
from h2twin_edge.credentials import VARIABLE, Credentials
from h2twin_services.client import PORTS, Client
from h2twin_services.runtime.new_prices import as_message
from tests.operator.composed import DATABASE, ROOT, TOOLS, Composed, Contained, run, services
from tests.operator.servers import LocalInflux, free_port
from tests.processes import eventually

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture(scope="module")
def plant(program, tmp_path_factory):
    path = f"{Path(program('mosquitto')).parent}:{os.defpath}"
    with (
        closing(LocalInflux(program("influxd"), tmp_path_factory.mktemp("influx"))) as influx,
        Composed(tmp_path_factory.mktemp("compose"), influx, path) as composed,
    ):
        composed.up()
        composed.admin = Credentials(composed.secrets / "keys/person-admin")
        yield composed


@pytest.fixture
def client(plant, monkeypatch):
    monkeypatch.setenv(VARIABLE, str(plant.admin.folder))
    return Client(**{name: f"{LOOPBACK}:{plant.port(name, at)}" for name, at in PORTS.items()})


def get(plant, service, port, path, token="", name=None):
    """Under the name that it has in the compose network."""
    trust = {"ca_certs": str(plant.admin.folder / "ca.crt"), "server_hostname": name or service}
    with urllib3.HTTPSConnectionPool(LOOPBACK, plant.port(service, port), **trust) as pool:
        return pool.request(
            "GET", path, headers={"Authorization": f"Bearer {token}"}, retries=False
        )


def metrics(plant, service):
    reply = get(
        plant, service, 9464, "/metrics", (plant.secrets / "keys/monitor/token").read_text()
    )
    assert reply.status == 200
    families = text_string_to_metric_families(reply.data.decode())
    return {" ".join([s.name, *s.labels.values()]): s.value for f in families for s in f.samples}


def test_samples_reach_influxdb_and_the_console_shows_the_plant(plant):
    assert set(plant.running) == set(services()) - {"setup", "influxdb", "grafana"}
    url = plant.influx.url(DATABASE)
    query = "SELECT last(temperature_rise_k), law_fallback FROM telemetry WHERE asset = 'stack'"
    (series,) = eventually(lambda: plant.influx.ask(url, query))
    assert 0 < series["values"][0][1] < 5  # below the limit of the plant file
    assert eventually(lambda: plant.influx.ask(url, "SELECT count(status) FROM plans"))

    assert b"<title>" in get(plant, "console", 8443, "/").data
    assert get(plant, "console", 8443, "/api/state").status == 401
    token = plant.admin.login().token
    eventually(
        lambda: b"temperature_rise_k" in get(plant, "console", 8443, "/api/state", token).data
    )
    assert b"example works" in get(plant, "console", 8443, "/api/state", token).data


def test_the_rigs_follow_the_planners_plan_and_law(client):
    def is_in_control():
        return not any(
            r.HasField("safe_state_cause") for r in client.gateway.status().rigs.values()
        )

    eventually(is_in_control)
    rigs = client.gateway.status().rigs
    assert [rigs[name].mode for name in ("site", "stack")] == [MODE_AUTOMATIC] * 2
    assert rigs["site"].HasField("setpoints_issue_time")
    assert len(rigs["stack"].law_checksum) == 64


def test_a_killed_planner_resumes_with_its_law_and_uploaded_prices(plant, client):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    prices = Prices(hour, timedelta(hours=1), np.full(60, 123.0))
    assert client.gateway.set_prices(as_message(prices, "flat.csv")).accepted
    before = client.gateway.status()
    plant.running["planner"].kill()
    assert not plant.is_healthy("planner")
    plant.start("planner")
    plant.await_health("planner")
    assert plant.running["planner"].facts["resumed"]
    assert "Synthesising" not in plant.running["planner"].stderr
    assert "in force: flat.csv" in plant.running["planner"].stderr

    def is_back():
        planner = client.gateway.status().services["planner"]
        is_new = planner.boot_id != before.services["planner"].boot_id
        return is_new and planner.presence == PRESENCE_ONLINE

    eventually(is_back)
    outcome = client.gateway.replan()
    assert (outcome.accepted, outcome.sender) == (True, "admin"), outcome.message
    assert client.gateway.status().rigs["site"].boot_id == before.rigs["site"].boot_id


def test_grafana_and_the_planner_can_read_the_database_but_not_write(plant):
    for reader in ("grafana", "planner"):
        login = (plant.secrets / "influx" / reader / "token").read_text()
        ask = {"headers": urllib3.make_headers(basic_auth=login), "retries": False}
        url = f"http://{LOOPBACK}:{plant.influx.port}/%s?db={DATABASE}&q=SHOW+MEASUREMENTS"
        assert urllib3.request("GET", url % "query", **ask).status == 200
        assert urllib3.request("POST", url % "write", body=b"x y=1", **ask).status == 403


def test_every_service_logs_json_lines_without_a_secret(plant):
    tokens = [json.loads(p.read_text())["token"] for p in plant.secrets.glob("keys/*/login.json")]
    tokens += [path.read_text() for path in plant.secrets.rglob("token")]
    for name, process in plant.running.items():
        lines = [json.loads(line) for line in process.stderr.splitlines()]
        assert {line["service"] for line in lines} == {"edge" if "rig-" in name else name}
        assert all(re.fullmatch(r"[-\d]{10}T[:.\d]{12}Z", line["time_utc"]) for line in lines)
        assert not [token for token in tokens if token in process.stderr]


def test_every_service_has_metrics_that_follow_what_it_does(plant, client):
    for name in plant.running:
        found = metrics(plant, name)
        assert (found["h2twin_healthy"], found["process_cpu_seconds_total"] > 0) == (1, True), name
    eventually(lambda: metrics(plant, "historian")["h2twin_samples_stored_total"] > 0)
    assert metrics(plant, "rig-site")["h2twin_rig_mode automatic"] == 1
    eventually(lambda: metrics(plant, "rig-stack").get("h2twin_cycle_p99_seconds", 0) > 0)

    before = metrics(plant, "estimator")
    with pytest.raises(InputError, match="boiler"):
        client.estimator.state("boiler")
    after = metrics(plant, "estimator")
    for name in ("h2twin_grpc_calls_total", "h2twin_grpc_refusals_total invalid"):
        assert after[name] == before[name] + 1


def test_the_monitors_token_and_a_rigs_certificate_are_good_for_metrics_alone(plant):
    monitors = (plant.secrets / "keys/monitor/token").read_text()
    for token in ("", plant.admin.login().token):
        assert get(plant, "rig-site", 9464, "/metrics", token).status == 401
    assert get(plant, "console", 8443, "/api/state", monitors).status == 401
    for name in ("broker", "localhost"):
        with pytest.raises(urllib3.exceptions.SSLError) as refusal:
            get(plant, "rig-site", 9464, "/health", name=name)
        assert isinstance(refusal.value.args[0], ssl.SSLCertVerificationError)


def test_the_edge_image_has_both_drivers_and_no_solver(plant):
    drivers = "import h2twin_edge.drivers.modbus, h2twin_edge.drivers.opcua, h2twin.control.law"
    assert run(plant.slim, "-c", drivers).stderr == ""
    for heavy in ("pandas", "scipy", "casadi", "highspy", "grpc"):
        assert "ModuleNotFoundError" in run(plant.slim, "-c", f"import {heavy}").stderr


def test_the_systemd_units_command_runs_an_edge(plant, tmp_path):
    unit = (ROOT / "deploy/systemd/h2twin-edge@.service").read_text()
    for old, new in {
        "/opt/h2twin/bin/h2twin": f"{plant.slim} -m h2twin_services.cli",
        "/etc/h2twin/plant.toml": ROOT / "deploy/plant/plant.toml",
        "/etc/h2twin": plant.secrets / "keys",
        # Nothing listens there: it must start without a broker.
        "${BROKER}": f"{LOOPBACK}:{free_port()}",
        **{"%S": tmp_path, "%i": "site"},
    }.items():
        unit = unit.replace(old, str(new))
    keys = dict(re.findall(r"^(\w+)=(.*)", unit, re.MULTILINE))
    environment = dict(pair.split("=") for pair in shlex.split(keys["Environment"]))
    edge = Contained(shlex.split(keys["ExecStart"]), environment, tmp_path)
    try:
        assert edge.greeting()["store"] == str(tmp_path / keys["StateDirectory"])
        edge.process.terminate()
        assert edge.finish() == 0
    finally:
        edge.kill()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_documented_client_works(plant, client, monkeypatch, capsys, tmp_path):
    for name, port in PORTS.items():
        monkeypatch.setitem(PORTS, name, plant.port(name, port))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").symlink_to(ROOT / "deploy/plant/plant.toml")
    rows = [f"2025-01-01T{hour:02}:00Z,{40 + hour}\n" for hour in range(6)]
    (tmp_path / "prices.csv").write_text("".join(["time,price\n", *rows]))
    eventually(lambda: client.estimator.state("stack") and client.historian.plan())
    eventually(lambda: "stack" in [each.asset for each in client.historian.assets()])
    names = {}
    for code in blocks(ROOT / "docs/clients.md", "python"):
        exec(code, names)
    assert capsys.readouterr().out.startswith("{}\n")
    assert names["reply"].outcome.accepted
    assert 20 < names["stack"].values["temperature_c"] < 40
    assert names["curve"].signal == "temperature_rise_k"
    assert names["plan"].status == "optimal"
    assert client.counts("gateway")["calls"] > 0


def test_the_client_names_what_is_missing():
    troubles = Client(**{name: f"{LOOPBACK}:{free_port()}" for name in PORTS}).troubles()
    assert [f"No {name} answers" in troubles[name] for name in PORTS] == [True] * len(PORTS)
    with pytest.raises(InputError, match="no service 'sheduler', only: scheduler"):
        Client(sheduler=f"{LOOPBACK}:1")


def test_every_documented_buf_curl_call_works(plant, client, processes, tmp_path):
    """Those over https go to the composed plant, the others to a service without credentials."""
    eventually(lambda: client.estimator.state("stack"))
    (tmp_path / "person-admin").symlink_to(plant.admin.folder)
    replies, published = {}, plant.published()

    def address(found):
        name, port = published[int(found[2])]
        if found[1] == "https":
            return f"https://{LOOPBACK}:{port}"
        if name not in plain:
            plain[name] = processes.serve("serve", name, "--port=0", **{VARIABLE: ""}).facts
        return f"http://{plain[name]['address']}"

    plain = {}
    for page in PAGES:
        script = "".join(block for block in blocks(page, "sh") if "buf curl" in block)
        calls = re.findall(r"^[ $]*buf curl", page.read_text(), re.MULTILINE)
        assert script.count("buf curl") == len(calls), f"{page.name} has a call outside ```sh"
        if calls:
            script, mapped = re.subn(rf"(https?)://{re.escape(LOOPBACK)}:(\d+)", address, script)
            assert mapped == len(calls)
            environment = {"PATH": f"{TOOLS}:{os.defpath}", "HOME": str(tmp_path)}
            result = run("/bin/sh", "-ec", script, cwd=tmp_path, env=environment)
            assert result.returncode == 0, result.stderr
            replies[page.name] = result.stdout
    assert "PLAN_STATUS_OPTIMAL" in replies["api.md"]
    for expected in (
        "h2twin.v1.SynthesizerService/Synthesize",
        '"status": "SERVING"',
        '"caller": "admin"',
        '"accepted": true',
        '"deviations"',
        '"signal": "temperature_rise_k"',
        '"refused_too_fast"',
    ):
        assert expected in replies["clients.md"]
