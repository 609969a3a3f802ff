"""The figures of a trial, and the checks that it fails."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from h2twin.control.nmpc.trial import Trace
from h2twin.schema.nmpc import Case, Limited, Nmpc

FINAL_SHARE = 1 / 3
"""Of the time to settle: the stretch at the end whose mean is the final value."""


def watched(nmpc: Nmpc, case: Case) -> list[str]:
    return list(dict.fromkeys((*nmpc.hold, *nmpc.prefer, *nmpc.limit, *case.within)))


def measured(trace: Trace, nmpc: Nmpc, case: Case) -> dict[str, Any]:
    """Of the true values, not the readings."""
    is_final = trace.time_s >= trace.time_s[-1] - FINAL_SHARE * nmpc.settle_s
    look_s = float(np.diff(trace.time_s).mean()) if len(trace.time_s) > 1 else 0.0
    signals = {}
    for name in watched(nmpc, case):
        values = trace.true[name]
        own = {"lowest": values.min(), "highest": values.max(), "final": values[is_final].mean()}
        if name in nmpc.hold:
            errors = values - case.setpoints.get(name, nmpc.hold[name].setpoint)
            own |= {"rms_error": _rms(errors), "final_error": errors[is_final].mean()}
        if name in nmpc.limit:
            low, high = _band(nmpc.limit[name], 0.0)
            excess = np.abs(values - values.clip(low, high))
            own["beyond_limit_s"] = look_s * np.count_nonzero(excess)
        key = f"estimated_{name}"
        if trace.moves and all(key in move.diagnostics for move in trace.moves):
            estimates = np.array([move.diagnostics[key] for move in trace.moves])
            errors = estimates - np.interp(trace.step_time_s, trace.time_s, values)
            own["estimate_rms_error"] = _rms(errors)
        signals[name] = {key: _plain(value) for key, value in own.items()}
    if trace.stopped_by:
        for own in signals.values():
            own |= dict.fromkeys(own.keys() & {"final", "final_error", "rms_error"})
    return {
        "signals": signals,
        "travel": {name: _plain(np.abs(np.diff(trace.true[name])).sum()) for name in nmpc.move},
        "fallbacks": trace.fallbacks,
        "lost_at_s": float(trace.time_s[-1]) if trace.stopped_by else None,
        "failures": list(_failures(trace, signals, nmpc, case)),
    }


def _failures(trace: Trace, signals: dict[str, Any], nmpc: Nmpc, case: Case) -> Iterator[str]:
    if trace.fallbacks:
        yield f"the solver failed in {trace.fallbacks} periods"
    if trace.stopped_by:
        yield f"{trace.stopped_by} was lost after {trace.time_s[-1]:g} s"
        return
    if broken := [name for name, own in signals.items() if None in own.values()]:
        yield f"the model gave no number for {broken[0]}"
        return
    lasting = {name: _band(each, each.tolerance) for name, each in nmpc.limit.items()}
    for name, (low, high) in (lasting | case.within).items():
        if (value := signals[name]["lowest"]) < low:
            yield f"{name} fell to {value:.5g}, below {low:g}"
        if (value := signals[name]["highest"]) > high:
            yield f"{name} rose to {value:.5g}, above {high:g}"
    for name, (low, high) in lasting.items():
        if not low <= (value := signals[name]["final"]) <= high:
            yield f"{name} ended at {value:.5g}, beyond its limit by more than the tolerance"
    for name, held in nmpc.hold.items():
        if abs(error := signals[name]["final_error"]) > held.tolerance:
            yield f"{name} ended {error:+.3g} from its set-point, more than the tolerance"


def _band(limit: Limited, margin: float) -> tuple[float, float]:
    return (
        -math.inf if limit.low is None else limit.low - margin,
        math.inf if limit.high is None else limit.high + margin,
    )


def _rms(values: Any) -> float:
    return math.sqrt(np.square(values).mean())


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
