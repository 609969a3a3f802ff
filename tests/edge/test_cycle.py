"""The runtime's rules, on a rig that has nothing to do with hydrogen."""

import math

import pytest

from h2twin.errors import InputError
from h2twin.v1.edge_pb2 import Setpoint, Setpoints
from h2twin_edge.clock import SECOND, stamp
from h2twin_edge.cycle import Controller
from h2twin_edge.rig import Rig

SAFE = {"pump": {"speed_rpm": 900.0}}


class Pump:
    def __init__(self):
        self.readings, self.written, self.closed = {"pump": {"flow_l_per_s": 0.0}}, [], False

    def read(self, time_ns):
        return self.readings

    def write(self, commands):
        self.written.append({"pump": commands["pump"]})

    def close(self):
        self.closed = True


def integrate(inputs, speed):
    wanted = inputs.setpoints["pump"].values["flow_l_per_s"]
    speed = (speed or 0.0) + wanted - inputs.readings["pump"]["flow_l_per_s"]
    return {"pump": {"speed_rpm": speed}}, speed


FLOW = {"pump": ("flow_l_per_s",)}
RIG = Rig("loop", SECOND, SECOND, FLOW, FLOW, integrate, SAFE, lambda state, seed: Pump())


def setpoints(*spans, issued=0, values=None):
    values = {"flow_l_per_s": 2.0} if values is None else values
    return Setpoints(
        issue_time=stamp(issued * SECOND),
        setpoints=[
            Setpoint(start_time=stamp(a * SECOND), expire_time=stamp(b * SECOND), values=values)
            for a, b in spans
        ],
    )


@pytest.fixture
def pump():
    return Pump()


@pytest.fixture
def controller(pump):
    controller = Controller(RIG, pump)
    controller.setpoints.accept("pump", setpoints((1, 3), (4, 5)))
    return controller


def speeds(controller, pump, seconds):
    for second in seconds:
        controller.cycle(second * SECOND)
    return [commands["pump"]["speed_rpm"] for commands in pump.written]


def test_the_rig_is_safe_before_a_start_and_after_an_expiry_and_the_law_begins_afresh(
    controller, pump
):
    assert speeds(controller, pump, range(6)) == [900, 2, 4, 900, 2, 900]
    assert controller.safe_state_cause == "no set-point for pump"


@pytest.mark.parametrize("readings", [{}, {"pump": {}}, {"pump": {"flow_l_per_s": math.nan}}])
def test_a_missing_reading_is_not_taken_for_zero(controller, pump, readings):
    pump.readings = readings
    assert speeds(controller, pump, [1]) == [900]
    assert controller.safe_state_cause == "no reading of pump.flow_l_per_s"


def test_shutdown_writes_the_safe_state_before_it_closes_the_driver(controller, pump):
    controller.cycle(SECOND)
    controller.shut_down()
    assert (pump.written[-1], pump.closed) == (SAFE, True)


def test_an_older_message_does_not_replace_a_newer_one(controller, pump):
    controller.setpoints.accept("pump", setpoints((0, 9), issued=5, values={"flow_l_per_s": 7}))
    controller.setpoints.accept("pump", setpoints((0, 9), issued=4))
    assert speeds(controller, pump, [6]) == [7]


@pytest.mark.parametrize(
    "message",
    [
        Setpoints(),
        setpoints((0, 9), values={}),
        setpoints((0, 9), values={"flow_l_per_s": math.inf}),
        setpoints((9, 9)),
        setpoints((0, 5), (4, 9)),
        Setpoints(issue_time=stamp(0), setpoints=[Setpoint(expire_time=stamp(9 * SECOND))]),
    ],
)
def test_faulty_setpoints_are_refused_and_the_earlier_ones_stay(controller, pump, message):
    with pytest.raises(InputError):
        controller.setpoints.accept("pump", message)
    assert speeds(controller, pump, [0, 1]) == [900, 2]
