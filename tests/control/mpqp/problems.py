"""Seeded problems, and the answers of DAQP on the problem as it was given."""

from dataclasses import replace

import daqp
import numpy as np

from h2twin.control.mpqp.problem import ParametricQp


def timed_solution(problem, theta):
    """z, NaN where infeasible, and the seconds that DAQP reports without its set-up."""
    nothing = np.full(len(problem.f), np.nan)
    scale = 1 / np.sqrt(problem.H.diagonal())
    normals = problem.G * scale
    lengths = np.linalg.norm(normals, axis=1)
    limits = problem.w + problem.S @ theta
    if (limits[lengths == 0] < 0).any():
        return nothing, 0.0
    kept = lengths > 0
    z, _, flag, info = daqp.solve(
        problem.H * scale * scale[:, None],
        (problem.f + problem.F @ theta) * scale,
        normals[kept] / lengths[kept, None],
        limits[kept] / lengths[kept],
        primal_tol=1e-10,
    )
    assert flag in (1, -1)
    return z * scale if flag == 1 else nothing, info["solve_time"]


def samples(problem, count=2000):
    shape = (count, len(problem.theta_lo))
    return np.random.default_rng(0).uniform(problem.theta_lo, problem.theta_hi, shape)


def direct_solutions(problem, thetas):
    """One row for each theta, NaN where infeasible."""
    return np.array([timed_solution(problem, theta)[0] for theta in thetas])


def evaluated(evaluate, thetas):
    """The same from a law."""
    return np.array([u if inside else np.nan * u for u, inside in map(evaluate, thetas)])


def saturation():
    """z = theta within ±1. Above theta = 2 it is infeasible, since also z >= theta - 1."""
    return ParametricQp(
        H=[[1]], f=[0], F=[[-1]], G=[[1], [-1], [-1]], w=[1, 1, 1], S=[[0], [0], [-1]],
        theta_lo=[-3], theta_hi=[3],
    )  # fmt: skip


def dense(seed):
    """No structure, and infeasible in part of the box."""
    random = np.random.default_rng(seed)
    n, p, m = random.integers(1, 6), random.integers(1, 5), random.integers(3, 13)
    root = random.normal(size=(n, n))
    return ParametricQp(
        H=root @ root.T + 0.1 * np.eye(n),
        f=random.normal(size=n),
        F=2 * random.normal(size=(n, p)),
        G=random.normal(size=(m, n)),
        w=random.uniform(0.1, 2, m),
        S=random.normal(size=(m, p)),
        theta_lo=-random.uniform(0.5, 2, p),
        theta_hi=random.uniform(0.5, 2, p),
    )


def degenerate(seed):
    """Small whole numbers, so that planes coincide and many constraints meet in a vertex.
    Some rows are repeated, summed, or reversed into an equality."""
    random = np.random.default_rng(seed)
    n, p, m = random.integers(2, 6), random.integers(1, 4), random.integers(4, 12)
    rows = np.column_stack(
        [
            random.integers(-1, 2, (m, n)),
            random.integers(-1, 2, (m, p)) * (random.random((m, 1)) < 0.5),
            random.integers(0, 2, m),
        ]
    )
    rows[~rows[:, :n].any(axis=1), -1] = 1
    rows = np.vstack([rows, 3 * rows[0], rows[1] + rows[2]])
    if seed % 3 == 0:  # a new variable, tied to the first
        equality = np.zeros(n + p + 2)
        equality[[0, n, n + 1]] = 1, -1, 1
        rows = np.vstack([np.insert(rows, n, 0, axis=1), equality, -equality])
        n += 1
    return ParametricQp(
        H=np.eye(n),
        f=random.integers(-1, 2, n),
        F=random.integers(-1, 2, (n, p)),
        G=rows[:, :n],
        w=rows[:, -1],
        S=rows[:, n:-1],
        theta_lo=np.full(p, -3),
        theta_hi=np.full(p, 3),
    )


def tracking(seed, *, states=None, inputs=None, moves=None, horizon=None, slack_weight=None):
    """MPC of a random stable plant with move and input limits and a soft output limit.
    z = (moves, slack); theta = (state, last input, reference)."""
    random = np.random.default_rng(seed)
    states, inputs = states or random.integers(1, 3), inputs or 1
    moves, horizon = moves or random.integers(2, 4), horizon or random.integers(4, 9)
    slack_weight = slack_weight or 10.0 ** random.integers(2, 7)
    a = random.normal(size=(states, states))
    a *= random.uniform(0.7, 0.98) / np.abs(np.linalg.eigvals(a)).max()
    b, c = 0.5 * random.normal(size=(states, inputs)), random.normal(size=states)
    n = moves * inputs + 1
    # Every signal is a row over (z, theta, 1).
    unit = np.eye(n + states + inputs + 2)
    slack, reference, one = unit[n - 1], unit[-2], unit[-1]
    x, u = unit[n : n + states], unit[n + states : -2]
    costs, rows = [np.sqrt(slack_weight) * slack], [-slack]
    for step in range(horizon):
        if step < moves:
            move = unit[step * inputs : (step + 1) * inputs]
            u = u + move
            costs += list(0.3 * move)
            rows += [*(move - one / 2), *(-move - one / 2), *(u - one), *(-u - one)]
        x = a @ x + b @ u
        costs.append(c @ x - reference)
        rows.append(c @ x - one - slack)
    cost, rows = np.array(costs).T @ np.array(costs), np.array(rows)
    limit = np.concatenate([np.full(states, 2), np.ones(inputs), [1.5]])
    return ParametricQp(
        H=cost[:n, :n],
        f=(seed % 2) * slack_weight * slack[:n],
        F=cost[:n, n:-1],
        G=rows[:, :n],
        w=-rows[:, -1],
        S=-rows[:, n:-1],
        theta_lo=-limit,
        theta_hi=limit,
        n_u=inputs,
    )


def in_other_units(problem, seed):
    """The same problem with z, theta, each row and the cost rescaled by up to a million, and
    theta shifted. Returns it, the map to its theta, and the size of each of its z."""
    random = np.random.default_rng(seed)
    (m, n), p = problem.G.shape, len(problem.theta_lo)
    z, theta, row, cost = (10 ** random.uniform(-6, 6, size) for size in (n, p, m, 1))
    shift = 300 * random.normal(size=p)
    rescaled = replace(
        problem,
        H=cost * problem.H / z / z[:, None],
        f=cost * (problem.f - problem.F @ shift) / z,
        F=cost * problem.F / theta / z[:, None],
        G=row[:, None] * problem.G / z,
        w=row * (problem.w - problem.S @ shift),
        S=row[:, None] * problem.S / theta,
        theta_lo=(problem.theta_lo + shift) * theta,
        theta_hi=(problem.theta_hi + shift) * theta,
    )
    return rescaled, lambda thetas: (thetas + shift) * theta, z
