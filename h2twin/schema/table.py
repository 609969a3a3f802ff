"""The base of every table in a plant file."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

LARGEST = 1e9
"""No quantity of a real plant comes near this, and solvers lose their precision beyond it."""

Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Wide = Annotated[float, Field(strict=True)]
"""For a model, which has its own bounds: a rate constant may well be 1e15."""
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]


class Table(BaseModel):
    """Frozen, with no unknown keys. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
