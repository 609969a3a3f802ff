"""Plants to try controllers on: the nonlinear twin or, failing that, a linear model."""

from dataclasses import dataclass, replace
from typing import Protocol

import casadi as ca
import numpy as np

from h2twin.control.identification.linear import Floats, LinearModel
from h2twin.control.tracking.objective import driver_scales, to_law
from h2twin.models.maths import Value
from h2twin.models.model import Model
from h2twin.models.symbolic import Buffered, Symbolic, vector
from h2twin.schema.mpc import Mpc

LOOKS = 8
"""The true outputs are looked at at least this often in a period."""
_MOST_UNROLLED = 20


@dataclass(frozen=True, eq=False)
class Case:
    """One plant of those that the real one might be."""

    parameters: Floats
    errors: dict[str, float]
    """Each wrong parameter's share above its nominal value."""
    is_from_safe: bool = False
    """The controller takes over from the safe inputs, as it does after a trip."""


class Bench(Protocol):
    """Drivers are the moved inputs and then all disturbances. Watched signals are the
    controller's outputs and then the goal's signal, if there is one."""

    disturbances: dict[str, float]
    """Their nominal values, the measured ones first."""
    inputs: Floats
    """In force before a run."""
    state: Floats
    noise: Floats
    """Of the measured disturbances, and then the outputs."""
    doubted: dict[str, int]
    """Each parameter that may be wrong, with its place."""

    def case(self, errors: dict[str, float]) -> Case: ...

    def watch(self, state: Floats, drivers: Floats, case: Case) -> Floats: ...

    def advance(self, state: Floats, drivers: Floats, case: Case) -> tuple[Floats, Floats]:
        """The state after a period, and three rows: the watched signals then, and their lowest
        and highest on the way. The next call may overwrite both."""


class TwinBench:
    def __init__(self, twin: Model, mpc: Mpc, period_s: float) -> None:
        self.twin, self.symbolic = twin, Symbolic(twin)
        nominal = {each.name: each.value for each in (*twin.inputs, *twin.disturbances)}
        names = [*mpc.disturbance, *(each.name for each in twin.disturbances)]
        self.disturbances = {name: nominal[name] for name in names}
        self.inputs = np.array([np.clip(nominal[n], s.low, s.high) for n, s in mpc.input.items()])
        self.state = vector(twin.states)
        sensors = [twin.quantity(name).noise for name in mpc.disturbance]
        sensors += [each.noise or twin.quantity(name).noise for name, each in mpc.output.items()]
        self.noise = np.array(sensors, dtype=float)
        chosen = mpc.validation.parameters
        self.doubted = {
            each.name: index
            for index, each in enumerate(twin.parameters)
            if (each.fitted and each.value if chosen is None else each.name in chosen)
        }

        x, _, _, p = self.symbolic.arguments
        names = [*mpc.input, *self.disturbances]
        drivers = ca.SX.sym("drivers", len(names))
        given: dict[str, Value] = nominal | {name: drivers[i] for i, name in enumerate(names)}
        u, d = (
            ca.vertcat(ca.SX(0, 1), *(given[each.name] for each in kind))
            for kind in (twin.inputs, twin.disturbances)
        )
        known = ca.vertsplit(ca.vertcat(x, self.symbolic.outputs(x, u, d, p)))
        known = dict(zip((q.name for q in (*twin.states, *twin.outputs)), known, strict=True))
        watched = [known[name] for name in (*mpc.output, *([mpc.goal.signal] if mpc.goal else []))]
        arguments = [x, drivers, p]
        self.rates = ca.Function("rates", arguments, [self.symbolic.derivatives(x, u, d, p)])
        self.watched = ca.Function("watched", arguments, [ca.densify(ca.vertcat(*watched))])
        count = max(LOOKS, self.symbolic.substeps(period_s))
        substep = self.symbolic.substep(x, u, d, p, period_s / count)
        self.period = self._period(ca.Function("substep", arguments, [substep]), count)
        self._advance = Buffered(self.period)

    def _period(self, substep: ca.Function, count: int) -> ca.Function:
        x, drivers, p = (ca.MX.sym("given", substep.size1_in(i)) for i in range(3))
        states = ca.horzcat(x, substep.mapaccum(count)(x, drivers, p))
        rows = ca.vertsplit(self.watched.map(count + 1)(states, drivers, p))
        seen = ca.vertcat(*(ca.horzcat(row[-1], ca.mmin(row), ca.mmax(row)) for row in rows))
        period = ca.Function("period", [x, drivers, p], [states[:, -1], ca.vec(seen)])
        return period.expand("period", {"cse": True}) if count <= _MOST_UNROLLED else period

    def case(self, errors: dict[str, float]) -> Case:
        values = vector(self.twin.parameters)
        for name, share in errors.items():
            values[self.doubted[name]] *= 1 + share
        bounds = (vector(self.twin.parameters, side) for side in ("low", "high"))
        return Case(values.clip(*bounds), errors)

    def watch(self, state: Floats, drivers: Floats, case: Case) -> Floats:
        return np.array(self.watched(state, drivers, case.parameters)).ravel()

    def advance(self, state: Floats, drivers: Floats, case: Case) -> tuple[Floats, Floats]:
        after, seen = self._advance(state, drivers, case.parameters)
        return after, seen.reshape(3, -1)


