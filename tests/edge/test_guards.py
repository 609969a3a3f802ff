"""Interlocks, limits, the watchdog and shadow mode."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from h2twin.errors import InputError
from h2twin.plant import load_plant, parse_plant
from h2twin.v1.edge_pb2 import Acknowledge
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_MANUAL, MODE_OFF
from h2twin_edge.rigs import rig_with, rigs_of
from h2twin_edge.rigs.equipment import on_device, on_simulation
from tests.edge.bench import plant_of
from tests.edge.pump import LAW_RPM, SAFE_RPM, Loop

BURST = {"burst": {"signal": "pump.pressure_bar", "above": 5.0}}
POD = 'name = "p"\ntimezone = "UTC"\n[rig.pod]\nmodel = "hydride-pod"\n'


def test_an_interlock_trips_in_the_same_cycle_latches_and_needs_its_cause_gone():
    loop = Loop(interlock=BURST)
    assert loop.speeds() == [LAW_RPM]
    loop.pump.readings["pressure_bar"] = 5.1
    assert (loop.speeds(), loop.mode) == ([SAFE_RPM], "tripped")
    assert "pump.pressure_bar is 5.1, above 5" in loop.order(acknowledge=Acknowledge()).message
    del loop.pump.readings["pressure_bar"]
    loop.speeds()
    assert "no reading" in loop.order(acknowledge=Acknowledge()).message

    loop.pump.readings["pressure_bar"] = 2.0
    assert (loop.speeds(3), loop.mode) == ([SAFE_RPM] * 3, "tripped")
    assert not loop.order(set_mode=MODE_AUTOMATIC).accepted
    assert not loop.order(set_mode=MODE_MANUAL).accepted
    assert loop.order(acknowledge=Acknowledge(trip="burst")).accepted
    assert (loop.speeds(), loop.mode) == ([SAFE_RPM], "off")
    assert loop.order(set_mode=MODE_AUTOMATIC).accepted
    assert loop.speeds() == [LAW_RPM]
    assert [(e.kind, e.signal) for e in loop.events if e.kind == "trip"] == [("trip", "burst")]


@pytest.mark.parametrize("mode", [MODE_OFF, MODE_MANUAL])
def test_an_interlock_trips_in_every_mode(mode):
    loop = Loop(interlock={"dry": {"signal": "pump.flow_l_per_s", "below": 0.5}})
    loop.speeds()
    loop.order(set_mode=mode)
    loop.pump.readings["flow_l_per_s"] = 0.0
    assert (loop.speeds(), loop.mode) == ([SAFE_RPM], "tripped")


@pytest.mark.parametrize(
    ("pressures", "trips"),
    [([6, 6, 2, 6, 6, 2], False), ([6, 6, 6], True), ([6, math.nan, 6], True)],
)
def test_a_delay_lets_a_spike_pass_but_a_gap_in_the_readings_does_not_reset_it(pressures, trips):
    loop = Loop(interlock={"burst": BURST["burst"] | {"delay_s": 2.0}})
    for pressure in pressures:
        assert loop.mode == "automatic"
        loop.pump.readings["pressure_bar"] = pressure
        loop.speeds()
    assert (loop.mode == "tripped") == trips


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30))
def test_whatever_a_law_asks_for_stays_within_range_and_rate(wishes):
    left = iter(wishes)
    limit = {"pump.speed_rpm": {"low": 50.0, "high": 400.0, "rate_per_s": 30.0}}
    loop = Loop(law=lambda *_: ({"pump": {"speed_rpm": next(left)}}, None), limit=limit)
    before = SAFE_RPM
    for speed in loop.speeds(len(wishes)):
        assert 50 <= speed <= 400
        assert abs(speed - before) <= 30 + 1e-9
        before = speed


def test_the_safe_state_is_not_ramped_but_the_way_back_is():
    loop = Loop(limit={"pump.speed_rpm": {"rate_per_s": 1000.0}})
    assert loop.speeds(3) == [1100, 2000, 2000]
    loop.order(set_mode=MODE_OFF)
    assert loop.speeds() == [SAFE_RPM]
    loop.order(set_mode=MODE_AUTOMATIC)
    assert loop.speeds(2) == [1100, 2000]


def test_the_watchdog_changes_in_every_cycle_in_the_safe_state_too():
    loop = Loop()
    loop.speeds(2)
    loop.pump.readings.clear()
    loop.speeds(2)
    assert [each["watchdog"] for each in loop.pump.written] == [1, 0, 1, 0]


def test_shadow_mode_reports_what_it_would_write_and_writes_nothing():
    loop = Loop(shadow=True, interlock=BURST)
    assert loop.cycle()["pump"]["command_speed_rpm"] == LAW_RPM
    loop.pump.readings["pressure_bar"] = 9.0
    assert loop.cycle()["pump"]["command_speed_rpm"] == SAFE_RPM
    loop.controller.shut_down()
    assert loop.pump.written == []


def test_in_shadow_mode_a_law_is_told_the_inputs_that_someone_else_gives():
    told = []

    def law(inputs, memory):
        told.append(inputs.applied["pump"]["speed_rpm"])
        return {"pump": {"speed_rpm": LAW_RPM}}, None

    loop = Loop(law=law, shadow=True)
    for speed in (700.0, 800.0):
        loop.pump.readings["speed_rpm"] = speed
        loop.cycle()
    assert told == [700, 800]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('interlock.hot = { signal = "bed_temperatur_k", above = 340 }', "mean bed_temperature_k"),
        ('interlock.full = { signal = "state_of_charge", above = 0.9 }', "is not a reading"),
        ('interlock.hot = { signal = "bed_temperature_k" }', "needs above, below"),
        ('interlock."@law" = { signal = "bed_temperature_k", above = 1 }', "leading @"),
        ("limit.bed_temperature_k = { high = 3 }", "is not an input"),
        ("limit.supply_pressure_bar = { low = 3, high = 2 }", "above high"),
        ("limit.supply_pressure_bar = { low = 1e6 }", "leave no value"),
    ],
)
def test_a_safeguard_that_could_not_work_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        rigs_of(parse_plant(f"{POD}[rig.pod.safety]\n{table}"))


def test_the_site_takes_safeguards_by_asset_and_signal():
    tank = "[storage.tank]\ncapacity_kg = 100\ninitial_kg = 95\n[site.safety]\n"
    rule = 'interlock.full = {{ signal = "tank.{}", above = 90 }}'
    with pytest.raises(InputError, match=r"did you mean tank\.level_kg"):
        rigs_of(plant_of(tank + rule.format("level")))
    plant = plant_of(tank + rule.format("level_kg"))
    rig = on_simulation(rig_with(plant, "site"))
    loop = Loop(rig, rig.simulate(plant.complete_state(), 0))
    loop.cycle()
    assert list(loop.controller.orders.trips) == ["full"]


def test_a_device_narrows_the_limits_and_is_in_shadow_unless_the_file_says_otherwise(tmp_path):
    (tmp_path / "plant.toml").write_text(
        POD + '[rig.pod.device]\nprotocol = "modbus"\naddress = "127.0.0.1:1"\n'
        'readings.bed_temperature_k = { input = 0, type = "float32" }\n'
        'commands.supply_pressure_bar = { holding = 0, type = "float32", range = [1, 12] }\n'
        'commands.coolant_flow_g_per_s = { holding = 2, type = "float32" }\n'
    )
    plant = load_plant(tmp_path / "plant.toml")
    rig = on_device(rig_with(plant, "pod"), plant.rig["pod"].device)
    assert rig.shadow
    assert rig.ranges["pod", "supply_pressure_bar"] == (1, 12)
    assert rig.readings == {"pod": ("bed_temperature_k",)}
