"""Credentials, roles and rights, on real services and a real Mosquitto. All of it is loopback."""

import json
import os
import socket
import stat
import subprocess
from contextlib import suppress
from itertools import product
from pathlib import Path

import grpc
import pytest
from grpc import StatusCode

from h2twin.errors import InputError
from h2twin.plant import load_plant
from h2twin.v1.edge_pb2 import Command
from h2twin.v1.estimator_pb2 import WatchStateRequest
from h2twin.v1.estimator_pb2_grpc import EstimatorServiceStub
from h2twin.v1.historian_pb2 import Ack, Sample, Telemetry
from h2twin.v1.runtime_pb2 import MODE_OFF
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import HOUR, stamp
from h2twin_edge.credentials import VARIABLE, Credentials
from h2twin_services.access.issuing import issue
from h2twin_services.gateway.client import GatewayClient
from h2twin_services.runtime import rpc
from h2twin_services.scheduler.client import SchedulerClient
from tests.faults.served import PLANT, acting_as, code_of, served_plant
from tests.processes import PATIENCE_S, eventually, is_gone

SCHEDULE = "/h2twin.v1.SchedulerService/Schedule"
SEND = "/h2twin.v1.OperatorService/SendCommand"
METHODS = {
    "scheduler": [SCHEDULE],
    "estimator": [f"/h2twin.v1.EstimatorService/{name}" for name in ("GetState", "WatchState")],
    "gateway": ["/h2twin.v1.OperatorService/GetStatus", SEND],
}
ON_EVERY_SERVER = [
    "/h2twin.v1.CountsService/GetCounts",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
    "/grpc.health.v1.Health/Watch",
]


@pytest.fixture(scope="module")
def plant(tmp_path_factory, program):
    folder = tmp_path_factory.mktemp("secured")
    with served_plant(folder, program("mosquitto"), secure=True) as plant:
        plant.serve("scheduler", "estimator", "gateway", "site")
        yield plant
        plant.assert_all_up()


@pytest.fixture(scope="module")
def other_keys(plant):
    issue(load_plant(plant.folder / "plant.toml"), plant.folder / "other", operators=["olga"])
    return plant.folder / "other"


@pytest.fixture
def command(plant, cli):
    def run(party, *words):
        environment = os.environ | {VARIABLE: str(plant.keys / party) if party else ""}
        return cli("command", *words, "--server", plant.address("gateway"), env=environment)

    return run


def only_trusting(plant, service):
    trust = grpc.ssl_channel_credentials((plant.keys / "planner/ca.crt").read_bytes())
    return grpc.secure_channel(str(plant.address(service)), trust, [("grpc.enable_http_proxy", 0)])


@pytest.mark.parametrize("service", METHODS)
def test_a_missing_or_wrong_token_is_refused_and_counted_but_health_is_open(plant, service):
    before, methods = plant.counts(service), METHODS[service] + ON_EVERY_SERVER
    stored_hash = next(
        iter(json.loads((plant.keys / service / "callers.json").read_text())["callers"])
    )
    wrong = ["nonsense", plant.token("person-olga")[:-1], plant.token("rig-site"), stored_hash]
    channels = [only_trusting(plant, service), *(plant.channel(service, token=t) for t in wrong)]
    for channel in channels:
        with channel:
            assert {code_of(channel, m) for m in methods} == {StatusCode.UNAUTHENTICATED}
            assert code_of(channel, "/grpc.health.v1.Health/Check") == StatusCode.OK
    key = "refused_unauthenticated"
    assert plant.counts(service)[key] - before[key] == len(channels) * len(methods)


def test_a_viewer_reads_but_does_not_plan_and_the_planner_does_not_command(plant):
    with plant.channel("estimator", "person-vera") as channel:
        assert code_of(channel, METHODS["estimator"][0]) == StatusCode.OK
    with plant.channel("scheduler", "person-vera") as channel:
        assert code_of(channel, SCHEDULE) == StatusCode.PERMISSION_DENIED
    with plant.channel("scheduler", "person-olga") as channel:
        assert code_of(channel, SCHEDULE) == StatusCode.INVALID_ARGUMENT  # let in, but empty
    with plant.channel("gateway", "planner") as channel:
        assert code_of(channel, SEND) == StatusCode.UNAUTHENTICATED


