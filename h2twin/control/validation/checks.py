"""The figures of the closed-loop runs, and which of the plant file's demands they break."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from h2twin.control.tracking.objective import to_law
from h2twin.control.validation.bench import Case
from h2twin.control.validation.fastest import Optimum, crossing_s
from h2twin.control.validation.loop import Loop, Run

AGREEMENT = 1e-5
"""How far the explicit and the online inputs may differ, as a share of their ranges."""
SETTLED_SHARE = 0.25
"""The last part of a stretch, over which the error counts as steady."""
SETTLING_HORIZONS = 2
"""A stretch shorter than this is too short to judge an offset by."""


@dataclass(frozen=True)
class Check:
    demand: str
    result: str
    is_met: bool

    def __str__(self) -> str:
        return f"{self.demand}, but {self.result}."


@dataclass(frozen=True, eq=False)
class Trial:
    """One plant and one noise, under each controller."""

    case: Case
    explicit: Run
    online: Run
    pid: Run
    optimum: Optimum | None


class Verdict:
    def __init__(self, loop: Loop, trials: Sequence[Trial], fits: Mapping[str, float]) -> None:
        """`fits` are those of a model that stood in for the plant, on held-out data."""
        self.loop, self.trials, self._mpc = loop, trials, loop.objective.mpc
        least = SETTLING_HORIZONS * self._mpc.prediction_horizon
        self._settled = [
            each[-max(1, round(SETTLED_SHARE * len(each))) :]
            for each in loop.scenario.stretches()
            if len(each) >= least
        ]
        self.checks = list(self._checks())
        least_fit = self._mpc.validation.least_fit_percent
        for name, fit in fits.items():
            demand = f"The model must fit held-out values of {name} to {least_fit:g} %"
            self.checks.append(Check(demand, f"it fits to {fit:.1f} %", fit >= least_fit))

    def runs(self, controller: str) -> list[Run]:
        return [getattr(trial, controller) for trial in self.trials]

    def goal_s(self, run: Run) -> float | None:
        times_s = self.loop.scenario.times_s
        goal = self._mpc.goal
        return crossing_s(times_s, run.watched[:, -1], goal.level) if goal else None

    def figures(self, runs: Sequence[Run]) -> dict[str, Any]:
        """The worst of these runs, except that the cost and the RMS error are means, and that
        the time to the goal is the first run's. None where a run broke down or fell short."""
        found: dict[str, Any] = {"cost": np.mean([run.cost for run in runs])}
        for index, (signal, each) in enumerate(self._mpc.output.items()):
            name = each.reported_as or signal
            found[f"peak_{name}"] = np.max([run.highest[:, index] for run in runs])
            found[f"lowest_{name}"] = np.min([run.lowest[:, index] for run in runs])
            if each.setpoint is not None:
                errors = np.array([run.watched[1:, index] for run in runs])
                errors -= self.loop.scenario.setpoints[:, index]
                found[f"rms_error_{name}"] = np.sqrt(np.mean(errors**2))
                # The RMS and not the mean, or a loop that swings would pass as having no offset.
                steady = [np.sqrt(np.mean(errors[:, rows] ** 2, axis=1)) for rows in self._settled]
                found[f"steady_error_{name}"] = np.max(steady) if steady else None
                offsets = [abs(errors[:, rows].mean(axis=1)) for rows in self._settled]
                found[f"offset_{name}"] = np.max(offsets) if offsets else None
        if self._mpc.goal:
            found[f"{self._mpc.goal.name}_time_s"] = self.goal_s(runs[0])
        return {key: _plain(value) for key, value in found.items()}

    def time_ratio(self, controller: str) -> float | None:
        """The worst of the runs' times to the goal, each over the optimum of its own plant."""
        ratios = [
            (self.goal_s(run) or np.inf) / trial.optimum.time_s
            for run, trial in zip(self.runs(controller), self.trials, strict=True)
            if trial.optimum
        ]
        return _plain(max(ratios))

    @property
    def online_difference(self) -> float | None:
        scales = self.loop.objective.signals.inputs
        gaps = [
            to_law(scales, t.explicit.inputs) - to_law(scales, t.online.inputs) for t in self.trials
        ]
        return _plain(np.nanmax(np.abs(gaps)) / 2)

    def summary(self) -> dict[str, Any]:
        each = {name: self.figures(self.runs(name)) for name in ("explicit", "online", "pid")}
        if (goal := self._mpc.goal) and (optimum := self.trials[0].optimum):
            for name, figures in each.items():
                figures[f"{goal.name}_time_ratio"] = self.time_ratio(name)
            each["explicit"][f"optimal_{goal.name}_time_s"] = optimum.time_s
        return {
            "passed": all(check.is_met for check in self.checks),
            "runs": len(self.trials),
            **each["explicit"],
            "fallbacks": sum(run.fallbacks for run in self.runs("explicit")),
            "online_mpc": each["online"] | {"largest_input_difference": self.online_difference},
            "pid": each["pid"],
        }

    def _checks(self) -> Iterator[Check]:
        runs = self.runs("explicit")
        if broken := sum(not run.is_whole for run in runs):
            yield Check("The loop must be stable", f"{broken} of {len(runs)} runs diverge", False)
            return
        figures = self.figures(runs)
        for signal, each in self._mpc.output.items():
            name = each.reported_as or signal
            peak, lowest = figures[f"peak_{name}"], figures[f"lowest_{name}"]
            if each.high is not None:
                demand = f"{signal} must stay at or below {each.high:g}"
                yield Check(demand, f"it reaches {peak:.5g}", peak <= each.high)
            if each.low is not None:
                demand = f"{signal} must stay at or above {each.low:g}"
                yield Check(demand, f"it reaches {lowest:.5g}", lowest >= each.low)
            if each.setpoint is not None:
                demand = f"{signal} must settle within {each.tolerance:g} of its set-point"
                error = figures[f"steady_error_{name}"]
                if error is None:
                    result = "no stretch of the run lasts two prediction horizons, to show it"
                    yield Check(demand, result, False)
                else:
                    yield Check(demand, f"{error:.3g} remains", error <= each.tolerance)
        if goal := self._mpc.goal:
            ratio = self.time_ratio("explicit")
            yield Check(
                f"{goal.signal} must reach {goal.level:g} within {100 * goal.within:g} % of the "
                "least time",
                f"it takes {100 * (ratio - 1):.1f} % longer" if ratio else "a run ends before that",
                ratio is not None and ratio <= 1 + goal.within,
            )
        fallbacks = sum(run.fallbacks for run in runs)
        demand = "The law must have an answer in every period"
        yield Check(demand, f"it falls back {fallbacks} times", not fallbacks)
        difference = self.online_difference or 0.0
        yield Check(
            f"The inputs must agree with online MPC to {AGREEMENT:g} of their ranges",
            f"they differ by {difference:.1g}",
            difference <= AGREEMENT,
        )


def _plain(value: Any) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None
