"""Which columns of a table tell the time. Headers are matched as plain words."""

import re
from dataclasses import dataclass
from typing import Any

from h2twin.series.choices import words
from h2twin.series.clocks import zone_stated
from h2twin.series.tables import stamps
from h2twin.series.tables.table import Column, Table

ENDING = (
    r"\b(end|ends|ending|ended|ende|he|to|until|till?|bis|fin|hasta|tot|eind\w*|slutt?)\b"
    r"|end(time|date|zeit)|(hour|period|interval)end"
)
BEGINNING = r"\b(start\w*|begin\w*|hb|from|von|anfang|debut|desde|inicio|van|fra)\b"
_TIME = r"time|date|datum|zeit|fecha|\b(ts|dt|t|utc|mtu|day|tag|dat[oa]|tid|start|end|epoch|unix)\b"
_ASIDE = r"creat|updat|publi|modif|issued|export|retriev|download|correction|last ?changed|auction"
_HOUR = r"hour|stunde|\b(he|hb|hr|h|hora|heure|ora|uur|timme|tunti|godzina|uhrzeit|time|zeit)\b"
_PERIOD = r"period|interval|quarter|viertelstunde|\b(sp|mtu|slot|isp|ptu|qh|position)\b"
_RATE = r"\b(per|pro|nm3|m3|l|[km]wh) (h|hr|hour|stunde|d|day|tag|period|interval)\b|\bkg\b"
"""A unit like kg/h names an hour or a day, but its column tells no time."""
PERIOD_LABEL = r"(?:he?|hour|q)? ?(\d{1,3})(?:\.0)? ?[abx*]?"
_CALENDAR = ("year|jahr|ano|annee|yyyy", "month|monat|mes|mois|mm", "day|tag|dia|jour|dd")


@dataclass(frozen=True)
class TimeColumns:
    """Either `stamp` or `calendar` gives the date; the time of day may stand in any of three."""

    stamp: Column | None
    calendar: tuple[Column, ...]
    clock: Column | None
    period: Column | None
    """Hours or shorter periods, numbered through the day."""
    within: Column | None
    """The minute, or the number of the interval, within the hour."""
    end: Column | None
    repeated: Column | None
    """Flags the second pass of the hour that an autumn night has twice."""
    offset: Column | None
    """Names each row's time zone, like EDT."""
    all: tuple[Column, ...]
    """Every column that is about time, used or not."""

    def among(self, new: dict[Column, Column]) -> "TimeColumns":
        """The same roles in a table whose columns have been replaced."""
        roles: dict[str, Any] = {
            role: tuple(new[c] for c in old) if isinstance(old, tuple) else new.get(old)
            for role, old in vars(self).items()
        }
        return TimeColumns(**roles)

    @property
    def lead(self) -> Column:
        return self.stamp or self.calendar[0]

    @property
    def header(self) -> str:
        """The headers that may say which clock and which end of the interval is meant."""
        return " ".join(c.header for c in (self.stamp, self.clock, self.period) if c)


def counts_hours(period: Column) -> bool:
    name = words(period.name)
    return bool(re.search(_HOUR, name)) and not re.search(f"{_PERIOD}|half", name)


