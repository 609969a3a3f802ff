"""Polynomials that stand in for a model, and the file that keeps them."""

import json
import math
import os
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values
from h2twin.settings import read_settings

HIGHEST_DEGREE = 8
Power = Annotated[int, Field(ge=0, le=HIGHEST_DEGREE)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Span(_Part):
    """The range of an input. The polynomials see it as −1 to 1."""

    low: float
    high: float
    unit: str = ""

    def scaled(self, value: Value) -> Value:
        return (2 * value - self.low - self.high) / (self.high - self.low)


class Polynomial(_Part):
    unit: str = ""
    powers: tuple[tuple[Power, ...], ...]
    """For each term, the power of each input."""
    coefficients: tuple[float, ...]


class Definition(_Part):
    format: Literal[1]
    source: str = ""
    inputs: dict[str, Span] = Field(min_length=1)
    outputs: dict[str, Polynomial] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [*self.inputs, *self.outputs]
        if len(set(names)) < len(names) or not all(name.isidentifier() for name in names):
            raise ValueError("each input and output needs a plain name of its own")
        if any(span.low >= span.high for span in self.inputs.values()):
            raise ValueError("each input's low must be below its high")
        for name, each in self.outputs.items():
            widths = {len(term) for term in each.powers}
            if len(each.powers) != len(each.coefficients) or widths != {len(self.inputs)}:
                raise ValueError(f"the powers of {name} do not match its coefficients and inputs")
        return self


class Surrogate(Model):
    """A steady model like any other. Its inputs are bounded by the range that it was made for."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.inputs = tuple(
            Quantity(name, span.unit, (span.low + span.high) / 2, span.low, span.high)
            for name, span in definition.inputs.items()
        )
        self.outputs = tuple(Quantity(name, each.unit) for name, each in definition.outputs.items())

    def observe(self, v: Values) -> Mapping[str, Value]:
        scaled = [span.scaled(getattr(v, name)) for name, span in self.definition.inputs.items()]
        return {
            name: sum(
                math.prod((x**power for x, power in zip(scaled, powers, strict=True)), start=factor)
                for powers, factor in zip(each.powers, each.coefficients, strict=True)
            )
            for name, each in self.definition.outputs.items()
        }

    def __call__(self, /, **inputs: Value) -> Mapping[str, Value]:
        """Each output, for floats, arrays or symbols. Outside the range it is an extrapolation."""
        values = self.values(**inputs)
        if missing := [name for name in self.definition.inputs if name not in inputs]:
            raise InputError(f"The surrogate needs {', '.join(missing)} too.")
        return self.observe(values)

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, json.dumps(self.definition.model_dump()) + "\n")


def load_surrogate(path: str | os.PathLike[str]) -> Surrogate:
    try:
        return Surrogate(Definition.model_validate_json(read_settings(path)))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        raise InputError(
            f"{path} is not a surrogate of format 1, as `h2twin surrogate` writes it "
            f"({place}: {first['msg']})."
        ) from None
