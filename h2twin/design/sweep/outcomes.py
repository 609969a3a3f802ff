"""Going through a sweep's cases, and setting what they gave side by side."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from h2twin.design.result import Columns
from h2twin.design.study import Progress, Study
from h2twin.design.sweep.cases import Place, Sweep, Task, label
from h2twin.design.sweep.kept import Summary, fingerprint, keep, kept
from h2twin.errors import InputError
from h2twin.series.series import Prices

Runner = Callable[[Mapping[str, Task]], Generator[tuple[str, Summary | str], None, None]]
"""Solves tasks, and yields each one's key with its summary, or why it failed, as it ends."""


class Swing(NamedTuple):
    """The lowest and highest objective along one axis, and the values that give them."""

    varied: str
    lowest: float
    lowest_at: Any
    highest: float
    highest_at: Any


@dataclass(frozen=True, eq=False)
class Outcomes:
    sweep: Sweep
    results: Mapping[Place, Summary | str]
    """A text says why the case failed."""
    resumed: int
    """How many were kept from before."""

    @property
    def failures(self) -> dict[str, str]:
        failed = {place: why for place, why in self.results.items() if isinstance(why, str)}
        return {self.title(place): why for place, why in failed.items()}

    @property
    def summaries(self) -> list[Summary]:
        return [each for each in self.results.values() if not isinstance(each, str)]

    @property
    def notes(self) -> list[str]:
        """The commonest first. The table says which case has which."""
        solved = self.summaries
        counts = Counter(note for each in solved for note in each["notes"]).most_common()
        return [
            note + f" ({n:,} of {len(solved):,} cases)" * (n < len(solved)) for note, n in counts
        ]

    def title(self, place: Place) -> str:
        return ", ".join(f"{k} = {label(v)}" for k, v in self.sweep.settings(place).items())

    def objective(self, place: Place) -> float | None:
        """On the full year, if the kind has one."""
        if isinstance(result := self.results[place], str):
            return None
        value: float | None = result.get("full_year_objective", result["objective"])
        return value

    def swings(self) -> list[Swing]:
        """With all other axes at the base; the widest first."""
        swings = []
        for number, axis in enumerate(self.sweep.axes):
            along = map(self.objective, self.sweep.line(number, self.sweep.base))
            known = [(value, index) for index, value in enumerate(along) if value is not None]
            if len(known) > 1:
                (low, first), (high, last) = min(known), max(known)
                swings.append(Swing(axis.name, low, axis.values[first], high, axis.values[last]))
        return sorted(swings, key=lambda swing: swing.lowest - swing.highest)

    def table(self) -> Columns:
        """A row for each case: what was varied, any failure, and every figure that is no list."""
        rows = []
        for place, result in self.results.items():
            row = {name: _cell(value) for name, value in self.sweep.settings(place).items()}
            row["failure"], figures = (result, {}) if isinstance(result, str) else ("", result)
            rows.append(row | {f"result.{k}" if k in row else k: v for k, v in _flat(figures)})
        headers = dict.fromkeys(header for row in rows for header in row)
        return {header: [row.get(header, "") for row in rows] for header in headers}

    def summary(self) -> dict[str, Any]:
        """What `design --json` prints for a sweep."""
        cases = [
            {"values": self.sweep.settings(place), "failure" if isinstance(r, str) else "result": r}
            for place, r in self.results.items()
        ]
        return {
            "cases": cases,
            "failed": len(cases) - len(self.summaries),
            "resumed": self.resumed,
            "base": self.sweep.settings(self.sweep.base),
            "sensitivity": [swing._asdict() for swing in self.swings()],
        }


def run_sweep(
    sweep: Sweep,
    prices_of: Callable[[Study, str | None], Prices | None],
    folder: Path,
    runner: Runner,
    progress: Progress = lambda part, doing: None,
) -> Outcomes:
    """Solve the cases that `folder` does not hold yet, and keep each there as it ends."""
    places, keys, tasks = sweep.places(), {}, {}
    refused: dict[Place, str] = {}
    for number, place in enumerate(places, 1):
        progress(0.0, f"Reading case {number:,} of {len(places):,}")
        try:
            task = sweep.task(place, prices_of)
        except InputError as error:
            refused[place] = str(error)
        else:
            keys[place] = fingerprint(task)
            tasks[keys[place]] = task
    if not tasks:
        raise InputError(refused[places[0]])

    ended: dict[str, Summary | str] = {k: found for k in tasks if (found := kept(folder, k))}
    resumed = sum(key in ended for key in keys.values())

    def tell() -> None:
        progress(len(ended) / len(tasks), f"{len(ended):,} of {len(tasks):,} cases")

    tell()
    if waiting := {key: task for key, task in tasks.items() if key not in ended}:
        with closing(runner(waiting)) as finished:
            for key, result in finished:
                if not isinstance(result, str):
                    keep(folder, key, result)
                ended[key] = result
                tell()
    results = {place: ended[keys[place]] if place in keys else refused[place] for place in places}
    return Outcomes(sweep, results, resumed)


def _cell(value: object) -> float | str:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else label(value)


def _flat(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float | str]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif name == "notes":
            yield prefix + name, " ".join(value)
        elif value is not None and not isinstance(value, list):
            yield prefix + name, _cell(value)
