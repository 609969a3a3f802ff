"""An open digital twin for hydrogen and power plants.

Names load on first use, so that an edge box can import this package without the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError
    from h2twin.models.catalogue import load_model
    from h2twin.models.model import Model, Quantity
    from h2twin.plant import Plant, PlantState, load_plant
    from h2twin.scheduling.plan import Plan, Status
    from h2twin.scheduling.scheduler import schedule
    from h2twin.series.prices import read_prices
    from h2twin.series.series import Prices, Series

_HOMES = {
    "Cancelled": "h2twin.errors",
    "H2TwinError": "h2twin.errors",
    "Infeasible": "h2twin.errors",
    "InputError": "h2twin.errors",
    "Model": "h2twin.models.model",
    "Plan": "h2twin.scheduling.plan",
    "Plant": "h2twin.plant",
    "PlantState": "h2twin.plant",
    "Prices": "h2twin.series.series",
    "Quantity": "h2twin.models.model",
    "Series": "h2twin.series.series",
    "Status": "h2twin.scheduling.plan",
    "load_model": "h2twin.models.catalogue",
    "load_plant": "h2twin.plant",
    "read_prices": "h2twin.series.prices",
    "schedule": "h2twin.scheduling.scheduler",
}

__all__ = [
    "Cancelled",
    "H2TwinError",
    "Infeasible",
    "InputError",
    "Model",
    "Plan",
    "Plant",
    "PlantState",
    "Prices",
    "Quantity",
    "Series",
    "Status",
    "load_model",
    "load_plant",
    "read_prices",
    "schedule",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'h2twin' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
