"""Synthetic working days for the catalogue's models, and what an estimator makes of them."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from h2twin.estimation.estimator import Estimate, Estimator
from h2twin.models.model import Model
from tests.estimation.rigs import Moment, Script, levels, run

PERIOD_S = {
    "pem-megawatt": 5.0,
    "alkaline": 5.0,
    "tank": 60.0,
    "inventory": 60.0,
    "gas-turbine": 0.5,
}
CHOICES: dict[str, dict[str, list[float]]] = {
    "pem": {"current_a": [0, 10, 30, 45, 60], "pump_duty": [0.3, 0.45, 0.8]},
    "pem-megawatt": {"current_a": [0, 500, 1200, 2000], "pump_duty": [0.4, 0.6, 0.9]},
    "alkaline": {"current_a": [0, 4000, 8000, 10400], "cooler_duty": [0.4, 0.6, 0.9]},
    "hydride-pod": {"supply_pressure_bar": [2, 4, 7, 12], "coolant_flow_g_per_s": [50, 200, 400]},
    "tank": {"inflow_kg_per_h": [0, 10, 20], "outflow_kg_per_h": [0, 10, 20]},
    "inventory": {"net_flow_kg_per_h": [-20, 0, 20]},
    "sofc": {"current_a": [40, 60, 80], "air_flow_mol_per_s": [0.05, 0.06, 0.08]},
}


def period_s(name: str) -> float:
    return PERIOD_S.get(name, 1.0)


def day(
    name: str, rig: Model, count: int, seed: int, also: Script = lambda _: {}
) -> Iterator[Moment]:
    """New inputs every 200 samples. The pod fills and empties in turn; the turbine is governed."""
    drawn, speed = levels(200 * period_s(name), seed, **CHOICES.get(name, {})), 1.0

    def script(time_s: float) -> Mapping[str, float]:
        settings = {**drawn(time_s), **also(time_s)}
        if name == "hydride-pod":
            warm = {"supply_pressure_bar": 0.7, "coolant_inlet_temperature_k": 310.0}
            settings |= warm if time_s // 1000 % 2 else {"coolant_inlet_temperature_k": 273.15}
        if name == "gas-turbine":
            settings["load_pu"] = 0.75 + 0.05 * np.cos(time_s / 20)
            settings["fuel_demand_pu"] = min(max(0.82 + 10 * (1 - speed), 0.0), 1.5)
        return settings

    for moment in run(rig, period_s(name), count, script, seed):
        speed = moment.truth.get("speed_pu", 1.0)
        yield moment


def followed(estimator: Estimator, moments: Iterable[Moment]) -> list[Estimate]:
    return [estimator.update(each.time_s, each.readings) for each in moments]


def errors(name: str, estimates: list[Estimate], moments: list[Moment]) -> np.ndarray:
    pairs = zip(estimates, moments, strict=True)
    return np.array([estimate.values[name] - moment.truth[name] for estimate, moment in pairs])


def deviations(name: str, estimates: list[Estimate]) -> np.ndarray:
    return np.array([each.deviations[name] for each in estimates])


def events(estimates: list[Estimate]) -> list[tuple[str, str]]:
    return [(event.sensor, event.kind) for each in estimates for event in each.events]


def ageing(time_s: float) -> dict[str, float]:
    """60 mV gained over two hours, after one hour as new."""
    return {"degradation_v": 0.06 * min(max(time_s - 3600, 0) / 7200, 1)}
