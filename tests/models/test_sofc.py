import math

import numpy as np
import pytest

from h2twin.models import reforming, sofc
from h2twin.models.catalogue import named_model
from h2twin.models.symbolic import Buffered, Symbolic, vector
from tests.models.trajectory import run, snapshot

STACK = named_model("sofc")
R, F = 8.314462618, 96485.33212
ATOMS = {
    # C, H, O, N
    "methane": (1, 4, 0, 0),
    "steam": (0, 2, 1, 0),
    "hydrogen": (0, 2, 0, 0),
    "carbon_monoxide": (1, 0, 1, 0),
    "carbon_dioxide": (1, 0, 2, 0),
    "oxygen": (0, 0, 2, 0),
    "nitrogen": (0, 0, 0, 2),
}
GASES = list(ATOMS)
UPSETS = [
    {"current_a": 110.0, "fuel_flow_mol_per_s": 0.02, "inlet_temperature_k": 1000.0},
    {"fuel_flow_mol_per_s": 0.002},
    {"air_flow_mol_per_s": 0.004},
]


def bars(now):
    return np.array([getattr(now, f"{gas}_bar") for gas in GASES])


def held_mol(now):
    litres = np.repeat([now.anode_volume_l, now.cathode_volume_l], [5, 2])
    return bars(now) * 1e5 * litres / 1000 / (R * now.temperature_k)


def fed(now):
    fuel, air = now.fuel_flow_mol_per_s, now.air_flow_mol_per_s
    return np.array([0.4 * fuel, 0.6 * fuel, 0, 0, 0, 0.21 * air, 0.79 * air])


def vented(now):
    anode, cathode = np.split(bars(now), [5])
    flows = (now.anode_exhaust_mol_per_s, now.cathode_exhaust_mol_per_s)
    return np.concatenate([flows[0] * anode / anode.sum(), flows[1] * cathode / cathode.sum()])


def enthalpies(kelvin):
    return np.array([reforming.enthalpy_j_per_mol(gas, kelvin) for gas in GASES])


def settled(**given):
    return run(STACK, 20_000, **given)[0][-1]


@pytest.mark.parametrize("given", UPSETS)
def test_every_element_is_conserved(given):
    atoms = np.transpose(list(ATOMS.values()))
    flows = [lambda now, row=row: row @ (fed(now) - vented(now)) for row in atoms]
    (start, end), entered = run(STACK, 30, flows, **given)
    assert np.abs(entered).max() > 1e-3
    assert atoms @ (held_mol(end) - held_mol(start)) == pytest.approx(entered, abs=1e-7)


@pytest.mark.parametrize("given", UPSETS)
def test_energy_is_conserved(given):
    def net_w(now):
        carried = fed(now) @ enthalpies(now.inlet_temperature_k)
        carried -= vented(now) @ enthalpies(now.temperature_k)
        radiated = 5.670374e-8 * 0.01 * (now.temperature_k**4 - 1223.15**4)
        return carried - radiated - 25 * now.cell_voltage_v * now.delivered_current_a

    def stored_j(now):
        kelvin = now.temperature_k
        return 2500 * kelvin + held_mol(now) @ (enthalpies(kelvin) - R * kelvin)

    (start, end), [entered_j] = run(STACK, 30, [net_w], **given)
    assert stored_j(end) - stored_j(start) == pytest.approx(entered_j, rel=1e-5)


def test_enthalpies_match_the_full_polynomials():
    """GRI-Mech 3.0, evaluated with Cantera 3.2."""
    at_900 = [-43070, -219885, 17677, -92130, -365477, 19245, 18224]
    at_1500 = [5424, -193612, 36294, -71689, -331811, 40602, 38406]
    assert enthalpies(900.0) == pytest.approx(at_900, abs=150)
    assert enthalpies(1500.0) == pytest.approx(at_1500, abs=150)


@pytest.mark.parametrize("kelvin", [900.0, 1000.0, 1100.0])
def test_the_equilibrium_constants_agree_with_the_gibbs_energies(kelvin):
    """They come from different sources."""
    constants = reforming.equilibrium_constants(kelvin)
    for reaction, constant in zip(reforming.REACTIONS, constants, strict=True):
        rise = sum(n * reforming.gibbs_energy_j_per_mol(gas, kelvin) for gas, n in reaction.items())
        in_bar = math.exp(-rise / (R * kelvin)) * 1.01325 ** sum(reaction.values())
        assert constant == pytest.approx(in_bar, rel=0.1)


