"""Reserve capacity that the electrolyzers offer to the grid's operator."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from h2twin.schema.table import Amount, Positive, Table


class Reserve(Table):
    """Capacity that the running electrolyzers hold ready, where that pays. Give either
    `price_per_mw_h` or `prices`."""

    direction: Literal["up", "down", "both"]
    """`up` is drawing less, `down` drawing more, and `both` the same amount either way."""
    price_per_mw_h: Amount | None = None
    """Income for each MW and hour offered."""
    prices: str | None = None
    """A price file of the same; the path is relative to the plant file."""
    column: str | None = None
    """Its column, if it has several."""
    timezone: str | None = None
    """The clock of its times, if it states none. Left out: the plant's."""
    duration_h: Positive
    """How long a full call must be borne, by hydrogen in the tanks or by room in them."""
    response_s: Positive = 300.0
    """The time in which a call must be met, within the units' ramp limits."""
    block_h: Annotated[int, Field(strict=True, ge=1, le=24)] | None = None
    """The offer is constant in blocks of so many hours from local midnight. Left out: a step."""
    max_mw: Amount | None = None
    """The largest offer."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.price_per_mw_h is None) == (self.prices is None):
            raise ValueError("give either price_per_mw_h or prices")
        if self.prices is None and (self.column or self.timezone):
            raise ValueError("column and timezone go with prices, a file")
        if self.block_h and 24 % self.block_h:
            raise ValueError(f"block_h must divide the 24 hours of a day; got {self.block_h}")
        return self

    def serves(self, direction: str) -> bool:
        return self.direction in (direction, "both")

    def in_folder(self, folder: Path) -> Self:
        """With its file taken relative to this folder."""
        if self.prices is None:
            return self
        return self.model_copy(update={"prices": str(folder / self.prices)})
