import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from h2twin.errors import InputError
from h2twin.plant import Plant, load_plant, parse_plant
from h2twin.schema.point import Point

EXAMPLES = Path(__file__).parents[2] / "examples"
MODBUS, OPCUA = EXAMPLES / "pem-rig-modbus.toml", EXAMPLES / "hydride-pod-opcua.toml"
PUMP = 'pump_duty = { holding = 0, type = "uint16", scale = 0.0001, range = [0, 1] }'
SHADOW = "shadow = true"


def test_a_device_is_in_shadow_mode_unless_the_file_says_otherwise():
    assert parse_plant(MODBUS.read_text().replace(SHADOW, "")).rig["stack"].device.shadow is True


@pytest.mark.parametrize("example", [MODBUS, OPCUA])
def test_a_map_survives_the_way_to_a_service(example):
    plant = load_plant(example)
    assert Plant.model_validate_json(plant.model_dump_json(exclude_defaults=True)) == plant


@pytest.mark.parametrize(
    ("example", "old", "new", "message"),
    [
        (
            MODBUS,
            "input = 6",
            "input = 5",
            "current_a and readings.cell_voltage_v both use input 5",
        ),
        (MODBUS, "holding = 0", "input = 20", "an input register cannot be written; use holding"),
        (MODBUS, "coil = 0", "discrete = 0", "watchdog: a discrete input cannot be written"),
        (MODBUS, PUMP, "", "no place is given for pump_duty; add it to commands"),
        (MODBUS, "[-20, 50]", "[-20, 500]", "holds -327.68 to 327.67; change type, scale or range"),
        (MODBUS, "0.0001, range = [0, 1]", "0.00001", "the model's range is 0 to 1, but uint16"),
        (MODBUS, "0.0001, range = [0, 1]", "0.01, range = [0, 0.9]", "its safe value is 1"),
        (MODBUS, "0.0001, range = [0, 1]", "0.01, range = [0.5, 1]", "its nominal value is 0.4"),
        (MODBUS, "0.0001, range = [0, 1]", "1, range = [0.2, 0.8]", "make scale smaller"),
        (MODBUS, ", scale = 0.0001", "", "steps of 1, too coarse"),
        (MODBUS, "holding = 0", "holding = 40001", "write holding = 0, or literal_addresses"),
        (MODBUS, "holding = 0", "holding = 400101", "write holding = 100"),
        (MODBUS, "input = 10", "input = 30011", "write input = 10"),
        (MODBUS, "input = 6", "input = 65535", "addresses end at 65535"),
        (MODBUS, 'holding = 0, type = "uint16"', "holding = 0", "a register needs a type"),
        (MODBUS, "holding = 0", "holding = 0, coil = 1", "exactly one of"),
        (MODBUS, "holding = 0", "node = 'i=5'", "the protocol is modbus, so give holding"),
        (MODBUS, "scale = 0.0001", "scale = 0", "cannot be 0"),
        (MODBUS, "scale = 0.0001", "scal = 0.0001", "Did you mean scale?"),
        (MODBUS, "cell_voltage_v =", "cell_voltage =", "Did you mean cell_voltage_v?"),
        (MODBUS, ", nominal = 0", "", "needs nominal = VALUE"),
        (MODBUS, 'input = 0, type = "uint16"', "discrete = 0", "map a counter"),
        (MODBUS, SHADOW, "timeout_s = 2", "less than the period, 2 s"),
        (MODBUS, SHADOW, "watchdog_s = 2", "more than the period, 2 s"),
        (MODBUS, SHADOW, "shadow = 0", "valid boolean"),
        (MODBUS, ":5020", "", "like '192.168.0.10:502'"),
        (OPCUA, "opc.tcp://", "", "like 'opc.tcp://192.168.0.10:4840'"),
        (OPCUA, ', type = "float32"', "", "a node that is written needs its type"),
        (OPCUA, "Pod.CoolantOut", "Pod.Bed", "both use the node ns=2;s=Pod.Bed"),
        (OPCUA, "ns=2;s=Pod.Bed", "Pod.Bed", "write the node like"),
        (OPCUA, SHADOW, "login = true", "login needs a security table"),
    ],
)
def test_a_mistake_is_named_with_its_fix(example, old, new, message):
    assert old in example.read_text()
    with pytest.raises(InputError) as refusal:
        parse_plant(example.read_text().replace(old, new))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new"), [(SHADOW, "password = 'tulip'"), ("opc.tcp://", "opc.tcp://ada:tulip@")]
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(old, new):
    with pytest.raises(InputError, match="H2TWIN_OPCUA_PASSWORD") as refusal:
        parse_plant(OPCUA.read_text().replace(old, new))
    assert "tulip" not in str(refusal.value)


def test_a_high_address_can_be_meant_as_it_stands():
    text = MODBUS.read_text().replace("holding = 0", "holding = 40001")
    device = parse_plant(text.replace(SHADOW, "literal_addresses = true")).rig["stack"].device
    assert device.commands["pump_duty"].address == 40001


def test_a_command_is_rounded_into_its_range_and_never_wrapped():
    point = Point(holding=0, type="int16", scale=0.1, range=(-1.0, 0.96))
    assert [point.number_for(v) for v in (-1, 0.44, 0.96)] == [-10, 4, 9]
    assert [point.number_for(v) for v in (0.97, 6553.6, math.nan, math.inf)] == [None] * 4
    assert Point(holding=0, type="uint16").number_for(-1) is None
    assert Point(holding=0, type="float32").number_for(1e39) is None


@given(
    st.sampled_from(["int32", "float32", "float64"]),
    st.sampled_from([0.001, -0.001, 1.0]),
    st.floats(-100, 100),
    st.floats(-1000, 1000),
    st.sampled_from([0.0, 0.3, 1.0]),
)
def test_a_command_reads_back_as_valid_even_at_its_bounds(kind, scale, offset, low, share):
    point = Point(holding=0, type=kind, scale=scale, offset=offset, range=(low, low + 7))
    value = low + 7 * share
    back = point.value_of(point.number_for(value))
    assert back == pytest.approx(value, abs=abs(scale) if kind == "int32" else 1e-3)
    assert low <= back <= low + 7
