"""What calibration, estimation and control take for granted of any model in the catalogue."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from h2twin.models.catalogue import BUILT_IN, named_model
from h2twin.models.model import GIVEN
from h2twin.models.symbolic import Buffered, Symbolic, vector

every_model = pytest.mark.parametrize("name", BUILT_IN)
DYNAMIC = [name for name in BUILT_IN if named_model(name).states]


@cache
def symbolic(name):
    return Symbolic(named_model(name))


def limits(quantities):
    """The bounds. An open side ends well away from the model's own value."""
    own, low, high = (vector(quantities, field) for field in ("value", "low", "high"))
    reach = 2 * np.abs(own) + 1
    return np.where(np.isinf(low), own - reach, low), np.where(np.isinf(high), own + reach, high)


def points(model, count):
    """Rows of states, inputs, disturbances and parameters: inside the bounds and on corners."""
    random = np.random.default_rng(0)
    varied = [q for kind in GIVEN[:-1] for q in getattr(model, kind)]
    low, high = limits(varied)
    shares = random.random((count, len(varied)))
    shares[::2] = shares[::2].round()
    parameters = np.tile(vector(model.parameters), (count, 1))
    return np.hstack([low + shares * (high - low), parameters])


def each_at_its_bounds(model):
    quantities = [q for kind in GIVEN for q in getattr(model, kind)]
    alone = np.eye(len(quantities), dtype=bool)
    return np.vstack([np.where(alone, end, vector(quantities)) for end in limits(quantities)])


def as_symbols(name, rows):
    """All derivatives and outputs, and their Jacobians, for each row."""
    model = symbolic(name)
    given = ca.vertcat(*model.arguments)
    results = ca.vertcat(model.derivatives(*model.arguments), model.outputs(*model.arguments))
    function = Buffered(
        ca.Function("f", [given], [results, ca.densify(ca.jacobian(results, given))])
    )
    pairs = [[each.copy() for each in function(row)] for row in rows]
    return (np.array(each) for each in zip(*pairs, strict=True))


def as_numbers(model, columns):
    names = [q.name for kind in GIVEN for q in getattr(model, kind)]
    v = model.values(**dict(zip(names, columns, strict=True)))
    results = {**model.derivatives(v), **model.observe(v)}
    return [results[q.name] for q in (*model.states, *model.outputs)]


@every_model
def test_floats_arrays_and_symbols_agree(name):
    model = named_model(name)
    rows = points(model, 20)
    floats = np.array([as_numbers(model, row.tolist()) for row in rows])
    arrays = np.transpose(np.broadcast_arrays(*as_numbers(model, rows.T)))
    symbols, _ = as_symbols(name, rows)
    assert arrays == pytest.approx(floats, rel=1e-7, abs=1e-9)
    assert symbols == pytest.approx(floats, rel=1e-7, abs=1e-9)


@every_model
def test_values_and_slopes_are_finite_across_the_bounds(name):
    model = named_model(name)
    rows = np.vstack([points(model, 400), each_at_its_bounds(model)])
    values, slopes = as_symbols(name, rows)
    is_finite = np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(
        axis=tuple(range(1, slopes.ndim))
    )
    assert is_finite.all(), rows[~is_finite][0]


@every_model
def test_outputs_at_the_defaults_are_in_bounds_and_something_is_measured(name):
    model = named_model(name)
    outputs = model.observe(model.values())
    assert [q.name for q in model.outputs if not q.low <= outputs[q.name] <= q.high] == []
    noises = [q.noise for q in (*model.states, *model.outputs) if q.noise is not None]
    assert min(noises) > 0


@pytest.mark.parametrize("name", DYNAMIC)
@pytest.mark.parametrize("towards", [0, 1], ids=["down", "up"])
def test_fixed_steps_follow_a_tight_integration(name, towards):
    model = named_model(name)
    start, inputs, disturbances, parameters = (vector(getattr(model, kind)) for kind in GIVEN)
    inputs += 0.5 * (limits(model.inputs)[towards] - inputs)
    disturbances += 0.1 * (limits(model.disturbances)[1 - towards] - disturbances)
    held, interval_s = (inputs, disturbances, parameters), 4 * model.step_s
    rates, step = Buffered(symbolic(name).derivatives), Buffered(symbolic(name).step(interval_s))
    times = interval_s * np.arange(31)
    exact = solve_ivp(
        lambda _, x: rates(x, *held)[0].copy(),
        (0, times[-1]),
        start,
        "LSODA",
        times,
        rtol=1e-10,
        atol=1e-12,
    ).y.T
    stepped = [start]
    for _ in times[1:]:
        stepped.append(step(stepped[-1], *held, interval_s)[0].copy())
    travel = np.ptp(exact, axis=0)
    assert travel.max() > 0
    assert np.all(np.abs(stepped - exact).max(axis=0) <= 2e-3 * travel + 1e-9)
