"""A solid-oxide stack that reforms methane on its anodes, after Ogumerem's thesis, section 4.6."""

from h2twin.models import reforming
from h2twin.models.constants import ATMOSPHERE_BAR, FARADAY_C_PER_MOL, RADIATION_W_PER_M2_K4
from h2twin.models.constants import GAS_CONSTANT_J_PER_MOL_K as R
from h2twin.models.maths import Value, asinh, exp, log, soft_positive, tanh
from h2twin.models.model import Model, Quantity, Values

ANODE = ("methane", "steam", "hydrogen", "carbon_monoxide", "carbon_dioxide")
CATHODE = ("oxygen", "nitrogen")
OXIDATION = {"hydrogen": -1.0, "oxygen": -0.5, "steam": 1.0}
AIR = {"oxygen": 0.21, "nitrogen": 0.79}
REFERENCE_K = 973.0
STARVING_BAR = 0.02
"""Near this pressure of hydrogen or oxygen the cells stop carrying the current asked of them."""
TRACE = 1e-4
"""Keeps logarithms finite."""

Amounts = dict[str, Value]
"""One value for each gas."""

# fmt: off
STATES = (
    Quantity("temperature_k", "K", 1220.325, 700, 2000, "Stack and outlet gases", noise=1.0),
    Quantity("methane_bar", "bar", 0.001332, 0, 3, "At the anodes"),
    Quantity("steam_bar", "bar", 0.537439, 0, 3, "At the anodes"),
    Quantity("hydrogen_bar", "bar", 0.266809, 0, 3, "At the anodes"),
    Quantity("carbon_monoxide_bar", "bar", 0.152248, 0, 3, "At the anodes"),
    Quantity("carbon_dioxide_bar", "bar", 0.076966, 0, 3, "At the anodes"),
    Quantity("oxygen_bar", "bar", 0.144529, 0, 3, "At the cathodes"),
    Quantity("nitrogen_bar", "bar", 0.923539, 0, 3, "At the cathodes"),
)
INPUTS = (
    Quantity("fuel_flow_mol_per_s", "mol/s", 0.012, 0.002, 0.1, "Methane and steam together"),
    Quantity("air_flow_mol_per_s", "mol/s", 0.06, 0.004, 0.1),
)
DISTURBANCES = (
    Quantity("current_a", "A", 80.0, 0, 400, "Asked of the stack", noise=0.2),
    Quantity("inlet_temperature_k", "K", 1223.15, 700, 1400, "Of fuel and air", noise=1.0),
)
OUTPUTS = (
    Quantity("cell_voltage_v", "V", meaning="Mean of the cells", noise=0.001),
    Quantity("delivered_current_a", "A", meaning="Less than asked, if a gas runs out"),
    Quantity("power_kw", "kW", meaning="Direct current"),
    Quantity("fuel_utilisation", "", meaning="Of the hydrogen that the methane fed can give"),
    Quantity("anode_exhaust_mol_per_s", "mol/s"),
    Quantity("cathode_exhaust_mol_per_s", "mol/s"),
    Quantity("heat_loss_w", "W", meaning="By radiation"),
)
PARAMETERS = (
    Quantity("cells", "", 25, 1, 2000, "In series"),
    Quantity("area_cm2", "cm²", 200.0, 1, 1e4, "Of one cell"),
    # Polarization
    Quantity("exchange_a_per_cm2", "A/cm²", 0.3, 1e-4, 100, "At 973 K", fitted=True),
    Quantity("exchange_activation_j_per_mol", "J/mol", 120_000.0, 0, 3e5),
    Quantity("resistance_ohm_cm2", "Ω cm²", 0.2, 0, 5, "At 973 K", fitted=True),
    Quantity("resistance_activation_k", "K", 2870.0, 0, 2e4),
    Quantity("limiting_a_per_cm2", "A/cm²", 2.0, 0.1, 20),
    # Gases
    Quantity("steam_per_methane", "", 1.5, 1, 10, "In the fuel, by moles"),
    Quantity("catalyst_kg", "kg", 0.01, 0, 100, "As active as Xu and Froment's"),
    Quantity("anode_volume_l", "L", 10.0, 0.01, 1e4, "With manifolds and pipes"),
    Quantity("cathode_volume_l", "L", 10.0, 0.01, 1e4, "With manifolds and pipes"),
    Quantity("outlet_mol_per_s_bar", "mol/(s bar)", 1.0, 0.1, 1e3, "Of either side, to 1 atm"),
    # Heat
    Quantity("heat_capacity_j_per_k", "J/K", 2500.0, 10, 1e8, "Of the solids", fitted=True),
    Quantity("radiating_area_m2", "m²", 0.01, 0, 100, "Surface times emissivity", fitted=True),
    Quantity("surroundings_k", "K", 1223.15, 250, 1400, "The wall of the hot box"),
)
# fmt: on


