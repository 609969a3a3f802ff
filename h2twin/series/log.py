"""Measured logs: columns of numbers, with or without times."""

import csv
import io
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from h2twin.errors import InputError
from h2twin.files import spreadsheet_text
from h2twin.series.choices import Choices, fold, listing, matching, pick, quote, words
from h2twin.series.log_layouts import log_table
from h2twin.series.log_times import elapsed_s, time_column
from h2twin.series.log_units import convert, kind_of, split_unit
from h2twin.series.series import Floats, Ints
from h2twin.series.tables import Column, Table, numbers
from h2twin.series.tables.numbers import is_missing, is_number

TIME = "time_s"
_MOST_LABELS = 12
_OVERLOADS = ("inf", "infinity", "∞", "over", "overload")
_STATED_UNIT = re.compile(r"(.*\S)\s*\[([^\[\]]*)\]")


@dataclass(frozen=True, eq=False)
class Log:
    """Equally long columns in which NaN is a missing value."""

    columns: Mapping[str, Floats]
    time_s: Floats | None = None
    """Never decreasing."""
    source: str = "log"
    units: Mapping[str, str] = field(default_factory=dict)
    synthetic: bool = False
    lines: Ints | None = None
    """Each row's line in its file."""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """How many rows of the file are not here, by cause."""
    unreadable: Mapping[str, str] = field(default_factory=dict)
    """What is wrong with each other column, or with `time_s`: an error only if it is needed."""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        columns = {name: np.asarray(values, dtype=float) for name, values in self.columns.items()}
        object.__setattr__(self, "columns", columns)
        shapes = {values.shape for values in columns.values()}
        if self.time_s is not None:
            object.__setattr__(self, "time_s", np.asarray(self.time_s, dtype=float))
            shapes.add(self.time_s.shape)
        if len(shapes) != 1 or len(shapes.pop()) != 1 or not len(self):
            raise InputError(f"{self.source} needs columns of numbers, all of one length.")
        if self.time_s is not None and not (np.diff(self.time_s) >= 0).all():
            raise InputError(f"The times of {self.source} must be in order, and none missing.")

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())) if self.time_s is None else self.time_s)

    def times(self) -> Floats:
        """`time_s`, for work that cannot do without."""
        if self.time_s is None:
            missing = (
                f"{self.source} has no time column. Give the time between rows, as in --step 1s, "
                "or name the column with --column time_s=HEADER."
            )
            raise InputError(self.unreadable.get(TIME, missing))
        return self.time_s

    def header(self, wanted: str) -> str:
        """The column that this name, or an unambiguous part of it, means."""
        name = pick(self.source, "column", wanted, [*self.columns, *self.unreadable], "column")
        if name in self.unreadable:
            raise InputError(self.unreadable[name])
        return name

    def select(self, units: Mapping[str, str], columns: Mapping[str, str] | None = None) -> "Log":
        """The columns for these names, renamed and converted to these units.

        `columns` gives a name's header, and `HEADER [unit]` its unit too. Any other name takes the
        column that is called like it, in whatever unit, if there is one.
        """
        found = {name: self._named(wanted) for name, wanted in (columns or {}).items()}
        taken = {header for header, _ in found.values()}
        exact = taken | {header for header in self.columns if header in units}
        for name, unit in units.items():
            free = taken if name in self.columns else exact
            if name not in found and (header := self._called_like(name, unit, free)):
                found[name] = self._named(header)
        notes, selected = list(self.notes), {}
        for name in (name for name in units if name in found):
            header, unit = found[name]
            selected[name] = self._converted(header, unit, name, units[name], notes)
        if not selected:
            raise InputError(
                f"{self.source} has none of {', '.join(units)}. Its columns are "
                f"{listing([*self.columns, *self.unreadable])}. Map them with --column NAME=HEADER."
            )
        kept = {name: units[name] for name in selected}
        problem = {TIME: self.unreadable[TIME]} if TIME in self.unreadable else {}
        return replace(self, columns=selected, units=kept, unreadable=problem, notes=tuple(notes))

    def _named(self, wanted: str) -> tuple[str, str]:
        wanted, unit = _without_unit(wanted, [*self.columns, *self.unreadable])
        header = self.header(wanted)
        return header, unit or self.units.get(header) or split_unit(header)[1]

    def _called_like(self, name: str, unit: str, taken: set[str]) -> str | None:
        headers = [header for header in (*self.columns, *self.unreadable) if header not in taken]
        alike = [header for header in headers if words(header.partition(" #")[0]) == words(name)]
        for header in headers if not alike else ():
            stem, stated = split_unit(header)
            kind = kind_of(self.units.get(header) or stated)
            if words(stem) == words(split_unit(name)[0]) and kind in ("", kind_of(unit)):
                alike.append(header)
        if len(alike) > 1:
            raise InputError(
                f"{self.source}: {listing(alike)} could each be {name}. "
                f"Choose with --column {name}=HEADER."
            )
        return alike[0] if alike else None

    def _converted(
        self, header: str, unit: str, name: str, wanted: str, notes: list[str]
    ) -> Floats:
        values = self.columns[header]
        if not unit or unit == wanted or (header, unit) == (name, split_unit(name)[1]):
            return values
        is_difference = re.search("rise|delta|difference|drop", name) is not None
        try:
            converted = convert(values, unit, wanted, is_difference=is_difference)
        except InputError as error:
            raise InputError(
                f"{self.source}: {quote(header)} is not {name}: {error}. If the header is wrong, "
                f'pass --column "{name}={header} [{wanted or 1}]".'
            ) from None
        if converted is None and fold(unit) != fold(wanted):
            notes.append(f"{quote(header)} is taken as it is: {unit} does not convert to {name}.")
        elif converted is not None and not np.allclose(converted, values, atol=0, equal_nan=True):
            notes.append(f"{quote(header)} is converted from {unit} to {wanted or 'a fraction'}.")
        return values if converted is None else converted

    def to_csv(self, comment: str = "") -> str:
        """The plainest table that `read_log` takes back. A synthetic log says so in line 1."""
        columns = ({} if self.time_s is None else {TIME: self.time_s}) | dict(self.columns)
        remark = " ".join(f"{'Synthetic, not measured.' * self.synthetic} {comment}".split())
        text = io.StringIO()
        text.write(f"# {remark}\n" * bool(remark))
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, columns))
        for row in np.column_stack(list(columns.values())).tolist():
            writer.writerow(f"{value:.12g}" if value == value else "" for value in row)
        return text.getvalue()