class LinearBench:
    """A model for scaled drivers and for outputs in their own units, with a wrong gain."""

    def __init__(
        self, model: LinearModel, drivers: Floats, outputs: Floats, mpc: Mpc, noise: Floats
    ) -> None:
        self._model, self._scales, self._outputs = model, driver_scales(mpc), outputs
        self._drivers = to_law(self._scales, drivers)
        self.inputs, disturbances = np.split(drivers, [len(mpc.input)])
        self.disturbances = dict(zip(mpc.disturbance, disturbances.tolist(), strict=True))
        self.state = np.zeros(model.order)
        self.noise = np.append(np.zeros(len(disturbances)), noise)
        self.doubted = {f"gain of {name}": index for index, name in enumerate(mpc.drivers)}

    def case(self, errors: dict[str, float]) -> Case:
        return Case(np.array([1 + errors.get(name, 0.0) for name in self.doubted]), errors)

    def _acting(self, drivers: Floats, case: Case) -> Floats:
        return (to_law(self._scales, drivers) - self._drivers) * case.parameters

    def watch(self, state: Floats, drivers: Floats, case: Case) -> Floats:
        return self._outputs + self._model.c @ state + self._model.d @ self._acting(drivers, case)

    def advance(self, state: Floats, drivers: Floats, case: Case) -> tuple[Floats, Floats]:
        acting = self._acting(drivers, case)
        after = self._model.a @ state + self._model.b @ acting
        outputs = self._outputs + self._model.c @ after + self._model.d @ acting
        return after, np.array([outputs] * 3)


def cases_for(bench: Bench, mpc: Mpc, random: np.random.Generator) -> list[Case]:
    """The plant as we know it, and then pairs of opposite errors, each at its full size. Every
    second pair begins at the safe inputs."""
    cases, signs = [bench.case({})], np.zeros(0)
    for index in range(mpc.validation.runs - 1):
        signs = -signs if index % 2 else random.choice([-1.0, 1.0], len(bench.doubted))
        if index == 2 and len(signs) > 1:  # the second pair must not repeat the first
            first = np.sign(list(cases[1].errors.values()))
            signs[-1] *= -1 if abs(signs @ first) == len(signs) else 1
        shares = (signs * mpc.validation.parameter_error).tolist()
        case = bench.case(dict(zip(bench.doubted, shares, strict=True)))
        cases.append(replace(case, is_from_safe=index % 4 >= 2))
    return cases
