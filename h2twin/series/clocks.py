"""Time zones: their names, and turning the readings of a wall clock into instants.

Times here are whole seconds since 1970, on the wall clock or in UTC.
"""

import difflib
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from h2twin.series.choices import Ambiguous, fold, quote, words
from h2twin.series.series import Flags, Floats, Ints
from h2twin.series.tables.stamps import DAY_S, HOUR_S

_NAMES = {
    r"utc|gmt|zulu": "UTC",
    r"cet|cest|mez|mesz": "Europe/Brussels",
    r"eet|eest": "Europe/Helsinki",
    r"wet(?: west)?": "Europe/Lisbon",
    r"bst": "Europe/London",
    r"ept": "America/New_York",
    r"cpt": "America/Chicago",
    r"mpt": "America/Denver",
    r"ppt": "America/Los_Angeles",
    r"aest": "Australia/Brisbane",
}
_OFFSET = r"(?:utc|gmt) ?([-+]) ?(\d\d?)(?::?(\d\d))?"
_HALF_HOURS = {19800: "Asia/Kolkata", 34200: "Australia/Darwin"}
_COMMON = (*_NAMES.values(), "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland")


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_named(text: str) -> str:
    """The IANA name for what a user typed: Europe/Berlin, utc, CET/CEST, UTC+1 or +01:00."""
    typed = fold(text).replace("−", "-")
    if offset := re.fullmatch(_OFFSET, typed if typed[:1].isalpha() else "utc" + typed):
        if name := _fixed_zone(_seconds(offset)):
            return name
    elif "/" in typed and typed.replace(" ", "_") in _zones():
        return _zones()[typed.replace(" ", "_")]
    for pattern, name in _NAMES.items():
        if re.fullmatch(rf"({pattern})(/\w+)?", typed):
            return name
    if typed in _zones():
        return _zones()[typed]
    close = [key for key in sorted(_zones()) if key.endswith("/" + typed.replace(" ", "_"))]
    close = close or difflib.get_close_matches(typed, _zones(), n=1)
    example = _zones()[close[0]] if close else "Europe/Berlin or UTC"
    cause = f"There is no time zone {quote(text)}."
    raise Ambiguous(cause, "timezone", f"Give {{}} a name like {example}.")


def _seconds(offset: re.Match[str]) -> int:
    return int(offset[1] + "1") * (int(offset[2]) * HOUR_S + int(offset[3] or 0) * 60)


def _fixed_zone(offset_s: int) -> str | None:
    if offset_s % HOUR_S or not -12 <= offset_s // HOUR_S <= 14:
        return _HALF_HOURS.get(offset_s)
    return f"Etc/GMT{-offset_s // HOUR_S:+}" if offset_s else "UTC"


def zone_stated(text: str) -> str | None:
    """The time zone that a header names."""
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_]+(?:[-+]\d+)?", text):
        if name.lower() in _zones():
            return _zones()[name.lower()]
    if offset := re.search(_OFFSET, fold(text).replace("−", "-")):
        return _fixed_zone(_seconds(offset))
    plain = re.sub(r"(?<=time|date|hour)(?=utc|gmt|cet)|(?<=utc)(?=time|date)", " ", words(text))
    found = [name for pattern, name in _NAMES.items() if re.search(rf"\b({pattern})\b", plain)]
    return found[-1] if found else None


def zone_in_titles(titles: tuple[str, ...]) -> str | None:
    """That of `All times in UTC` or `Time zone: Europe/Berlin`, not of an export's date."""
    lead = r"(?i)\b(?:time ?zone|zeitzone|tz|(?:time|timestamp|hour|date|zeiten)s?(?: are)? in)\b"
    name = r"[^,;\s]+(?: ?[-+] ?\d\S*)?"
    said = (match for title in titles for match in re.findall(rf"{lead}\W*({name})", title))
    return next(filter(None, map(zone_stated, said)), None)


def offsets_at(instants: Ints, zone: str) -> Ints:
    """How far the zone's clocks are ahead of UTC at each instant."""
    if zone == "UTC":
        return np.zeros_like(instants)
    index = pd.DatetimeIndex(instants.astype("M8[s]"), tz="UTC").tz_convert(ZoneInfo(zone))
    return index.tz_localize(None).to_numpy("M8[s]").astype(np.int64) - instants


def zone_fitting(wall: Ints, offset_s: Floats, first_guess: str | None) -> str:
    """The zone that agrees with most of the printed offsets."""
    known = np.flatnonzero(~np.isnan(offset_s))
    known = known[:: max(1, len(known) // 2000)]
    offsets = offset_s[known].astype(np.int64)
    fixed = _fixed_zone(int(np.median(offsets))) or "UTC"
    zones = [first_guess or fixed, fixed, *_COMMON]
    return max(zones, key=lambda z: int((offsets_at(wall[known] - offsets, z) == offsets).sum()))


def passes(wall: Ints, zone: str) -> tuple[Ints, Ints, Flags]:
    """The first and the last instant at which the clock shows each reading, and whether it does."""
    days, index = np.unique(wall // DAY_S, return_inverse=True)
    before, after = (offsets_at((days + shift) * DAY_S, zone)[index] for shift in (-1, 2))
    first, last, exists = wall - before, wall - after, np.ones(len(wall), dtype=bool)
    near = np.flatnonzero(before != after)
    holds_before = offsets_at(first[near], zone) == before[near]
    holds_after = offsets_at(last[near], zone) == after[near]
    exists[near] = holds_before | holds_after
    first[near] = np.where(holds_before | ~holds_after, first[near], last[near])
    last[near] = np.where(holds_after, last[near], first[near])
    return first, last, exists


def second_pass(wall: Ints, twice: Flags, parts: Ints) -> tuple[Flags, bool]:
    """Which of the rows in a repeated hour are its second pass, going by the order of the rows.

    Also whether that order is one of time at all.
    """
    second, orderly = np.zeros(len(wall), dtype=bool), True
    rows = np.flatnonzero(twice)
    nights = parts[rows] * 2**20 + (wall[rows] + DAY_S // 2) // DAY_S
    for night in np.unique(nights):
        group = rows[nights == night]
        around = np.arange(max(0, group[0] - 30), min(len(wall), group[-1] + 30))
        around = around[(parts[around] == parts[group[0]]) & ~twice[around]]
        turns = np.sign(np.diff(wall[around]))
        # A day's hours may run forwards in a file whose days run backwards.
        direction = turns.mean() if len(turns) else 1
        orderly &= bool(abs(direction) > 0.6)
        group = group[::-1] if direction < -0.6 else group
        setbacks = np.flatnonzero(np.diff(wall[group]) < 0)
        if len(setbacks) == 1:
            second[group[setbacks[0] + 1 :]] = True
        else:
            second[group] = pd.Series(wall[group]).groupby(wall[group]).cumcount() % 2 == 1
    return second, orderly
