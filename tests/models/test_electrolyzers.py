import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from h2twin.models import alkaline, electrolysis, pem_cell, water
from h2twin.models.alkaline_cubic import consumption_kwh_per_kg
from h2twin.models.catalogue import named_model
from h2twin.models.model import GIVEN
from h2twin.models.symbolic import Symbolic, vector

STACKS = ["pem", "pem-megawatt", "alkaline"]
ALL = [*STACKS, "alkaline-cubic"]
HHV_J_PER_KG = 141.8e6


def observed(name, **given):
    model = named_model(name)
    return model.observe(model.values(**given))


def integrated(model, seconds, flows, **given):
    """The final values, and the integral of each flow(values, outputs)."""
    names = [each.name for each in model.states]

    def values(y):
        return model.values(**given | dict(zip(names, y, strict=False)))

    def rates(_, y):
        v = values(y)
        changes, outputs = model.derivatives(v), model.observe(v)
        return [changes[name] for name in names] + [flow(v, outputs) for flow in flows]

    start = [*vector(model.states), *np.zeros(len(flows))]
    end = solve_ivp(rates, (0, seconds), start, rtol=1e-9, atol=1e-12).y[:, -1]
    return values(end), end[len(names) :]


def test_water_matches_the_steam_tables():
    pressures = water.vapour_pressure_bar(np.array([25.0, 60.0, 80.0, 100.0]))
    assert pressures == pytest.approx([0.03170, 0.19946, 0.47414, 1.0142], rel=2e-3)
    latent = water.evaporation_j_per_mol(np.array([25.0, 100.0])) / 18.015
    assert latent == pytest.approx([2441.7, 2256.4], rel=3e-3)


def test_reversible_voltage_matches_garcia_valverdes_polynomial():
    t = np.array([298.15, 323.15, 353.15])
    published = 1.5184 - 1.5421e-3 * t + 9.523e-5 * t * np.log(t) + 9.84e-8 * t**2
    ours = electrolysis.reversible_voltage_v(t - 273.15, 1.0, 1.0)
    assert ours == pytest.approx(published, abs=0.005)


def test_a_tenfold_hydrogen_pressure_costs_half_a_nernst_slope():
    low, high = (electrolysis.reversible_voltage_v(25.0, bar, 1.0) for bar in (1.0, 10.0))
    assert high - low == pytest.approx(0.05916 / 2, rel=1e-3)


def test_four_cells_at_60_a_make_the_published_hydrogen():
    def mg_per_min(key, **given):
        return observed("pem", current_a=60.0, **given)[key] * 1e6 / 60

    lossless = mg_per_min("hydrogen_kg_per_h", crossover_a_per_cm2_bar=0.0)
    assert lossless == pytest.approx(150.4, abs=0.05)
    assert mg_per_min("hydrogen_kg_per_h") == pytest.approx(149.2, rel=0.01)
    assert mg_per_min("oxygen_kg_per_h") == pytest.approx(1192, rel=0.01)


def test_the_pump_follows_the_published_law_and_never_runs_backwards():
    duty = np.array([0.0, 0.12, 0.14, 0.5, 1.0])
    published = np.maximum(2.4882 * (8.8567 * duty + 1.3829) - 6.2772, 0)
    flow = observed("pem", pump_duty=duty)["water_flow_g_per_s"]
    assert flow == pytest.approx(published, abs=1e-3)


def test_the_membrane_has_the_published_properties():
    assert pem_cell.water_content(1.0) == pytest.approx(14, abs=0.01)
    assert pem_cell.drag_per_proton(14.0) == pytest.approx(1.3, abs=0.05)
    # Espinosa-López et al. fitted 10.31 S/m to a flooded membrane, independently of this law.
    assert pem_cell.conductivity_s_per_cm(22.0, 25.0) == pytest.approx(0.1031, rel=0.02)


def test_drag_alone_moves_water_through_an_evenly_wet_membrane():
    outputs = observed("pem", current_a=60.0, anode_water_content=14.003)
    protons_mol_per_s = 4 * 60 / 96485.33
    expected = (0.0029 * 14**2 + 0.05 * 14) * protons_mol_per_s * 18.015
    assert outputs["cathode_water_g_per_s"] == pytest.approx(expected, rel=1e-3)


def test_alkaline_meets_the_figures_of_its_source():
    v = named_model("alkaline").values(pressure_barg=7 - 1.01325)
    losses = alkaline.ohmic_loss_v(v) + alkaline.activation_loss_v(v)
    assert 1.229 + losses == pytest.approx(2.003, abs=5e-4)
    assert alkaline.cell_voltage_v(v) == pytest.approx(2.003, abs=0.005)
    assert alkaline.faraday_efficiency(v) == pytest.approx(0.946, abs=5e-4)


