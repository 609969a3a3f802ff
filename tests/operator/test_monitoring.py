"""Metrics and log lines of one service, without credentials."""

import json
import socket
import sys
from contextlib import ExitStack, suppress

import pytest
import urllib3

from h2twin_edge.address import LOOPBACK
from h2twin_edge.metrics import MOST_CONNECTIONS
from tests.operator.composed import ROOT, run
from tests.operator.servers import free_port
from tests.processes import eventually


def test_an_edge_has_metrics_without_a_broker_and_is_healthy_only_with_one(processes, program):
    port, brokers = free_port(), free_port()
    wanted = {"H2TWIN_METRICS": f"{LOOPBACK}:{port}"}
    plant = ROOT / "deploy/plant/plant.toml"
    edge = processes.serve("edge", plant, "site", f"--broker={LOOPBACK}:{brokers}", **wanted)

    def get(path, **headers):
        url = f"http://{LOOPBACK}:{port}{path}"
        return urllib3.request("GET", url, headers=headers, retries=False)

    def probe():
        return run(sys.executable, "-m", "h2twin_edge.probe", env=wanted)

    with socket.create_connection((LOOPBACK, port)):  # a silent client holds up no other
        assert b"\nh2twin_broker_connected 0.0\n" in get("/metrics").data
    assert (probe().returncode, get("/health").status) == (1, 503)
    assert (get("/metrics", Host="plant.example").status, get("/other").status) == (403, 404)
    processes.broker(program("mosquitto").rpartition("/")[0], brokers)
    eventually(lambda: get("/health").status == 200)
    assert probe().returncode == 0

    with ExitStack() as silent:
        for _ in range(2 * MOST_CONNECTIONS):
            last = silent.enter_context(socket.create_connection((LOOPBACK, port)))
        answer = b""
        with suppress(ConnectionError):
            last.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            answer = last.recv(100)
        assert answer == b""
    eventually(lambda: probe().returncode == 0)
    edge.process.terminate()
    assert edge.finish() == 0


@pytest.mark.parametrize(
    ("wanted", "refusal"),
    [
        ("0.0.0.0:9464", "Listening on 0.0.0.0 needs TLS and credentials."),
        ("9464", "H2TWIN_METRICS: '9464' is not an address."),
        ("127.0.0.1:{taken}", "Cannot listen on 127.0.0.1:{taken}. Choose another H2TWIN_METRICS."),
    ],
)
def test_a_wrong_address_for_metrics_is_refused_in_one_json_line(cli, wanted, refusal):
    with socket.create_server((LOOPBACK, 0)) as other:
        taken = other.getsockname()[1]
        environment = {"H2TWIN_METRICS": wanted.format(taken=taken), "H2TWIN_LOG": "json"}
        result = cli("serve", "scheduler", "--port=0", env=environment, timeout=60)
    line = json.loads(result.stderr)
    assert (result.returncode, line["level"], line["service"]) == (1, "error", "scheduler")
    assert line["message"].startswith(refusal.format(taken=taken))


def test_line_breaks_warnings_and_crashes_stay_one_line_each():
    code = """if True:
        import logging, warnings
        from h2twin_edge import logs
        logs.start("edge")
        logging.getLogger("bus").warning("Refused %s", 'a "name"\\nwith a break')
        warnings.warn("old")
        1 / 0"""
    result = run(sys.executable, "-c", code, env={"H2TWIN_LOG": "json"})
    refused, warned, crashed = map(json.loads, result.stderr.splitlines())
    assert refused["message"] == 'Refused a "name"\nwith a break'
    assert (warned["level"], crashed["level"]) == ("warning", "critical")
    assert "ZeroDivisionError" in crashed["exception"]


def test_a_service_that_is_not_asked_for_metrics_does_not_load_them():
    code = """if True:
        import sys, h2twin_edge.runtime, h2twin_services.cli.main
        sys.exit("prometheus_client" in sys.modules)"""
    assert run(sys.executable, "-c", code).returncode == 0
