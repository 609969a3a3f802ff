import math
import subprocess
import sys

import pytest

from h2twin.errors import H2TwinError, InputError
from h2twin.plant import parse_plant
from h2twin.schema.point import Point
from h2twin_edge.drivers.field import field_driver
from h2twin_edge.drivers.modbus_registers import blocks_of
from h2twin_edge.rig import DeviceLost
from h2twin_edge.rigs import rig_with
from tests.field.wire import EXAMPLES, example, scripted_device, unless_lost
from tests.processes import eventually

POD = """
name = "bench"
timezone = "UTC"
[rig.pod]
model = "hydride-pod"
period_s = 60
[rig.pod.device]
protocol = "modbus"
address = "127.0.0.1:PORT"
watchdog = { coil = 3 }
SETTINGS
[rig.pod.device.readings]
bed_temperature_k = { input = 0, type = "int16", scale = 0.1, offset = 273.15, range = [250, 400] }
coolant_temperature_k = { input = 1, type = "float32" }
coolant_inlet_temperature_k = { input = 3, type = "float32", word_order = "low-first" }
hydrogen_flow_g_per_s = { input = 9, type = "int32", scale = 1e-6, unit_id = 7 }
door_open = { discrete = 5, nominal = 0 }
[rig.pod.device.commands]
supply_pressure_bar = { holding = 10, type = "float32", word_order = "low-first", range = [1, 17] }
coolant_flow_g_per_s = { holding = FLOW, type = "uint16", scale = 0.01 }
"""
COMMANDS = {"supply_pressure_bar": 8.5, "coolant_flow_g_per_s": 200.0, "watchdog": 1.0}


@pytest.fixture
def device():
    with scripted_device() as scripted:
        yield scripted


def pod(device, settings="shadow = false\ntimeout_s = 50", flow=12):
    text = POD.replace("PORT", str(device.port)).replace("FLOW", str(flow))
    return text.replace("SETTINGS", settings)


def test_registers_are_read_in_blocks_and_decoded(device, connect):
    # -50 is ffce; 300.5 is 4396 4000 and 280.25 is 438c 2000 as a float32; -2000 is ffff f830.
    words = {0: 0xFFCE, 1: 0x4396, 2: 0x4000, 3: 0x2000, 4: 0x438C, 9: 0xFFFF, 10: 0xF830}
    device.registers = {(4, address): word for address, word in words.items()}
    device.registers |= {(2, 5): 1, (3, 11): 0x4108, (3, 12): 20000}
    driver = connect(pod(device), "pod")
    device.requests.clear()
    assert driver.read(0)["pod"] == {
        "bed_temperature_k": 268.15,
        "coolant_temperature_k": 300.5,
        "coolant_inlet_temperature_k": 280.25,
        "hydrogen_flow_g_per_s": -0.002,
        "door_open": 1.0,
        "supply_pressure_bar": 8.5,
        "coolant_flow_g_per_s": 200.0,
    }
    assert sorted(device.requests) == [
        (1, "0200050001"),
        (1, "03000a0003"),
        (1, "0400000005"),
        (7, "0400090002"),
    ]


def test_a_long_block_is_split_between_two_numbers(device):
    mapped = parse_plant(pod(device)).rig["pod"].device
    points = [Point(input=2 * n, type="float32") for n in range(70)]
    assert [(b.address, b.count) for b in blocks_of(mapped, points)] == [(0, 122), (122, 18)]


def test_commands_go_out_as_these_bytes_and_the_watchdog_last(device, connect):
    connect(pod(device), "pod").write({"pod": COMMANDS})
    # 8.5 is 4108 0000, here with its low word first; 20,000 counts are 4e20.
    assert device.writes == ["10000a000306" + "00004108" + "4e20", "050003ff00"]


def test_a_reading_that_is_no_number_or_out_of_range_is_left_out(device, connect, caplog):
    device.registers = {(4, 0): 0x7FFF, (4, 1): 0x7FC0, (4, 4): 0x7F80}  # overflow, NaN, infinity
    read = connect(pod(device), "pod").read(0)["pod"]
    assert set(read) == {"hydrogen_flow_g_per_s", "door_open", "coolant_flow_g_per_s"}
    assert "bed_temperature_k is left out: 3549.85 is not within its range" in caplog.text