def test_the_cubic_has_its_published_full_load_and_minimum():
    load = np.linspace(0.01, 1, 100)
    consumption = consumption_kwh_per_kg(load)
    assert consumption[-1] == pytest.approx(62.65)
    assert consumption.min() == pytest.approx(58.94, abs=0.01)
    assert load[consumption.argmin()] == pytest.approx(0.55, abs=0.006)
    assert observed("alkaline-cubic", capacity_kg_per_h=10.0)["power_kw"] == pytest.approx(626.5)


@pytest.mark.parametrize("name", ALL)
def test_the_gases_weigh_what_the_water_did(name):
    outputs = observed(name)
    hydrogen, oxygen = outputs["hydrogen_kg_per_h"], outputs["oxygen_kg_per_h"]
    assert hydrogen + oxygen == pytest.approx(outputs["water_kg_per_h"])
    assert oxygen / hydrogen == pytest.approx(15.999 / 2.016)


@pytest.mark.parametrize("name", ["pem", "pem-megawatt"])
def test_all_that_the_pump_feeds_leaves_the_stack(name):
    out = observed(name)
    gases = (out["hydrogen_kg_per_h"] + out["oxygen_kg_per_h"]) / 3.6
    leaving = gases + out["anode_water_g_per_s"] + out["cathode_water_g_per_s"]
    assert leaving == pytest.approx(out["water_flow_g_per_s"])


@pytest.mark.parametrize("name", ["pem", "pem-megawatt"])
def test_the_cathode_holds_the_hydrogen_that_was_not_delivered(name):
    def held_kg(v):
        bar = v.cathode_pressure_barg + 1.01325 - water.vapour_pressure_bar(v.temperature_c)
        return 2.016e-3 * 100 * bar * v.cathode_volume_l / 8.314463 / (v.temperature_c + 273.15)

    model = named_model(name)
    start = model.values()
    end, (kept,) = integrated(
        model,
        120,
        [lambda _, out: (out["hydrogen_kg_per_h"] - out["delivered_kg_per_h"]) / 3600],
        back_pressure_barg=start.back_pressure_barg + 3,
        inlet_temperature_c=start.inlet_temperature_c + 15,
    )
    assert end.temperature_c > start.temperature_c + 4
    assert held_kg(end) - held_kg(start) == pytest.approx(kept, rel=1e-5)


@pytest.mark.parametrize("name", STACKS)
def test_electricity_ends_as_hydrogen_vapour_and_heat(name):
    """The first law from 25 °C with handbook values, and none of the model's heat terms."""

    def products_w(v, out):
        vapour = getattr(v, "water_activity", 1) * water.vapour_pressure_bar(v.temperature_c)
        sides = [v.pressure_barg] * 2 if name == "alkaline" else None
        cathode, anode = sides or (v.cathode_pressure_barg, v.anode_pressure_barg)
        ratio = vapour / (cathode + 1.013 - vapour) + vapour / (anode + 1.013 - vapour) / 2
        latent = 9 * (2501e3 - 2.4e3 * v.temperature_c)
        return out["hydrogen_kg_per_h"] / 3600 * (HHV_J_PER_KG + ratio * latent)

    def heat_w(v, _):
        if name == "alkaline":
            cooling = v.cooler_duty * v.cooler_w_per_k * (v.temperature_c - v.coolant_temperature_c)
        else:
            cooling = _["water_flow_g_per_s"] * 4.184 * (v.temperature_c - v.inlet_temperature_c)
        return cooling + v.heat_loss_w_per_k * (v.temperature_c - v.ambient_temperature_c)

    model = named_model(name)
    start = model.values()
    end, (electricity, products, heat) = integrated(
        model,
        600,
        [lambda v, out: v.cells * v.current_a * out["cell_voltage_v"], products_w, heat_w],
        cooling_factor=1.0 if name == "alkaline" else 0.3,
        current_a=1.3 * start.current_a,
    )
    stored = start.heat_capacity_j_per_k * (end.temperature_c - start.temperature_c)
    assert stored > 0.02 * electricity
    # The published thermoneutral voltage is up to 0.8 % above the heating value at 25 °C.
    assert products + heat + stored == pytest.approx(electricity, rel=0.008)


