"""A piecewise affine control law: plain data, checked whenever one is made or loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from h2twin.control.explicit.search import Finder, Tree, Walk
from h2twin.control.explicit.tables import (
    OUTSIDE,
    TOLERANCE,
    Floats,
    Indices,
    Precision,
    both_sides,
    damaged,
    index_bytes,
    indices,
    numbers,
)
from h2twin.errors import InputError

FORMAT_VERSION = 1
_SEARCHES: dict[str, type[Tree | Walk]] = {Tree.kind: Tree, Walk.kind: Walk}


@dataclass(frozen=True, eq=False)
class PiecewiseAffine:
    """u = gains[pieces[k]] (t, 1) on piece k, where t is theta scaled to the box from -1 to 1.

    A piece is all the `regions` that share one affine law. The result is held between `lowest`
    and `highest`, so that rounding cannot carry it over a limit. Outside the box, where the
    problem has no solution, and for NaN, it is `safe_input`.
    """

    theta_lo: Floats
    theta_hi: Floats
    lowest: Floats
    highest: Floats
    safe_input: Floats
    gains: Floats
    pieces: Indices
    planes: Floats
    search: Tree | Walk
    regions: int

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for name in ("theta_lo", "safe_input"):
            keep(name, numbers(name, getattr(self, name), None))
        keep("theta_hi", numbers("theta_hi", self.theta_hi, self.parameters))
        for name in ("lowest", "highest"):
            keep(name, numbers(name, getattr(self, name), self.outputs))
        for name in ("gains", "planes"):
            keep(name, numbers(name, getattr(self, name), None, self.parameters + 1))
        keep("pieces", indices("pieces", self.pieces, 0, len(self.gains), None, self.outputs))
        if not self.parameters or not self.pieces.size:
            raise damaged("it is empty")
        if (self.theta_lo > self.theta_hi).any() or (self.lowest > self.highest).any():
            raise damaged("a lower limit is above its upper limit")
        if (self.safe_input < self.lowest).any() or (self.safe_input > self.highest).any():
            raise damaged("its safe input breaks the limits of the inputs")
        keep("regions", int(indices("regions", self.regions, len(self.pieces), 2**31)))
        keep("search", self.search.checked(2 * len(self.planes), len(self.pieces)))

    @property
    def parameters(self) -> int:
        return len(self.theta_lo)

    @property
    def outputs(self) -> int:
        return len(self.safe_input)

    def evaluate(self, theta: ArrayLike) -> tuple[Floats, bool]:
        """The inputs, and whether the law holds at theta. If not, they are the safe input."""
        piece, point = self._find(theta)
        if piece == OUTSIDE:
            return self.safe_input.copy(), False
        inputs = self._piece_gains[piece].dot(point)
        return np.minimum(np.maximum(inputs, self.lowest), self.highest), True

    def locate(self, theta: ArrayLike) -> int:
        """The piece that holds at theta, counted from 0, or -1 outside."""
        return self._find(theta)[0]

    def with_safe_input(self, inputs: ArrayLike) -> Self:
        """The same law, falling back on these inputs."""
        safe = np.asarray(inputs, dtype=float)
        if safe.shape != (self.outputs,):
            raise InputError(f"The safe input needs {self.outputs} values, one for each input.")
        for index in np.flatnonzero(~((safe >= self.lowest) & (safe <= self.highest))):
            raise InputError(
                f"The safe value {safe[index]:g} of input {index + 1} is outside its limits, "
                f"{self.lowest[index]:g} to {self.highest[index]:g}."
            )
        return replace(self, safe_input=safe)

    @property
    def worst_case_operations(self) -> int:
        """At most this many floating-point operations and comparisons in one call of the C."""
        p = self.parameters
        tests = self.search.worst_case_tests(len(self.pieces))
        per_test = 2 * p + 4  # the sum, its sign, and up to three comparisons
        return 4 * p + tests * per_test + 1 + self.outputs * (2 * p + 2)

    def size_bytes(self, precision: Precision = "double") -> int:
        """The constants of the C. Its instructions come on top, about 1 kB."""
        if precision not in TOLERANCE:
            raise InputError(f"The precision is double or float, not {precision!r}.")
        reals = self.gains.size + self.planes.size + 4 * self.parameters + 3 * self.outputs
        tables = [self.pieces, *self.search.tables().values()]
        whole = sum(table.size * index_bytes(table) for table in tables)
        return reals * (8 if precision == "double" else 4) + whole

    @cached_property
    def box(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The least and greatest theta accepted, and t = (theta - centre) × scale."""
        half_width = (self.theta_hi - self.theta_lo) / 2
        scale = np.divide(1, half_width, out=np.zeros(self.parameters), where=half_width > 1e-120)
        margin = TOLERANCE["double"] * half_width
        centre = (self.theta_hi + self.theta_lo) / 2
        return self.theta_lo - margin, self.theta_hi + margin, centre, scale

    def to_dict(self) -> dict[str, Any]:
        """Only dictionaries, lists, text and finite numbers, as JSON holds them."""
        search = {"kind": self.search.kind, **_plain(self.search)}
        return {"format_version": FORMAT_VERSION, **_plain(self), "search": search}

    @classmethod
    def from_dict(cls, data: object) -> Self:
        version = data.get("format_version") if isinstance(data, Mapping) else None
        if type(version) is not int:
            raise damaged("it has no format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"The control law has format {version}, and this h2twin reads {FORMAT_VERSION}. "
                "Use the same release of h2twin to make it and to run it."
            )
        values = _fields_of(cls, data)
        kind = values["search"].get("kind") if isinstance(values["search"], Mapping) else None
        if not isinstance(kind, str) or kind not in _SEARCHES:
            raise damaged("its search is neither a tree nor a walk")
        values["search"] = _SEARCHES[kind](**_fields_of(_SEARCHES[kind], values["search"]))
        return cls(**values)

    def __reduce__(self) -> tuple[Any, ...]:
        """For worker processes and copies: the cached search is a closure, and stays behind."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def _find(self, theta: ArrayLike) -> tuple[int, Floats]:
        theta = np.asarray(theta, dtype=float)
        if theta.shape != self.theta_lo.shape:
            raise InputError(f"This law takes a list of {self.parameters} parameters.")
        scaled = []
        for value, (low, high, centre, scale) in zip(theta.tolist(), self._ranges, strict=True):
            if not low <= value <= high:  # also for NaN
                return OUTSIDE, theta
            scaled.append((value - centre) * scale)
        point = np.array([*scaled, 1.0])
        return self._finder(point), point

    @cached_property
    def _ranges(self) -> list[list[float]]:
        return [[float(bound) for bound in row] for row in zip(*self.box, strict=True)]

    @cached_property
    def _finder(self) -> Finder:
        return self.search.finder(both_sides(self.planes), len(self.pieces))

    @cached_property
    def _piece_gains(self) -> Floats:
        return self.gains[self.pieces]


def _plain(record: Any) -> dict[str, Any]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}


def _fields_of(record: Any, data: Any) -> dict[str, Any]:
    for field in fields(record):
        if field.name not in data:
            raise damaged(f"{field.name} is missing")
    return {field.name: data[field.name] for field in fields(record)}
