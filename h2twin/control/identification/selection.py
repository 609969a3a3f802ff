"""Identification from end to end: each order is estimated and refined, and one is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from h2twin.control.identification.linear import Floats, LinearModel, fit_percent
from h2twin.control.identification.record import Record
from h2twin.control.identification.refinement import Modes
from h2twin.control.identification.subspace import dynamics, observed_directions, window_for
from h2twin.errors import InputError

HELD_OUT = 0.3
"""The last share of a record, which neither the estimate nor the choice of order sees."""
HIGHEST_ORDER = 8
WORTH_A_STATE = 1.0
"""A larger model must fit better by this many points, since each state multiplies regions."""
_SHORTEST_WINDOW = 3


@dataclass(frozen=True, eq=False)
class Identification:
    model: LinearModel
    """For deviations from `steady_drivers` and `steady_outputs`, in the record's units."""
    steady_drivers: Floats
    steady_outputs: Floats
    record: Record
    modelled: Floats
    """The outputs over the whole record, simulated from the drivers alone."""
    first_held_out: int
    orders: Mapping[int, tuple[float | None, float]]
    """For each order tried, the mean fit on the training rows: unrefined, and refined."""

    @property
    def held_out_fit(self) -> dict[str, float]:
        rows = slice(self.first_held_out, None)
        fit = fit_percent(self.record.outputs[rows], self.modelled[rows])
        return dict(zip(self.record.output_names, fit.tolist(), strict=True))

    @property
    def errors(self) -> Floats:
        return self.record.outputs - self.modelled

    def summary(self) -> dict[str, Any]:
        rmse = np.sqrt(np.nanmean(self.errors[self.first_held_out :] ** 2, axis=0))
        return {
            "order": self.model.order,
            "held_out_fit_percent": self.held_out_fit,
            "held_out_rmse": dict(zip(self.record.output_names, rmse.tolist(), strict=True)),
            "time_constants_s": [self.record.period_s * t for t in self.model.time_constants()],
        }


def simplest(fits: Mapping[int, float]) -> int:
    """The lowest order that fits about as well as any."""
    return min(order for order, fit in fits.items() if fit >= max(fits.values()) - WORTH_A_STATE)


def identify(
    record: Record,
    order: int | None = None,
    *,
    direct: bool = True,
    progress: Callable[[str], None] = lambda _: None,
) -> Identification:
    """A stable model. Without `direct`, its d is zero."""
    split = round((1 - HELD_OUT) * len(record.drivers))
    window = _checked_window(record, split)
    p = len(record.output_names)
    highest = p * (window - 1)
    if order is not None and not 1 <= order <= highest:
        raise InputError(f"These {len(record.drivers)} periods support orders 1 to {highest}.")
    v_mean, v_unit = record.drivers[:split].mean(axis=0), record.drivers[:split].std(axis=0)
    y_mean, y_unit = np.nanmean(record.outputs[:split], 0), np.nanstd(record.outputs[:split], 0)
    v, y = (record.drivers - v_mean) / v_unit, (record.outputs - y_mean) / y_unit
    directions = observed_directions(v[:split], _without_gaps(y[:split]), window)

    def outcome(modes: Modes, trial: Floats) -> tuple[float, LinearModel, Floats, Floats]:
        model, first, offset = modes.result(trial)
        modelled = model.simulate(v) + model.observability(len(v)) @ first + offset
        return float(fit_percent(y[:split], modelled[:split]).mean()), model, offset, modelled

    found, orders = {}, {}
    for each in [order] if order else range(1, min(HIGHEST_ORDER, highest) + 1):
        progress(f"Identifying a model of order {each}")
        modes = Modes(*dynamics(directions, p, each), v[:split], y[:split], direct)
        found[each] = outcome(modes, modes.refined())
        orders[each] = (outcome(modes, modes.first)[0], found[each][0])
        chosen = simplest({n: fits[1] for n, fits in orders.items()})
        if each >= chosen + 2 or orders[chosen][1] > 100 - WORTH_A_STATE:
            break
    _, model, offset, modelled = found[chosen]
    return Identification(
        model.balanced(min(split, 1000)).scaled(1 / v_unit, 1 / y_unit),
        v_mean,
        y_mean + y_unit * offset,
        record,
        y_mean + y_unit * modelled,
        split,
        orders,
    )


def _checked_window(record: Record, split: int) -> int:
    signals = len(record.driver_names) + len(record.output_names)
    window = window_for(split, signals)
    if window < _SHORTEST_WINDOW:
        needed = int(_SHORTEST_WINDOW * (4 * signals + 2) / (1 - HELD_OUT)) + 1
        raise InputError(
            f"There are {len(record.drivers)} periods of data, and {signals} signals need at "
            f"least {needed}. Log for longer."
        )
    first, last = f"first {1 - HELD_OUT:.0%}", f"last {HELD_OUT:.0%}"
    for names, table, part in (
        (record.driver_names, record.drivers[:split], first),
        (record.output_names, record.outputs[:split], first),
        (record.output_names, record.outputs[split:], last),
    ):
        for name, column in zip(names, table.T, strict=True):
            values = column[np.isfinite(column)]
            if len(values) < window or np.ptp(values) <= 1e-9 * np.abs(values).max():
                raise InputError(
                    f"{name} does not change in the {part} of the data. Leave it out, or move "
                    "every input and disturbance throughout the experiment."
                )
    changes = record.drivers[:split] - record.drivers[:split].mean(axis=0)
    if np.linalg.cond(changes / changes.std(axis=0)) > 1e4:
        raise InputError(
            f"{', '.join(record.driver_names)} move together in the data, so their effects "
            "cannot be told apart. Move each on its own."
        )
    return window


def _without_gaps(outputs: Floats) -> Floats:
    """Good enough for a first estimate. The refinement leaves the gaps out."""
    rows = np.arange(len(outputs))
    return np.column_stack(
        [np.interp(rows, rows[np.isfinite(y)], y[np.isfinite(y)]) for y in outputs.T]
    )
