import math
import time

import pytest

from h2twin.v1.edge_pb2 import Acknowledge, RollBackLaw
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_MANUAL, MODE_OFF, MODE_TRIPPED
from h2twin_edge.clock import HOUR, MINUTE
from tests.edge.pump import LAW_RPM, SAFE_RPM, Loop, command, values


def test_modes_change_without_a_bump():
    def integrator(inputs, speed):
        speed = (inputs.applied["pump"]["speed_rpm"] if speed is None else speed) + 10
        return {"pump": {"speed_rpm": speed}}, speed

    loop = Loop(law=integrator)
    assert loop.speeds(2) == [110, 120]
    loop.order(set_mode=MODE_MANUAL)
    assert loop.speeds(2) == [120, 120]
    loop.order(manual_inputs=values(**{"pump.speed_rpm": 500}))
    assert loop.speeds() == [500]
    loop.order(set_mode=MODE_AUTOMATIC)
    assert loop.speeds(2) == [510, 520]


def test_manual_inputs_obey_the_rate_limit_and_lapse_into_the_safe_state():
    loop = Loop(start_mode="off", limit={"pump.speed_rpm": {"rate_per_s": 300.0}})
    assert loop.speeds() == [SAFE_RPM]
    loop.order(set_mode=MODE_MANUAL)
    assert loop.order(manual_inputs=values(hold_s=4, **{"pump.speed_rpm": 800})).accepted
    assert loop.speeds(5) == [400, 700, 800, SAFE_RPM, SAFE_RPM]


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ({"manual_inputs": values(**{"pump.speed_rpm": 3001})}, "from 0 to 3000"),
        ({"manual_inputs": values(**{"pump.speed_rpm": math.nan})}, "finite"),
        ({"manual_inputs": values(**{"pump.speed_rpm": 9, "pump.x": 1})}, "not an input"),
        ({"manual_inputs": values(hold_s=-1, **{"pump.speed_rpm": 9})}, "above zero"),
        ({"setpoints": values(flow_l_per_s=1)}, "no law"),
        ({"set_mode": MODE_TRIPPED}, "off, manual or automatic"),
        ({"acknowledge": Acknowledge()}, "no such trip"),
        ({"roll_back_law": RollBackLaw()}, "no earlier law"),
        ({}, "nothing that this edge knows"),
        ({"set_mode": MODE_OFF, "boot_id": "earlier"}, "another start"),
        ({"set_mode": MODE_OFF, "issued_ns": time.time_ns() - 2 * MINUTE}, "has expired"),
        ({"set_mode": MODE_OFF, "issued_ns": time.time_ns() + 24 * HOUR}, "future"),
        ({"set_mode": MODE_OFF, "life_ns": HOUR}, "within 5 minutes"),
    ],
)
def test_a_command_that_is_wrong_or_old_changes_nothing_and_says_why(action, words):
    loop = Loop()
    loop.speeds()
    loop.order(set_mode=MODE_MANUAL)
    outcome = loop.order(**action)
    assert (outcome.accepted, outcome.sender) == (False, "ada")
    assert words in outcome.message
    assert (loop.speeds(), loop.mode) == ([LAW_RPM], "manual")


def test_manual_inputs_need_manual_mode():
    loop = Loop()
    assert not loop.order(manual_inputs=values(**{"pump.speed_rpm": 9})).accepted
    assert loop.speeds() == [LAW_RPM]


@pytest.mark.parametrize("between", [0, 40])
def test_a_replayed_command_does_nothing_also_once_the_status_no_longer_shows_it(between):
    loop, start = Loop(), command(set_mode=MODE_AUTOMATIC)
    assert loop.desk.handle(start).accepted
    for _ in range(1 + between):
        loop.order(set_mode=MODE_OFF)
    assert not loop.desk.handle(start).accepted
    assert loop.speeds() == [SAFE_RPM]
    assert len(loop.desk.outcomes) <= 16
    assert between or loop.desk.outcomes[0].accepted
