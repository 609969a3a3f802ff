"""The result of a study: plain data, which JSON and the wire can carry."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from h2twin.files import spreadsheet_text

Columns = Mapping[str, Sequence[float | str]]
"""A table, as lists of equal length under their headers."""


@dataclass(frozen=True, eq=False)
class Design:
    figures: Mapping[str, Any]
    """What `--json` prints: finite numbers, texts, None, lists and dicts. Every kind gives
    `objective`; one with a year of operation also `full_year_objective`, `bound` and `gap`."""
    rows: Sequence[tuple[str, str]]
    """The readable summary, as labels and values."""
    tables: Mapping[str, Columns] = field(default_factory=dict)
    """Each is written as NAME.csv."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Further texts by file name, such as plant.toml."""
    notes: tuple[str, ...] = ()
    """What the user should know before trusting the figures."""
    # `design` fills in the rest.
    kind: str = ""
    name: str = ""
    currency: str = ""
    synthetic_prices: bool = False
    seconds: float = 0.0

    def summary(self) -> dict[str, Any]:
        """What `design --json` prints."""
        about = {"kind": self.kind, "name": self.name, "currency": self.currency}
        run = {"synthetic_prices": self.synthetic_prices, "seconds": self.seconds}
        return {**about, **self.figures, **run, "notes": list(self.notes)}


def to_csv(table: Columns) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, table))
    for row in zip(*table.values(), strict=True):
        writer.writerow(
            spreadsheet_text(cell) if isinstance(cell, str) else f"{round(cell, 9) + 0.0:.12g}"
            for cell in row
        )
    return text.getvalue()
