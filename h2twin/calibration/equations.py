"""A model's equations by name, and what depends on what."""

import math
from collections.abc import Collection, Iterable, Mapping

import casadi as ca
import numpy as np

from h2twin.models.maths import Value
from h2twin.models.model import GIVEN, Model
from h2twin.models.symbolic import Symbolic
from h2twin.simulation import QUIET_INTEGRATOR

SLOW_SHARE = 0.01
"""A slow state moves by less than this share of its range."""


class Equations:
    """The states and the `variable` names are symbols, and all else is the model's own number.

    A term that is multiplied by a zero therefore drops out, and is no dependence.
    """

    def __init__(self, model: Model, variable: Collection[str]) -> None:
        self.model, self.symbolic = model, Symbolic(model)
        self.states = [state.name for state in model.states]
        self.symbols = {name: ca.SX.sym(name) for name in (*self.states, *variable)}
        self.arguments = [
            column(self.symbols.get(q.name, q.value) for q in getattr(model, kind))
            for kind in GIVEN
        ]
        rates = self.symbolic.derivatives(*self.arguments)
        outputs = self.symbolic.outputs(*self.arguments)
        self.rates = {name: rates[index] for index, name in enumerate(self.states)}
        self.readings = {name: self.symbols[name] for name in self.states}
        self.readings |= {q.name: outputs[index] for index, q in enumerate(model.outputs)}

    def vector(self, names: Iterable[str]) -> Value:
        return column(self.symbols[name] for name in names)

    def with_own_values(self, expression: Value, names: Collection[str]) -> Value:
        own = column(self.model.quantity(name).value for name in names)
        return ca.substitute(expression, self.vector(names), own)

    def direct(self, names: Iterable[str]) -> set[str]:
        """What these outputs or states depend on at the same instant."""
        return _symbols_in(self.readings[name] for name in names)

    def upstream(self, names: Iterable[str], not_through: Collection[str] = ()) -> set[str]:
        """What they depend on, also through the history of the states."""
        found, size = self.direct(names), -1
        while len(found) > size:
            size = len(found)
            moving = [name for name in self.states if name in found and name not in not_through]
            found |= _symbols_in(self.rates[name] for name in moving)
        return found

    def slow_states(self, conditions: Iterable[Mapping[str, float]], seconds: float) -> set[str]:
        """The states that hardly move in this time, under any of these constant conditions.

        Each is tried from two values, so that one which merely starts at rest is not slow.
        """
        conditions = list(conditions)
        own = vars(self.model.values())
        states = [q for q in self.model.states if q.name not in conditions[0]]
        names = [q.name for q in states]
        slow = {q.name for q in states if math.isfinite(q.high - q.low)}
        if not slow:
            return slow
        others = [name for name in self.symbols if name not in names]
        rates = column(self.rates[name] for name in names)
        problem = {"x": self.vector(names), "p": self.vector(others), "ode": rates}
        options = QUIET_INTEGRATOR | {"reltol": 1e-5, "abstol": 1e-8, "max_num_steps": 5000}
        drift = ca.integrator("drift", "cvodes", problem, 0, seconds, options)
        for condition in conditions:
            held = [condition.get(name, own[name]) for name in others]
            for index, state in enumerate(states):
                span = state.high - state.low
                inwards = 0.1 * span * (1 if state.value < state.low + span / 2 else -1)
                for shift in (0.0, inwards) if state.name in slow else ():
                    start = np.array([q.value + shift * (q is state) for q in states])
                    try:
                        moved = float(drift(x0=start, p=held)["xf"][index]) - start[index]
                    except RuntimeError:
                        moved = math.inf
                    if not abs(moved) < SLOW_SHARE * span:
                        slow.discard(state.name)
        return slow


def column(entries: Iterable[Value]) -> Value:
    return ca.densify(ca.vertcat(ca.SX(0, 1), *entries))


def _symbols_in(expressions: Iterable[Value]) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(column(expressions))}