def test_the_rates_are_xu_and_froments():
    ch4, h2o, h2, co, co2, t = 0.2, 0.4, 0.5, 0.05, 0.03, 900.0

    def k(factor, kj):
        return factor * math.exp(-1000 * kj / (R * t))

    den = 1 + k(8.23e-5, -70.65) * co + k(6.12e-9, -82.9) * h2 + k(6.65e-4, -38.28) * ch4
    den += k(1.77e5, 88.68) * h2o / h2
    k1, k2 = math.exp(30.114 - 26830 / t), math.exp(4400 / t - 4.036)
    kmol_per_h = [
        k(4.225e15, 240.1) / h2**2.5 * (ch4 * h2o - h2**3 * co / k1),
        k(1.955e6, 67.13) / h2 * (co * h2o - h2 * co2 / k2),
        k(1.020e15, 243.9) / h2**3.5 * (ch4 * h2o**2 - h2**4 * co2 / (k1 * k2)),
    ]
    ours = reforming.rates_mol_per_kg_s(dict(zip(GASES, (ch4, h2o, h2, co, co2), strict=False)), t)
    assert ours == pytest.approx(np.array(kmol_per_h) / den**2 / 3.6, rel=2e-4)


def test_the_reversible_voltage_follows_steams_gibbs_energy_and_nernst():
    standard = sofc.reversible_voltage_v(1000.0, 1.01325, 1.01325, 1.01325)
    assert standard == pytest.approx(192_590 / (2 * F), abs=5e-4)
    richer = sofc.reversible_voltage_v(1000.0, 1.01325, 1.01325, 0.101325)
    assert richer - standard == pytest.approx(R * 1000 / (2 * F) * math.log(10), rel=1e-5)


def test_every_loss_lowers_the_voltage_until_it_collapses_at_two_amperes_per_cm2():
    at = snapshot(STACK, temperature_k=973.0, current_a=np.linspace(0, 399.9, 41))
    slopes = np.diff(at.cell_voltage_v)
    assert np.all(slopes < 0)
    assert slopes[-1] < 5 * slopes[20]
    assert sofc.ohmic_loss_v(at, 1.0) == pytest.approx(0.2)
    assert sofc.ohmic_loss_v(STACK.values(temperature_k=1200.0), 1.0) < 0.2


def test_the_defaults_are_steady_and_inside_the_published_limits():
    start, end = snapshot(STACK), settled()
    assert bars(end) == pytest.approx(bars(start), abs=1e-5)
    assert end.temperature_k == pytest.approx(start.temperature_k, abs=0.01)
    assert 900 < end.temperature_k < 1500
    assert 0.7 < end.cell_voltage_v < 0.9


def test_fuel_can_hold_the_voltage_when_the_current_moves_by_a_quarter():
    target_v = snapshot(STACK).cell_voltage_v
    for current_a, lean, rich in [(60.0, 0.007, 0.012), (100.0, 0.012, 0.02)]:
        low, high = (settled(current_a=current_a, fuel_flow_mol_per_s=x) for x in (lean, rich))
        assert low.cell_voltage_v < target_v < high.cell_voltage_v
        assert 900 < high.temperature_k < low.temperature_k < 1500


def test_a_starved_stack_delivers_no_more_than_its_fuel_gives():
    end = run(STACK, 200, fuel_flow_mol_per_s=0.002)[0][-1]
    assert 25 * end.delivered_current_a / (2 * F) < 4 * 0.4 * 0.002
    assert bars(end).min() > 0


def test_fixed_steps_survive_jumps_between_the_extremes():
    step, random = Buffered(Symbolic(STACK).substep), np.random.default_rng(0)
    x, parameters = vector(STACK.states), vector(STACK.parameters)
    for _ in range(40):
        flows = [random.choice([q.low, q.value, q.high]) for q in STACK.inputs]
        disturbances = [random.choice([0, 200, 400]), 1223.15]
        for _ in range(200):
            x = step(x, flows, disturbances, parameters, STACK.step_s)[0].copy()
            assert x.min() > -1e-3
