"""Identification from end to end: each order is estimated and refined, and one is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from h2twin.control.identification.linear import Floats, LinearModel, fit_percent
from h2twin.control.identification.record import Record
from h2twin.control.identification.refinement import Modes, with_another_mode
from h2twin.control.identification.subspace import dynamics, observed_directions, window_for
from h2twin.errors import InputError

HELD_OUT = 0.3
"""The last share of a record, which neither the estimate nor the choice of order sees."""
HIGHEST_ORDER = 8
WORTH_A_STATE = 0.15
"""A larger model must take this share off the error, since each state multiplies regions."""
GOOD_FIT = 99.0
"""No state is added beyond it."""
_WORTH_A_FREE_START = 1.0
"""Points of fit that a free first state and a direct term must bring, together."""
POOR_FIT = 50.0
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
    def warnings(self) -> list[str]:
        return [
            f"The model predicts {name} poorly. Log for longer, with every input moving, or over "
            "a narrower range."
            for name, fit in self.held_out_fit.items()
            if fit < POOR_FIT
        ]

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


def simplest(fits: Mapping[int, float], good_fit: float) -> int:
    """The lowest order that fits about as well as any."""
    enough = min(good_fit, 100 - (100 - max(fits.values())) / (1 - WORTH_A_STATE))
    return min(order for order, fit in fits.items() if fit >= enough)


class _Candidate(NamedTuple):
    fit: float
    unrefined_fit: float
    model: LinearModel
    steady: Floats
    """The outputs that the mean drivers lead to."""
    modelled: Floats


def identify(
    record: Record,
    order: int | None = None,
    *,
    good_fit: float = GOOD_FIT,
    progress: Callable[[str], None] = lambda _: None,
) -> Identification:
    """A stable model, and of those that fit about equally well the one with fewest unknowns."""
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

    def candidate(a: Floats, c: Floats, rest: Floats | None, direct: bool) -> _Candidate:
        """`rest` is the drivers at which the plant was steady before the record, if it was."""
        origin = np.zeros(len(v_mean)) if rest is None else rest
        modes = Modes(a, c, v[:split] - origin, y[:split], at_rest=rest is not None, direct=direct)
        fits = []
        for trial in (modes.first, modes.refined()):
            model, first, offset = modes.result(trial)
            modelled = model.simulate(v - origin) + model.observability(len(v)) @ first + offset
            fits.append(float(fit_percent(y[:split], modelled[:split]).mean()))
        return _Candidate(fits[1], fits[0], model, offset - model.steady_gain() @ origin, modelled)

    found = {}
    for each in [order] if order else range(1, min(HIGHEST_ORDER, highest) + 1):
        progress(f"Identifying a model of order {each}")
        found[each] = candidate(*dynamics(directions, p, each), None, True)
        if each - 1 in found and simplest({n: t.fit for n, t in found.items()}, good_fit) < each:
            # The search may have stalled in a local minimum, so start from the order below too.
            grown = candidate(
                *with_another_mode(found[each - 1].model, v[:split], y[:split]), None, True
            )
            if grown.fit > found[each].fit:
                found[each] = grown._replace(unrefined_fit=found[each].unrefined_fit)
        chosen = simplest({n: tried.fit for n, tried in found.items()}, good_fit)
        if each >= chosen + 2 or found[chosen].fit >= good_fit:
            break
    # In a short record, a free first state can stand in for part of a slow response, and so
    # falsify the gains. A start from rest is preferred wherever the data allow it.
    best, rest, least = found[chosen], None, found[chosen].fit - _WORTH_A_FREE_START
    for start in (v[0], (record.off - v_mean) / v_unit):
        tried = candidate(found[chosen].model.a, found[chosen].model.c, start, True)
        if tried.fit >= (least if rest is None else best.fit):
            best, rest = tried, start
    if (tried := candidate(best.model.a, best.model.c, rest, False)).fit >= least:
        best = tried
    return Identification(
        best.model.balanced(min(split, 1000)).scaled(1 / v_unit, 1 / y_unit),
        v_mean,
        y_mean + y_unit * best.steady,
        record,
        y_mean + y_unit * best.modelled,
        split,
        {n: (tried.unrefined_fit, tried.fit) for n, tried in found.items()},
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
