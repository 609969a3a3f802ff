"""What every study file has, and what a study is given besides."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import field_validator

from h2twin.errors import Cancelled
from h2twin.milp.highs import Budget
from h2twin.plant.plant import Plant
from h2twin.schema.economics import Economics
from h2twin.schema.mistakes import validated
from h2twin.schema.table import FilePath as FilePath
from h2twin.schema.table import Table
from h2twin.schema.twin import LocalFile
from h2twin.series.series import Prices, Series

DEFAULT_DAYS = 30
PLANT_KIND = "site"
"""The kind of a study that is a plant file, and so states no kind."""
Progress = Callable[[float, str], None]
"""Is told the part that is done, from 0 to 1, and what is going on. Any thread may call it."""


class Study(Table):
    """The top of a study file. Each kind adds its own tables in a subclass."""

    format: Literal[1] = 1
    """The version of this file format."""
    kind: str
    """What is designed."""
    name: str
    """Shown in reports."""
    currency: str = "EUR"
    """The ISO code of all money in this file and in the prices."""
    economics: Economics = Economics()

    @field_validator("name")
    @classmethod
    def _is_printable(cls, name: str) -> str:
        return Plant._is_printable(name)

    @field_validator("currency")
    @classmethod
    def _is_a_code(cls, currency: str) -> str:
        return Plant._is_a_code(currency)

    def content(self) -> dict[str, Any]:
        """As plain data for JSON, which `study_from` reads back. Edit it to vary a parameter."""
        return self.model_dump(mode="json", exclude_none=True)

    def stated(self) -> dict[str, Any]:
        """Without the defaults, as its file has it."""
        return self.model_dump(mode="json", exclude_unset=True)

    def restated(self, content: Mapping[str, Any], folder: Path) -> Self:
        """From an edited `stated`, as if a file in that folder held it."""
        return validated(type(self), content, "The study", LocalFile(folder))


class PriceFile(Table):
    """`--prices` takes its place."""

    file: FilePath
    """A price file or a file of scenarios, relative to the study file."""
    zone: str | None = None
    """The zone, node or scenario, if the file has several."""
    timezone: str | None = None
    """The clock of the file's times, if it states none."""


class PricedStudy(Study):
    """A study that runs on electricity prices."""

    timezone: str | None = None
    """An IANA name; days and tariff hours are meant in it. Left out: that of the prices."""
    prices: PriceFile | None = None
    """Left out, and without `--prices`: a synthetic year."""

    @field_validator("timezone")
    @classmethod
    def _exists(cls, timezone: str | None) -> str | None:
        return None if timezone is None else Plant._exists(timezone)


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a study needs from files. With these it runs where no path can be opened."""

    prices: Prices | None = None
    """There for every `PricedStudy`, and for no other."""
    series: Mapping[str, Series] = field(default_factory=dict)
    """Such as capacity factors, under names that the kind chooses."""
    texts: Mapping[str, str] = field(default_factory=dict)
    """Anything else, such as a user's tables or matrices as JSON. Check them again in `solve`."""
    notes: tuple[str, ...] = ()
    """What the readers repaired or assumed."""


@dataclass(frozen=True)
class Job:
    """How a study is to be solved, and its line to the caller."""

    days: int | None = DEFAULT_DAYS
    """The most representative days. None: the full year."""
    budget: Budget = field(default_factory=Budget)
    """Hand it to every solve, so that the job can be cancelled."""
    progress: Progress = lambda part, doing: None

    @classmethod
    def of(
        cls,
        days: int | None,
        time_limit_s: float | None,
        cancel: threading.Event | None,
        progress: Progress,
    ) -> Self:
        return cls(days, Budget(time.monotonic() + (time_limit_s or math.inf), cancel), progress)

    def tell(self, part: float, doing: str) -> None:
        """Report progress, and raise `Cancelled` if the caller has withdrawn."""
        if self.budget.cancelled:
            raise Cancelled("The study was cancelled.")
        self.progress(min(max(part, 0.0), 1.0), doing)

    def stage(self, begin: float, end: float) -> Self:
        """For a step whose own 0 to 1 is this stretch of the whole."""
        return replace(self, progress=lambda p, doing: self.tell(begin + p * (end - begin), doing))
