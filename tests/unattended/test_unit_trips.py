from dataclasses import asdict

import pytest

from h2twin.errors import InputError
from h2twin.scheduling.fallback import fallback
from h2twin_edge import topics
from h2twin_edge.cycle import Controller
from h2twin_edge.orders import Orders
from h2twin_edge.rigs import rigs_of
from h2twin_services.live.dispatch import Dispatch
from tests.edge.bench import START_NS, plant_of, problem_of

SITE = """
[electrolyzer.a]
curve = [[10.0, 0.5], [20.0, 1.0]]
[electrolyzer.b]
curve = [[10.0, 0.6], [20.0, 1.2]]
[storage.tank]
capacity_kg = 200.0
initial_kg = 100.0
[contract.pipe]
kg_per_h = 36.0
[site.safety]
interlock.worn = { signal = "a.produced_kg", above = 3, unit = "a" }
"""


def test_an_interlock_with_a_unit_stops_only_that_and_the_contract_is_still_served():
    plant, events = plant_of(SITE), []
    (rig,) = rigs_of(plant)
    controller = Controller(rig, rig.simulate(plant.complete_state(), 0), events.append)
    plan = fallback(problem_of(plant, [0]))
    for topic, message in Dispatch.of(plan, False).messages(plant, START_NS):
        if topic.endswith("/setpoint"):
            controller.setpoints.accept(topics.source(topic).asset, message)
    read = [controller.cycle(START_NS + cycle * rig.period_ns) for cycle in range(360)][-1]
    assert (controller.orders.mode, controller.safe_state_cause) == ("automatic", None)
    assert (read["a"]["running"], read["b"]["running"]) == (0, 1)
    assert read["a"]["produced_kg"] == pytest.approx(3, abs=0.2)
    assert read["pipe"]["delivered_kg"] == pytest.approx(36, rel=0.01)
    assert [event.message[:20] for event in events] == ["a is tripped by worn"]
    assert Orders.restored(asdict(controller.orders)).units_out == {"a"}

    wish = {**controller.applied, "a": {"production_kg_per_h": 15.0, "standby": 0.0}}
    controller.orders = Orders("manual", controller.orders.trips, wish)
    controller.cycle(START_NS + 360 * rig.period_ns)
    assert controller.applied["a"]["production_kg_per_h"] == 0


@pytest.mark.parametrize("unit", ["tank", "A", ""])
def test_only_a_unit_can_be_named(unit):
    with pytest.raises(InputError, match="unit must be an electrolyzer"):
        rigs_of(plant_of(SITE.replace('unit = "a"', f'unit = "{unit}"')))
