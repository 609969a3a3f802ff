"""Stating a program. Each expression is a vector, usually with one entry per time step, so a
year is stated as quickly as a day."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from h2twin.series.series import Floats

Indices = NDArray[np.int64]
Constant = float | NDArray[np.floating] | NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Linear:
    """Entry i is `constant[i] + Σ_j weights[i, j] · x[columns[i, j]]`."""

    columns: Indices
    weights: Floats
    constant: Floats

    __array_ufunc__ = None  # makes `array * linear` come to us

    @staticmethod
    def of(constant: ArrayLike, size: int) -> "Linear":
        values = np.broadcast_to(np.asarray(constant, dtype=float), size)
        return Linear(np.zeros((size, 0), np.int64), np.zeros((size, 0)), values)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "Linear | Constant") -> "Linear":
        if not isinstance(other, Linear):
            return Linear(self.columns, self.weights, self.constant + other)
        return added([self, other], len(self))

    def __mul__(self, factor: Constant) -> "Linear":
        factor = np.asarray(factor, dtype=float)
        return Linear(self.columns, self.weights * factor[..., None], self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | Constant") -> "Linear":
        return self + other * -1.0

    def __rsub__(self, other: Constant) -> "Linear":
        return -self + other

    def __getitem__(self, entries: slice | Indices | NDArray[np.bool_]) -> "Linear":
        return Linear(self.columns[entries], self.weights[entries], self.constant[entries])

    def repeated(self, size: int) -> "Linear":
        """A single entry, `size` times."""
        return self[np.zeros(size, np.int64)]

    def earlier(self, steps: int = 1, before: float = 0.0) -> "Linear":
        """Entry t becomes entry t − `steps`, or `before` where there is none."""
        source = np.arange(len(self)) - steps
        return self[np.maximum(source, 0)] * (source >= 0) + np.where(source < 0, before, 0.0)

    def window(self, first: int, end: int) -> "Linear":
        """Entry t becomes the sum of the entries t − k, for `first` ≤ k < `end`."""
        return added((self.earlier(k) for k in range(first, min(end, len(self)))), len(self))

    def sums(self, spans: Sequence[tuple[int, int]]) -> "Linear":
        """One entry per span `(first, end)`: the sum of its entries."""
        firsts, ends = np.transpose(spans)
        members = firsts[:, None] + np.arange((ends - firsts).max())
        part = self[np.minimum(members, len(self) - 1).ravel()] * (members < ends[:, None]).ravel()
        return Linear(
            part.columns.reshape(len(spans), -1),
            part.weights.reshape(len(spans), -1),
            part.constant.reshape(len(spans), -1).sum(axis=1),
        )

    def value(self, solution: Floats) -> Floats:
        return np.asarray(self.constant + (self.weights * solution[self.columns]).sum(axis=1))


def added(terms: Iterable[Linear], size: int) -> Linear:
    parts = [Linear.of(0.0, size), *terms]
    return Linear(
        np.hstack([part.columns for part in parts]),
        np.hstack([part.weights for part in parts]),
        np.sum([part.constant for part in parts], axis=0),
    )


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost · x + offset` with `row_low ≤ matrix · x ≤ row_high` and `low ≤ x ≤ high`."""

    cost: Floats
    offset: float
    matrix: csr_array
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    integer: NDArray[np.bool_]
    step: Indices
    """The time step of each variable."""


def _numbered(names: Iterable[str]) -> Iterator[str]:
    """A name that repeats gets `_2`, `_3` and so on."""
    uses = Counter[str]()
    for name in names:
        uses[name] += 1
        yield name if uses[name] == 1 else f"{name}_{uses[name]}"


