"""What commands print: results on standard output, everything else on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated

import typer

from h2twin_edge import logs

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def tell(message: str) -> None:
    """Progress or a warning."""
    if not logs.take(message):
        print(message, file=sys.stderr, flush=True)


def now_and_then(pause_s: float = 5.0) -> Callable[[str], None]:
    """A `tell` for progress, which stays silent for a while after the start and each message."""
    last = time.monotonic()

    def tell_if_due(message: str) -> None:
        nonlocal last
        if time.monotonic() - last >= pause_s:
            last = time.monotonic()
            tell(f"{message} …")

    return tell_if_due


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    print("\n".join(f"{label:<{width}}  {value}".rstrip() for label, value in rows), flush=True)
