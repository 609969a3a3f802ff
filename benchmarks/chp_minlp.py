"""The thesis's direct statement: one MINLP, with each unit's physics switched by its binary.

It borrows h2twin's commitment and linear rows, which are tighter than the thesis's, so the
comparison favours it. Only the gas turbines are stated anew.
"""

import math
import multiprocessing
import os
import resource
import signal
import time
from multiprocessing.connection import Connection

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from h2twin.assets.chp.region import FUEL_MW, bounds
from h2twin.assets.chp.site import chp_of, loads_of
from h2twin.assets.chp.train import Settings, excess, train
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.site import Site


def bonmin(problem: Problem, gap: float, limit_s: float) -> tuple[float, float]:
    """The best cost, infinite if there is none, and the CPU seconds. Bonmin can overrun its limit
    and prints past Python, so it gets a process of its own."""
    context = multiprocessing.get_context("spawn")
    reading, writing = context.Pipe(duplex=False)
    process = context.Process(target=_solve, args=(problem, gap, limit_s, writing))
    process.start()
    writing.close()
    try:
        result: tuple[float, float] = reading.recv()
    except EOFError:
        process.join()
        if process.exitcode not in (-signal.SIGXCPU, -signal.SIGKILL):
            raise RuntimeError("Bonmin's process failed.") from None
        result = math.inf, 2 * limit_s
    process.join()
    return result


def _solve(problem: Problem, gap: float, limit_s: float, result: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    most_s = math.ceil(time.process_time() + 2 * limit_s)
    resource.setrlimit(resource.RLIMIT_CPU, (most_s, most_s))
    site = Site(problem)
    program, ambient_c = site.program(), loads_of(problem)["ambient_c"]
    x = ca.SX.sym("x", len(program.cost))
    variables, low, high = [x], [program.low], [program.high]
    rows = [ca.mtimes(ca.DM(csc_matrix(program.matrix)), x)]
    row_low, row_high = [program.row_low], [program.row_high]
    for name, unit in chp_of(problem).gas_turbine.items():
        on = x[site.terms[name].on.columns[:, 0].tolist()]
        settings = [ca.SX.sym(key, len(problem)) for key in Settings._fields]
        least, most = bounds(unit, ambient_c)
        variables, low, high = [*variables, *settings], [*low, *least.T], [*high, *most.T]
        state = train(unit, ca.DM(ambient_c), Settings(*settings))
        made = (
            state.power_mw,
            state.steam_kg_per_s,
            state.fuel_kg_per_s * FUEL_MW,
            state.cooling_mw,
        )
        for flow, exact in zip(site.terms[name].flows.values(), made, strict=True):
            rows.append(x[flow.columns[:, 0].tolist()] - on * exact)
            row_low.append(np.zeros(len(problem)))
        for passed in excess(unit, ambient_c, state).values():
            rows.append(passed)
            row_low.append(np.full(len(problem), -np.inf))
    row_high += [np.zeros(len(problem))] * (len(rows) - 1)
    lowest, highest = np.concatenate(low), np.concatenate(high)
    discrete = np.append(program.integer, np.zeros(len(lowest) - len(program.cost), bool))
    options = {"time_limit": limit_s, "allowable_fraction_gap": gap, "print_level": 0}
    statement = {
        "x": ca.vertcat(*variables),
        "f": ca.dot(ca.DM(program.cost), x) + program.offset,
        "g": ca.densify(ca.vertcat(*rows)),
    }
    began = time.process_time()
    solver = ca.nlpsol(
        "minlp", "bonmin", statement, {"discrete": discrete.tolist(), "bonmin": options}
    )
    found = solver(
        x0=(lowest + highest) / 2,
        lbx=lowest,
        ubx=highest,
        lbg=np.concatenate(row_low),
        ubg=np.concatenate(row_high),
    )
    cost = float(found["f"])
    result.send((cost if abs(cost) < 1e20 else math.inf, time.process_time() - began))