def test_an_operators_command_is_obeyed_a_viewers_is_not_and_both_are_recorded(plant, command):
    done = json.loads(command("person-olga", "mode", "site", "manual", "--json").stdout)
    assert (done["accepted"], done["sender"]) == (True, "olga")
    refused = command("person-vera", "mode", "site", "off")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert refused.stderr == "h2twin: vera is a viewer, and SendCommand needs an operator.\n"
    seen = json.loads(command("person-vera", "status", "--json").stdout)
    assert (seen["rigs"]["site"]["mode"], seen["may_command"]) == ("manual", False)
    sent, accepted, denied = [entry for entry in plant.journal() if entry["sender"]][-3:]
    assert (sent["result"], sent["sender"], sent["id"]) == ("sent", "olga", done["id"])
    assert (sent["rig"], sent["command"]) == ("site", {"set_mode": "MODE_MANUAL"})
    assert (accepted["result"], accepted["id"]) == ("accepted", done["id"])
    assert (denied["result"], denied["sender"]) == ("refused", "vera")
    assert denied["command"] == {"set_mode": "MODE_OFF"}


def test_a_strangers_command_is_recorded_without_a_name(plant):
    def recorded():
        return sum(entry["count"] for entry in plant.journal() if entry["sender"] is None)

    before = plant.statuses()["gateway"].counts["commands_refused"]
    with plant.channel("gateway", token="nonsense") as channel:
        assert code_of(channel, SEND) == StatusCode.UNAUTHENTICATED
    eventually(lambda: plant.statuses()["gateway"].counts["commands_refused"] > before)
    assert recorded() > 0


def test_nobody_signs_with_anothers_name(plant):
    with plant.acting_as("person-olga"), pytest.raises(InputError, match="gateway sets them"):
        GatewayClient(str(plant.address("gateway"))).send(
            "site", Command(sender="vera", set_mode=MODE_OFF)
        )
    assert plant.journal()[-1]["sender"] == "olga"


def test_a_client_in_the_clear_or_of_another_plant_is_told_what_to_check(
    plant, command, other_keys
):
    assert f"set {VARIABLE} to your own folder" in command(None, "status").stderr
    with acting_as(other_keys / "person-olga"):
        with pytest.raises(rpc.Denied, match="is not trusted"):
            SchedulerClient(str(plant.address("scheduler"))).check()
        with Bus(plant.address("broker")) as bus:
            assert "is not trusted" in eventually(lambda: bus.trouble, bus.poll)
            assert not bus.online


def test_the_broker_refuses_and_counts_a_wrong_login_and_none(plant, other_keys):
    def refusals():
        return plant.statuses()["broker"].counts["logins_refused"]

    before, forged = refusals(), other_keys / "rig-site"
    (forged / "ca.crt").write_bytes((plant.keys / "planner/ca.crt").read_bytes())
    with acting_as(forged), Bus(plant.address("broker")) as bus:
        assert "refuses the login" in eventually(lambda: bus.trouble, bus.poll)
        assert not bus.online
    anonymous, not_authorised = (
        b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01a",
        b"\x20\x02\x00\x05",
    )
    address, tls = plant.address("broker"), Credentials(forged).client_context()
    with tls.wrap_socket(socket.create_connection(address), server_hostname=address.host) as link:
        link.sendall(anonymous)
        assert link.recv(4) == not_authorised
    with socket.create_connection(address) as link, suppress(ConnectionResetError):
        link.sendall(anonymous)
        assert not link.recv(4).startswith(b"\x20")  # in the clear, there is no MQTT at all
    eventually(lambda: refusals() >= before + 2)


CHANNELS = ("telemetry", "status", "event", "estimate", "ack", "setpoint", "command", "law")
ASSETS = ("site", "el +", "tank", "grid", "pod")
TOPICS = {(asset, c): topics.of_asset(PLANT, asset, c) for asset, c in product(ASSETS, CHANNELS)}
TOPICS |= {("", c): topics.of_plant(PLANT, c) for c in ("clock", "schedule", "model")}
TOPICS |= {("@", s): topics.of_plant_service(PLANT, s) for s in ("estimator", "gateway", "console")}
TOPICS |= {("@", s): topics.of_service(s) for s in ("historian", "broker")}


def each(assets, *channels):
    return set(product(assets, channels))


MAY_WRITE = {
    "rig-site": each(ASSETS[:4], "telemetry", "status", "event"),
    "rig-pod": each(["pod"], "telemetry", "status", "event"),
    "historian": each(ASSETS, "ack") | {("@", "historian")},
    "estimator": each(["tank", "pod"], "estimate", "event") | {("@", "estimator")},
    "gateway": each(ASSETS, "command") | {("@", "gateway")},
    "planner": each(ASSETS, "setpoint", "law", "event") | each([""], "clock", "schedule", "model"),
    "console": {("@", "console")},
    "broker": {("@", "broker")},
    "person-olga": set(),
    "person-vera": set(),
}
MAY_READ = {
    "rig-pod": each(["pod"], "setpoint", "ack", "command", "law") | {("", "clock")},
    "historian": each(ASSETS, "telemetry", "estimate", "event", "status")
    | {key for key in TOPICS if key[0] in ("", "@") and key[1] != "model"},
    "estimator": each(["tank", "pod"], "telemetry", "ack") | {("", "model")},
    "broker": set(),
    "person-vera": set(TOPICS),
}


