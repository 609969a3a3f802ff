import numpy as np
import pytest

from h2twin_edge.clock import SECOND
from h2twin_edge.rigs.site.signals import site_rig
from tests.edge.bench import plant_of

PLANT = plant_of("""
[electrolyzer.el]
curve = [[10.0, 0.6], [100.0, 5.1]]
standby_mw = 0.1
hot_start = { delay_s = 15 }
cold_start = { after_h = 1, delay_s = 180, energy_factors = [2.0] }
[storage.tank]
capacity_kg = 50.0
initial_kg = 20.0
[contract.pipe]
kg_per_h = 10.0
[battery.cell]
capacity_mwh = 1.0
power_mw = 2.0
charge_efficiency = 0.8
discharge_efficiency = 0.5
""")


class Site:
    def __init__(self, seed=0):
        self.rig = site_rig(PLANT)
        self.driver = self.rig.simulate(PLANT.complete_state(), seed)
        self.time_ns = 0
        self.driver.read(0)

    def hold(self, seconds, rate=0.0, standby=0.0, delivery=0.0, battery=0.0):
        commands = {
            "el": {"production_kg_per_h": rate, "standby": standby},
            "tank": {"fill_kg_per_h": 0.0, "most_draw_kg_per_h": 1e9},
            "pipe": {"delivery_kg_per_h": delivery},
            "cell": {"power_mw": battery},
        }
        self.driver.write(commands)
        self.time_ns += seconds * SECOND
        return self.driver.read(self.time_ns)


def near(value):
    return pytest.approx(value, rel=0.01)


def test_a_cold_start_makes_nothing_until_its_delay_is_over_and_then_warms_up_for_an_hour():
    site = Site()
    assert site.hold(180, rate=10)["el"]["produced_kg"] == 0
    read = site.hold(3420, rate=10)["el"]
    assert (read["produced_kg"], read["power_mw"]) == (near(9.5), near(1.2))
    assert site.hold(10, rate=10)["el"]["power_mw"] == near(0.6)


@pytest.mark.parametrize(
    ("pause_s", "standby", "hot", "pause_mwh"),
    [(3590, 0, True, 0), (3600, 0, False, 0), (7200, 1, True, 0.2)],
)
def test_a_restart_is_hot_after_a_short_pause_or_standby(pause_s, standby, hot, pause_mwh):
    site = Site()
    before = site.hold(600, rate=10)["el"]
    paused = site.hold(pause_s, standby=standby)["el"]
    read = site.hold(60, rate=10)["el"]
    assert paused["energy_mwh"] - before["energy_mwh"] == near(pause_mwh)
    assert (read["hot_starts"], read["cold_starts"]) == ((1, 1) if hot else (0, 2))
    assert read["produced_kg"] - paused["produced_kg"] == near(10 * 45 / 3600 if hot else 0)


def test_the_load_ramps_and_does_not_jump():
    site = Site()
    site.hold(600, rate=10)
    assert site.hold(4, rate=100)["el"]["production_kg_per_h"] == near(30)


def test_a_timer_that_has_never_run_is_left_out_and_is_not_zero():
    assert not {"off_h", "since_cold_start_h"} & set(Site().hold(10)["el"])


def test_a_full_tank_vents_and_an_empty_one_delivers_nothing():
    site = Site()
    read = site.hold(3780, rate=100)
    assert (site.driver.assets["tank"].level, read["el"]["vented_kg"]) == (near(50), near(70))
    read = site.hold(3600, delivery=80)
    assert site.driver.assets["tank"].level == pytest.approx(0, abs=1e-9)
    assert read["pipe"]["delivered_kg"] == near(50)
    assert read["pipe"]["delivery_kg_per_h"] == pytest.approx(0, abs=1e-6)


def test_a_battery_loses_energy_both_ways_and_stops_at_its_limits():
    site = Site()
    assert site.hold(3600, battery=9)["grid"]["energy_mwh"] == near(1 / 0.8)
    assert site.hold(3600, battery=-9)["cell"]["discharged_mwh"] == near(0.5)


def test_readings_are_noisy_without_bias_and_repeat_with_their_seed():
    def flows(seed):
        site = Site(seed)
        return [site.hold(10, delivery=10)["pipe"]["delivery_kg_per_h"] for _ in range(400)]

    assert flows(1) == flows(1) != flows(2)
    assert np.mean(flows(1)) == pytest.approx(10, abs=0.01)
    assert np.std(flows(1)) == pytest.approx(0.03, rel=0.2)
