"""Values that vary: a number, a column of a file, or calendar rules.

A key may vary if its type is one of the aliases at the end of this file.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from h2twin.schema.calendar import LocalClock, Rule
from h2twin.schema.table import LARGEST, Amount, FilePath, Flag, Number, Share, Table, added
from h2twin.series.series import Floats, Series

NUMBER, LIST, TABLE = FORMS = ("<number>", "<list>", "<table>")
"""They appear in the location of a validation error, and are no keys."""


class Varying(Table):
    """A `default`, or a column of a `file` × `scale` + `offset`; then the rules of `when`."""

    value: Number | None = None
    """Another name for `default`."""
    file: FilePath | None = None
    """A table at any step; the path is relative to the plant file."""
    column: str | None = None
    """Its column, if it has several."""
    scale: Number = 1.0
    """Turns the file's unit into that of the key."""
    offset: Number = 0.0
    """Added after that."""
    timezone: str | None = None
    """The clock of the file's times, if it states none. Left out: the plant's."""
    start: datetime | None = None
    """For a file without times: when its first row begins."""
    step_minutes: Annotated[float, Field(strict=True, ge=1, le=1440)] = 60.0
    """For a file without times: the length of a row."""
    typical_year: Flag = False
    """Use the file for any year, by month, day and hour."""
    default: Number | None = added(None)
    """The value where no rule applies."""
    when: Annotated[tuple[Rule, ...], Field(max_length=1000)] = added(())
    """Calendar rules. A later one wins."""

    @model_validator(mode="after")
    def _has_one_base(self) -> Self:
        if sum(each is not None for each in (self.value, self.default, self.file)) != 1:
            raise ValueError("give either default (also called value) or file")
        return self

    @property
    def constant(self) -> float | None:
        return self.value if self.default is None else self.default

    @property
    def numbers(self) -> list[float]:
        """Those that the plant file itself states."""
        stated = [self.constant, *(rule.value for rule in self.when)]
        return [number for number in stated if number is not None]

    def generated(self, steps: Series) -> Floats:
        """What stands in place of a file."""
        return np.full(len(steps), self.constant, float)

    def with_rules(self, base: Floats, clock: LocalClock) -> Floats:
        for rule in self.when:
            base = np.where(rule.applies(clock), rule.value, base)
        return base

    def times(self, factor: float) -> Self:
        rules = tuple(rule.model_copy(update={"value": rule.value * factor}) for rule in self.when)
        keys = ("scale", "offset") if self.file else ("value", "default")
        stated = {key: value for key in keys if (value := getattr(self, key)) is not None}
        scaled = {key: value * factor for key, value in stated.items()}
        return self.model_copy(update={**scaled, "when": rules})


class CapacityFactors(Varying):
    """A profile of wind or PV, which has a reader of its own."""

    rated: float | None = None


@dataclass(frozen=True)
class Span:
    """Marks a key that may vary, with the values that it may take."""

    low: float = 0.0
    high: float = LARGEST
    is_daily: bool = False
    """It is read at the first step of each local day."""

    def __call__(self, given: Any) -> Any:
        for number in given.numbers if isinstance(given, Varying) else ():
            if not self.low <= number <= self.high:
                raise ValueError(f"every value must be {self}; got {number:g}")
        return given

    def __str__(self) -> str:
        is_open = self.high == LARGEST and self.low > -LARGEST
        return f"{self.low:g} or more" if is_open else f"from {self.low:g} to {self.high:g}"


def form_of(given: object) -> str:
    return TABLE if isinstance(given, dict | Varying) else NUMBER


def highest(given: "float | Varying | None") -> float:
    """The most that a limit can be. One that is left out, or lies in a file, is infinite."""
    if isinstance(given, Varying):
        return math.inf if given.file else max(given.numbers)
    return math.inf if given is None else given


def lowest(given: "float | Varying | None") -> float:
    """The least that an amount can be. One that is left out, or lies in a file, is zero."""
    if isinstance(given, Varying):
        return 0.0 if given.file else min(given.numbers)
    return given or 0.0


def typical(given: "float | Varying | None", left_out: float = 0.0) -> float:
    """Without dates to plan for: the mean over a year. What lies in a file counts as left out."""
    if not isinstance(given, Varying):
        return left_out if given is None else given
    if given.constant is None:
        return left_out
    hours = [datetime(2001, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(8736)]
    return float(given.with_rules(np.full(len(hours), given.constant), LocalClock(hours)).mean())


def in_words(given: "float | Varying", unit: str) -> str:
    if not isinstance(given, Varying):
        return f"{given:g} {unit}"
    if given.file:
        return f"{unit} from a file"
    low, high = lowest(given), highest(given)
    return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit} by the calendar"


@cache
def spans_of(table: type[Table]) -> dict[str, Span]:
    """The keys of a table that may vary."""

    def within(parts: Any) -> Span | None:
        for part in parts:
            found = part.func if isinstance(part, AfterValidator) else within(get_args(part))
            if isinstance(found, Span):
                return found
        return None

    fields = table.model_fields.items()
    return {k: span for k, f in fields if (span := within([*f.metadata, f.annotation]))}


VaryingTable = Annotated[Varying, Tag(TABLE)]
_Amounts = Annotated[Annotated[Amount, Tag(NUMBER)] | VaryingTable, Discriminator(form_of)]
VaryingAmount = Annotated[_Amounts, AfterValidator(Span())]
DailyAmount = Annotated[_Amounts, AfterValidator(Span(is_daily=True))]
VaryingNumber = Annotated[
    Annotated[Number, Tag(NUMBER)] | VaryingTable,
    Discriminator(form_of),
    AfterValidator(Span(-LARGEST)),
]
VaryingShare = Annotated[
    Annotated[Share, Tag(NUMBER)] | VaryingTable, Discriminator(form_of), AfterValidator(Span(0, 1))
]
