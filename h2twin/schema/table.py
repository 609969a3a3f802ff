"""The base of every table in a plant file."""

from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo

LARGEST = 1e9
"""No quantity of a real plant comes near this, and solvers lose their precision beyond it."""

Number = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Wide = Annotated[float, Field(strict=True)]
"""For a model, which has its own bounds: a rate constant may well be 1e15."""
Amount = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Positive = Annotated[float, Field(strict=True, gt=0, le=LARGEST)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]
Flag = Annotated[bool, Field(strict=True)]
T = TypeVar("T")


def _beside_the_file(path: str, info: ValidationInfo) -> str:
    folder = getattr(info.context, "folder", None)
    return path if folder is None else str(folder / path)


FilePath = Annotated[str, AfterValidator(_beside_the_file)]
"""Relative to the plant or study file. Validation never opens it."""


def added(default: T) -> T:
    """The default of a key that is added to a released table.

    Saved plans, laws, model versions and sweeps are recognised by a digest of the table's dump.
    Such a key stays out of the dump while it has its default, so an upgrade changes no digest.
    """
    return Field(default, exclude_if=lambda value: value == default)


class Table(BaseModel):
    """Frozen, with no unknown keys. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, serialize_by_alias=True, defer_build=True
    )

    def added_keys(self) -> list[str]:
        """Those of its `added` keys that are not at their defaults."""
        fields = type(self).model_fields.items()
        return [k for k, f in fields if f.exclude_if and not f.exclude_if(getattr(self, k))]
