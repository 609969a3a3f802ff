"""What a fit found, and how far it can be trusted."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from h2twin.calibration.validation import Errors
from h2twin.models.model import Model
from h2twin.models.parameter_file import write_parameters
from h2twin.series.log import Log
from h2twin.series.series import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    """The 95 % interval, within the physical bounds. It may be infinite."""
    unit: str
    start: float
    determined: bool

    def summary(self) -> dict[str, Any]:
        low, high = (end if math.isfinite(end) else None for end in (self.low, self.high))
        figures = {"value": self.value, "low": low, "high": high}
        return figures | {"unit": self.unit, "determined": self.determined}


@dataclass(frozen=True, eq=False)
class Comparison:
    """One logged output or state beside the model. The arrays have one entry per row of `Fit`."""

    unit: str
    measured: Floats
    """NaN where it is missing or left out."""
    predicted: Floats
    held_out: Floats
    """Each row as predicted by a fit that did not see its block."""
    errors: Errors
    validation: Errors | None
    noise: float
    """The residuals' standard deviation without outliers; a share of the value if `is_relative`."""
    is_relative: bool
    outliers: int
    longest_miss: int
    """The most outliers in a row."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    """With the fitted parameters and the values that were set."""
    is_dynamic: bool
    converged: bool
    parameters: Mapping[str, Estimate]
    initial_states: Mapping[str, Estimate]
    outputs: Mapping[str, Comparison]
    sensitivities: Mapping[str, float]
    """The effect of 1 % more of each parameter, in multiples of the noise; the largest first."""
    inseparable: Sequence[Sequence[str]]
    """Groups of unknowns that the data cannot tell apart."""
    logs: Sequence[Log]
    """In the model's names and units."""
    log_numbers: Ints
    rows: Ints
    """For each row of the fit, the index of its log and its index there."""
    given: Mapping[str, Floats]
    rows_used: int
    left_out: Mapping[str, int]
    warnings: Sequence[str]
    notes: Sequence[str]

    @property
    def synthetic(self) -> bool:
        return any(log.synthetic for log in self.logs)

    @property
    def validation_rmse(self) -> dict[str, float | None]:
        return {
            name: each.validation.rmse if each.validation else None
            for name, each in self.outputs.items()
        }

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON, in which an unbounded end of an interval is null."""
        outputs = self.outputs.items()
        return {
            "kind": "dynamic" if self.is_dynamic else "steady",
            "converged": self.converged,
            "parameters": {name: each.summary() for name, each in self.parameters.items()},
            "initial_states": {name: each.summary() for name, each in self.initial_states.items()},
            "rmse": {name: each.errors.rmse for name, each in outputs},
            "r2": {name: each.errors.r2 for name, each in outputs},
            "validation_rmse": self.validation_rmse,
            "validation_r2": {name: c.validation and c.validation.r2 for name, c in outputs},
            "validation_median_error": {
                n: c.validation and c.validation.median for n, c in outputs
            },
            "noise": {n: {"value": c.noise, "relative": c.is_relative} for n, c in outputs},
            "outliers": {name: each.outliers for name, each in outputs},
            "sensitivities": dict(self.sensitivities),
            "inseparable": [list(group) for group in self.inseparable],
            "rows_used": self.rows_used,
            "left_out": dict(self.left_out),
            "synthetic": self.synthetic,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def write_parameters(
        self, path: str | os.PathLike[str], name: str, also: Sequence[str] = ()
    ) -> None:
        """The fitted parameters and those in `also`, as a file for the model called `name`."""
        remarks = dict.fromkeys(also, "given") | {
            parameter: f"95 %: {each.low:.5g} to {each.high:.5g}"
            + ", not determined" * (not each.determined)
            + ", from synthetic data" * self.synthetic
            for parameter, each in self.parameters.items()
        }
        values = {q.name: q.value for q in self.model.parameters if q.name in remarks}
        write_parameters(path, name, values, remarks)
