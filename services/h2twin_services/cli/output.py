"""What commands print: results on standard output, everything else on standard error."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Annotated

import typer

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def tell(message: str) -> None:
    """Progress or a warning."""
    print(message, file=sys.stderr, flush=True)


def print_json(result: Mapping[str, object]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows)
    print("\n".join(f"{label:<{width}}  {value}".rstrip() for label, value in rows), flush=True)
