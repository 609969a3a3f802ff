"""An extraction steam turbine, after Kim's thesis, section 2.2.5."""

from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values

PARAMETERS = (
    Quantity("efficiency", "", 0.97, 0.3, 1, "Power over the steam's drop in heat", fitted=True),
    Quantity("throttle_kj_per_kg", "kJ/kg", 3198.0, 2700, 4000),
    Quantity("extraction_kj_per_kg", "kJ/kg", 3052.0, 2400, 3800),
    Quantity("vapour_kj_per_kg", "kJ/kg", 2567.0, 2500, 2800, "Saturated, in the condenser"),
    Quantity("liquid_kj_per_kg", "kJ/kg", 153.0, 0, 1000, "Saturated, in the condenser"),
    Quantity("exhaust_quality", "", 0.9, 0.7, 1, "The vapour's share"),
)


def power_mw(v: Values, throttle_kg_per_s: Value, extraction_kg_per_s: Value) -> Value:
    """What is not extracted expands to the condenser."""
    wet = v.exhaust_quality * v.vapour_kj_per_kg + (1 - v.exhaust_quality) * v.liquid_kj_per_kg
    drop_kw = throttle_kg_per_s * (v.throttle_kj_per_kg - wet)
    return (drop_kw - extraction_kg_per_s * (v.extraction_kj_per_kg - wet)) * (v.efficiency / 1000)


class SteamTurbine(Model):
    """A 25 MW steam turbine with one extraction."""

    inputs = (
        Quantity("throttle_kg_per_s", "kg/s", 30.0, 0, 2000),
        Quantity("extraction_kg_per_s", "kg/s", 10.0, 0, 2000),
    )
    outputs = (Quantity("power_mw", "MW", noise=0.2),)
    parameters = PARAMETERS

    def observe(self, v: Values) -> dict[str, Value]:
        return {"power_mw": power_mw(v, v.throttle_kg_per_s, v.extraction_kg_per_s)}
