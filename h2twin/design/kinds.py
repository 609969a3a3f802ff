"""The register of study kinds.

A kind is a package whose `__init__` has `KIND = Kind(...)`, and one line in `KINDS`. For charts
of its own it adds `h2twin/report/studies/<package>.py` with `blocks(result) -> list[Block]`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from importlib import import_module
from typing import Any, Generic, TypeVar

from h2twin.design.result import Design
from h2twin.design.study import PLANT_KIND, Inputs, Job, Study
from h2twin.errors import InputError

KINDS = {
    "depot": "depot",
    "vessel": "vessel",
    "peaker": "peaker",
    "combined-cycle": "combined_cycle",
    "hub": "hub",
    "network": "network",
}
"""The `kind` of a study file, and its package in `h2twin.design`."""

S = TypeVar("S", bound=Study)


@dataclass(frozen=True)
class Kind(Generic[S]):
    study: type[S]
    """The file's tables: a `PricedStudy`, or a plain `Study` if it takes no prices."""
    solve: Callable[[S, Inputs, Job], Design]
    """Opens no file."""
    gather: Callable[[S, Inputs], Inputs] = lambda study, inputs: inputs
    """Adds what the study's other files hold to the inputs, which already have the prices."""


def kind_of(name: object, source: str = "The study") -> Kind[Any]:
    """Of a study file."""
    if not isinstance(name, str) or name not in KINDS:
        close = get_close_matches(str(name).lower(), KINDS, 1)
        cause = "kind is required" if name is None else f"kind {str(name)[:60]!r} is not known"
        hint = f"Did you mean {close[0]!r}?" if close else f"The kinds are {', '.join(KINDS)}."
        raise InputError(f"{source}: {cause}. {hint}")
    return kind_named(name)


def kind_named(name: str) -> Kind[Any]:
    """Of a study that has been read, which may be a plant file."""
    kind: Kind[Any] = import_module(f"h2twin.design.{package_of(name)}").KIND
    return kind


def package_of(name: str) -> str:
    return PLANT_KIND if name == PLANT_KIND else KINDS[name]
