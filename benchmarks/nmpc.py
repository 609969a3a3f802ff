"""A step of the gas turbine's NMPC, beside IPOPT and fatrop on the same problems.

python -m benchmarks.nmpc
"""

import time
from pathlib import Path

import casadi as ca
import numpy as np

from h2twin import load_plant
from h2twin.control.nmpc.controller import NmpcController
from h2twin.control.nmpc.planner import Plan, Situation
from h2twin.control.nmpc.synthesis import untried_law
from h2twin.control.nmpc.trial import Bench
from h2twin.models.symbolic import Symbolic, vector
from h2twin.schema.rig import Rig

EXAMPLE = Path(__file__).parents[1] / "examples/gas-turbine.toml"
SEEDS = 3
OPTIONS = {
    "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6}},
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": 1e-6, "mu_init": 1e-3},
    },
}


class GeneralSolver:
    """The planner's problem, written again stage by stage, for a solver of CasADi's."""

    def __init__(self, rig: Rig, solver: str) -> None:
        model, self._nmpc = rig.configured(), rig.nmpc
        self._symbolic, self._scale = Symbolic(model), np.maximum(np.abs(vector(model.states)), 1)
        self._period_s, self._cost, self._rows = rig.period_s, 0, []
        self._names = [each.name for each in (*model.states, *model.outputs)]
        nmpc, size, moved = rig.nmpc, len(model.states), len(model.inputs)
        start, applied = ca.SX.sym("start", size), ca.SX.sym("applied", moved)
        given = ca.vertcat(*self._symbolic.arguments[1:])
        self._targets = ca.SX.sym("targets", len(nmpc.hold) + len(nmpc.prefer))
        stages = [ca.SX.sym("stage", size + moved) for _ in range(nmpc.horizon + 1)]
        unknowns = []
        for period, stage in enumerate(stages[:-1]):
            points, slacks = ca.SX.sym("points", size, 3), ca.SX.sym("slacks", len(nmpc.limit), 3)
            is_moving = period < nmpc.moves
            inputs = ca.SX.sym("inputs", moved) if is_moving else stage[size:]
            unknowns += [stage, *[inputs] * is_moving, ca.vec(points), ca.vec(slacks)]
            self._rows.append((stages[period + 1] - ca.vertcat(points[:, -1], inputs), 0, 0))
            if not period:
                self._rows.append((stage - ca.vertcat(start / self._scale, applied), 0, 0))
            if is_moving:
                self._add_move(inputs, stage[size:])
            self._add_element(stage[:size], points, inputs, slacks)
        self._low, self._high = (
            np.concatenate([np.full(row[0].numel(), row[side], float) for row in self._rows])
            for side in (1, 2)
        )
        problem = {
            "x": ca.vertcat(*unknowns, stages[-1]),
            "p": ca.vertcat(start, given, applied, self._targets),
            "f": self._cost,
            "g": ca.vertcat(*(row[0] for row in self._rows)),
        }
        options = {"print_time": False, "equality": (self._low == self._high).tolist()}
        self._solver = ca.nlpsol("plan", solver, problem, options | OPTIONS[solver])
        self._first = slice(size + moved, size + 2 * moved)

    def _add_move(self, inputs: ca.SX, before: ca.SX) -> None:
        limits = self._nmpc.input_limits(self._symbolic.model)
        for index, (name, (low, high)) in enumerate(limits.items()):
            moved, move = self._nmpc.move[name], inputs[index] - before[index]
            self._cost += (move / moved.tolerance) ** 2
            self._rows.append((inputs[index], low, high))
            if moved.rate_per_s:
                reach = moved.rate_per_s * self._period_s
                self._rows.append((move, -reach, reach))

    def _add_element(self, start: ca.SX, points: ca.SX, inputs: ca.SX, slacks: ca.SX) -> None:
        nmpc, symbolic = self._nmpc, self._symbolic
        slopes, _, weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))
        for point in range(3):
            x = points[:, point] * self._scale
            arguments = (x, inputs, *symbolic.arguments[2:])
            rates = symbolic.derivatives(*arguments) * self._period_s / self._scale
            self._rows.append((ca.horzcat(start, points) @ slopes[:, point] - rates, 0, 0))
            values = ca.vertsplit(ca.vertcat(x, symbolic.outputs(*arguments)))
            shown = dict(zip(self._names, values, strict=True))
            for index, (name, aim) in enumerate((nmpc.hold | nmpc.prefer).items()):
                error = (shown[name] - self._targets[index]) / aim.tolerance
                self._cost += weights[point] * error**2
            for index, (name, limit) in enumerate(nmpc.limit.items()):
                self._cost += weights[point] * slacks[index, point] ** 2
                low = -np.inf if limit.low is None else limit.low / limit.tolerance
                high = np.inf if limit.high is None else limit.high / limit.tolerance
                self._rows.append((shown[name] / limit.tolerance + slacks[index, point], low, high))

    def solve(self, now: Situation, last: Plan | None = None) -> tuple[np.ndarray, float] | None:
        """The first inputs and the cost. Without the last plan it starts from standing still."""
        nmpc, guess, stage = self._nmpc, [], [now.states / self._scale, now.applied]
        for period in range(nmpc.horizon):
            points, inputs = np.tile(now.states, (3, 1)), now.applied
            if last is not None:
                points = last.states[min(period + 1, nmpc.horizon - 1)]
                inputs = last.inputs[min(period + 1, nmpc.moves - 1)]
            guess += [*stage, *[inputs] * (period < nmpc.moves), points / self._scale]
            guess.append(np.zeros(3 * len(nmpc.limit)))
            stage = [points[-1] / self._scale, inputs]
        result = self._solver(
            x0=np.concatenate([*guess, *stage], axis=None),
            p=np.concatenate(now),
            lbg=self._low,
            ubg=self._high,
        )
        if not self._solver.stats()["success"]:
            return None
        return result["x"].full().ravel()[self._first], float(result["f"])