def test_readings_count_only_while_the_heartbeat_changes(device, connect):
    beating = "heartbeat = { input = 20, type = 'uint16' }\nstale_s = 0.3\ntimeout_s = 50"
    driver = connect(pod(device, beating), "pod")
    assert driver.read(0) == {"pod": {}}

    def beat():
        device.registers[4, 20] = device.registers.get((4, 20), 0) + 1
        return driver.read(0)["pod"]

    assert eventually(beat)["bed_temperature_k"] == 273.15
    eventually(lambda: driver.read(0) == {"pod": {}})


def test_in_shadow_mode_the_driver_itself_refuses_to_write(device, connect):
    driver = connect(pod(device, "timeout_s = 50"), "pod")
    with pytest.raises(H2TwinError, match="shadow mode"):
        driver.write({"pod": COMMANDS})
    assert driver.read(0)["pod"]
    driver.close()
    assert device.writes == []


@pytest.mark.parametrize("flow", [655.36, -1.0, math.nan, None])
def test_nothing_is_sent_if_one_command_does_not_fit(device, connect, flow):
    commands = {n: v for n, v in (COMMANDS | {"coolant_flow_g_per_s": flow}).items() if v}
    with pytest.raises(DeviceLost, match=r"coolant_flow_g_per_s takes 0 to 655\.35"):
        connect(pod(device), "pod").write({"pod": commands})
    assert device.writes == []


def test_after_a_refused_command_the_others_go_out_but_not_the_watchdog(device, connect):
    device.replies["10"] = "9002"
    with pytest.raises(DeviceLost, match="holding 10 to 11 of unit 1: it has no such address"):
        connect(pod(device, flow=20), "pod").write({"pod": COMMANDS})
    assert device.writes == ["10000a00020400004108", "0600144e20"]


def test_a_device_that_refuses_reads_can_still_be_made_safe(device, connect):
    device.replies |= {"04": "8404", "03": "8302"}
    driver = connect(pod(device), "pod")
    with pytest.raises(DeviceLost, match="exception"):
        driver.read(0)
    driver.write({"pod": COMMANDS})
    assert len(device.writes) == 2


@pytest.mark.parametrize("reply", ["04020001", "030a" + "00" * 10, "04", "77aa", "040a00"])
def test_a_garbled_answer_is_never_a_reading(device, connect, reply):
    driver = connect(pod(device, "timeout_s = 1"), "pod")
    device.replies["040000"] = reply
    with pytest.raises(DeviceLost):
        driver.read(0)
    device.replies.clear()
    assert eventually(lambda: unless_lost(driver.read, 0))["pod"]["bed_temperature_k"] == 273.15


def test_an_unanswered_write_is_not_repeated_and_none_follows_it_into_the_silence(device, connect):
    driver = connect(pod(device, "shadow = false\ntimeout_s = 1"), "pod")
    device.replies[""] = None
    for _ in range(20):
        with pytest.raises(DeviceLost, match="no answer in time"):
            driver.write({"pod": COMMANDS})
    eventually(lambda: device.writes)
    device.replies.clear()
    eventually(lambda: unless_lost(driver.read, 0))
    assert device.writes == ["10000a000306000041084e20"]


def test_the_driver_loads_no_heavy_library(device, tmp_path):
    (tmp_path / "plant.toml").write_text(pod(device))
    script = """
import sys
from h2twin.plant import load_plant
from h2twin_edge.drivers.field import field_driver
from h2twin_edge.rigs import rig_with
plant = load_plant("plant.toml")
assert field_driver(plant, rig_with(plant, "pod")).read(0)["pod"]
print(*{"pandas", "scipy", "casadi", "asyncua", "pymodbus"} & set(sys.modules))
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert loaded.split() == ["pymodbus"]


def test_a_missing_library_is_named_with_its_extra(monkeypatch, connect):
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with pytest.raises(InputError, match=r"pip install 'h2twin\[modbus\]'"):
        connect(example("pem-rig-modbus.toml"), "stack")


def test_a_rig_without_a_device_has_no_field_driver():
    plant = parse_plant((EXAMPLES / "hydride-pod.toml").read_text())
    assert field_driver(plant, rig_with(plant, "pod")) is None
