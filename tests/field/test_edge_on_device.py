"""The real `h2twin edge`, a broker and a synthesised law, against a device."""

import os
import time

import pytest

from h2twin.plant import parse_plant
from h2twin.v1.edge_pb2 import Law
from h2twin.v1.historian_pb2 import Telemetry
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.clock import stamp
from h2twin_edge.rigs import rig_with
from h2twin_services.rig_server.first_map import first_map
from tests.field.wire import example, scripted_device, unless_lost
from tests.processes import eventually

TELEMETRY, STATUS, LAW = (
    topics.of_asset("bench", "stack", c) for c in ("telemetry", "status", "law")
)
# A stack with a tenth of the real one's heat capacity, so that it settles in seconds.
RIG = """
name = "bench"
timezone = "UTC"
[rig.stack]
model = "pem"
period_s = 0.25
parameters = { heat_capacity_j_per_k = 190 }
inputs = { pump_duty = 0.4, current_a = 45.0 }
safe_inputs = { pump_duty = 1.0 }
simulation = { noise_factor = 0, parameters = { cooling_factor = 0.9 } }
[rig.stack.mpc]
observer_s = 1
input.pump_duty = { low = 0.15, high = 1.0, max_move = 0.1, move_weight = 500 }
output.temperature_rise_k = { setpoint = 2.0, tolerance = 0.05 }
validation = { runs = 1, duration_s = 60 }
"""


def start_edge(processes, folder, text):
    (folder / "plant.toml").write_text(text)
    broker = processes.broker(os.environ["PATH"])
    bus = processes.listener(broker.address, {TELEMETRY: Telemetry, STATUS: Status})
    return processes.serve("edge", "plant.toml", "stack", "--broker", broker.address), bus


def samples(bus):
    by_number = {s.sequence: s.values for batch in bus.heard[TELEMETRY] for s in batch.samples}
    return [by_number[number] for number in sorted(by_number)]


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_a_synthesised_law_holds_its_set_point_and_the_watchdog_outlives_the_edge(
    protocol, cli, twin, connect, processes, tmp_path
):
    plant = parse_plant(RIG)
    mapped = first_map(plant, rig_with(plant, "stack"), protocol)
    server = twin(RIG + mapped.replace("shadow = true", "shadow = false\nwatchdog_s = 2"), "stack")
    made = cli("synthesize", "twin.toml", "--out", "law")
    assert made.returncode == 0, made.stderr
    edge, bus = start_edge(processes, tmp_path, server.text)
    law = Law(issue_time=stamp(time.time_ns()), json=(tmp_path / "law/law.json").read_text())
    bus.publish(LAW, law, retain=True)

    def has_settled():
        last = samples(bus)[-8:]
        return len(last) == 8 and all(
            abs(each.get("temperature_rise_k", 0) - 2) < 0.05 and each["pump_duty"] < 0.6
            for each in last
        )

    eventually(has_settled, bus.poll)
    edge.kill()
    onlooker = connect(server.text, "stack")
    eventually(lambda: (read := unless_lost(onlooker.read, 0)) and read["stack"]["pump_duty"] == 1)
    assert "The watchdog has stopped" in server.stderr


@pytest.mark.parametrize("shadow", [True, False])
def test_in_shadow_mode_the_edge_sends_no_write_from_start_to_shutdown(shadow, processes, tmp_path):
    text = example("pem-rig-modbus.toml", "" if shadow else "shadow = false")
    text = text.replace("period_s = 2", "period_s = 0.25").replace("heartbeat =", "#")
    text = text.replace("PEM rig", "bench")
    with scripted_device() as device:
        device.registers = {(4, 1): 2600, (4, 8): 5000, (4, 9): 5000, (3, 0): 4000}
        edge, bus = start_edge(processes, tmp_path, text.replace(":5020", f":{device.port}"))
        eventually(lambda: len(samples(bus)) >= 4, bus.poll)
        edge.process.terminate()
        edge.finish()
    assert 26.0 in [each.get("temperature_c") for each in samples(bus)]
    assert edge.facts["shadow"] is shadow
    if shadow:
        assert device.writes == []
    else:  # the safe duty, and the watchdog in turn
        assert set(device.writes) == {"0600002710", "050000ff00", "0500000000"}
