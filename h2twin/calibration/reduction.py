"""Making a surrogate: samples, candidate polynomials, and the choice among them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.stats import qmc

from h2twin.calibration.surrogate import HIGHEST_DEGREE, Definition, Polynomial, Span, Surrogate
from h2twin.calibration.validation import FOLDS, Errors, folds
from h2twin.errors import InputError
from h2twin.models.model import GIVEN, Model
from h2twin.series.log import Log
from h2twin.series.series import Floats

CRITERIA = ("aic", "bic")
FEWEST_ROWS, MOST_SAMPLES, MOST_TERMS = 8, 100_000, 300
Powers = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    powers: Powers
    coefficients: Floats
    rmse: float
    aic: float
    bic: float


@dataclass(frozen=True, eq=False)
class Choice:
    """For one output."""

    candidates: Sequence[Candidate]
    chosen: Candidate
    held_out: Floats
    errors: Errors
    validation: Errors


@dataclass(frozen=True, eq=False)
class Reduction:
    surrogate: Surrogate
    samples: Log
    criterion: str
    outputs: Mapping[str, Choice]
    left_out: int
    """Rows with a missing value."""

    def summary(self) -> dict[str, Any]:
        outputs = self.outputs.items()
        return {
            "criterion": self.criterion,
            "inputs": {n: s.model_dump() for n, s in self.surrogate.definition.inputs.items()},
            "chosen": {name: each.chosen.name for name, each in outputs},
            "terms": {name: len(each.chosen.powers) for name, each in outputs},
            "rmse": {name: each.errors.rmse for name, each in outputs},
            "r2": {name: each.errors.r2 for name, each in outputs},
            "validation_rmse": {name: each.validation.rmse for name, each in outputs},
            "validation_largest_error": {name: each.validation.largest for name, each in outputs},
            "rows_used": len(self.samples),
            "rows_left_out": self.left_out,
            "synthetic": self.samples.synthetic,
        }


def latin_hypercube(
    model: Model, ranges: Mapping[str, tuple[float, float]], count: int = 200, seed: int = 0
) -> Log:
    """The model's outputs with each of these quantities once in each of `count` equal slices.

    All else keeps its value, the states too: this is the model at an instant, not once settled.
    """
    if not FEWEST_ROWS <= count <= MOST_SAMPLES:
        raise InputError(f"Take {FEWEST_ROWS} to {MOST_SAMPLES:,} samples, not {count}.")
    if not ranges:
        raise InputError("Name at least one quantity to vary.")
    for name, (low, high) in ranges.items():
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{name} needs a finite range from low to high: {name}=LOW:HIGH.")
        model.with_values({name: low}, *GIVEN).with_values({name: high})
    lows, highs = np.array(list(ranges.values())).T
    points = qmc.scale(qmc.LatinHypercube(len(ranges), seed=seed).random(count), lows, highs)
    inputs = dict(zip(ranges, points.T, strict=True))
    with np.errstate(all="ignore"):
        outputs = model.observe(model.values(**inputs))
    columns = inputs | {name: np.zeros(count) + value for name, value in outputs.items()}
    units = {name: model.quantity(name).unit for name in columns}
    return Log(columns, None, f"samples of {type(model).__name__}", units, synthetic=True)


def fit_surrogate(
    samples: Log,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    degree: int = 4,
    criterion: str = "bic",
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Reduction:
    """For each output, the polynomial up to `degree` with the lowest AIC or BIC.

    `ranges` are those that were sampled; without them, the extremes of the table.
    """
    if criterion not in CRITERIA or not 1 <= degree <= HIGHEST_DEGREE:
        raise InputError(f"The criterion is aic or bic, and the degree 1 to {HIGHEST_DEGREE}.")
    names = [*inputs, *outputs]
    if not inputs or not outputs or len(set(names)) < len(names):
        raise InputError("A surrogate needs inputs and outputs, each named once.")
    if unfit := [name for name in names if name not in samples.columns or not name.isidentifier()]:
        raise InputError(f"{unfit[0]!r} must be a plain name, and a column of {samples.source}.")
    complete = np.isfinite([samples.columns[name] for name in names]).all(axis=0)
    if complete.sum() < FEWEST_ROWS:
        raise InputError(
            f"{samples.source} has {complete.sum()} complete rows. A surrogate needs {FEWEST_ROWS}."
        )
    columns = {name: samples.columns[name][complete] for name in names}
    units = {name: samples.units.get(name, "") for name in names}
    spans = {}
    for name in inputs:
        low, high = (ranges or {}).get(name, (columns[name].min(), columns[name].max()))
        if low == high:
            raise InputError(f"{name} is {low:g} in every row, so it cannot be an input.")
        spans[name] = Span(low=low, high=high, unit=units[name])
    points = np.column_stack([span.scaled(columns[name]) for name, span in spans.items()])
    choices = {name: _choose(points, columns[name], degree, criterion) for name in outputs}
    polynomials = {
        name: Polynomial(
            unit=units[name],
            powers=each.chosen.powers,
            coefficients=tuple(each.chosen.coefficients.tolist()),
        )
        for name, each in choices.items()
    }
    definition = Definition(format=1, source=samples.source, inputs=spans, outputs=polynomials)
    used = Log(columns, None, samples.source, units, samples.synthetic)
    return Reduction(Surrogate(definition), used, criterion, choices, int((~complete).sum()))


def _choose(points: Floats, values: Floats, degree: int, criterion: str) -> Choice:
    def best(candidates: list[Candidate]) -> Candidate:
        return min(candidates, key=lambda each: getattr(each, criterion))

    # The choice is made again in each fold, or the held-out rows would have had a say in it.
    held_out, fold = np.zeros(len(values)), folds(len(values))
    for hidden in (fold == number for number in range(FOLDS)):
        rival = best(list(_candidates(points[~hidden], values[~hidden], degree)))
        held_out[hidden] = _terms(points[hidden], rival.powers) @ rival.coefficients
    candidates = list(_candidates(points, values, degree))
    chosen = best(candidates)
    errors = Errors.between(_terms(points, chosen.powers) @ chosen.coefficients, values)
    validation = Errors.between(held_out, values)
    if errors is None or validation is None:
        raise InputError("These values are too large for a polynomial. Use another unit.")
    return Choice(candidates, chosen, held_out, errors, validation)


def _forms(inputs: int, degree: int) -> Iterator[tuple[str, Powers]]:
    """Each degree with the powers of single inputs alone, and with their products too."""
    constant: Powers = ((0,) * inputs,)
    yield "constant", constant
    pure = full = constant
    for order in range(1, degree + 1):
        pure += tuple(tuple(order * (i == k) for i in range(inputs)) for k in range(inputs))
        yield f"degree {order}", pure
        if math.comb(inputs + order, order) <= MOST_TERMS:
            products = combinations_with_replacement(range(inputs), order)
            full += tuple(tuple(map(product.count, range(inputs))) for product in products)
            if len(full) > len(pure):
                yield f"degree {order} with products", full


def _terms(points: Floats, powers: Powers) -> Floats:
    tables = [np.vander(each, np.max(powers) + 1, increasing=True) for each in points.T]
    terms = np.ones((len(points), len(powers)))
    for table, exponents in zip(tables, np.transpose(powers), strict=True):
        terms *= table[:, exponents]
    return terms


def _candidates(points: Floats, values: Floats, degree: int) -> Iterator[Candidate]:
    count = len(values)
    # Once a polynomial is exact, rounding errors must not speak for a larger one.
    floor = max(1e-11 * float(np.abs(values).max()), 1e-150)
    for name, powers in _forms(points.shape[1], degree):
        if (size := len(powers)) <= count / 2:
            terms = _terms(points, powers)
            coefficients = np.linalg.lstsq(terms, values, rcond=1e-12)[0].astype(float)
            rmse = float(np.sqrt(np.mean((terms @ coefficients - values) ** 2)))
            misfit = 2 * count * math.log(max(rmse, floor))
            aic, bic = misfit + 2 * size, misfit + size * math.log(count)
            yield Candidate(name, powers, coefficients, rmse, aic, bic)
