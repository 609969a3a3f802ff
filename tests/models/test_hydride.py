import csv
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from h2twin.models.catalogue import named_model
from h2twin.models.symbolic import vector
from tests.models.trajectory import run, snapshot

POD, ISOTHERM, KINETICS = (named_model(f"hydride-{x}") for x in ("pod", "isotherm", "kinetics"))
R, PSI = 8.314462618, 0.0689475729


def published_plateau_bar(heat, kelvin, fraction):
    return math.exp(-heat / (R * kelvin) + 108 / R + 0.13 * (fraction - 0.5))


def fit(model, residuals, **held):
    free = [q for q in model.parameters if q.fitted and q.name not in held]
    names, start = [q.name for q in free], vector(free)
    found = least_squares(
        lambda x: residuals(**dict(zip(names, x.tolist(), strict=True)), **held),
        start,
        bounds=(vector(free, "low"), vector(free, "high")),
        x_scale=start,
        diff_step=1e-4,
    )
    return dict(zip(names, found.x, strict=True)), found.fun


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_the_middle_of_the_plateau_is_at_two_bar():
    assert snapshot(ISOTHERM).pressure_bar == pytest.approx(2.00, abs=0.005)


@pytest.mark.parametrize(("desorbing", "heat"), [(0, 30_478), (1, 30_800)])
def test_the_plateau_follows_van_t_hoff(desorbing, heat):
    at = snapshot(ISOTHERM, loading_mass_percent=0.417, temperature_k=330.0, desorbing=desorbing)
    assert at.pressure_bar == pytest.approx(published_plateau_bar(heat, 330, 0.3), rel=1e-6)


def test_an_isotherm_rises_all_the_way_and_starts_by_sieverts_law():
    loading = np.linspace(0.01, 1.5, 150)
    bar = snapshot(ISOTHERM, loading_mass_percent=loading).pressure_bar
    assert np.all(np.diff(bar) > 0)
    assert bar[1] / bar[0] == pytest.approx(4, rel=0.01)


def test_the_rates_are_the_published_laws():
    def rate(bar):
        v = KINETICS.values(reacted_fraction=0.3, temperature_k=320.0, pressure_bar=bar)
        return KINETICS.derivatives(v)["reacted_fraction"]

    high, low = (published_plateau_bar(heat, 320, 0.3) for heat in (30_478, 30_800))
    absorbing = 59.2 * math.exp(-21_170 / (R * 320)) * math.log(10 / high) * 0.7
    desorbing = 9.6 * math.exp(-16_420 / (R * 320)) * (1 - low) / low * 0.3
    assert (rate(10.0), rate(1.0)) == pytest.approx((absorbing, desorbing), rel=1e-4)
    assert rate((high + low) / 2) == pytest.approx(0, abs=1e-6)


def test_the_isotherm_describes_the_measured_lani5(reference):
    with (reference / "data/lab/lani5_pct_isotherms.csv").open() as file:
        rows = list(csv.reader(file))
    loading, kelvin, desorbing, bar = np.transpose(
        [
            (float(row[c]), float(rows[5][c]), rows[4][c] == "Des", float(row[c + 1]))
            for c in range(1, 21, 2)
            for row in rows[7:]
            if row[c]
        ]
    )
    given = {"loading_mass_percent": loading, "temperature_k": kelvin, "desorbing": desorbing}
    found, errors = fit(
        ISOTHERM, lambda **p: np.log(snapshot(ISOTHERM, **given, **p).pressure_bar / bar)
    )
    on_plateau = (loading > 0.25) & (loading < 1.25)
    print(f"ln p: {rms(errors):.3f}, on the plateau {rms(errors[on_plateau]):.3f}", found)
    assert rms(errors) < 0.25
    assert rms(errors[on_plateau]) < 0.08
    # The Purdue toolbox derives 31,168 J/mol and 2.31 bar from the same measurements.
    assert found["absorption_heat_j_per_mol"] == pytest.approx(31_168, rel=0.05)
    assert found["absorption_plateau_bar"] == pytest.approx(2.31, rel=0.08)


def test_the_kinetics_describe_the_measured_ab2_better_with_an_order(reference):
    def curve(celsius, bar):
        path = reference / f"data/lab/ab2_absorption_{celsius}C_{bar}bar.csv"
        return celsius + 273.15, bar, *np.loadtxt(path, delimiter=",", skiprows=1).T[:2]

    def errors_of(kelvin, bar, times, measured, **parameters):
        v = KINETICS.values(temperature_k=kelvin, pressure_bar=bar, **parameters)

        def rate(_, x):
            v.reacted_fraction = float(x[0])
            return [KINETICS.derivatives(v)["reacted_fraction"]]

        return solve_ivp(rate, (0, times[-1]), [0], t_eval=times, rtol=1e-8).y[0] - measured

    curves = [curve(10, 18.4), curve(20, 25.2), curve(30, 33.7)]

    def errors(**parameters):
        return np.concatenate([errors_of(*each, **parameters) for each in curves])

    (found, free), (_, first_order) = (
        fit(KINETICS, errors),
        fit(KINETICS, errors, absorption_order=1),
    )
    print(f"fraction: {rms(free):.3f}, at first order {rms(first_order):.3f}", found)
    assert rms(free) < 0.025 < rms(first_order)


def test_the_pod_fills_as_published_and_needs_a_controller_to_stay_under_333_k():
    fill, _ = run(POD, 240, points=241, supply_pressure_bar=250 * PSI)
    seconds = next(t for t, now in enumerate(fill) if now.hydrogen_g >= 5.7)
    peak_k = max(now.bed_temperature_k for now in fill)
    print(f"95 % after {seconds} s, peak {peak_k:.1f} K")
    assert seconds < 240
    assert 333 < peak_k < 273.15 + 85


def test_pressure_and_cooling_speed_a_fill():
    def charge(**given):
        return run(POD, 120, **given)[0][-1].state_of_charge

    assert charge(supply_pressure_bar=150 * PSI) > charge() > charge(coolant_flow_g_per_s=10.0)
    assert charge() > charge(coolant_inlet_temperature_k=295.0)


EMPTYING = {
    "state_of_charge": 1.0,
    "supply_pressure_bar": 1.013,
    "coolant_inlet_temperature_k": 340,
}


def test_hot_water_empties_the_pod_in_twenty_minutes():
    assert run(POD, 1200, **EMPTYING)[0][-1].state_of_charge < 0.01


@pytest.mark.parametrize(("given", "heat_j_per_mol"), [({}, 30_478), (EMPTYING, 30_800)])
def test_the_pod_conserves_hydrogen_and_energy(given, heat_j_per_mol):
    def carried_off_w(now):
        rise_k = now.coolant_temperature_k - now.coolant_inlet_temperature_k
        return now.coolant_flow_g_per_s * 4.184 * rise_k

    flows = (lambda now: now.hydrogen_flow_g_per_s, carried_off_w)
    (start, end), (metered_g, carried_off_j) = run(POD, 150, flows, **given)
    warmed_j = 0.488 * 419 * (end.bed_temperature_k - start.bed_temperature_k)
    warmed_j += 0.5 * 4184 * (end.coolant_temperature_k - start.coolant_temperature_k)
    assert abs(metered_g) > 3
    assert metered_g == pytest.approx(6 * (end.state_of_charge - start.state_of_charge))
    assert warmed_j + carried_off_j == pytest.approx(metered_g / 2.016 * heat_j_per_mol, rel=1e-5)