def timed(work, *arguments):
    began_s = time.process_time()
    return work(*arguments), time.process_time() - began_s


def main() -> None:
    plant = load_plant(EXAMPLE)
    rig, law = plant.rig["turbine"], untried_law(plant, "turbine")
    controller = NmpcController(law, clock=lambda: 0.0)
    traces = [
        Bench(rig, rig.nmpc.settle_s, seed).run(controller, case, law.setpoints)
        for seed in range(SEEDS)
        for case in rig.nmpc.case.values()
    ]
    problems = [
        (move.memory.situation, before.memory.plan, move.memory.plan)
        for trace in traces
        for before, move in zip(trace.moves, trace.moves[1:], strict=False)
    ]
    print(f"{len(problems)} periods of both cases, in CPU time.\n")
    print("| | Median, ms | 99th percentile, ms | Of the period | Failed | Inputs differ by |")
    print("|---|---|---|---|---|---|")

    def report(name: str, seconds, failed: int, difference: str = "") -> None:
        median, slow = np.percentile(seconds, [50, 99])
        shares = f"{median / rig.period_s:.2%}, {slow / rig.period_s:.2%}"
        times = f"{1e3 * median:.2f} | {1e3 * slow:.2f}"
        print(f"| {name} | {times} | {shares} | {failed} | {difference} |")

    steps_s = np.concatenate([trace.step_cpu_s for trace in traces])
    report("A whole step, with the estimator", steps_s, sum(each.fallbacks for each in traces))
    for name, is_warm in (("Its solve", True), ("Its solve, cold", False)):
        runs = [
            timed(controller.planner.solve, n, last if is_warm else None) for n, last, _ in problems
        ]
        report(name, [seconds for _, seconds in runs], sum(plan is None for plan, _ in runs))
    for name, solver, is_warm in (
        ("fatrop, warm", "fatrop", True),
        ("IPOPT, cold", "ipopt", False),
    ):
        solve = GeneralSolver(rig, solver).solve
        runs = [timed(solve, now, last if is_warm else None) for now, last, _ in problems]
        differences = [
            np.abs(answer[0] - plan.inputs[0]).max()
            for (answer, _), (*_, plan) in zip(runs, problems, strict=True)
            if answer and plan
        ]
        failed = sum(answer is None for answer, _ in runs)
        report(name, [seconds for _, seconds in runs], failed, f"{max(differences):.1e} pu")


if __name__ == "__main__":
    main()