class Model:
    """Collects variables and rows. The objective is given last, so one model serves several.

    Each family of variables or rows is called `scope.name`, and each of its members by its step.
    """

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.scope = ""
        self._variable_names: list[str] = []
        self._row_names: list[str] = []
        self._count = 0
        self._variables: list[tuple[Floats, Floats, NDArray[np.bool_], Indices]] = []
        self._rows: list[tuple[Linear, Floats, Floats]] = []

    @property
    def rows(self) -> int:
        """How many there are so far, which is the place of the next among a solution's duals."""
        return sum(len(expression) for expression, _, _ in self._rows)

    def copy(self) -> "Model":
        """What is added to the copy leaves this one as it is."""
        other = Model(self.steps)
        other._count, other._variables, other._rows = self._count, [*self._variables], [*self._rows]
        other._variable_names, other._row_names = [*self._variable_names], [*self._row_names]
        return other

    def _scoped(self, name: str) -> str:
        return f"{self.scope}.{name}" if self.scope else name

    def variable_families(self) -> list[tuple[str, Indices]]:
        """The name of each family and the steps of its members, in the order of the columns."""
        steps = (at for *_, at in self._variables)
        return list(zip(_numbered(self._variable_names), steps, strict=True))

    def row_families(self) -> list[tuple[str, Indices]]:
        """Likewise for the rows. A row belongs to the last step that it has a variable of."""
        step = np.concatenate([at for *_, at in self._variables])
        families = []
        for name, (row, _, _) in zip(_numbered(self._row_names), self._rows, strict=True):
            latest = (step[row.columns] * (row.weights != 0)).max(axis=1, initial=0)
            families.append((name, np.arange(self.steps) if len(row) == self.steps else latest))
        return families

    def extremes(self, expression: Linear) -> tuple[Floats, Floats]:
        """The least and the most that each entry can be, by the variables' own bounds."""
        if not expression.columns.size:
            return expression.constant, expression.constant
        weights, columns = expression.weights, expression.columns
        bounds = (np.concatenate([each[end] for each in self._variables]) for end in (0, 1))
        ends = [np.where(weights == 0, 0.0, bound[columns]) * weights for bound in bounds]
        least, most = np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1)
        return expression.constant + least, expression.constant + most

    def constant(self, values: ArrayLike = 0.0) -> Linear:
        return Linear.of(values, self.steps)

    def total(self, terms: Iterable[Linear]) -> Linear:
        return added(terms, self.steps)

    def variable(
        self,
        low: Constant = 0.0,
        high: Constant = math.inf,
        *,
        integer: bool = False,
        at: Indices | None = None,
        name: str = "variable",
    ) -> Linear:
        """One variable for each step, or for each of the steps `at`."""
        self._variable_names.append(self._scoped(name))
        at = np.arange(self.steps) if at is None else at
        size = len(at)
        self._variables.append(
            (np.full(size, low, float), np.full(size, high, float), np.full(size, integer), at)
        )
        columns = self._count + np.arange(size)
        self._count += size
        return Linear(columns[:, None], np.ones((size, 1)), np.zeros(size))

    def scalar(self, low: float = 0.0, high: float = math.inf, *, integer: bool = False) -> Linear:
        """One variable for all time, such as a capacity; `repeated` spreads it over the steps."""
        return self.variable(low, high, integer=integer, at=np.zeros(1, np.int64))

    def binary(self, at: Indices | None = None, name: str = "binary") -> Linear:
        return self.variable(0, 1, integer=True, at=at, name=name)

    def within(self, low: Constant, expression: Linear, high: Constant, name: str = "row") -> None:
        self._row_names.append(self._scoped(name))
        self._rows.append((expression, low - expression.constant, high - expression.constant))

    def at_most(self, small: Linear, large: Linear | Constant, name: str = "row") -> None:
        self.within(-math.inf, small - large, 0.0, name)

    def equal(self, left: Linear, right: Linear | Constant, name: str = "row") -> None:
        self.within(0.0, left - right, 0.0, name)

    def minimising(self, objective: Iterable[Linear]) -> Program:
        """The program that minimises the sum of all entries of all the terms."""
        cost, offset = np.zeros(self._count), 0.0
        for term in objective:
            cost += np.bincount(term.columns.ravel(), term.weights.ravel(), self._count)
            offset += float(term.constant.sum())
        expressions, row_low, row_high = zip(*self._rows, strict=True)
        lengths = np.concatenate([np.full(len(row), row.columns.shape[1]) for row in expressions])
        matrix = csr_array(
            (
                np.concatenate([row.weights.ravel() for row in expressions]),
                np.concatenate([row.columns.ravel() for row in expressions]),
                np.concatenate([[0], np.cumsum(lengths)]),
            ),
            shape=(len(lengths), self._count),
        )
        matrix.sum_duplicates()
        matrix.data[np.abs(matrix.data) < 1e-12] = 0.0
        matrix.eliminate_zeros()
        low, high, integer, step = map(np.concatenate, zip(*self._variables, strict=True))
        return Program(
            cost=cost,
            offset=offset,
            matrix=matrix,
            row_low=np.concatenate(row_low),
            row_high=np.concatenate(row_high),
            low=low,
            high=high,
            integer=integer,
            step=step,
        )
