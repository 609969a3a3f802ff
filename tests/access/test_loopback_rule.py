"""Only loopback goes without credentials.

Where a socket could be opened, 127.0.0.2 plays the outside world, so that not even a broken rule
would let anything leave this computer.
"""

import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from h2twin.errors import InputError
from h2twin.plant import parse_plant
from h2twin_edge import address, credentials
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.credentials import VARIABLE, Credentials
from h2twin_services.access.issuing import issue
from h2twin_services.broker.launch import running_broker
from h2twin_services.runtime import rpc
from tests.faults.served import PLANT_FILE, acting_as, code_of
from tests.processes import eventually

OUTSIDE = "127.0.0.2"
ADVICE = f"needs TLS and credentials.*h2twin credentials.*{VARIABLE}"


@pytest.fixture
def outside(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)
    monkeypatch.setattr(address, "is_loopback", lambda host: host != OUTSIDE)


@pytest.fixture
def keys(tmp_path):
    issue(parse_plant(PLANT_FILE, "plant"), tmp_path / "keys", hosts=[OUTSIDE], viewers=["vera"])
    return tmp_path / "keys"


def test_loopback_is_told_by_its_spelling():
    assert all(map(address.is_loopback, ["127.0.0.1", "127.8.9.1", "::1", "LocalHost"]))
    others = ["0.0.0.0", "::", "", "0", "128.0.0.1", "127.0.0.1.test", "localhost.test", "127.1"]
    assert not any(map(address.is_loopback, others))
    assert Address("0.0.0.0", 5).reachable() == Address("127.0.0.1", 5)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: rpc.serving(0, [], lambda _: None, host=OUTSIDE).__enter__(),
        lambda: running_broker(0, "mosquitto", OUTSIDE).__enter__(),
        lambda: running_broker(0, "iotcore", OUTSIDE).__enter__(),
        lambda: credentials.for_listening(OUTSIDE),
        lambda: rpc.channel(Address(OUTSIDE, 1)),
        lambda: Bus(Address(OUTSIDE, 1)),
    ],
    ids=["grpc", "mosquitto", "iotcore", "http", "grpc client", "mqtt client"],
)
def test_beyond_loopback_nothing_listens_or_calls_in_the_clear(outside, attempt):
    with pytest.raises(InputError, match=ADVICE):
        attempt()


def test_with_credentials_grpc_and_mqtt_work_there(outside, keys, program):
    program("mosquitto")
    with acting_as(keys / "gateway"), rpc.serving(0, [], lambda _: None, host=OUTSIDE) as server:
        assert server.host == OUTSIDE
        with acting_as(keys / "person-vera"):
            assert rpc.counts_of(server)["calls"] == 1
        with grpc.insecure_channel(str(server), [("grpc.enable_http_proxy", 0)]) as clear:
            assert code_of(clear, "/grpc.health.v1.Health/Check") == grpc.StatusCode.UNAVAILABLE
    with acting_as(keys / "broker"):
        with running_broker(host=OUTSIDE) as broker, Bus(broker.address) as bus:
            assert eventually(lambda: bus.online, bus.poll)
        with pytest.raises(InputError, match="must be mosquitto"):
            running_broker(engine="iotcore").__enter__()


def test_a_web_server_gets_its_context_and_its_callers(outside, keys):
    with acting_as(keys / "console"):
        own = credentials.for_listening(OUTSIDE)
    vera = Credentials(keys / "person-vera")

    def greet(listener):
        with own.server_context().wrap_socket(listener.accept()[0], server_side=True) as link:
            return own.caller(link.recv(100).decode())

    with socket.create_server((OUTSIDE, 0)) as listener, ThreadPoolExecutor(1) as pool:
        caller = pool.submit(greet, listener)
        raw = socket.create_connection(listener.getsockname())
        with vera.client_context().wrap_socket(raw, server_hostname=OUTSIDE) as link:
            link.sendall(vera.login().token.encode())
            assert caller.result() == ("vera", "viewer")
    assert vera.client_context().verify_mode == ssl.CERT_REQUIRED
    (keys / "console/callers.json").write_text("{")
    assert own.caller(vera.login().token) is None


def test_wrong_or_damaged_credentials_are_named_and_never_quoted(keys):
    token = Credentials(keys / "person-vera").login().token
    assert token not in repr(Credentials(keys / "person-vera").login())
    with acting_as(token), pytest.raises(InputError, match="no credentials") as refusal:
        credentials.own()
    assert token not in str(refusal.value)
    with acting_as(keys / "person-vera"):
        with pytest.raises(InputError, match="named after this service"):
            credentials.for_listening("127.0.0.1")
        with pytest.raises(InputError, match="needs that of rig-site"):
            credentials.act_as("rig-site")
        for text in (token, f'{{"format": 1, "token": "{token}"}}', '{"format": 2}'):
            (keys / "person-vera/login.json").write_text(text)
            with pytest.raises(InputError, match=r"login\.json is") as refusal:
                Bus(Address("127.0.0.1", 1))
            assert token not in str(refusal.value)
