"""What synthesis gives, for any kind of controller."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from h2twin.control.law import ControlLaw


@dataclass(frozen=True)
class Synthesis:
    law: ControlLaw | None
    """None if it failed validation. Such a law is never written or sent."""
    failures: tuple[str, ...]
    """Each check of the validation that it failed, as a sentence."""
    figures: Mapping[str, Any]
    """As `synthesize --json` prints them; at least `regions` and `validation`."""
    files: Mapping[str, str]
    """Text by file name: report.html, tables and C sources, but not the law itself."""
