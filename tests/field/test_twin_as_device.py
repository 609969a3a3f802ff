import json
import signal
import tomllib

import pytest

from h2twin.errors import InputError
from h2twin.examples import DEPOT
from h2twin.plant import parse_plant
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.field_signals import SignalMap
from h2twin_edge.rig import DeviceLost
from h2twin_edge.rigs import rig_with
from h2twin_services.rig_server.first_map import first_map
from h2twin_services.rig_server.plc import Plc
from tests.field.wire import EXAMPLES, ask, example, unless_lost
from tests.processes import eventually

PEM = "pem-rig-modbus.toml"
SIMULATION = "[rig.stack.simulation]\n"
QUIET = f"{SIMULATION}noise_factor = 0\n"
PATIENT = "shadow = false\nwatchdog_s = 600"


def pem_on(protocol, settings=PATIENT):
    """The PEM rig with its generated map."""
    text = example(PEM).partition(SIMULATION)[0] + QUIET
    plant = parse_plant(text)
    mapped = first_map(plant, rig_with(plant, "stack"), protocol)
    return text + mapped.replace("shadow = true", settings)


def test_the_twin_shows_these_bytes_and_refuses_what_a_plc_would(twin):
    server = twin(example(PEM, PATIENT).replace(SIMULATION, QUIET), "stack")
    port = server.port
    assert ask(port, "0400020001") == "0402" + "0960"  # 24 °C in hundredths
    assert ask(port, "0400040002") == "0404" + "42340000"  # 45 A as a float32
    assert ask(port, "0400090002") == "0404" + "1388" + "0000"  # 0 barg is 5 mA; no gas
    assert ask(port, "0300000001") == "0302" + "2710"  # the safe duty, 1
    assert ask(port, "04000a0002") == "8402"  # beyond the map
    assert ask(port, "0600010001") == "8602"
    assert ask(port, "0600002711") == "8603"  # a duty above 1
    assert ask(port, "0400000001", unit=2) == "840b"
    assert ask(port, "0600001388") == "0600001388"
    assert ask(port, "050000ff00") == "050000ff00"
    beat = ask(port, "0400000001")
    eventually(lambda: ask(port, "0400000001") != beat)
    assert ask(port, "0300000001") == "0302" + "1388"
    assert f'To reach the twin, write address = "127.0.0.1:{port}"' in server.stderr
    server.process.terminate()
    assert server.finish() == 0


def test_the_plc_obeys_only_while_its_watchdog_changes():
    plant = parse_plant(example(PEM))
    rig, device = rig_with(plant, "stack"), plant.rig["stack"].device
    plc = Plc(SignalMap(plant, rig, device), rig.simulate(plant.complete_state(), 0))
    pump, watchdog = device.commands["pump_duty"], device.watchdog

    def duty_after(time_s, *writes):
        assert all(plc.accept(point, number, time_s) for point, number in writes)
        return plc.scan(time_s)[pump]

    assert duty_after(0, (pump, 3000)) == 10000
    assert duty_after(1, (watchdog, 1)) == 3000
    assert duty_after(6.9, (watchdog, 1)) == 3000
    assert duty_after(7.1, (pump, 4000), (watchdog, 1)) == 10000  # three periods of 2 s
    assert duty_after(8, (pump, 5000), (watchdog, 0)) == 5000
    assert duty_after(100, (watchdog, 1)) == 10000  # a late toggle revives no old command


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
def test_a_loop_closes_over_the_protocol_and_finds_a_lost_device_again(protocol, twin, connect):
    text = pem_on(protocol)
    server = twin(text, "stack", "--speed", 200)
    driver = connect(server.text, "stack")
    law = {"pump_duty": 1.0, "watchdog": 0.0}
    rises = []

    def cycle():
        if rise := driver.read(0)["stack"].get("temperature_rise_k"):
            rises.append(rise)
            law["pump_duty"] = min(max(law["pump_duty"] + 0.03 * (rise - 2.0), 0.2), 1.0)
        law["watchdog"] = 1 - law["watchdog"]
        driver.write({"stack": law})

    def holds_two_kelvin():
        return (
            unless_lost(cycle) and len(rises) > 10 and all(abs(r - 2) < 0.02 for r in rises[-10:])
        )

    eventually(holds_two_kelvin)
    assert law["pump_duty"] < 0.6

    server.process.send_signal(signal.SIGSTOP)
    eventually(lambda: not unless_lost(cycle))
    with pytest.raises(DeviceLost, match="no answer in time"):
        driver.read(0)
    server.process.send_signal(signal.SIGCONT)
    rises.clear()
    eventually(holds_two_kelvin)

    server.kill()
    with pytest.raises(DeviceLost):
        driver.read(0)
    twin(text, "stack", "--speed", 200, port=server.port)
    rises.clear()
    eventually(holds_two_kelvin)


def test_the_site_is_driven_through_its_generated_map(cli, twin, connect):
    mapped = cli("rig", DEPOT, "site", "--map", "modbus").stdout
    text = DEPOT.read_text() + mapped.replace("shadow = true", PATIENT)
    driver = connect(twin(text, "site", "--speed", 1000).text, "site")
    safe = rig_with(parse_plant(text), "site").safe_state
    delivering = {
        "tank": {"fill_kg_per_h": -5.0, "most_draw_kg_per_h": 5.0},
        "pipeline": {"delivery_kg_per_h": 5.0},
        "site": {"watchdog": 1.0},
    }
    eventually(lambda: unless_lost(driver.write, safe | delivering))
    eventually(lambda: driver.read(SECOND)["pipeline"].get("delivered_kg", 0) > 0.5)
    read = driver.read(SECOND)
    assert read["pipeline"]["delivery_kg_per_h"] == pytest.approx(5, rel=0.02)
    assert read["tank"]["filled_kg"] == pytest.approx(-read["pipeline"]["delivered_kg"], rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"tank.level_kg"', "tank.level", "needs tank.level_kg; add it to readings"),
        ("commands]", "commands]\nel1.purge = { coil = 9 }", "never writes el1.purge"),
        ('"tank.level_kg"', "level_kg", "write level_kg as ASSET.SIGNAL"),
        ('"tank.most_draw_kg_per_h"', "#", "no place is given for tank.most_draw_kg_per_h"),
    ],
)
def test_a_gap_in_the_map_of_the_site_is_named(old, new, message):
    plant = parse_plant(DEPOT.read_text())
    site = rig_with(plant, "site")
    plant = parse_plant(DEPOT.read_text() + first_map(plant, site, "modbus").replace(old, new))
    with pytest.raises(InputError, match=message):
        SignalMap(plant, site, plant.site.device)


def test_a_twin_without_a_map_is_offered_one(cli):
    plant = EXAMPLES / "hydride-pod.toml"
    refusal = cli("rig", plant, "pod")
    assert (refusal.returncode, "--map modbus" in refusal.stderr) == (1, True)
    text = json.loads(cli("rig", plant, "pod", "--map", "opcua", "--json").stdout)["map"]
    assert tomllib.loads(text)["rig"]["pod"]["device"]["shadow"] is True
    device = parse_plant(plant.read_text() + text).rig["pod"].device
    assert set(device.commands) == {"supply_pressure_bar", "coolant_flow_g_per_s"}
    assert "bed_temperature_k" in device.readings
