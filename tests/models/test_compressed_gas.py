"""Reference values are from Leachman's equation of state for hydrogen, in CoolProp 8.1."""

import numpy as np
import pytest

from h2twin.models import hydrogen_gas, tank
from h2twin.models.catalogue import named_model
from h2twin.models.symbolic import Buffered, Symbolic, vector
from tests.models.trajectory import run, snapshot

TANK, COMPRESSOR = named_model("tank"), named_model("compressor")
REFERENCE = [
    # K, bar, kg/m³, enthalpy above 288.15 K and 1 bar in kJ/kg, cv and cp in J/(kg K)
    (303.0, 62.0, 4.78638, 240.69, 10245.97, 14473.66),
    (288.15, 350.0, 23.99475, 191.63, 10426.72, 14865.49),
    (233.15, 700.0, 46.3681, -382.18, 10444.66, 14926.32),
    (358.15, 1000.0, 43.99019, 1727.70, 10907.43, 15041.86),
]


def enthalpy(bar, celsius):
    return hydrogen_gas.enthalpy_j_per_kg(bar, celsius + 273.15)


@pytest.mark.parametrize(
    ("kelvin", "bar", "z"),
    [
        (200, 10, 1.00675450),
        (300, 100, 1.05985282),
        (400, 500, 1.24304763),
        (500, 2000, 1.74461629),
    ],
)
def test_compressibility_gives_lemmons_check_values(kelvin, bar, z):
    assert hydrogen_gas.compressibility(bar, kelvin) == pytest.approx(z, abs=1e-8)


@pytest.mark.parametrize(("kelvin", "bar", "density", "kj_per_kg", "cv", "cp"), REFERENCE)
def test_the_gas_matches_the_reference(kelvin, bar, density, kj_per_kg, cv, cp):
    gas = hydrogen_gas.properties(bar, kelvin)
    assert hydrogen_gas.density_kg_per_m3(bar, kelvin) == pytest.approx(density, rel=2e-4)
    assert (gas.enthalpy_j_per_kg - enthalpy(1, 15)) / 1000 == pytest.approx(kj_per_kg, abs=1.5)
    assert (gas.isochoric_j_per_kg_k, gas.isobaric_j_per_kg_k) == pytest.approx((cv, cp), rel=2e-3)


def test_pressure_is_the_inverse_of_density():
    bar, kelvin = np.meshgrid(np.geomspace(0.1, 1000, 30), np.linspace(230, 500, 10))
    density = hydrogen_gas.density_kg_per_m3(bar, kelvin)
    assert hydrogen_gas.pressure_bar(density, kelvin) == pytest.approx(bar, rel=1e-8)


def test_the_published_store_has_its_volume_at_the_compressibility_that_it_assumed():
    volume_m3, z = tank.volume_m3(6000, 62, 303), hydrogen_gas.compressibility(62, 303)
    assert volume_m3 == pytest.approx(6000 / 4.78638, rel=2e-4)
    assert volume_m3 * 1.05 / z == pytest.approx(1269.8, abs=0.1)


@pytest.mark.parametrize(
    ("start_kg", "inflow", "outflow", "kelvin", "bar"),
    [(100.0, 200.0, 0.0, 373.43, 262.15), (400.0, 0.0, 160.0, 225.41, 121.32)],
)
def test_an_insulated_tank_warms_and_cools_as_the_reference(start_kg, inflow, outflow, kelvin, bar):
    flows = {"inflow_kg_per_h": inflow, "outflow_kg_per_h": outflow}
    end = run(TANK, 3600, mass_kg=start_kg, conductance_w_per_k=0.0, **flows)[0][-1]
    assert end.temperature_c + 273.15 == pytest.approx(kelvin, abs=0.2)
    assert end.pressure_bar == pytest.approx(bar, rel=1e-3)


