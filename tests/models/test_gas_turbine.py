import math

import pytest
from scipy.optimize import brentq

from h2twin.models.catalogue import named_model
from h2twin.models.gas_turbine import intake_pu
from h2twin.models.gas_turbine_cycle import GT10
from tests.models.trajectory import run, snapshot

CYCLE, TURBINE = named_model("gas-turbine-cycle"), named_model("gas-turbine")
RATED = {"air_flow_pu": 1.0, "fuel_flow_pu": 1.0}


def unaccounted_mw(now, inlet_c):
    """The first law over the whole machine, with the fuel's heat stated at the discharge."""
    discharge_c = now.compressor_temperature_c
    entering_kw = now.air_kg_per_s * 1.005 * (inlet_c - discharge_c)
    entering_kw += 0.99 * now.heating_value_kj_per_kg * now.fuel_kg_per_s
    leaving_kw = now.exhaust_kg_per_s * 1.157 * (now.exhaust_temperature_c - discharge_c)
    return (entering_kw - leaving_kw) / 1000 - now.power_mw


@pytest.mark.parametrize(
    ("unit", "power_mw", "firing_c", "exhaust_c"), [({}, 41.6, 1100, 515), (GT10, 32.0, 1765, 872)]
)
def test_the_campus_units_give_the_checked_figures(unit, power_mw, firing_c, exhaust_c):
    at = snapshot(CYCLE.with_values(unit))
    assert at.power_mw == pytest.approx(power_mw, abs=0.05)
    assert at.firing_temperature_c == pytest.approx(firing_c, abs=0.5)
    assert at.exhaust_temperature_c == pytest.approx(exhaust_c, abs=0.5)


def test_the_large_unit_gives_the_checked_figures_with_either_heating_value():
    at = snapshot(TURBINE, **RATED)
    assert at.power_mw == pytest.approx(166.8, abs=0.05)
    assert at.firing_temperature_c == pytest.approx(1099, abs=0.5)
    richer = snapshot(TURBINE, **RATED, heating_value_kj_per_kg=47_249.0)
    assert richer.power_mw == pytest.approx(185, abs=0.5)


@pytest.mark.parametrize("unit", [{}, GT10])
@pytest.mark.parametrize(("demand", "angle", "inlet_c"), [(1, 85, 15), (0.4, 55, 35), (0, 40, -10)])
def test_the_cycle_conserves_mass_and_energy(unit, demand, angle, inlet_c):
    given = {"fuel_demand_pu": demand, "guide_vane_deg": angle, "inlet_temperature_c": inlet_c}
    at = snapshot(CYCLE, **unit, **given)
    assert at.exhaust_kg_per_s == pytest.approx(at.air_kg_per_s + at.fuel_kg_per_s)
    assert unaccounted_mw(at, inlet_c) == pytest.approx(0, abs=1e-9)
    assert at.power_mw + at.exhaust_heat_mw == pytest.approx(0.99 * 47.249 * at.fuel_kg_per_s)


def test_hot_air_costs_power_at_the_same_firing_temperature():
    def at(demand):
        return snapshot(CYCLE, inlet_temperature_c=35.0, fuel_demand_pu=demand)

    hot = at(brentq(lambda demand: at(demand).firing_temperature_c - 1100, 0.5, 1))
    assert hot.air_kg_per_s == pytest.approx(139 * 288.15 / 308.15)
    assert 0.8 * 41.6 < hot.power_mw < 0.92 * 41.6


def test_the_air_flow_meets_the_published_limits_and_falls_with_speed():
    def air(**given):
        return intake_pu(TURBINE.values(**{"guide_vane_pu": 1.0} | given))

    assert air() == pytest.approx(1)
    assert air(guide_vane_pu=0.6588) == pytest.approx(0.73, abs=5e-4)
    assert air(speed_pu=0.95) == pytest.approx(1 - 0.945 * 0.05 - 7.8 * 0.05**2 - 39 * 0.05**3)


def test_the_defaults_are_steady_at_80_percent_load():
    end = run(TURBINE, 30)[0][-1]
    assert (end.speed_pu, end.power_pu) == pytest.approx((1, 0.8), abs=1e-4)
    assert end.thermocouple_c == pytest.approx(522, abs=0.02)
    assert end.firing_temperature_c < 1096


def test_the_rotor_stores_the_energy_that_the_load_does_not_take():
    def surplus_mw(now):
        return 0.99 * 43.094 * now.fuel_kg_per_s - now.exhaust_heat_mw - 166 * now.load_pu

    given = {"fuel_demand_pu": 0.9, "guide_vane_demand_pu": 0.8, "load_pu": 0.75}
    (_, end), [surplus_mj] = run(TURBINE, 5, [surplus_mw], **given)
    assert end.speed_pu > 1.02
    assert 166 * 18.5 / 2 * (end.speed_pu**2 - 1) == pytest.approx(surplus_mj, rel=1e-6)
    assert unaccounted_mw(end, 15) == pytest.approx(0, abs=1e-9)


def test_the_fuel_system_delivers_what_is_asked_after_its_two_lags():
    flows = [lambda now: now.fuel_kg_per_s]
    (start, end), [burnt_kg] = run(TURBINE, 10, flows, fuel_demand_pu=1.0, rotor_time_s=1e12)
    assert end.fuel_kg_per_s == pytest.approx(10.2)
    assert 102 - burnt_kg == pytest.approx((10.2 - start.fuel_kg_per_s) * (0.04 + 0.26), rel=1e-4)


def test_the_vanes_turn_no_faster_than_their_limit():
    path, _ = run(TURBINE, 20, points=5, guide_vane_demand_pu=1.0)
    assert path[1].guide_vane_pu - path[0].guide_vane_pu == pytest.approx(5 * 0.0176, rel=1e-3)
    assert path[-1].guide_vane_pu == pytest.approx(1, abs=1e-4)


def test_the_thermocouple_answers_a_step_as_its_transfer_function_does():
    end = run(TURBINE, 4, shield_temperature_c=422.0, thermocouple_c=422.0)[0][-1]
    fast, slow = math.exp(-4 / 1.7), math.exp(-4 / 12.2)
    share = 0.85 * (1 - fast) + 0.15 * (1 - (12.2 * slow - 1.7 * fast) / (12.2 - 1.7))
    assert end.thermocouple_c == pytest.approx(422 + 100 * share, abs=0.01)


def test_a_run_stays_finite_when_the_load_stalls_the_rotor():
    end = run(TURBINE, 20, load_pu=1.3)[0][-1]
    assert end.speed_pu < 0.5
    assert all(math.isfinite(value) for value in vars(end).values())
