"""What the units of `[chp]` did, from their readings."""

from collections.abc import Mapping

import numpy as np

from h2twin.plant.chp_operation import DESYNC, OFF
from h2twin.plant.chp_units import COUNTS, START_KINDS
from h2twin.scheduling.problem import Problem
from h2twin.schema.state import ProducerState
from h2twin.series.series import Floats
from h2twin_edge.drivers.simulated_chp import T_PER_H_PER_KG_PER_S, TOTALS


def chp_columns(problem: Problem, read: Mapping[str, Mapping[str, Floats]]) -> dict[str, Floats]:
    """`read` has the samples at the edges of the steps. What no meter totals is as at the end."""
    if (chp := problem.plant.chp) is None:
        return {}
    columns = {}
    for asset in (*chp.units, "chp"):
        signals = read[asset]
        for name, values in signals.items():
            if name in COUNTS:
                columns[f"{asset}.{name}"] = np.diff(values)
            elif name in TOTALS:
                scale = 1.0 if name == "power_mw" else T_PER_H_PER_KG_PER_S
                columns[f"{asset}.{name}"] = np.diff(signals[TOTALS[name]]) / scale / problem.step_h
            elif name not in (*TOTALS.values(), "since_h", "start_kind"):
                columns[f"{asset}.{name}"] = values[1:]
    if chp.emergency:
        sold, called, _ = problem.duty
        columns |= {"chp.held_mw": sold - called, "chp.called_mw": called}
    return columns


def producer_state(read: Mapping[str, float]) -> ProducerState:
    phase, start = round(read["phase"]), START_KINDS[round(read["start_kind"])]
    mode = "off" if phase == OFF else "stopping" if phase == DESYNC else "on"
    return ProducerState.model_validate(
        {"mode": mode, "start": start, "since_h": read.get("since_h")}
    )