def test_each_party_publishes_and_hears_only_what_it_needs(tmp_path, program):
    """Everyone tries every topic. The broker deals with a connection's packets in order, so once
    it has confirmed a later subscription, it has passed on all that came before."""
    with served_plant(tmp_path, program("mosquitto"), secure=True) as plant:
        heard, buses = {party: set() for party in MAY_WRITE}, {}
        for party in MAY_WRITE:
            with plant.acting_as(party):
                buses[party] = bus = Bus(plant.address("broker"))
            for key, topic in TOPICS.items():
                bus.subscribe(topic, Ack, lambda _, m, k=key, p=party: heard[p].add((m.boot_id, k)))
            plant.processes.enter_context(bus)
            eventually(lambda bus=bus: bus.online, bus.poll)
        for party, topic in product(MAY_WRITE, TOPICS.values()):
            buses[party].publish(topic, Ack(boot_id=party))
        for bus in [*buses.values()] * 2:
            before = bus.connections
            bus._client.subscribe("unused")
            eventually(lambda bus=bus, before=before: bus.connections > before, bus.poll)
    for party, allowed in MAY_WRITE.items():
        assert {key for sender, key in heard["person-vera"] if sender == party} == allowed, party
    written = set().union(*MAY_WRITE.values())
    for party, allowed in MAY_READ.items():
        assert {key for _, key in heard[party]} == allowed & written, party


def test_a_person_is_added_and_revoked_while_everything_runs(plant):
    def is_in(channel):
        return code_of(channel, METHODS["estimator"][0]) == StatusCode.OK

    def measure(hour):
        sample = Sample(sequence=hour, time=stamp(hour * HOUR), values={"level_kg": 50.0})
        rig.publish(TOPICS["tank", "telemetry"], Telemetry(boot_id="b", samples=[sample]))

    plant.issue(viewers=["nina"])
    rig, bus = plant.listener("rig-site"), plant.listener("person-nina")
    with plant.channel("estimator", "person-nina") as channel:
        assert is_in(channel)
        stream = EstimatorServiceStub(channel).WatchState(WatchStateRequest(), timeout=PATIENCE_S)
        measure(1)
        assert next(stream).estimate.asset == "tank"
        plant.issue(revoked=["nina"])
        assert not is_in(channel)
        measure(2)
        with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
            next(stream)
    assert "refuses the login" in eventually(lambda: bus.trouble, bus.poll)
    rig.poll()
    assert (rig.online, rig.connections) == (True, 1)


def test_no_secret_is_in_a_log_an_argument_a_record_or_another_partys_folder(plant):
    shown = (plant.folder / "commands.jsonl").read_text()
    for command in plant.commands.values():
        shown += command.stderr + str(command.facts)
        shown += str([(process.cmdline(), process.environ()) for process in command.family()])
    files = {path: path.read_text() for path in plant.keys.glob("*/*")}
    assert "PRIVATE KEY" not in shown
    for login in plant.keys.glob("*/login.json"):
        token = plant.token(login.parent.name)
        assert token not in shown
        assert [path for path, text in files.items() if token in text] == [login]


def test_mosquitto_is_not_root_and_its_copies_go_with_a_killed_launcher(tmp_path, program):
    with served_plant(tmp_path, program("mosquitto"), secure=True) as plant:
        launcher = plant.commands["broker"]
        mosquitto, family = launcher.child("mosquitto.conf"), launcher.family()
        assert mosquitto.uids().effective != 0
        copies = Path(next(p for p in family if "sh" in p.name()).cmdline()[-1])
        facts = (copies / "server.key").stat()
        assert (stat.S_IMODE(facts.st_mode), facts.st_uid) == (0o600, mosquitto.uids().effective)
        launcher.process.kill()
        eventually(lambda: all(map(is_gone, family)))
        assert not copies.exists()


def test_the_written_configuration_runs_mosquitto_without_h2twin(plant, other_keys, program):
    folder = other_keys / "broker"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = Address(*probe.getsockname())
    first, *rest = (folder / "mosquitto.conf").read_text().splitlines()
    assert first == "listener 8883 127.0.0.1"
    (folder / "free.conf").write_text("\n".join([f"listener {address.port} 127.0.0.1", *rest, ""]))
    if os.geteuid() == 0:
        subprocess.run(["chown", "-R", "mosquitto", folder], check=True)
    with subprocess.Popen([program("mosquitto"), "-c", "free.conf"], cwd=folder) as process:
        try:
            with acting_as(other_keys / "person-olga"), Bus(address) as bus:
                assert eventually(lambda: bus.online or process.poll(), bus.poll) is True
        finally:
            process.kill()
