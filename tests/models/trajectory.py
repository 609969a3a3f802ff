"""A model run by SciPy on plain numbers, with running totals for independent book-keeping."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp


def snapshot(model, **given):
    """Every value and output."""
    v = model.values(**given)
    return SimpleNamespace(**vars(v), **model.observe(v))


def run(model, seconds, flows=(), points=2, **given):
    """Snapshots at even times, and the integral of each flow(snapshot)."""
    names, v = [each.name for each in model.states], model.values(**given)
    start = [getattr(v, name) for name in names] + [0.0] * len(flows)

    def at(y):
        vars(v).update(zip(names, y.tolist(), strict=False))
        return SimpleNamespace(**vars(v), **model.observe(v))

    def rates(_, y):
        now = at(y)
        changes = model.derivatives(now)
        return [changes[name] for name in names] + [flow(now) for flow in flows]

    times = np.linspace(0, seconds, points)
    solved = solve_ivp(rates, (0, seconds), start, "LSODA", times, rtol=1e-9, atol=1e-11)
    assert solved.success, solved.message
    return [at(y) for y in solved.y.T], solved.y[len(names) :, -1]