def _without_unit(wanted: str, headers: list[str]) -> tuple[str, str]:
    stated = _STATED_UNIT.fullmatch(wanted)
    return (stated[1], stated[2]) if stated and not matching(wanted, headers) else (wanted, "")


def read_log(
    path: str | os.PathLike[str],
    *,
    step_s: float | None = None,
    time: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Log:
    """Every column of numbers, under its header.

    Times come from `step_s`, else from the column `time`, else from one that looks like times.
    A column of a few labels gives one column per label, `State=on`, which is 1 or 0.
    """
    choices = Choices(decimal=decimal, date_order=date_order)
    table = log_table(path, sheet)
    notes, unreadable = list(table.notes), {}
    clock, unit = time_column(table), ""
    if time is not None:
        time, unit = _without_unit(time, [column.name for column in table.columns])
        clock = table.column(time)
    steps = _steps(table)
    skipped = {"blank": int(steps[-1]) + 1 - len(table)}
    times = None if step_s is None else steps.astype(float) * step_s
    if clock and step_s is None:
        unit = unit or clock.unit.strip("[]()") or split_unit(clock.name)[1]
        try:
            times = elapsed_s(table, clock, unit, choices.decimal, choices.date_order, notes)
            rows = _in_order(table, times, notes)
            skipped["no time"] = len(table) - len(rows)
            table, times = table.take(rows), times[rows]
        except InputError as error:
            times, unreadable[TIME] = None, str(error)
    columns: dict[str, Floats] = {}
    units = {}
    for column in table.columns:
        if clock is None or column.name != clock.name:
            try:
                columns[column.name] = numbers(table, _without_overloads(column), choices.decimal)
            except InputError as error:
                unreadable[column.name] = str(error)
                columns |= _indicators(column)
            # Cells such as 50% have become fractions already.
            is_percent = any(text.endswith("%") for text in column.sample())
            units[column.name] = (
                "1" if is_percent else re.sub(r"^[\[(](.*)[\])]$", r"\1", column.unit)
            )
    if not columns:
        raise InputError(next(iter(unreadable.values()), f"{path} holds nothing but times."))
    synthetic = any(re.match(r"(?i)\W*synthetic", title) for title in table.titles)
    skipped = {cause: count for cause, count in skipped.items() if count}
    return Log(
        columns, times, str(path), units, synthetic, table.lines, skipped, unreadable, tuple(notes)
    )


def _steps(table: Table) -> Ints:
    """Each row's number of steps from the first. A blank row counts, as a lost sample."""
    gaps = np.diff(table.lines)
    usual = max(1, int(np.median(gaps))) if len(gaps) else 1  # 2 in a double-spaced file
    return np.concatenate([[0], np.cumsum(np.maximum(1, gaps // usual))])


def _in_order(table: Table, times: Floats, notes: list[str]) -> Ints:
    rows = np.flatnonzero(~np.isnan(times))
    changes = np.diff(times[rows])
    if (changes < 0).any() and (changes <= 0).all():
        notes.append("The newest row comes first, so the rows are reversed.")
        return rows[::-1]
    if (changes < 0).any():
        raise InputError(
            f"{table.where(int(rows[np.argmax(changes < 0) + 1]))}: the time goes back. Sort the "
            "rows, split the file into one log per run, or pass --step."
        )
    return rows


def _without_overloads(column: Column) -> Column:
    """A sensor beyond its range has no reading."""
    texts = ["" if text.lower().lstrip("+-") in _OVERLOADS else text for text in column.texts]
    return replace(column, texts=np.array(texts, dtype=object))


def _indicators(column: Column) -> dict[str, Floats]:
    labels = [text for text in column.texts[: _MOST_LABELS + 2] if not is_missing(text)]
    if len(labels) > _MOST_LABELS or any(map(is_number, labels)):
        return {}
    known = np.where(np.isin(column.cells, labels), 1.0, np.nan)
    return {f"{column.name}={label}": known * column.equals(label) for label in labels}
