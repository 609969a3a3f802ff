"""A whole alkaline plant by its specific consumption: Eq. 100 of Ijiyinka's thesis."""

from collections.abc import Sequence

from h2twin.models import electrolysis
from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values

COEFFICIENTS_KWH_PER_KG = (89.54, -135.17, 189.04, -80.76)
NAMES = ("constant_kwh_per_kg", "linear_kwh_per_kg", "square_kwh_per_kg", "cube_kwh_per_kg")


def consumption_kwh_per_kg(
    load: Value, coefficients: Sequence[Value] = COEFFICIENTS_KWH_PER_KG
) -> Value:
    """At this share of the greatest production, auxiliaries included."""
    constant, linear, square, cube = coefficients
    return constant + load * (linear + load * (square + load * cube))


class CubicAlkaline(Model):
    """An alkaline unit by its consumption curve. Steady: no temperature and no ageing."""

    inputs = (Quantity("load", "", 1.0, 0, 1, "Share of the greatest production"),)
    outputs = (
        Quantity("power_kw", "kW", low=0, meaning="Of the whole plant", noise=5.0),
        Quantity("consumption_kwh_per_kg", "kWh/kg", low=0),
        *electrolysis.PRODUCTS,
    )
    parameters = (
        Quantity("capacity_kg_per_h", "kg/h", 16.0, 1e-6, 1e6),
        *(
            Quantity(name, "kWh/kg", value, -1000, 1000, fitted=True)
            for name, value in zip(NAMES, COEFFICIENTS_KWH_PER_KG, strict=True)
        ),
    )

    def observe(self, v: Values) -> dict[str, Value]:
        hydrogen = v.load * v.capacity_kg_per_h
        consumption = consumption_kwh_per_kg(v.load, [getattr(v, name) for name in NAMES])
        return {
            "power_kw": hydrogen * consumption,
            "consumption_kwh_per_kg": consumption,
            **electrolysis.products(hydrogen),
        }
