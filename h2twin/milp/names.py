"""A name of its own for each variable and row of a model."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator

from h2twin.milp.model import Indices

Member = tuple[str, int]
"""The name of a family, and a step."""

LONGEST_PART = 40
"""Of a scope, and of a name within it. CBC reads no LP file with a name above 100 characters."""
_READ_AS_NUMBER = re.compile(r"[\d.]|inf|nan|$", re.IGNORECASE)


def members(families: Iterable[tuple[str, Indices]]) -> Iterator[Member]:
    """A second member of the same name and step gets `~2`, and so on."""
    uses = Counter[Member]()
    for name, steps in families:
        for step in steps.tolist():
            uses[name, step] += 1
            yield (name if uses[name, step] == 1 else f"{name}~{uses[name, step]}"), step


def portable_scopes(scopes: Iterable[str]) -> dict[str, str]:
    """For each, a different name that MPS and LP readers accept. One that is such a name already
    keeps it, and others that come out the same get `~2`, and so on."""
    uses, found = Counter[str](), {}
    for scope in sorted(dict.fromkeys(scopes), key=lambda scope: _leading(scope) != scope):
        uses[name := _leading(scope)] += 1
        found[scope] = name if uses[name] == 1 else f"{name}~{uses[name]}"
    return found


def portable_names(families: Iterable[tuple[str, Indices]], scopes: dict[str, str]) -> list[str]:
    """Like `el1.on(12)`."""

    def portable(family: str) -> str:
        scope, _, name = family.rpartition(".")
        return f"{scopes[scope]}.{_ascii(name)}" if scope else _leading(name)

    return [f"{name}({step})" for name, step in members((portable(f), at) for f, at in families)]


def _leading(text: str) -> str:
    name = _ascii(text)
    return f"_{name}" if _READ_AS_NUMBER.match(name) else name


def _ascii(text: str) -> str:
    """Accents are dropped, and other letters are spelled by their code points."""
    plain = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spelled = "".join(f"u{ord(c):04x}" if c.isalnum() and not c.isascii() else c for c in plain)
    return re.sub(r"[^A-Za-z0-9_.]", "_", spelled)[:LONGEST_PART]