@pytest.mark.parametrize("name", STACKS)
@pytest.mark.parametrize("step_s", [0.5, 2, 60, 300])
def test_wear_counts_load_ramps_and_starts_at_any_step_length(name, step_s):
    model = named_model(name)
    model = model.with_values({"recent_load": 0, "recently_on": 0, "load_wear_uv_per_h": 60})
    v, step = model.values(), Symbolic(model).step(step_s)
    x, u, d, p = (vector(getattr(model, kind)) for kind in GIVEN)
    for load in (1, 0.5, 0, 0.5, -0.005):
        d[0] = load * v.rated_current_a_per_cm2 * v.area_cm2
        x = step.fold(round(300 / step_s))(x, u, d, p, step_s)
    wear_uv = 60 * (1 + 0.5 + 0.5) / 12 + 3 * v.ramp_wear_uv + 2 * v.start_wear_uv
    index = [each.name for each in model.states].index("degradation_v")
    assert float(x[index]) == pytest.approx(1e-6 * wear_uv, rel=1e-6)


@pytest.mark.parametrize("name", STACKS)
def test_ageing_and_weak_cooling_show_in_the_readings(name):
    v = named_model(name).values()
    rated = {"current_a": v.rated_current_a_per_cm2 * v.area_cm2}
    new = observed(name, **rated)
    old = observed(name, **rated, degradation_v=0.08 * new["cell_voltage_v"], cooling_factor=0.7)
    assert old["power_kw"] == pytest.approx(1.08 * new["power_kw"])
    assert old["hydrogen_kg_per_h"] == new["hydrogen_kg_per_h"]
    assert old["cooling_kw"] == pytest.approx(0.7 * new["cooling_kw"])


@pytest.mark.parametrize("name", ALL)
def test_numbers_match_symbols_and_stay_finite_at_every_bound(name):
    model, random = named_model(name), np.random.default_rng(0)
    symbolic, lists = Symbolic(model), [getattr(model, kind) for kind in GIVEN]
    functions = (symbolic.derivatives, symbolic.outputs)
    jacobians = [each.jacobian() for each in functions]
    for _ in range(150):
        given = {
            q.name: float(random.choice([q.low, q.high, q.value, np.clip(0, q.low, q.high)]))
            for each in lists
            for q in each
        }
        v, arguments = model.values(**given), [[given[q.name] for q in each] for each in lists]
        numbers = (model.derivatives(v), model.observe(v))
        for function, jacobian, results, listed in zip(
            functions, jacobians, numbers, (model.states, model.outputs), strict=True
        ):
            symbols = function(*arguments)
            assert symbols.is_regular(), given
            assert all(each.is_regular() for each in jacobian(*arguments, symbols)), given
            expected = [results[q.name] for q in listed]
            assert symbols.full().ravel() == pytest.approx(expected, rel=1e-7, abs=1e-9)


def test_a_polarization_log_holds_all_that_the_voltage_depends_on():
    model = named_model("pem")
    logged = {"current_a", "temperature_c", "cathode_pressure_barg", "anode_pressure_barg"}
    moving = {
        q.name
        for q in (*model.states, *model.inputs, *model.disturbances)
        if observed("pem", **{q.name: q.value + 0.1})["cell_voltage_v"]
        != observed("pem")["cell_voltage_v"]
    }
    assert moving == logged | {"degradation_v"}


def test_the_pem_laws_predict_held_out_blocks_of_a_measured_stack(reference):
    log = np.genfromtxt(reference / "data/lab/pem_norce_current_sweep.csv", delimiter=",")
    log = log[np.isfinite(log).all(axis=1) & (log[:, 0] > 0.5)]
    model = named_model("pem")
    thermal = ("heat", "cooling")
    fitted = [q for q in model.parameters if q.fitted and not q.name.startswith(thermal)]
    columns = ("current_a", "cathode_pressure_barg", "anode_pressure_barg", "temperature_c")

    def errors_v(x, rows):
        given = dict(zip([*columns, *(q.name for q in fitted)], [*rows.T[:4], *x], strict=True))
        return model.observe(model.values(area_cm2=12.5, **given))["cell_voltage_v"] - rows[:, 4]

    def fit(rows):
        bounds = (vector(fitted, "low"), vector(fitted, "high"))
        robust = {"loss": "soft_l1", "f_scale": 0.02, "x_scale": "jac"}
        return least_squares(errors_v, vector(fitted) + 1e-3, bounds=bounds, args=[rows], **robust)

    blocks = np.arange(len(log)) * 5 // len(log)
    held_out = [errors_v(fit(log[blocks != k]).x, log[blocks == k]) for k in range(5)]
    error_mv, whole = 1000 * np.sqrt(np.mean(np.concatenate(held_out) ** 2)), fit(log)
    print(f"{len(log)} rows, held out {error_mv:.1f} mV, parameters {whole.x}")
    assert error_mv < 25
    assert not whole.active_mask.any()