@pytest.mark.parametrize(("inflow", "outflow"), [(100.0, 30.0), (400.0, 5.0), (0.0, 400.0)])
def test_the_tank_conserves_mass_and_energy(inflow, outflow):
    def net_w(now):
        entering = now.filled_kg_per_h * enthalpy(now.pressure_bar, 40)
        leaving = now.delivered_kg_per_h * enthalpy(now.pressure_bar, now.temperature_c)
        return (entering - leaving) / 3600 - 600 * (now.temperature_c - 15)

    def stored_j(now):
        return now.mass_kg * enthalpy(now.pressure_bar, now.temperature_c) - 20e5 * now.pressure_bar

    flows = [lambda now: (now.filled_kg_per_h - now.delivered_kg_per_h) / 3600, net_w]
    given = {"inflow_kg_per_h": inflow, "outflow_kg_per_h": outflow, "inlet_temperature_c": 40.0}
    (start, end), (entered_kg, entered_j) = run(TANK, 3600, flows, **given)
    assert end.mass_kg - start.mass_kg == pytest.approx(entered_kg)
    assert stored_j(end) - stored_j(start) == pytest.approx(entered_j, rel=1e-6)


@pytest.mark.parametrize("volume_m3", [0.05, 20.0])
def test_fixed_steps_stop_at_the_pressure_limits_for_any_size(volume_m3):
    size = {"volume_m3": volume_m3, "conductance_w_per_k": 600 * (volume_m3 / 20) ** (2 / 3)}
    model = TANK.with_values(size | {"mass_kg": 10 * volume_m3})
    step, x = Buffered(Symbolic(model).substep), vector(model.states)
    for inflow, outflow, limit_bar in [(0, 100, 5), (100, 0, 350)]:
        held, states = ([inflow], [outflow, 15, 15], vector(model.parameters)), []
        for _ in range(6000):
            states.append(x := step(x, *held, model.step_s)[0].copy())
        mass_kg, celsius = np.transpose(states)
        bar = snapshot(model, mass_kg=mass_kg, temperature_c=celsius).pressure_bar
        assert 4.5 < bar.min() < bar.max() < 351
        assert bar[-1] == pytest.approx(limit_bar, rel=1e-3)


@pytest.mark.parametrize(
    ("inlet", "outlet", "stages", "kwh_per_kg", "hottest_k"),
    [
        (30, 90, 2, 0.50106, 364.25),
        (30, 350, 3, 1.21251, 398.45),
        (20, 900, 4, 2.01398, 417.31),
        (1, 30, 3, 1.64925, 439.76),
    ],
)
def test_compression_matches_the_reference(inlet, outlet, stages, kwh_per_kg, hottest_k):
    at = snapshot(COMPRESSOR, inlet_pressure_bar=inlet, outlet_pressure_bar=outlet, stages=stages)
    assert at.energy_kwh_per_kg == pytest.approx(kwh_per_kg, rel=0.005)
    assert at.discharge_temperature_c + 273.15 == pytest.approx(hottest_k, abs=2.5)


def test_the_default_compressor_agrees_with_the_thesis_formula():
    ideal = 3.5 * 8.314 * 303.15 / 2.016e-3 / 0.85 * (3 ** (0.5 / 3.5) - 1) / 3.6e6
    assert snapshot(COMPRESSOR).power_kw == pytest.approx(100 * (1.015 + 1.02) * ideal, rel=0.02)


@pytest.mark.parametrize("stages", [1, 2, 3.5, 6])
def test_the_compressor_conserves_energy(stages):
    given = {"outlet_pressure_bar": 200.0, "inlet_temperature_c": 60.0, "drive_efficiency": 0.9}
    at = snapshot(COMPRESSOR, stages=stages, **given)
    gained_kw = 100 / 3.6e6 * (enthalpy(200, 30) - enthalpy(30, 60))
    assert 0.9 * at.power_kw == pytest.approx(at.cooling_kw + gained_kw, rel=1e-4)


def test_more_stages_take_less_work_and_a_falling_pressure_takes_none():
    work = snapshot(COMPRESSOR, outlet_pressure_bar=350.0, stages=np.arange(1, 7)).power_kw
    assert np.all(np.diff(work) < 0)
    assert snapshot(COMPRESSOR, outlet_pressure_bar=20.0).power_kw == pytest.approx(0, abs=1e-9)
