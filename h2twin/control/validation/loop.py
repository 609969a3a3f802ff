"""A controller and a plant in closed loop."""

from dataclasses import dataclass

import numpy as np

from h2twin.control.identification.linear import Floats
from h2twin.control.law import Controller
from h2twin.control.tracking.objective import Objective
from h2twin.control.validation.bench import Bench, Case
from h2twin.control.validation.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Run:
    """Row 0 is the beginning, and row k the end of period k. After a breakdown, rows are NaN."""

    inputs: Floats
    watched: Floats
    lowest: Floats
    highest: Floats
    """Of the watched signals' true values within the period."""
    fallbacks: int
    terms: Floats
    """Those of the objective, a row for each period."""

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.watched).all())

    @property
    def cost(self) -> float:
        """The mean for a period."""
        return float((self.terms**2).sum() / len(self.terms))


@dataclass(frozen=True, eq=False)
class Loop:
    bench: Bench
    scenario: Scenario
    objective: Objective
    safe_inputs: Floats

    def run(self, controller: Controller, case: Case, seed: int | np.random.SeedSequence) -> Run:
        """The controller gets what the sensors show, and nothing else."""
        bench, scenario, mpc = self.bench, self.scenario, self.objective.mpc
        moved, sensors = list(mpc.input), [*mpc.disturbance, *mpc.output]
        measured, p = len(mpc.disturbance), len(mpc.output)
        noise = np.random.default_rng(seed).normal(0, bench.noise, (len(scenario), len(sensors)))
        # A reading shows the disturbances of the period that ends with it.
        before = np.vstack([scenario.disturbances[:1], scenario.disturbances[:-1]])
        noise[:, :measured] += before[:, :measured]
        drivers = np.hstack([np.full((len(scenario), len(moved)), np.nan), scenario.disturbances])
        held = self.safe_inputs if case.is_from_safe else bench.inputs
        first = bench.watch(bench.state, np.append(held, before[0]), case)
        seen = np.full((len(scenario) + 1, 3, len(first)), np.nan)
        seen[0] = first
        state, memory, fallbacks = bench.state, None, 0
        applied = dict(zip(moved, held.tolist(), strict=True))
        with np.errstate(all="ignore"):  # an unstable loop is a result, not an error
            for k, (readings, asked) in enumerate(
                zip(noise, scenario.setpoints.tolist(), strict=True)
            ):
                readings[measured:] += seen[k, 0, :p]
                shown = dict(zip(sensors, readings.tolist(), strict=True))
                setpoints = dict(zip(mpc.output, asked, strict=True))
                move = controller.step(shown, setpoints, applied, memory)
                applied, memory = dict(move.inputs), move.memory
                fallbacks += move.is_fallback
                drivers[k, : len(moved)] = [applied[name] for name in moved]
                state, seen[k + 1] = bench.advance(state, drivers[k], case)
                if not abs(seen[k + 1, 0]).max() < 1e30:
                    seen[k + 1] = np.nan
                    break
            inputs = np.vstack([held, drivers[:, : len(moved)]])
            terms = self.objective.terms(inputs, seen[1:, 0, :p], scenario.setpoints)
        return Run(inputs, seen[:, 0], seen[:, 1], seen[:, 2], fallbacks, terms)
