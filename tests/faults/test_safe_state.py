"""Each cause of the safe state: on a real edge process, a real broker and a Modbus device."""

import math
import random
import signal
import socketserver
import struct
import threading
import time
from pathlib import Path

import psutil
import pytest

from h2twin.v1.edge_pb2 import Acknowledge
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_MANUAL
from tests.edge.pem import PLANT, Remote, pem_law
from tests.edge.pump import LAW_RPM, SAFE_RPM, Loop, values
from tests.processes import Processes, eventually

PERIOD_S, SAFE_DUTY = 0.25, 1.0
READINGS = {"temperature_rise_k": 2.0, "current_a": 45.0, "inlet_temperature_c": 24.0}
PLANT_FILE = f"""
name = "{PLANT}"
timezone = "UTC"
[rig.stack]
model = "pem"
period_s = {PERIOD_S}
law = "law.json"
safe_inputs = {{ pump_duty = {SAFE_DUTY} }}
[rig.stack.safety]
interlock.hot = {{ signal = "temperature_rise_k", above = 5 }}
sensor.current_a = {{ high = 70, stale_after_s = {PERIOD_S} }}
[rig.stack.device]
protocol = "modbus"
address = "127.0.0.1:PORT"
shadow = false
timeout_s = 0.24
readings.temperature_rise_k = {{ holding = 0, type = "float32" }}
readings.current_a = {{ holding = 2, type = "float32" }}
readings.inlet_temperature_c = {{ holding = 4, type = "float32", range = [0, 60] }}
commands.pump_duty = {{ holding = 6, type = "float32" }}
watchdog = {{ holding = 8, type = "uint16" }}
"""
MPC = """
[rig.stack.mpc]
input.pump_duty = { low = 0.15, high = 1.0 }
output.temperature_rise_k = { setpoint = 2.0, tolerance = 0.05 }
"""


class Plc(socketserver.ThreadingTCPServer):
    """Holding registers over Modbus TCP. It notes the pump's duty whenever the watchdog moves."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Requests)
        self.registers, self.duties, self.writes = bytearray(18), [], 0
        self.registers[12:16] = struct.pack(">f", 0.4)
        self._noise = random.Random(0)
        self.mend()

    def mend(self):
        self.readings, self.noise, self.reads = dict(READINGS), 0.01, True

    @property
    def duty(self):
        return struct.unpack(">f", self.registers[12:16])[0]

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function == 3:
            shown = [each + self.noise * self._noise.random() for each in self.readings.values()]
            self.registers[:12] = struct.pack(">3f", *shown)
            words = self.registers[2 * address : 2 * (address + count)]
            return bytes([3, len(words)]) + words if self.reads else None
        words = request[3:5] if function == 6 else request[6:]
        self.registers[2 * address : 2 * address + len(words)] = words
        self.writes += 1
        if address == 8:
            self.duties.append(self.duty)
        return request[:5]


class Requests(socketserver.StreamRequestHandler):
    def handle(self):
        while len(head := self.rfile.read(7)) == 7:
            reply = self.server.answer(self.rfile.read(int.from_bytes(head[4:6]) - 1))
            if reply is None:
                return
            self.wfile.write(head[:4] + (len(reply) + 1).to_bytes(2) + head[6:] + reply)


@pytest.fixture
def plc(tmp_path):
    with Plc() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        port = str(server.server_address[1])
        (tmp_path / "plant.toml").write_text(PLANT_FILE.replace("PORT", port))
        (tmp_path / "law.json").write_text(pem_law(period_s=PERIOD_S).to_json())
        yield server
        server.shutdown()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def remote(plc, processes, tmp_path, program):
    return Remote(processes, tmp_path, str(Path(program("mosquitto")).parent))


def take_control(remote, plc):
    """From the safe state the duty falls only as fast as the law's error drives it."""
    plc.mend()
    plc.readings["temperature_rise_k"] = 1.0
    eventually(lambda: plc.duties and plc.duties[-1] < SAFE_DUTY)
    remote.until(lambda status: not status.HasField("safe_state_cause"))


