import json

import numpy as np
import pytest

from h2twin.models.catalogue import named_model

HRSG10 = {
    "exhaust_heat_kj_per_kg_k": 0.819,
    "stack_temperature_c": 188.0,
    "feedwater_heater_kw": 0.0,
    "steam_kj_per_kg": 3228.0,
    "feedwater_kj_per_kg": 515.0,
    "exhaust_temperature_c": 861.0,
    "exhaust_kg_per_s": 58.41,
}


def observed(name, **values):
    model = named_model(name)
    return model.observe(model.values(**values))


@pytest.mark.parametrize(("values", "steam"), [({}, 21.0), (HRSG10, 11.9)])
def test_the_unfired_boilers_of_the_thesis_make_its_steam(values, steam):
    made = observed("heat-recovery-boiler", **values)["steam_kg_per_s"]
    assert made == pytest.approx(steam, abs=0.05)


def test_a_perfect_cooler_brings_air_and_water_to_one_temperature_and_keeps_the_heat():
    out = observed("inlet-cooler", effectiveness=1.0)
    air_c, heat_kw = out["outlet_temperature_c"], 1000 * out["cooling_mw"]
    assert heat_kw == pytest.approx(100 * 4.19 * (air_c - 4.4))
    assert heat_kw == pytest.approx(139 * 288.15 / (air_c + 273.15) * 1.005 * (30 - air_c))


def test_the_steam_turbine_follows_the_tabulated_enthalpies():
    kw = 0.97 * (30 * 3198 - 10 * 3052 - 20 * 2326)
    assert observed("steam-turbine")["power_mw"] == pytest.approx(kw / 1000, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("inlet-cooler", {"effectiveness": 0.8}),
        ("heat-recovery-boiler", {"exhaust_heat_kj_per_kg_k": 1.1, "duct_heat_kj_per_kg": 4e4}),
        ("boiler", {"fuel_heat_kj_per_kg": 48_000.0}),
        ("steam-turbine", {"efficiency": 0.9}),
    ],
)
def test_fit_recovers_a_unit_from_a_noisy_log(cli, tmp_path, name, truth):
    model, rng = named_model(name), np.random.default_rng(0)
    given = (*model.inputs, *model.disturbances)
    log = {q.name: (q.value or 0.5) * rng.uniform(0.6, 1.3, 200) for q in given}
    out = observed(name, **log, **truth)
    log |= {q.name: rng.normal(out[q.name], q.noise) for q in model.outputs if q.noise}
    rows = np.column_stack([3600 * np.arange(200), *log.values()])
    np.savetxt(
        tmp_path / "log.csv", rows, "%.6f", ",", header=",".join(["time_s", *log]), comments=""
    )
    result = cli("fit", name, "log.csv", "--json")
    assert result.returncode == 0, result.stderr
    fitted = json.loads(result.stdout)["parameters"]
    assert {key: fitted[key]["value"] for key in truth} == pytest.approx(truth, rel=0.03)