def pressures_bar(v: Values) -> Amounts:
    return {name: getattr(v, f"{name}_bar") for name in (*ANODE, *CATHODE)}


def reversible_voltage_v(
    temperature_k: Value, hydrogen_bar: Value, oxygen_bar: Value, steam_bar: Value
) -> Value:
    """The fall in Gibbs energy over the charge, which is Nernst's equation."""
    bar = {"hydrogen": hydrogen_bar, "oxygen": oxygen_bar, "steam": steam_bar}

    def potential_j_per_mol(name: str) -> Value:
        activity = soft_positive(bar[name], TRACE) / ATMOSPHERE_BAR
        standard = reforming.gibbs_energy_j_per_mol(name, temperature_k)
        return standard + R * temperature_k * log(activity)

    rise = sum(count * potential_j_per_mol(name) for name, count in OXIDATION.items())
    return -rise / (2 * FARADAY_C_PER_MOL)


def activation_loss_v(v: Values, a_per_cm2: Value) -> Value:
    warmth = 1 / REFERENCE_K - 1 / v.temperature_k
    exchange = v.exchange_a_per_cm2 * exp(v.exchange_activation_j_per_mol / R * warmth)
    return R * v.temperature_k / FARADAY_C_PER_MOL * asinh(a_per_cm2 / (2 * exchange))


def ohmic_loss_v(v: Values, a_per_cm2: Value) -> Value:
    warmth = 1 / REFERENCE_K - 1 / v.temperature_k
    return a_per_cm2 * v.resistance_ohm_cm2 * exp(-v.resistance_activation_k * warmth)


def concentration_loss_v(v: Values, a_per_cm2: Value) -> Value:
    left = soft_positive(1 - a_per_cm2 / v.limiting_a_per_cm2, TRACE)
    return -R * v.temperature_k / (2 * FARADAY_C_PER_MOL) * log(left)


def delivered_current_a(v: Values) -> Value:
    return v.current_a * tanh(v.hydrogen_bar / STARVING_BAR) * tanh(v.oxygen_bar / STARVING_BAR)


def cell_voltage_v(v: Values) -> Value:
    density = delivered_current_a(v) / v.area_cm2
    return (
        reversible_voltage_v(v.temperature_k, v.hydrogen_bar, v.oxygen_bar, v.steam_bar)
        - activation_loss_v(v, density)
        - ohmic_loss_v(v, density)
        - concentration_loss_v(v, density)
    )


def power_w(v: Values) -> Value:
    return v.cells * cell_voltage_v(v) * delivered_current_a(v)


def oxidation_mol_per_s(v: Values) -> Value:
    return v.cells * delivered_current_a(v) / (2 * FARADAY_C_PER_MOL)


def feed_mol_per_s(v: Values) -> Amounts:
    methane = v.fuel_flow_mol_per_s / (1 + v.steam_per_methane)
    air = {name: share * v.air_flow_mol_per_s for name, share in AIR.items()}
    return {"methane": methane, "steam": v.steam_per_methane * methane, **air}