def test_each_cause_brings_the_safe_state_within_two_cycles(remote, plc):
    remote.start_historian()
    remote.start_edge()
    causes = {
        "out of its range": lambda: plc.readings.update(current_a=71.0),
        "no reading of stack.inlet": lambda: plc.readings.update(inlet_temperature_c=99.0),
        "no reading of stack.current": lambda: plc.readings.update(current_a=math.nan),
        "is stale": lambda: setattr(plc, "noise", 0.0),
        "lost device": lambda: setattr(plc, "reads", False),
        "tripped by hot": lambda: plc.readings.update(temperature_rise_k=5.5),
    }
    for words, cause in causes.items():
        take_control(remote, plc)
        cause()
        # The cycle that is under way may have read already, and does not count.
        second = len(plc.duties) + 2
        remote.until(lambda status, words=words: words in status.safe_state_cause)
        if words == "lost device":
            plc.mend()
            second = len(plc.duties)
        eventually(lambda second=second: len(plc.duties) > second)
        assert plc.duties[second] == SAFE_DUTY, words

    assert not remote.order(acknowledge=Acknowledge()).accepted
    plc.mend()
    remote.until(lambda status: not status.trips[0].active)
    assert remote.order(acknowledge=Acknowledge()).accepted
    remote.order(set_mode=MODE_AUTOMATIC)
    take_control(remote, plc)
    remote.order(setpoints=values(hold_s=1, temperature_rise_k=3.0))
    last = len(plc.duties) + round(1 / PERIOD_S) + 1
    remote.until(lambda status: status.safe_state_cause == "the set-points have expired")
    eventually(lambda: len(plc.duties) > last)
    assert plc.duties[last] == SAFE_DUTY

    remote.order(setpoints=values(temperature_rise_k=3.0))
    take_control(remote, plc)
    loaded = " ".join(m.path for m in psutil.Process(remote.edge.process.pid).memory_maps())
    assert "/numpy/" in loaded
    assert not [n for n in ("highspy", "pandas", "scipy", "casadi") if f"/{n}/" in loaded]
    remote.edge.process.send_signal(signal.SIGTERM)
    assert (remote.edge.finish(), plc.duty) == (0, SAFE_DUTY)
    assert {"safe_state", "resumed", "trip", "shutdown"} <= {e.kind for e in remote.history()[1]}


def test_without_a_broker_it_controls_by_its_stored_law_and_trips(remote, plc, processes, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(plant.read_text().replace('law = "law.json"', "") + MPC)
    remote.start_edge()
    remote.send_law((tmp_path / "law.json").read_text(), time.time_ns())
    remote.edge.kill()
    remote.broker.kill()
    plc.duties.clear()
    plc.readings["temperature_rise_k"] = 1.0
    processes.serve(
        "edge", "plant.toml", "stack", "--broker", remote.broker.address, "--store", "store"
    )
    eventually(lambda: plc.duties and plc.duties[-1] < SAFE_DUTY)
    plc.readings["temperature_rise_k"] = 6.0
    second = len(plc.duties) + 2
    eventually(lambda: len(plc.duties) > second)
    assert plc.duties[second] == SAFE_DUTY


def test_under_up_a_device_is_in_shadow_by_default_and_needs_the_real_clock(
    plc, processes, cli, tmp_path
):
    plant = tmp_path / "plant.toml"
    plant.write_text(plant.read_text().replace("shadow = false", ""))
    refused = cli("up", "plant.toml", "--speed", 10)
    assert (refused.returncode, "must be the real one" in refused.stderr) == (1, True)
    assert cli("edge", "plant.toml", "stack", "--stepped").returncode == 1

    up = processes.serve("up", "plant.toml")
    assert (up.facts["clock"], up.facts["real_rigs"]) == ("real", ["stack"])
    assert "stack is in shadow mode" in up.stderr
    plc.readings["temperature_rise_k"] = 6.0
    eventually(lambda: "stack is in its safe state, tripped by hot" in up.stderr)
    up.process.terminate()
    assert (up.finish(), plc.writes) == (0, 0)


def raising(inputs, memory):
    raise ZeroDivisionError


@pytest.mark.parametrize(
    "law",
    [
        raising,
        lambda *_: ({"pump": {"speed_rpm": math.nan}}, None),
        lambda *_: ({"pump": {"speed_rpm": math.inf}}, None),
        lambda *_: ({"pump": {"speed_rpm": "fast"}}, None),
        lambda *_: ({}, None),
        lambda *_: None,
    ],
)
def test_a_law_that_fails_trips_the_rig_and_leaves_manual_mode_possible(law):
    loop = Loop(law=law)
    assert (loop.speeds(2), list(loop.controller.orders.trips)) == ([SAFE_RPM] * 2, ["@law"])
    assert loop.order(acknowledge=Acknowledge()).accepted
    loop.order(set_mode=MODE_MANUAL)
    loop.order(manual_inputs=values(**{"pump.speed_rpm": 500}))
    assert loop.speeds() == [500]


def test_after_a_failed_write_the_first_thing_that_the_device_hears_is_the_safe_state():
    loop = Loop()
    loop.pump.writes = False
    loop.speeds(2)
    assert loop.controller.safe_state_cause == "lost device: no answer"
    assert loop.controller.shut_down() == "lost device: no answer"
    loop.pump.writes = True
    assert loop.speeds(2) == [SAFE_RPM, LAW_RPM]


@pytest.mark.parametrize(("latch", "after"), [(False, LAW_RPM), (True, SAFE_RPM)])
def test_the_plant_file_decides_whether_a_rig_resumes_after_a_fault(latch, after):
    loop = Loop(latch_faults=latch)
    loop.pump.reads = False
    assert loop.speeds() == [SAFE_RPM]
    assert not loop.order(acknowledge=Acknowledge()).accepted
    loop.pump.reads = True
    assert loop.speeds() == [after]
