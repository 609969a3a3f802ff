"""What a user can say about an ambiguous file, and how a name that they type finds its match."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from h2twin.errors import InputError

_ALLOWED = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "labels": ("start", "end"),
    "duplicates": ("first", "last"),
}
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})


class Ambiguous(InputError):
    """A file that an option would make readable. A caller without flags can reword the advice."""

    def __init__(self, cause: str, option: str, advice: str) -> None:
        super().__init__(cause, option, advice)
        self.cause, self.option, self.advice = cause, option, advice

    def __str__(self) -> str:
        return f"{self.cause} {self.advice.replace('{}', flag(self.option))}"


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class Choices:
    """The keywords of `read_prices`. None leaves the matter to the file."""

    zone: str | None = None
    timezone: str | None = None
    column: str | None = None
    auction: str | None = None
    sheet: str | None = None
    unit: str | None = None
    currency: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    labels: str | None = None
    duplicates: str | None = None

    def __post_init__(self) -> None:
        for option, allowed in _ALLOWED.items():
            if (value := getattr(self, option)) is None:
                continue
            value = {".": "point", ",": "comma"}.get(value, value.lower())
            if value not in allowed:
                raise InputError(f"{flag(option)} must be {' or '.join(allowed)}, not {value!r}.")
            object.__setattr__(self, option, value)


def fold(text: str) -> str:
    """Text without case, accents or repeated spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


@lru_cache(maxsize=32768)
def words(header: str) -> str:
    """A header as plain words: `SpotPriceEUR` and `spot_price (eur)` are `spot price eur`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!W[hH]?(?![a-z]))", " ", header)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


def quote(text: str) -> str:
    """A cell as messages show it."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listing(names: Sequence[str], most: int = 20) -> str:
    shown = ", ".join(map(quote, names[:most]))
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that fit best: the name itself, else whole words of one, else any part;
    else the same words with other marks between them."""
    if wanted in names:
        return [wanted]
    part, folded = fold(wanted), {name: fold(name) for name in names}
    escaped = re.escape(part)
    for pattern in (rf"^{escaped}$", rf"(?<![^\W_]){escaped}(?![^\W_])", escaped):
        if found := [name for name in folded if re.search(pattern, folded[name])]:
            return found
    return [name for name in folded if words(wanted) and words(name) == words(wanted)]


def pick(source: str, option: str, wanted: str | None, names: Sequence[str], noun: str) -> str:
    """The one name that `wanted` means, or the only one there is."""
    names = list(dict.fromkeys(names))
    found = names if wanted is None else matching(wanted, names)
    if len(found) == 1:
        return found[0]
    if wanted is None:
        cause = f"{source} has {len(names):,} {noun}s: {listing(names)}."
    elif found:
        cause = f"{quote(wanted)} fits {len(found):,} {noun}s of {source}: {listing(found)}."
    else:
        close = difflib.get_close_matches(wanted, names[:5000], n=1)
        cause = f"{source} has no {noun} {quote(wanted)}. It has {listing(names)}."
        cause += f" Did you mean {quote(close[0])}?" if close else ""
    raise Ambiguous(cause, option, "Choose one with {}.")
