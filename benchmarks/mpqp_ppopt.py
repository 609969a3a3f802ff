"""PPOPT's side of benchmarks.mpqp. It runs in PPOPT's own environment, without h2twin.

python mpqp_ppopt.py PROBLEM.json ALGORITHM THETAS.npy RESULT.npz
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from ppopt.mp_solvers.solve_mpqp import mpqp_algorithm, solve_mpqp
from ppopt.mpqp_program import MPQP_Program
from ppopt.solver import Solver
from ppopt.utils.chebyshev_ball import chebyshev_ball

INSIDE = 1e-5  # PPOPT's own tolerance


def main() -> None:
    source, algorithm, thetas, result = sys.argv[1:]
    data = json.loads(Path(source).read_text())
    H, f, F, G, w, S, low, high = (
        np.array(data[key], dtype=float)
        for key in ("H", "f", "F", "G", "w", "S", "theta_lo", "theta_hi")
    )
    box = np.vstack([np.eye(len(low)), -np.eye(len(low))]), np.concatenate([high, -low])[:, None]
    chebyshev_ball.__defaults__ = (None, None, "glpk")  # else it calls Gurobi
    seconds = []
    while len(seconds) < 5 and sum(seconds) < 3:
        started = time.process_time()
        solver = Solver({"lp": "glpk", "qp": "quadprog"})
        program = MPQP_Program(G, w[:, None], f[:, None], F, H, *box, S, solver=solver)
        regions = solve_mpqp(program, mpqp_algorithm[algorithm]).critical_regions
        seconds.append(time.process_time() - started)

    # PPOPT's rule, for all points at once: of the regions that hold one, the lowest cost.
    points = np.load(thetas).T
    best, lowest = np.full((len(f), points.shape[1]), np.nan), np.full(points.shape[1], np.inf)
    for region in regions:
        z = region.A @ points + region.b
        cost = (z * (H @ z / 2 + f[:, None] + F @ points)).sum(axis=0)
        is_better = (region.E @ points - region.f < INSIDE).all(axis=0) & (cost < lowest)
        best[:, is_better], lowest[is_better] = z[:, is_better], cost[is_better]
    np.savez(result, seconds=min(seconds), regions=len(regions), z=best.T)


if __name__ == "__main__":
    main()
