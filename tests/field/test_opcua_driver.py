import asyncio
import math
import threading
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from h2twin.errors import InputError
from h2twin_edge.rig import DeviceLost
from tests.field.wire import example, unless_lost
from tests.processes import eventually

POD = "hydride-pod-opcua.toml"
COMMANDS = {"supply_pressure_bar": 8.5, "coolant_flow_g_per_s": 200.4, "watchdog": 1.0}
NODES = {
    **dict.fromkeys(["Bed", "CoolantOut", "CoolantIn", "HydrogenFlow"], ua.Variant(20.0)),
    "SupplyPressure": ua.Variant(1.0, ua.VariantType.Float),
    "CoolantFlow": ua.Variant(450, ua.VariantType.Int16),
    "Watchdog": ua.Variant(False),
}


class PlainServer:
    """asyncua's own, with nothing of `h2twin rig`."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.run(self._start())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(90)

    async def _start(self):
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint("opc.tcp://127.0.0.1:0")
        self.nodes = {}
        for name, value in NODES.items():
            node = await self.server.nodes.objects.add_variable(f"ns=2;s=Pod.{name}", name, value)
            await node.set_writable()
            self.nodes[name] = node
        await self.server.start()

    def show(self, name, value, status=0, age_s=0):
        source = datetime.now(UTC) - timedelta(seconds=age_s)
        shown = ua.DataValue(value, ua.StatusCode(status), source)
        self.run(self.server.write_attribute_value(self.nodes[name].nodeid, shown))

    def value(self, name):
        return self.run(self.nodes[name].read_value())

    def plant(self, settings="stale_s = 600"):
        text = example(POD, f"shadow = false\ntimeout_s = 50\n{settings}")
        text = text.replace("period_s = 1", "period_s = 60")
        return text.replace(":4840", f":{self.server.bserver.port}")


@pytest.fixture(scope="module")
def running():
    plain = PlainServer()
    yield plain
    plain.run(plain.server.stop())
    plain.loop.call_soon_threadsafe(plain.loop.stop)


@pytest.fixture
def server(running):
    for name, value in NODES.items():
        running.show(name, value)
    return running


def test_nodes_are_written_in_their_types_and_read_back(server, connect):
    driver = connect(server.plant(), "pod")
    driver.write({"pod": COMMANDS})
    assert [server.value(n) for n in ("SupplyPressure", "CoolantFlow", "Watchdog")] == [
        8.5,
        200,
        True,
    ]
    read = driver.read(0)["pod"]
    assert (read["bed_temperature_k"], read["coolant_flow_g_per_s"]) == (293.15, 200)


@pytest.mark.parametrize(
    "fault",
    [
        {"value": math.nan},
        {"value": 500.0},
        {"value": 20.0, "status": ua.StatusCodes.BadSensorFailure},
        {"value": 20.0, "status": ua.StatusCodes.UncertainLastUsableValue},
        {"value": 20.0, "age_s": 3600},
    ],
)
def test_a_faulty_reading_is_left_out_alone(server, connect, fault):
    server.show("Bed", **fault)
    read = connect(server.plant(), "pod").read(0)["pod"]
    assert "bed_temperature_k" not in read
    assert len(read) == 5


def test_a_source_time_that_stands_still_goes_stale_even_if_it_lies_ahead(server, connect):
    server.show("Bed", 20.0, age_s=-3600)
    server.show("HydrogenFlow", 0.0, age_s=3600)
    text = server.plant("stale_s = 0.2").replace('HydrogenFlow"', 'HydrogenFlow", steady = true')
    driver = connect(text, "pod")
    eventually(lambda: "bed_temperature_k" not in driver.read(0)["pod"])
    assert {"hydrogen_flow_g_per_s", "supply_pressure_bar"} <= set(driver.read(0)["pod"])


def test_a_refused_write_names_its_node_and_leaves_the_watchdog(server, connect):
    driver = connect(server.plant().replace('"float32"', '"float64"'), "pod")
    with pytest.raises(DeviceLost, match=r"Pod\.SupplyPressure: BadTypeMismatch"):
        driver.write({"pod": COMMANDS})
    assert (server.value("CoolantFlow"), server.value("Watchdog")) == (200, False)


def make_certificate(folder, name, passphrase=None):
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(f"urn:test:{name}")])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1)
    builder = builder.not_valid_before(now - timedelta(1)).not_valid_after(now + timedelta(1))
    certificate = builder.add_extension(names, False).sign(key, hashes.SHA256())
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(serialization.Encoding.DER))
    lock = (
        serialization.BestAvailableEncryption(passphrase)
        if passphrase
        else serialization.NoEncryption()
    )
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)
    (folder / f"{name}.key").write_bytes(pem)


SECURITY = """
[rig.pod.device.security]
certificate = "edge.der"
private_key = "edge.key"
server_certificate = "plc.der"
"""


@pytest.fixture
def secured(tmp_path, monkeypatch):
    make_certificate(tmp_path, "edge", b"crocus")
    make_certificate(tmp_path, "plc")
    make_certificate(tmp_path, "other")
    for name, value in (("USER", "ada"), ("PASSWORD", "tulip"), ("KEY_PASSWORD", "crocus")):
        monkeypatch.setenv(f"H2TWIN_OPCUA_{name}", value)
    text = example(POD, "shadow = false\nlogin = true\ntimeout_s = 50") + SECURITY
    return text.replace("period_s = 1", "period_s = 60")


def test_a_secured_twin_admits_only_the_right_certificates_and_login(
    secured, twin, connect, monkeypatch, caplog
):
    server = twin(secured, "pod", "--key", "plc.key")
    driver = connect(server.text, "pod")
    eventually(lambda: unless_lost(driver.write, {"pod": COMMANDS}))
    assert driver.read(0)["pod"]["supply_pressure_bar"] == 8.5

    def refusal(text):
        with pytest.raises(DeviceLost) as lost:
            connect(text, "pod").read(0)
        return str(lost.value)

    assert "BadUserAccessDenied" in refusal(server.text.replace('"edge.', '"other.'))
    assert "certificate" in refusal(server.text.replace('"plc.', '"other.'))
    refusal(server.text.replace(SECURITY, "").replace("login = true", ""))
    monkeypatch.setenv("H2TWIN_OPCUA_PASSWORD", "tulip2")
    assert "BadUserAccessDenied" in (message := refusal(server.text))
    assert "tulip" not in message + caplog.text + server.stderr


def test_unusable_credentials_are_named_before_any_connection(
    secured, server, connect, monkeypatch
):
    secured = secured.replace(":4840", f":{server.server.bserver.port}")
    for old, new, message in (
        ("edge.key", "other.key", "not the RSA key of its certificate"),
        ("plc.der", "plc.key", "not a certificate"),
        ("plc.der", "gone.der", "Cannot read"),
    ):
        with pytest.raises(InputError, match=message):
            connect(secured.replace(old, new), "pod")
    for name in ("H2TWIN_OPCUA_KEY_PASSWORD", "H2TWIN_OPCUA_PASSWORD"):
        monkeypatch.delenv(name)
        with pytest.raises(InputError, match=name):
            connect(secured, "pod")
