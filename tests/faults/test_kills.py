"""SIGKILL for each process of `up` in turn, on a real Mosquitto."""

import json
import re
import socket
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlsplit

import psutil
import pytest

from h2twin.errors import H2TwinError, Infeasible
from h2twin.plant import load_plant
from h2twin.series.export import write_series
from h2twin.v1.edge_pb2 import Command
from h2twin.v1.runtime_pb2 import MODE_MANUAL
from h2twin_edge.address import Address
from h2twin_edge.clock import HOUR, MINUTE, SECOND
from h2twin_edge.lifetime import Stop
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.historian.client import HistoryClient
from h2twin_services.historian.sqlite import SqliteStore
from h2twin_services.live import loop
from tests.faults import pod_and_depot as plant
from tests.faults.pod_and_depot import START_NS
from tests.processes import Processes, eventually, is_gone

BARE_POD = """
name = "p"
timezone = "UTC"
[rig.pod]
model = "hydride-pod"
period_s = 0.25
inputs = { supply_pressure_bar = 4.0, coolant_flow_g_per_s = 200.0 }
"""


@pytest.fixture
def start_up(tmp_path, program):
    path = str(Path(program("mosquitto")).parent)
    with Processes(tmp_path) as processes:

        def start(plant_file, *options):
            (tmp_path / "plant.toml").write_text(plant_file, "utf-8")
            return processes.start("up", "plant.toml", "--out=out", "--json", *options, PATH=path)

        yield start


def child(up, word):
    """Not a solver's worker, nor a process that has just ended."""

    def find():
        for process in psutil.Process(up.process.pid).children():
            with suppress(psutil.Error):
                if word in process.cmdline():
                    return process
        return None

    return eventually(find)


def await_return(up, name, restart=1):
    def is_back():
        assert up.process.poll() is None, up.stderr
        return f"The {name} is back, after restart {restart}." in up.stderr

    eventually(is_back)


def test_a_simulated_plant_loses_nothing_and_keeps_its_limits_whichever_process_is_killed(
    start_up, cli, tmp_path
):
    def time_ns():
        return json.loads((tmp_path / "out/up.json").read_text())["time_ns"]

    def goes_on(span_ns=MINUTE):
        until_ns = time_ns() + span_ns
        eventually(lambda: time_ns() >= until_ns)

    def kill(process, name, restart=1):
        process.kill()
        await_return(up, name, restart)
        goes_on()

    write_series(tmp_path / "prices.csv", plant.prices(minutes=5, steps=288))
    options = "--prices=prices.csv", "--speed=60", "--horizon=1", "--replan-every=0.08"
    up = start_up(plant.PLANT_FILE, *options, "--gap=0.01")
    eventually(lambda: "Synthesising" in up.stderr)
    child(up, "synthesizer").kill()
    addresses = up.greeting()

    goes_on(SECOND)
    kill(child(up, "pod"), "edge of pod")
    kill(child(up, "site"), "edge of site")
    kill(child(up, "historian"), "historian")
    kill(child(up, "estimator"), "estimator")
    kill(child(up, "broker"), "broker")
    mosquitto = next(p for p in child(up, "broker").children() if p.name() == "mosquitto")
    kill(mosquitto, "broker", restart=2)

    # The clock stops a minute before a step, for a plan that a frozen scheduler cannot give.
    (scheduler := child(up, "scheduler")).suspend()
    eventually(lambda: any(link.raddr for link in _links(up, addresses["scheduler"])))
    kill(scheduler, "scheduler")

    child(up, "gateway").kill()
    child(up, "console").kill()
    await_return(up, "gateway")
    await_return(up, "console")
    eventually(lambda: time_ns() >= START_NS + 10 * MINUTE)

    # Each is where it was.
    expected = {"broker": 2, "edge": 2}
    expected |= dict.fromkeys(["synthesizer", "historian", "estimator", "scheduler"], 1)
    expected |= {"gateway": 1, "console": 1}
    eventually(lambda: _restarts(addresses["gateway"]) == expected)
    assert HistoryClient(addresses["historian"]).assets()
    with closing(HTTPConnection(urlsplit(addresses["console"]).netloc)) as console:
        console.request("GET", "/")
        assert console.getresponse().status == 200
    assert GatewayClient(addresses["gateway"]).replan().accepted
    assert "restarts broker: 2" in cli("command", "status", "--server", addresses["gateway"]).stdout

    family = up.family()
    up.process.terminate()
    assert up.finish() == 0
    assert all(map(is_gone, family))
    assert "The edge of pod was ended by SIGKILL. Restart 1 follows in 0.5 s." in up.stderr
    assert "No new plan" not in up.stderr

    samples = plant.stored(history := tmp_path / "out/history.sqlite")
    for asset, period_ns in plant.PERIODS_NS.items():
        times_ns = [sample.time_ns for sample in samples[asset]]
        assert times_ns == list(range(START_NS, max(time_ns(), times_ns[-1]) + 1, period_ns))
        assert plant.assert_numbered_without_gap(samples[asset]) == 2
    plant.assert_inside_limits(samples)
    last = samples["pipeline"][-1]
    due_kg = 18 * (last.time_ns - START_NS) / HOUR
    assert last.values["delivered_kg"] == pytest.approx(due_kg, rel=0.02)
    with closing(SqliteStore(history)) as store:
        assert not [e for e in store.events(plant.NAME, 0, 2**62) if e.kind == "safe_state"]
        estimates = list(store.between(plant.NAME, "pod", 0, 2**62, "estimate"))
    assert len({estimate.boot_id for estimate in estimates}) == 2
    true = samples["pod"][-1].values["true_state_of_charge"]
    assert estimates[-1].values["state_of_charge"] == pytest.approx(true, abs=0.05)


