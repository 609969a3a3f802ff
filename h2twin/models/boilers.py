"""Steam from a turbine's exhaust and from a burner, after Kim's thesis, sections 2.2.3–4."""

from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values

# fmt: off
RECOVERY = (
    Quantity("exhaust_heat_kj_per_kg_k", "kJ/(kg K)", 1.27, 0.1, 3,
             "Recovered from the gas: the thesis's alpha", fitted=True),
    Quantity("duct_heat_kj_per_kg", "kJ/kg", 30_344.0, 1000, 150_000,
             "Recovered from the duct burner's fuel: the thesis's beta", fitted=True),
    Quantity("stack_temperature_c", "°C", 191.0, 50, 400),
    Quantity("feedwater_heater_kw", "kW", 2352.0, 0, 100_000),
    Quantity("steam_kj_per_kg", "kJ/kg", 3232.0, 2500, 4000, "At the superheater's outlet"),
    Quantity("feedwater_kj_per_kg", "kJ/kg", 506.0, 0, 1500, "At the economiser's inlet"),
)
FIRED = (
    Quantity("fuel_heat_kj_per_kg", "kJ/kg", 52_200.0, 1000, 150_000,
             "Taken up by the steam, of a higher heating value of 54,167", fitted=True),
    Quantity("steam_kj_per_kg", "kJ/kg", 3090.0, 2500, 4000, "At the superheater's outlet"),
    Quantity("feedwater_kj_per_kg", "kJ/kg", 945.0, 0, 1500, "At the economiser's inlet"),
)
# fmt: on


def duct_fired_c(v: Values, exhaust_c: Value, exhaust_kg_per_s: Value, fuel: Value) -> Value:
    """The gas behind a duct burner that takes `fuel` kg/s."""
    share = fuel / (fuel + exhaust_kg_per_s)
    return exhaust_c + share * v.duct_heat_kj_per_kg / v.exhaust_heat_kj_per_kg_k


def recovered_kg_per_s(v: Values, gas_c: Value, gas_kg_per_s: Value) -> Value:
    heat_kw = v.exhaust_heat_kj_per_kg_k * gas_kg_per_s * (gas_c - v.stack_temperature_c)
    return (heat_kw - v.feedwater_heater_kw) / (v.steam_kj_per_kg - v.feedwater_kj_per_kg)


def steam_per_fuel(v: Values) -> Value:
    """Of a fired boiler, in kg/kg."""
    return v.fuel_heat_kj_per_kg / (v.steam_kj_per_kg - v.feedwater_kj_per_kg)


class HeatRecoveryBoiler(Model):
    """The duct-fired boiler behind a 42 MW gas turbine."""

    inputs = (Quantity("duct_fuel_kg_per_s", "kg/s", 0.0, 0, 20),)
    disturbances = (
        Quantity("exhaust_temperature_c", "°C", 523.0, 200, 1000, noise=2.0),
        Quantity("exhaust_kg_per_s", "kg/s", 141.44, 0.1, 2000),
    )
    outputs = (
        Quantity("steam_kg_per_s", "kg/s", noise=0.2),
        Quantity("gas_temperature_c", "°C", meaning="Behind the duct burner"),
    )
    parameters = RECOVERY

    def observe(self, v: Values) -> dict[str, Value]:
        gas_c = duct_fired_c(v, v.exhaust_temperature_c, v.exhaust_kg_per_s, v.duct_fuel_kg_per_s)
        steam = recovered_kg_per_s(v, gas_c, v.exhaust_kg_per_s + v.duct_fuel_kg_per_s)
        return {"steam_kg_per_s": steam, "gas_temperature_c": gas_c}


class Boiler(Model):
    """A gas-fired auxiliary boiler for 19 kg/s of steam."""

    inputs = (Quantity("fuel_kg_per_s", "kg/s", 0.5, 0, 50),)
    outputs = (Quantity("steam_kg_per_s", "kg/s", low=0, noise=0.2),)
    parameters = FIRED

    def observe(self, v: Values) -> dict[str, Value]:
        return {"steam_kg_per_s": steam_per_fuel(v) * v.fuel_kg_per_s}
