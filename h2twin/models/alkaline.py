"""An alkaline stack: Ulleberg's empirical laws, with the terms and values of Sánchez et al."""

from h2twin.models import degradation, electrolysis, water
from h2twin.models.constants import ATMOSPHERE_BAR
from h2twin.models.maths import Value, clip, larger, log10
from h2twin.models.model import Model, Quantity, Values

COLDEST_C = 5.0
"""The activation law divides by the temperature in °C."""

# fmt: off
STATES = (
    Quantity("temperature_c", "°C", 75.0, COLDEST_C, 100, "Stack and lye", noise=0.1),
    *degradation.states(load=1.0),
)
INPUTS = (Quantity("cooler_duty", "", 0.583, 0, 1, "Share of the lye cooler in use"),)
DISTURBANCES = (
    Quantity("current_a", "A", 10_400.0, -500, 50_000, "Below zero counts as zero", noise=20.0),
    Quantity("pressure_barg", "barg", 6.0, -0.5, 60, "Of both gases", noise=0.02),
    Quantity("coolant_temperature_c", "°C", 25.0, 0, 95, noise=0.1),
)
OUTPUTS = (
    Quantity("cell_voltage_v", "V", low=0, meaning="Mean of the cells", noise=0.005),
    *electrolysis.STACK_OUTPUTS,
)
PARAMETERS = (
    Quantity("cells", "", 230, 1, 2000, "In series"),
    Quantity("area_cm2", "cm²", 26_000.0, 0.1, 1e5, "Of one cell"),
    Quantity("rated_current_a_per_cm2", "A/cm²", 0.4, 0.01, 10),
    Quantity("water_activity", "", 0.7, 0.3, 1, "In the lye"),
    # Polarization
    Quantity("resistance_ohm_m2", "Ω m²", 4.45153e-5 - 3.12996e-6, 0, 1e-3, "r1 + d1", fitted=True),
    Quantity("resistance_ohm_m2_per_k", "Ω m²/K", 6.88874e-9, -5e-6, 5e-6, "r2"),
    Quantity("resistance_ohm_m2_per_bar", "Ω m²/bar", 4.47137e-7, -1e-5, 1e-5, "d2"),
    Quantity("tafel_slope_v", "V", 0.33824, 0.02, 1, "s, for a tenfold current", fitted=True),
    Quantity("activation_m2_per_a", "m²/A", -0.01539, -1, 10, "t1", fitted=True),
    Quantity("activation_m2_c_per_a", "m² °C/A", 2.00181, 0, 100, "t2"),
    Quantity("activation_m2_c2_per_a", "m² °C²/A", 15.24178, 0, 5000, "t3"),
    # Faraday efficiency
    Quantity("stray_a2_per_m4", "A²/m⁴", 478_645.74, 0, 1e7, "f11"),
    Quantity("stray_a2_per_m4_k", "A²/(m⁴ K)", -2953.15, -1e5, 1e5, "f12"),
    Quantity("best_efficiency", "", 1.0396, 0.5, 1.2, "f21"),
    Quantity("best_efficiency_per_k", "1/K", -0.00104, -0.004, 0.004, "f22"),
    # Heat
    Quantity("heat_capacity_j_per_k", "J/K", 6e7, 1000, 1e10, fitted=True),
    Quantity("heat_loss_w_per_k", "W/K", 1500.0, 0, 1e5, fitted=True),
    Quantity("ambient_temperature_c", "°C", 22.0, -40, 60),
    Quantity("cooler_w_per_k", "W/K", 45_000.0, 0, 1e7, "At full duty"),
    Quantity("cooling_factor", "", 1.0, 0.05, 2, "On the cooler; fouling", fitted=True),
    *degradation.PARAMETERS,
)
# fmt: on


def current_density_a_per_m2(v: Values) -> Value:
    return 1e4 * larger(v.current_a, 0.0) / v.area_cm2


def gas_pressures_bar(v: Values) -> tuple[Value, Value]:
    """Of the vapour over the lye, and of either gas."""
    vapour = v.water_activity * water.vapour_pressure_bar(v.temperature_c)
    return vapour, water.dry_pressure_bar(v.pressure_barg, vapour)


def ohmic_loss_v(v: Values) -> Value:
    resistance = (
        v.resistance_ohm_m2
        + v.resistance_ohm_m2_per_k * v.temperature_c
        + v.resistance_ohm_m2_per_bar * (v.pressure_barg + ATMOSPHERE_BAR)
    )
    return larger(resistance, 0.0) * current_density_a_per_m2(v)


def activation_loss_v(v: Values) -> Value:
    t = larger(v.temperature_c, COLDEST_C)
    m2_per_a = v.activation_m2_per_a + v.activation_m2_c_per_a / t + v.activation_m2_c2_per_a / t**2
    return v.tafel_slope_v * log10(larger(m2_per_a, 0.0) * current_density_a_per_m2(v) + 1)


def cell_voltage_v(v: Values) -> Value:
    _, gas = gas_pressures_bar(v)
    return (
        electrolysis.reversible_voltage_v(v.temperature_c, gas, gas, v.water_activity)
        + ohmic_loss_v(v)
        + activation_loss_v(v)
        + degradation.degradation_loss_v(v)
    )


def faraday_efficiency(v: Values) -> Value:
    """Stray currents through the lye take a larger share of a small current."""
    squared = current_density_a_per_m2(v) ** 2
    stray = larger(v.stray_a2_per_m4 + v.stray_a2_per_m4_k * v.temperature_c, 1.0)
    best = v.best_efficiency + v.best_efficiency_per_k * v.temperature_c
    return clip(best * squared / (stray + squared), 0.0, 1.0)


class Alkaline(Model):
    """An alkaline stack: 230 cells of 2.6 m² at 0.4 A/cm², 75 °C and 6 barg: 4.8 MW."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 5.0

    def derivatives(self, v: Values) -> dict[str, Value]:
        warming = electrolysis.warming_k_per_s(v, self.observe(v))
        return {"temperature_c": warming, **degradation.rates(v)}

    def observe(self, v: Values) -> dict[str, Value]:
        vapour, gas = gas_pressures_bar(v)
        cooler_w_per_k = v.cooling_factor * v.cooler_w_per_k * v.cooler_duty
        return electrolysis.stack_outputs(
            v,
            voltage_v=cell_voltage_v(v),
            efficiency=faraday_efficiency(v),
            vapour_ratio=electrolysis.vapour_per_hydrogen(vapour, gas, gas),
            loss_w=v.heat_loss_w_per_k * (v.temperature_c - v.ambient_temperature_c),
            cooling_w=cooler_w_per_k * (v.temperature_c - v.coolant_temperature_c),
        )
