"""The book-keeping of a store: what is in it follows the metered flows, and a gauge checks it."""

from collections.abc import Mapping

from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values

SECONDS_PER_HOUR = 3600.0


class Inventory(Model):
    """A store's mass balance. The noises are assumptions for one of the default size."""

    parameters = (Quantity("capacity_kg", "kg", 1000.0, 1e-6, meaning="what the store holds"),)
    states = (Quantity("mass_kg", "kg", 500.0, 0.0, meaning="what is in the store"),)
    disturbances = (
        Quantity("net_flow_kg_per_h", "kg/h", meaning="metered inflow less outflow", noise=1.0),
    )
    outputs = (
        Quantity("level_kg", "kg", low=0, meaning="what the gauge shows", noise=5.0),
        Quantity("fill_fraction", "", meaning="the mass over the capacity"),
    )

    step_s = SECONDS_PER_HOUR

    def derivatives(self, v: Values) -> Mapping[str, Value]:
        return {"mass_kg": v.net_flow_kg_per_h / SECONDS_PER_HOUR}

    def observe(self, v: Values) -> Mapping[str, Value]:
        return {"level_kg": v.mass_kg, "fill_fraction": v.mass_kg / v.capacity_kg}
