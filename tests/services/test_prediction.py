import pytest

from h2twin.plant import PlantState, UnitState
from h2twin_edge.clock import HOUR
from h2twin_services.live.measured import Snapshot
from h2twin_services.live.prediction import after_outage, carried_on, steadied
from tests.edge.bench import START_NS, plant_of

UNIT = "curve = [[6.0, 0.5], [20.0, 1.0]]\nstandby_mw = 0.1\ncold_start = { after_h = 3 }"
PLANT = plant_of(
    "".join(f"[electrolyzer.{name}]\n{UNIT}\n" for name in ("runs", "waits", "cools", "cold"))
    + "[storage.tank]\ncapacity_kg = 100.0\ninitial_kg = 50.0\n[contract.truck]\nkg_per_day = 48.0"
)
STATE = PlantState(
    units={
        "runs": UnitState(production_kg_per_h=10.0, on_h=1.0, since_cold_start_h=1.0),
        "waits": UnitState(standby_h=2.0),
        "cools": UnitState(standby_h=2.0, off_h=1.0),
        "cold": UnitState(),
    },
    level_kg={"tank": 50.0},
    delivered_today_kg={"truck": 7.0},
)
READINGS = {"tank": {"fill_kg_per_h": 6.0}, "truck": {"delivery_kg_per_h": 4.0}}
NOW = Snapshot(START_NS + 23 * HOUR, STATE, READINGS)


def test_each_unit_ages_in_its_own_mode_and_flows_keep_their_rates():
    later = carried_on(PLANT, NOW, NOW.time_ns + HOUR // 2)
    assert later.units == {
        "runs": UnitState(production_kg_per_h=10.0, on_h=1.5, since_cold_start_h=1.5),
        "waits": UnitState(standby_h=2.5),
        "cools": UnitState(standby_h=2.0, off_h=1.5),
        "cold": UnitState(),
    }
    assert (later.level_kg, later.delivered_today_kg) == ({"tank": 53}, {"truck": 9})


def test_a_new_day_forgets_the_deliveries_of_the_last():
    assert carried_on(PLANT, NOW, NOW.time_ns + HOUR).delivered_today_kg == {}


def test_during_an_outage_every_unit_is_off_and_nothing_flows():
    later = after_outage(PLANT, NOW, NOW.time_ns + HOUR // 2).state
    assert later.units == {
        "runs": UnitState(off_h=0.5, since_cold_start_h=1.5),
        "waits": UnitState(standby_h=2.0, off_h=0.5),
        "cools": UnitState(standby_h=2.0, off_h=1.5),
        "cold": UnitState(),
    }
    assert (later.level_kg, later.delivered_today_kg) == ({"tank": 50}, {"truck": 7})


@pytest.mark.parametrize(("planned_kg", "used_kg"), [(50.5, 50.5), (55.0, 50.0)])
def test_noise_is_ignored_but_a_real_deviation_reaches_the_next_plan(planned_kg, used_kg):
    planned = STATE.model_copy(update={"level_kg": {"tank": planned_kg}})
    assert steadied(PLANT, STATE, planned).level_kg == {"tank": used_kg}