def exhaust_mol_per_s(v: Values) -> Amounts:
    """Each side is well mixed, and vents in proportion to its excess pressure."""
    bar = pressures_bar(v)
    leaving: Amounts = {}
    for side in (ANODE, CATHODE):
        total = soft_positive(sum(bar[name] for name in side), TRACE)
        flow = v.outlet_mol_per_s_bar * (total - ATMOSPHERE_BAR)
        leaving |= {name: flow * bar[name] / total for name in side}
    return leaving


def formed_mol_per_s(v: Values) -> Amounts:
    bar = pressures_bar(v)
    rates = [v.catalyst_kg * rate for rate in reforming.rates_mol_per_kg_s(bar, v.temperature_k)]
    reactions = [*zip(reforming.REACTIONS, rates, strict=True), (OXIDATION, oxidation_mol_per_s(v))]
    return {
        name: sum(each[name] * rate for each, rate in reactions if name in each) for name in bar
    }


def held_mol_per_bar(v: Values, name: str) -> Value:
    litres = v.anode_volume_l if name in ANODE else v.cathode_volume_l
    return 100 * litres / (R * v.temperature_k)


def heat_loss_w(v: Values) -> Value:
    return RADIATION_W_PER_M2_K4 * v.radiating_area_m2 * (v.temperature_k**4 - v.surroundings_k**4)


def warming_k_per_s(v: Values, formed: Amounts, gained: Amounts) -> Value:
    """The first law for the solids and the gas between them."""
    kelvin, enthalpy = v.temperature_k, reforming.enthalpy_j_per_mol
    feed_w = sum(
        flow * (enthalpy(name, v.inlet_temperature_k) - enthalpy(name, kelvin))
        for name, flow in feed_mol_per_s(v).items()
    )
    reaction_w = -sum(flow * enthalpy(name, kelvin) for name, flow in formed.items())
    packing_w = R * kelvin * sum(gained.values())
    gas_j_per_k = sum(
        bar * held_mol_per_bar(v, name) * (reforming.heat_capacity_j_per_mol_k(name, kelvin) - R)
        for name, bar in pressures_bar(v).items()
    )
    net_w = feed_w + reaction_w + packing_w - power_w(v) - heat_loss_w(v)
    return net_w / (v.heat_capacity_j_per_k + gas_j_per_k)


class Sofc(Model):
    """A 1.6 kW solid-oxide fuel cell that reforms methane internally, steady at 0.4 A/cm²."""

    states, inputs, disturbances = STATES, INPUTS, DISTURBANCES
    outputs, parameters = OUTPUTS, PARAMETERS
    step_s = 0.1
    stiff = True

    def derivatives(self, v: Values) -> dict[str, Value]:
        fed, formed, leaving = feed_mol_per_s(v), formed_mol_per_s(v), exhaust_mol_per_s(v)
        gained = {name: fed.get(name, 0.0) + formed[name] - leaving[name] for name in formed}
        warming = warming_k_per_s(v, formed, gained)
        return {"temperature_k": warming} | {
            f"{name}_bar": gained[name] / held_mol_per_bar(v, name)
            + bar * warming / v.temperature_k
            for name, bar in pressures_bar(v).items()
        }

    def observe(self, v: Values) -> dict[str, Value]:
        leaving = exhaust_mol_per_s(v)
        return {
            "cell_voltage_v": cell_voltage_v(v),
            "delivered_current_a": delivered_current_a(v),
            "power_kw": power_w(v) / 1000,
            "fuel_utilisation": oxidation_mol_per_s(v) / (4 * feed_mol_per_s(v)["methane"]),
            "anode_exhaust_mol_per_s": sum(leaving[name] for name in ANODE),
            "cathode_exhaust_mol_per_s": sum(leaving[name] for name in CATHODE),
            "heat_loss_w": heat_loss_w(v),
        }
