"""Calendar rules: a value that holds on certain days, hours, months or dates."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from h2twin.schema.table import Number, Table
from h2twin.series.series import Flags, Ints

_NAMES = {
    "days": "monday tuesday wednesday thursday friday saturday sunday",
    "months": "january february march april may june july august september october november "
    "december",
}
_EXAMPLES = {"days": '"mon-fri" or "sat,sun"', "months": '"oct-apr" or "jan,jul"'}
_DASH = re.compile(r"[-–—]")
_HOUR = re.compile(r"(\d{1,2})(?::([0-5]\d))?")
_DAY_MINUTES = 24 * 60


class LocalClock:
    """The local times at which some steps begin, as arrays."""

    def __init__(self, times: Sequence[datetime]) -> None:
        self.times = times

    @cached_property
    def positions(self) -> dict[str, Ints]:
        """Under the keys of a rule: the weekday and the month from 0, and the minute of the day."""
        rows = [
            (each.weekday(), each.month - 1, 60 * each.hour + each.minute) for each in self.times
        ]
        return dict(zip(("days", "months", "hours"), np.array(rows).T, strict=True))

    @cached_property
    def _on_the_wall(self) -> np.ndarray:
        return np.array([each.replace(tzinfo=None) for each in self.times], "M8[s]")

    def is_before(self, moment: datetime) -> Flags:
        """A moment without an offset is read off the local clock."""
        if moment.tzinfo:
            return np.array([each.timestamp() for each in self.times]) < moment.timestamp()
        return np.asarray(self._on_the_wall < np.datetime64(moment, "s"))


class Rule(Table):
    """All that it names must hold, in local time and at the start of a step. Ranges may wrap."""

    days: str | None = None
    """Like `"mon-fri"`, `"sun"` or `"mon,wed-fri"`."""
    hours: str | None = None
    """Like `"7-23"`, `"22-6"` or `"6:30-9,17-20"`. The end is exclusive."""
    months: str | None = None
    """Like `"oct-apr"` or `"jan,jul"`."""
    since: datetime | None = Field(None, alias="from")
    """A date or a time, like `2024-05-10T06:00:00`."""
    to: datetime | None = None
    """Likewise, and exclusive."""
    value: Number
    """What the key is then."""

    @field_validator("days", "hours", "months", mode="before")
    @classmethod
    def _are_ranges(cls, text: object, info: ValidationInfo) -> object:
        if text is not None:
            _members(str(info.field_name), text if isinstance(text, str) else f"[{text}]")
        return text

    @field_validator("since", "to", mode="before")
    @classmethod
    def _is_a_moment(cls, moment: object) -> datetime | None:
        if moment is None or isinstance(moment, datetime):
            return moment
        if isinstance(moment, date):
            return datetime.combine(moment, time())
        try:
            return datetime.fromisoformat(moment.strip() if isinstance(moment, str) else "")
        except ValueError:
            raise ValueError(
                f"write a date like 2024-05-10 or 2024-05-10T06:00:00, not {str(moment)[:40]!r}"
            ) from None

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        since, to = self.since, self.to
        if since and to and (since.tzinfo is None) == (to.tzinfo is None) and to <= since:
            raise ValueError("to must come after from; it is exclusive")
        return self

    def applies(self, clock: LocalClock) -> Flags:
        holds = np.ones(len(clock.times), bool)
        for key in ("days", "hours", "months"):
            if (text := getattr(self, key)) is not None:
                holds &= _members(key, text)[clock.positions[key]]
        if self.since:
            holds &= ~clock.is_before(self.since)
        return holds & clock.is_before(self.to) if self.to else holds


def _members(key: str, text: str) -> Flags:
    """For each weekday, month or minute of the day: whether the text names it."""
    names = _NAMES.get(key, "").split()
    size = len(names) or _DAY_MINUTES
    members = np.zeros(size, bool)
    for part in text.lower().split(","):
        ends = [end.strip() for end in _DASH.split(part)]
        first, end = _named_span(key, names, ends) if names else _minute_span(ends)
        members[(first + np.arange((end - first) % size or size)) % size] = True
    return members


def _named_span(key: str, names: list[str], ends: list[str]) -> tuple[int, int]:
    found = [[at for at, name in enumerate(names) if name.startswith(end)] for end in ends]
    if len(ends) > 2 or any(len(each) != 1 for each in found):
        raise ValueError(f"write {key} like {_EXAMPLES[key]}, not {'-'.join(ends)[:40]!r}")
    return found[0][0], found[-1][0] + 1


def _minute_span(ends: list[str]) -> tuple[int, int]:
    matches = [_HOUR.fullmatch(end) for end in ends]
    minutes = [60 * int(each[1]) + int(each[2] or 0) for each in matches if each]
    if len(ends) != 2 or len(minutes) != 2 or max(minutes) > _DAY_MINUTES:
        raise ValueError(f'write hours like "7-23" or "22:30-6", not {"-".join(ends)[:40]!r}')
    return minutes[0], minutes[1]
