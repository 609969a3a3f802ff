"""The cases of a sweep, each a whole study with its inputs."""

import copy
import json
import math
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self

from h2twin.design.designer import gather
from h2twin.design.study import DEFAULT_DAYS, Inputs, Study
from h2twin.errors import InputError
from h2twin.series.series import Prices

MOST_CASES = 10_000
SCENARIO = "scenario"
Place = tuple[int, ...]
"""A case, as the index of its value on each axis."""


@dataclass(frozen=True)
class Axis:
    """What is varied."""

    name: str
    values: tuple[Any, ...]
    key: tuple[str, ...] = ()
    """Its way through the study file. Empty: the values are price scenarios."""

    def __post_init__(self) -> None:
        if not self.values:
            raise InputError(f"{self.name} has no values.")
        for number, value in enumerate(self.values):
            if value in self.values[:number]:
                raise InputError(f"{self.name} has the value {label(value)} twice.")

    @classmethod
    def parse(cls, text: str) -> Self:
        """KEY=VALUE,VALUE, both as in the study file. Plain words need no quotes."""
        name, _, listed = (part.strip() for part in text.partition("="))
        try:
            table, key = tomllib.loads(f"{name} = 0"), []
        except tomllib.TOMLDecodeError:
            table = {}
        if not table or not listed:
            raise InputError(f"{text!r} is not KEY=VALUES, like economics.discount_rate=0.05,0.07.")
        while isinstance(table, dict):
            ((part, table),) = table.items()
            key.append(part)
        values = _value(f"[{listed}]")
        if not isinstance(values, list):
            values = [_value(word.strip()) for word in listed.split(",")]
        try:
            json.dumps(values, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(f"{name}: numbers must be finite, and dates in quotes.") from None
        return cls(name, tuple(values), tuple(key))


class Task(NamedTuple):
    """All that decides a result."""

    study: Study
    inputs: Inputs
    days: int | None
    time_limit_s: float | None


@dataclass(frozen=True)
class Sweep:
    study: Study
    axes: Sequence[Axis]
    folder: Path = Path()
    """The study file's, for values that are paths."""
    one_at_a_time: bool = False
    """Only the cases that differ from the base in one key, in each scenario. Else all."""
    days: int | None = DEFAULT_DAYS
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        for axis in self.axes:
            if [each.key for each in self.axes].count(axis.key) > 1:
                raise InputError(f"{axis.name} is varied twice. Give all its values at once.")

    @property
    def base(self) -> Place:
        """The first scenario, and the study's own values; where one is not listed, the middle."""
        content = self.study.content()

        def index(axis: Axis) -> int:
            own = _at(content, axis.key)
            return axis.values.index(own) if own in axis.values else (len(axis.values) - 1) // 2

        return tuple(index(axis) if axis.key else 0 for axis in self.axes)

    def line(self, axis: int, through: Place) -> list[Place]:
        """The cases in which only that axis moves."""
        count = len(self.axes[axis].values)
        return [(*through[:axis], index, *through[axis + 1 :]) for index in range(count)]

    def centres(self) -> list[Place]:
        """The base in each scenario."""
        lines = (self.line(n, self.base) for n, axis in enumerate(self.axes) if not axis.key)
        return next(lines, [self.base])

    def places(self) -> list[Place]:
        counts = [len(axis.values) for axis in self.axes]
        if self.one_at_a_time:
            lines = (self.line(n, centre) for n in range(len(counts)) for centre in self.centres())
            return sorted({place for line in lines for place in line})
        if math.prod(counts) > MOST_CASES:
            raise InputError(
                f"That makes {math.prod(counts):,} cases, and {MOST_CASES:,} is the most. "
                "Give fewer values, or vary one key at a time."
            )
        return list(product(*map(range, counts)))

    def settings(self, place: Place) -> dict[str, Any]:
        return {axis.name: axis.values[n] for axis, n in zip(self.axes, place, strict=True)}

    def task(self, place: Place, prices_of: Callable[[Study, str | None], Prices | None]) -> Task:
        """Reads the case's files. `prices_of` gets its study and its scenario, if any."""
        # Without the defaults, so that it is as if the value had been typed into the file.
        content, scenario = self.study.stated(), None
        for axis, index in zip(self.axes, place, strict=True):
            if axis.key:
                _put(content, self.study.content(), axis, copy.deepcopy(axis.values[index]))
            else:
                scenario = axis.values[index]
        study = self.study.restated(content, self.folder.absolute())
        if study.kind != self.study.kind:
            raise InputError("The kind of a study cannot be varied.")
        return Task(study, gather(study, prices_of(study, scenario)), self.days, self.time_limit_s)


def label(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _at(content: Any, key: Sequence[str]) -> Any:
    """None if there is no such key. A number is an item of a list, from 1."""
    for part in key:
        if isinstance(content, list):
            content = {str(number): item for number, item in enumerate(content, 1)}
        content = content.get(part) if isinstance(content, dict) else None
    return content


def _put(content: Any, with_defaults: object, axis: Axis, value: object) -> None:
    for depth, part in enumerate(axis.key, 1):
        step: str | int = part
        if isinstance(content, list) and _at(content, [part]) is not None:
            step = int(part) - 1
        elif not isinstance(content, dict):
            above = ".".join(axis.key[: depth - 1])
            hint = f" Its items are 1 to {len(content)}." if isinstance(content, list) else ""
            raise InputError(f"{axis.name}: {above} has no {part!r}.{hint}")
        elif part not in content:
            default = _at(with_defaults, axis.key[:depth])
            content[part] = default if isinstance(default, list) else {}
        if depth == len(axis.key):
            content[step] = value
        content = content[step]
