"""The piecewise curves against the physical models that they were derived from."""

import numpy as np

from h2twin.design.depot.study import DepotStudy, ElectrolyzerOffer
from h2twin.scheduling.plan import Plan
from h2twin.series.series import Floats


def curve_errors(study: DepotStudy, plan: Plan) -> dict[str, dict[str, float]]:
    """For each unit with a `stack` that runs: the curve's power less the model's, as a share of the
    model's, at the rates of the plan. `energy` is over the year, `largest` in any one step."""
    errors = {}
    for name, built in plan.problem.plant.electrolyzer.items():
        offer, rates = study.electrolyzer[name], plan.columns[f"{name}.production_kg_per_h"]
        if offer.stack and rates.any():
            scaled = rates[rates > 0] * offer.capacity_kg_per_h / built.capacity_kg_per_h
            errors[name] = _against_the_model(offer, scaled)
    return errors


def _against_the_model(offer: ElectrolyzerOffer, rates: Floats) -> dict[str, float]:
    stack = offer.stack
    assert stack
    sweep = stack.sweep()
    loads = np.interp(rates, sweep.production_kg_per_h, sweep.load)
    outputs = stack.configured().observe(stack.values_at(loads))
    made, exact = stack.totals(outputs, np.maximum(-outputs.get("heat_kw", 0 * loads), 0.0))
    miss = offer.warm_power_mw(made) - exact
    return {"energy": float(miss.sum() / exact.sum()), "largest": float(np.abs(miss / exact).max())}
