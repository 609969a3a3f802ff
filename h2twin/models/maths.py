"""Functions of a float, a NumPy array or a CasADi symbol, so that an equation is written once.

CasADi is never imported here: a symbol can only come from a caller that has loaded it already.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

Value = Any
"""A float, an array of floats, or a symbol."""


def _is_symbol(value: Value) -> bool:
    return type(value).__module__.startswith("casadi")


def _unary(name: str, numpy_name: str = "") -> Callable[[Value], Value]:
    for_float, for_array = getattr(math, name), getattr(np, numpy_name or name)

    def function(value: Value) -> Value:
        if type(value) is float:
            return for_float(value)
        return (
            getattr(sys.modules["casadi"], name)(value) if _is_symbol(value) else for_array(value)
        )

    function.__name__ = name
    return function


exp = _unary("exp")
log = _unary("log")
log10 = _unary("log10")
sqrt = _unary("sqrt")
sin = _unary("sin")
cos = _unary("cos")
tanh = _unary("tanh")
asinh = _unary("asinh", "arcsinh")
absolute = _unary("fabs")


def larger(first: Value, second: Value) -> Value:
    if type(first) is float and type(second) is float:
        return max(first, second)
    is_symbolic = _is_symbol(first) or _is_symbol(second)
    return (sys.modules["casadi"] if is_symbolic else np).fmax(first, second)


def smaller(first: Value, second: Value) -> Value:
    return -larger(-first, -second)


def clip(value: Value, low: Value, high: Value) -> Value:
    return smaller(larger(value, low), high)


def soft_positive(value: Value, width: float) -> Value:
    """max(value, 0) with its corner rounded over about `width`, for solvers that need a slope."""
    return (value + sqrt(value * value + width * width)) / 2
