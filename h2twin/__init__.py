"""An open digital twin for hydrogen and power plants.

Names load on first use, so that an edge box can import this package without the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from h2twin.backtest.result import Backtest
    from h2twin.backtest.study import run_backtest
    from h2twin.calibration.fitting import fit
    from h2twin.calibration.result import Fit
    from h2twin.calibration.surrogate import load_surrogate
    from h2twin.errors import Cancelled, H2TwinError, Infeasible, InputError
    from h2twin.models.catalogue import load_model
    from h2twin.models.model import Model, Quantity
    from h2twin.plant import Plant, PlantState, load_plant
    from h2twin.scheduling.open_model import to_pyomo
    from h2twin.scheduling.plan import Plan, Status
    from h2twin.scheduling.scheduler import schedule
    from h2twin.series.log import Log, read_log
    from h2twin.series.prices import read_prices
    from h2twin.series.series import Prices, Series
    from h2twin.simulation import simulate

_HOMES = {
    "Backtest": "h2twin.backtest.result",
    "Cancelled": "h2twin.errors",
    "Fit": "h2twin.calibration.result",
    "H2TwinError": "h2twin.errors",
    "Infeasible": "h2twin.errors",
    "InputError": "h2twin.errors",
    "Log": "h2twin.series.log",
    "Model": "h2twin.models.model",
    "Plan": "h2twin.scheduling.plan",
    "Plant": "h2twin.plant",
    "PlantState": "h2twin.plant",
    "Prices": "h2twin.series.series",
    "Quantity": "h2twin.models.model",
    "Series": "h2twin.series.series",
    "Status": "h2twin.scheduling.plan",
    "fit": "h2twin.calibration.fitting",
    "load_model": "h2twin.models.catalogue",
    "load_plant": "h2twin.plant",
    "load_surrogate": "h2twin.calibration.surrogate",
    "read_log": "h2twin.series.log",
    "read_prices": "h2twin.series.prices",
    "run_backtest": "h2twin.backtest.study",
    "schedule": "h2twin.scheduling.scheduler",
    "simulate": "h2twin.simulation",
    "to_pyomo": "h2twin.scheduling.open_model",
}

__all__ = [
    "Backtest",
    "Cancelled",
    "Fit",
    "H2TwinError",
    "Infeasible",
    "InputError",
    "Log",
    "Model",
    "Plan",
    "Plant",
    "PlantState",
    "Prices",
    "Quantity",
    "Series",
    "Status",
    "fit",
    "load_model",
    "load_plant",
    "load_surrogate",
    "read_log",
    "read_prices",
    "run_backtest",
    "schedule",
    "simulate",
    "to_pyomo",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'h2twin' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
