"""Laws as data: what the edge takes, and how it swaps them."""

import pytest

from h2twin.errors import InputError
from h2twin.plant import PlantState, parse_plant
from h2twin.v1.edge_pb2 import RollBackLaw
from h2twin.v1.runtime_pb2 import MODE_AUTOMATIC, MODE_MANUAL
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.rigs import rig_with
from tests.edge.pem import PEM, PLANT, READY, RIG, pem_law
from tests.edge.pump import Loop, values


def stack(more=""):
    return rig_with(parse_plant(f"{PEM}\n{more}"), RIG)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant": "other"}, "plant 'other'"),
        ({"rig": "other"}, "rig 'other'"),
        ({"model": "sofc"}, "model 'sofc'"),
        ({"period_s": 1.0}, "period"),
        ({"signals": ("degradation_v",)}, "does not read"),
        ({"limits": {"current_a": (0.0, 1.0)}}, "no input"),
        ({"limits": {"pump_duty": (0.0, 1.5)}}, "beyond the rig's limits"),
        ({"content": {}}, "content"),
    ],
)
def test_a_law_for_something_else_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        LoadedLaw(pem_law(**changes).to_json(), PLANT, stack())


def test_a_law_that_would_exceed_the_plant_files_limit_is_refused():
    rig = stack("[rig.stack.safety.limit.pump_duty]\nhigh = 0.9")
    with pytest.raises(InputError, match=r"limits of 0 to 0\.9"):
        LoadedLaw(pem_law().to_json(), PLANT, rig)


def test_a_rig_whose_table_names_no_controller_takes_no_law():
    held = f'name = "{PLANT}"\ntimezone = "UTC"\n[rig.stack]\nmodel = "pem"\nperiod_s = 2'
    with pytest.raises(InputError, match="holds its inputs"):
        LoadedLaw(pem_law().to_json(), PLANT, rig_with(parse_plant(held), RIG))


def test_the_plant_files_law_is_taken_once_so_that_a_roll_back_lasts(remote, tmp_path):
    (tmp_path / "plant.toml").write_text(READY, "utf-8")
    first, second = pem_law(), pem_law(source={})
    for law in (first, second):
        (tmp_path / "law.json").write_text(law.to_json())
        assert remote.start_edge("--stepped").law_checksum == law.checksum
        assert remote.order(roll_back_law=RollBackLaw()).accepted == (law is second)
        remote.edge.kill()
    assert remote.start_edge("--stepped").law_checksum == first.checksum


@pytest.fixture
def loop():
    rig = stack()
    loop = Loop(rig, rig.simulate(PlantState(), 0))
    loop.controller.use_law(LoadedLaw(pem_law().to_json(), PLANT, rig), None)
    return loop


def duties(loop, cycles):
    return [loop.cycle()[RIG]["pump_duty"] for _ in range(cycles)]


def test_the_law_follows_an_operators_setpoint_until_it_expires(loop):
    loop.cycle()
    assert "from 1 to 4" in loop.order(setpoints=values(temperature_rise_k=4.5)).message
    assert loop.order(setpoints=values(hold_s=280, temperature_rise_k=1.5)).accepted
    rises = [loop.cycle()[RIG]["temperature_rise_k"] for _ in range(139)]
    assert sum(rises[-20:]) / 20 == pytest.approx(1.5, abs=0.05)
    assert duties(loop, 2)[-1] == 1.0
    assert loop.controller.safe_state_cause == "the set-points have expired"


def test_a_swap_and_a_return_from_manual_mode_move_no_faster_than_the_law_may(loop):
    """The example allows a move of 0.1, and settles near 0.4."""
    duties(loop, 100)
    loop.order(set_mode=MODE_MANUAL)
    loop.order(manual_inputs=values(pump_duty=0.9))
    assert duties(loop, 5)[-1] == 0.9
    loop.order(set_mode=MODE_AUTOMATIC)
    assert 0.8 - 1e-9 <= duties(loop, 2)[-1] <= 0.9
    before = loop.controller.applied[RIG]["pump_duty"]
    loop.controller.use_law(LoadedLaw(pem_law(source={}).to_json(), PLANT, loop.rig), None)
    assert duties(loop, 2)[-1] == pytest.approx(before, abs=0.1 + 1e-9)


def test_over_the_bus_a_law_is_swapped_refused_and_rolled_back_and_that_survives_a_kill(remote):
    first, second = pem_law(), pem_law(source={})
    remote.start_historian()
    remote.start_edge("--stepped")
    assert remote.reach(0).safe_state_cause == "no law"
    assert remote.send_law(first.to_json(), 10).law_checksum == first.checksum
    assert not remote.reach(10).HasField("safe_state_cause")

    status = remote.send_law(second.to_json().replace("0.15", "0.16", 1), 20)
    assert ("checksum" in status.law_refusal, status.law_checksum) == (True, first.checksum)
    assert remote.send_law(second.to_json(), 5).law_checksum == first.checksum
    status = remote.send_law(second.to_json(), 30)
    assert (status.law_checksum, status.previous_law_checksum) == (second.checksum, first.checksum)

    remote.edge.kill()
    remote.start_edge("--stepped")
    assert remote.order(roll_back_law=RollBackLaw()).accepted
    remote.edge.kill()
    remote.start_edge("--stepped")
    status = remote.until(lambda status: status.HasField("law_issue_time"))  # the retained one
    assert (status.law_checksum, status.previous_law_checksum) == (first.checksum, "")
    remote.reach(20)
    kinds = [event.kind for event in remote.history()[1]]
    assert [kind for kind in kinds if kind.startswith(("law", "command"))] == [
        *("law_swapped", "law_refused", "law_swapped", "command_accepted")
    ]