def find_time_columns(table: Table, known: str | None = None) -> TimeColumns | None:
    """None if the table has no dates. `known` is the pattern of a layout's time column."""
    kinds = {column: _kind(column) for column in table.columns}
    dates = [column for column, kind in kinds.items() if kind in ("date", "instant")]
    clocks = [column for column, kind in kinds.items() if kind == "clock"]
    calendar = tuple(filter(None, map(table.find, _CALENDAR)))
    named = table.find(known) if known else None
    stamp = named or min(dates, key=lambda column: _rank(column, kinds[column]), default=None)
    if stamp is None and len(calendar) < 3:
        return None
    numbered = [column for column, kind in kinds.items() if kind == "numbered"]
    clock = period = within = None
    if stamp is None or kinds[stamp] != "instant":
        clock = min(clocks, key=lambda column: _says(ENDING, column), default=None)
        period = None if clock else max(numbered, key=counts_hours, default=None)
        if clock or (period and counts_hours(period)):
            finer = [c for c in numbered if c is not period and not counts_hours(c)]
            finer = [c for c in finer if len(c.texts) <= 13]
            within = table.find("minutes?|min") or next(iter(finer), None)
    start = clock or stamp
    others = clocks if clock else [c for c in dates if kinds[c] == "instant"] + clocks
    end = _end_of(start, others) if start and not period else None
    repeated = table.find("repeat(ed)? ?hour( ?flag)?|dst ?flag")
    offset = table.find("(time ?zone|tz|zeitzone)( von| from| start)?")
    extras = (within, repeated, offset, stamp, table.find("week|weekday|day of (week|year)"))
    every = (*dates, *clocks, *numbered, *calendar, *filter(None, extras))
    calendar = () if stamp else calendar
    return TimeColumns(stamp, calendar, clock, period, within, end, repeated, offset, every)


def _end_of(start: Column, others: list[Column]) -> Column | None:
    """The column of ends that is in the same clock as the starts."""
    if _says(ENDING, start):
        return None
    ends = [column for column in others if _says(ENDING, column) and not _says(_ASIDE, column)]
    zone = zone_stated(start.header)
    alike = [column for column in ends if zone_stated(column.header) == zone]
    if not alike and len(others) == 2:  # `Start (CET)` and plain `End`
        alike = [column for column in ends if zone_stated(column.header) is None]
    return next(iter(alike), None)


def _says(pattern: str, column: Column) -> bool:
    return re.search(pattern, words(column.name)) is not None


def _kind(column: Column) -> str:
    """`instant`, `date` (always midnight), `clock`, `numbered` or nothing."""
    sample = column.sample()
    # A short table may have more lines of footer than distinct dates.
    sample = [text for text in sample if text[:1].isdigit() or stamps.kind(text)]
    if not sample:
        return ""

    def mostly(fits: list[bool]) -> bool:
        return sum(fits) >= len(fits) / 2

    def like(pattern: str) -> bool:
        return mostly([re.fullmatch(pattern, text, re.IGNORECASE) is not None for text in sample])

    if mostly([stamps.kind(text) == "date" for text in sample]):
        return (
            "instant" if any(map(stamps.has_time_of_day, [*sample, *column.texts[:3]])) else "date"
        )
    if mostly([stamps.kind(text) == "clock" for text in sample]):
        return "clock"
    if _says(_RATE, column):
        return ""
    unnamed = column.name == "column 1"
    if _says(_TIME, column) or unnamed:
        if like(r"(19|20)\d{6}" if unnamed else r"(19|20)\d{6}|[2-7]\d{4}"):
            return "date"
        if like(r"\d{9,10}(\.\d+)?|\d{12,14}|[2-7]\d{4}([.,]\d+)?"):
            return "instant"
    if _says(r"price|preis|precio|prix|eur|usd|[km]wh?\b", column):
        return ""
    if _says(_HOUR, column) and like(r"\d\d?\.[0-5]\d"):
        return "clock"
    return "numbered" if _says(f"{_HOUR}|{_PERIOD}", column) and like(PERIOD_LABEL) else ""


def _rank(column: Column, kind: str) -> tuple[bool, ...]:
    """The best time column is about delivery, has a time of day, names starts and is in UTC."""
    has_offset = any(re.search(r":\d\d ?(Z|[-+]\d\d:?\d\d)$", text) for text in column.sample(2))
    zone = zone_stated(column.header)
    is_aside = _says(_ASIDE, column) or (kind == "instant" and len(column.texts) == 1)
    return (
        is_aside,
        kind != "instant",
        _says(ENDING, column),
        not (has_offset or zone == "UTC"),
        zone is None,
    )
