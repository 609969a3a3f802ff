"""Users' names in line protocol and InfluxQL.

Line protocol cannot say a line break or a final backslash, and its versions disagree on other
backslashes. So those are percent-encoded, and all else is stored as the user wrote it.
"""

import re
from functools import lru_cache
from urllib.parse import quote, unquote

_UNSAYABLE = re.compile(r"[\\\x00-\x1f\x7f]|%(?=[0-9A-Fa-f]{2})")
_EMPTY = "%FF"
"""A tag cannot be empty. No text encodes to this, because it is not UTF-8."""
_NOT_FOR_SIGNALS = re.compile(r"[@_]|(?:time|plant|asset|boot|tie)\Z", re.IGNORECASE)
"""Our own fields, InfluxDB's, and the tags."""


def encoded(text: str) -> str:
    return _UNSAYABLE.sub(lambda found: quote(found[0], safe=""), text)


def decoded(text: str) -> str:
    return unquote(text)


def stored(name: str) -> str:
    return encoded(name) or _EMPTY


def stored_signal(name: str) -> str:
    plain = stored(name).replace('"', "%22")  # a parser may take it for the start of a string
    return f"%{ord(plain[0]):02X}{plain[1:]}" if _NOT_FOR_SIGNALS.match(plain) else plain


@lru_cache(2**14)
def original(name: str) -> str:
    return "" if name == _EMPTY else decoded(name)


def _in_line(name: str) -> str:
    return re.sub("([ ,=])", r"\\\1", name)


def tags(**names: str) -> str:
    return "".join(f",{key}={_in_line(stored(name))}" for key, name in sorted(names.items()))


def signal_tag(name: str) -> str:
    """Spelt like the field, so that a dashboard can use the one to choose the other."""
    return f",signal={field_key(name)}"


@lru_cache(2**14)
def field_key(name: str) -> str:
    return _in_line(stored_signal(name))


def string_field(text: str) -> str:
    return '"' + encoded(text).replace('"', '\\"') + '"'


def where(**names: str) -> str:
    literals = {key: stored(name).replace("'", "\\'") for key, name in names.items()}
    return " AND ".join(f"\"{key}\" = '{literal}'" for key, literal in literals.items())


def identifier(name: str) -> str:
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