def _links(up, address):
    port = Address.parse(address).port
    links = psutil.Process(up.process.pid).net_connections()
    return [link for link in links if link.raddr and link.raddr.port == port]


def _restarts(gateway):
    status = GatewayClient(gateway).status().services.get("planner")
    counts = status.counts.items() if status else ()
    return {name[9:]: count for name, count in counts if name.startswith("restarts_")}


def test_on_the_real_clock_a_rig_goes_on_through_a_crash_loop_and_ignores_an_edited_file(
    start_up, tmp_path
):
    def samples():
        return plant.stored(tmp_path / "out/history.sqlite", ["pod"], "p")["pod"]

    up = start_up(BARE_POD)
    addresses, edge, parent = up.greeting(), child(up, "edge"), up.family()[0]
    assert addresses["clock"] == "real"
    eventually(samples)

    # With its port taken, the historian fails at every start.
    victims = [child(up, name) for name in ("historian", "broker", "estimator")]
    parent.suspend()
    for victim in victims:
        victim.kill()
    eventually(lambda: all(map(is_gone, victims)))
    with eventually(lambda: _taken(addresses["historian"])):
        down_ns = time.time_ns()
        parent.resume()
        eventually(lambda: re.search("The historian .* Restart 3 follows", up.stderr))
        back_ns = time.time_ns()
    pauses = re.findall(r"The historian (was ended|stopped: Cannot listen).* in (.+) s", up.stderr)
    assert pauses[:3] == [
        ("was ended", "0.5"),
        ("stopped: Cannot listen", "1"),
        ("stopped: Cannot listen", "2"),
    ]
    eventually(lambda: samples()[-1].time_ns > back_ns)
    assert any(down_ns < sample.time_ns < back_ns for sample in samples())
    assert not is_gone(edge)

    gateway = GatewayClient(addresses["gateway"])
    eventually(lambda: _restarts(addresses["gateway"]).get("broker") == 1)
    assert gateway.send("pod", Command(set_mode=MODE_MANUAL)).outcome.accepted
    (tmp_path / "plant.toml").write_text(BARE_POD.replace("[rig.pod]", "[rig.pod"))
    edge.kill()
    await_return(up, "edge of pod")
    eventually(lambda: len({sample.boot_id for sample in samples()}) == 2)
    eventually(lambda: gateway.status().rigs["pod"].boot_id == samples()[-1].boot_id)
    assert gateway.status().rigs["pod"].mode == MODE_MANUAL
    up.process.terminate()
    assert up.finish() == 0
    assert plant.assert_numbered_without_gap(samples()) == 2


def _taken(address):
    with suppress(OSError):
        return socket.create_server(Address.parse(address))


def test_a_lasting_loop_outwaits_a_hang_and_does_not_ask_for_ever(tmp_path, monkeypatch):
    def warn(message):
        warnings.append(message)
        historian.resume()

    (path := tmp_path / "plant.toml").write_text(BARE_POD)
    pod, warnings, others = load_plant(path), [], set(psutil.Process().children())
    with loop.LiveLoop(pod, path, tmp_path, Stop(), stepped=True, lasting=True, warn=warn) as live:
        live.start_rigs(pod.complete_state(), seed=0)
        live.await_start()
        live.advance(0)
        family = set(psutil.Process().children()) - others
        (historian := next(each for each in family if "historian" in each.cmdline())).suspend()
        monkeypatch.setattr(loop, "SILENCE_S", 2)
        live.advance(SECOND)
        assert "not answered for 2 s. The rigs follow the plan" in warnings[0]
        assert live.store.count("p") == 5

        for error, calls in [(H2TwinError("Its worker died."), 3), (Infeasible("No plan."), 1)]:
            with pytest.raises(type(error), match=str(error)):
                live.attend(work := Mock(side_effect=error), "scheduler")
            assert work.call_count == calls
