"""Named columns of text cells that remember which line of which file they came from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from h2twin.series.choices import pick, words
from h2twin.series.series import Flags, Ints

Cells = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A rectangle of text cells, before anything is known about headers."""

    source: str
    cells: Cells
    name: str = ""
    """The sheet's name and its file's path within an archive, if it has either."""
    lines: Ints | None = None
    """The line of each row, if they are not numbered from 1."""
    comments: tuple[str, ...] = ()
    separator: str = ""
    row_word: str = "line"


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` reads `texts[codes[i]]`, so that each distinct text is parsed once."""

    name: str
    texts: Cells
    codes: Ints
    unit: str = ""
    """The cell of a second header row."""

    @classmethod
    def of(cls, name: str, cells: Sequence[str] | NDArray[Any], unit: str = "") -> Self:
        codes, texts = pd.factorize(np.asarray(cells, dtype=object))
        trimmed = np.array([text.strip() for text in texts], dtype=object)
        if (trimmed != texts).any():
            merged, texts = pd.factorize(trimmed)
            codes = merged[codes]
        return cls(name, texts, codes.astype(np.int64, copy=False), unit)

    @property
    def header(self) -> str:
        return f"{self.name} {self.unit}".strip()

    @property
    def cells(self) -> Cells:
        return self.texts[self.codes]

    def __getitem__(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def sample(self, count: int = 40) -> list[str]:
        """Some of its distinct texts that are not empty, from all over the column."""
        return [text for text in self.texts[:: max(1, len(self.texts) // count)] if text]

    def fits(self, pattern: str) -> Flags:
        """Which rows match the whole pattern, in any case."""
        match = re.compile(pattern, re.IGNORECASE | re.DOTALL).fullmatch
        return np.array([match(text) is not None for text in self.texts], dtype=bool)[self.codes]

    def equals(self, text: str) -> Flags:
        found: Flags = (self.texts == text)[self.codes]
        return found

    def take(self, rows: Flags | Ints) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, texts=self.texts[used], codes=codes)


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    lines: Ints
    sources: tuple[str, ...]
    """The files or sheets that the rows came from; `parts` indexes it for each row."""
    parts: Ints
    titles: tuple[str, ...] = ()
    """The lines above the header."""
    name: str = ""
    separator: str = ""
    row_word: str = "line"
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, source: str, columns: Mapping[str, Sequence[str] | NDArray[Any]], **rest: Any
    ) -> Self:
        """A table of records from a document that has no lines to speak of."""
        built = tuple(Column.of(name, cells) for name, cells in columns.items())
        count = len(built[0].codes)
        parts = np.zeros(count, dtype=np.int64)
        return cls(built, np.arange(1, count + 1), (source,), parts, row_word="record", **rest)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def source(self) -> str:
        return self.sources[0]

    def where(self, row: int) -> str:
        return f"{self.sources[self.parts[row]]}, {self.row_word} {self.lines[row]}"

    def find(self, pattern: str) -> Column | None:
        """The first column whose name, as plain lower-case words, matches the whole pattern."""
        return next((c for c in self.columns if re.fullmatch(pattern, words(c.name))), None)

    def has(self, *patterns: str) -> bool:
        return all(self.find(pattern) for pattern in patterns)

    def column(self, wanted: str) -> Column:
        """The column with this name, or an unambiguous part of it."""
        name = pick(self.source, "column", wanted, [c.name for c in self.columns], "column")
        return next(column for column in self.columns if column.name == name)

    def take(self, rows: Flags | Ints) -> Self:
        if rows.dtype == bool and rows.all():
            return self
        columns = tuple(column.take(rows) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[rows], parts=self.parts[rows])

    def swap(self, old: Column, new: Column) -> Self:
        return replace(self, columns=tuple(new if c is old else c for c in self.columns))


def join_alike(tables: Iterable[Table]) -> list[Table]:
    """Tables with the same headers and titles, dates aside, become one: the months of a year."""
    groups: dict[tuple[str, ...], list[Table]] = {}
    for table in tables:
        titles = re.sub(r"\d", "", " ".join(table.titles))
        groups.setdefault((titles, *(c.header for c in table.columns)), []).append(table)
    return [_join(group) if len(group) > 1 else group[0] for group in groups.values()]


def _join(tables: list[Table]) -> Table:
    columns = []
    for pieces in zip(*(table.columns for table in tables), strict=True):
        merged, texts = pd.factorize(np.concatenate([piece.texts for piece in pieces]))
        bases = np.cumsum([0] + [len(piece.texts) for piece in pieces])
        codes = np.concatenate([p.codes + base for p, base in zip(pieces, bases, strict=False)])
        columns.append(replace(pieces[0], texts=texts, codes=merged[codes]))
    bases = np.cumsum([0] + [len(table.sources) for table in tables])
    return replace(
        tables[0],
        columns=tuple(columns),
        lines=np.concatenate([table.lines for table in tables]),
        sources=tuple(source for table in tables for source in table.sources),
        parts=np.concatenate([t.parts + base for t, base in zip(tables, bases, strict=False)]),
        notes=tuple(note for table in tables for note in table.notes),
    )
