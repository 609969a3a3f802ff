"""A model as CasADi functions of vectors, in the order of its lists."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from h2twin.errors import InputError
from h2twin.models.maths import Value
from h2twin.models.model import GIVEN, Model, Quantity

Floats = NDArray[np.float64]


def vector(quantities: Iterable[Quantity], field: str = "value") -> Floats:
    """One field of each quantity: `value`, `low` or `high`."""
    return np.array([getattr(each, field) for each in quantities], dtype=float)


class Symbolic:
    """`derivatives` and `outputs` take (x, u, d, p): states, inputs, disturbances, parameters."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.arguments = [ca.SX.sym(kind, len(getattr(model, kind))) for kind in GIVEN]
        named = {
            each.name: symbols[index]
            for kind, symbols in zip(GIVEN, self.arguments, strict=True)
            for index, each in enumerate(getattr(model, kind))
        }
        try:
            values = model.values(**named)
            rates, outputs = model.derivatives(values), model.observe(values)
        except Exception as error:
            raise InputError(
                f"{type(model).__name__} does not take symbols. Write its equations with "
                f"h2twin.models.maths, and with no `if` on a value. ({error})"
            ) from error
        self.derivatives = self._function("derivatives", [rates[q.name] for q in model.states])
        self.outputs = self._function("outputs", [outputs[q.name] for q in model.outputs])

    def _function(self, name: str, entries: Sequence[Value]) -> ca.Function:
        column = ca.densify(ca.vertcat(ca.SX(0, 1), *entries))
        function = ca.Function(name, self.arguments, [column], {"cse": True})
        # Python's `math` turns a symbol into NaN without complaint.
        if not function(*(vector(getattr(self.model, kind)) for kind in GIVEN)).is_regular():
            raise InputError(
                f"The {name} of {type(self.model).__name__} are not finite at its own values. "
                "Take functions such as exp from h2twin.models.maths."
            )
        return function

    @cached_property
    def substep(self) -> ca.Function:
        """(x, u, d, p, seconds) → x, in one step of the integrator; u and d are held."""
        x, *held = self.arguments
        h = ca.SX.sym("seconds")

        def f(state: Value) -> Value:
            return self.derivatives(state, *held)

        if self.model.stiff:
            # Rodas3 of Sandu et al., "Benchmarking stiff ODE solvers for atmospheric chemistry
            # problems II": linearly implicit, third order, L-stable. Scaled so that h may be 0.
            inverse = ca.inv(2 * ca.SX.eye(x.numel()) - h * ca.jacobian(f(x), x))
            k1 = inverse @ (h * f(x))
            k2 = inverse @ (h * f(x) + 4 * k1)
            k3 = inverse @ (h * f(x + 2 * k1) + k1 - k2)
            k4 = inverse @ (h * f(x + 2 * k1 + k3) + k1 - k2 - 8 / 3 * k3)
            after = x + 2 * k1 + k3 + k4
        else:
            k1 = f(x)
            k2 = f(x + h / 2 * k1)
            k3 = f(x + h / 2 * k2)
            k4 = f(x + h * k3)
            after = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return ca.Function("substep", [*self.arguments, h], [after], {"cse": True})

    def substeps(self, seconds: float) -> int:
        return max(1, math.ceil(seconds / self.model.step_s - 1e-9))

    def step(self, longest_s: float) -> ca.Function:
        """(x, u, d, p, seconds) → x, for any `seconds` up to `longest_s`."""
        x, *held = self.arguments
        seconds, count, after = ca.SX.sym("seconds"), self.substeps(longest_s), x
        for _ in range(count):
            after = self.substep(after, *held, seconds / count)
        return ca.Function("step", [*self.arguments, seconds], [after])


class Buffered:
    """A CasADi function with dense results, called through NumPy arrays without conversions.

    The arrays in `results` are overwritten by the next call.
    """

    def __init__(self, function: ca.Function) -> None:
        self.arguments = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        flat = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.results = [
            array if function.size2_out(i) == 1 else array.reshape(function.size_out(i), order="F")
            for i, array in enumerate(flat)
        ]
        self._buffer, self.evaluate = function.buffer()
        for index, array in enumerate(self.arguments):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(flat):
            self._buffer.set_res(index, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[Floats]:
        for array, value in zip(self.arguments, arguments, strict=True):
            array[:] = value
        self.evaluate()
        return self.results
