"""How far a solve may go before it is refused."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from h2twin.errors import Cancelled, H2TwinError, OutOfTime

_ADVICE = "Raise the limit, or shorten the horizon, drop constraints or narrow the parameters."


class TooManyRegions(H2TwinError):
    """The law would have more regions than were allowed."""


@dataclass(frozen=True)
class Budget:
    max_regions: int
    time_limit_s: float
    cancel: threading.Event | None
    progress: Callable[[str], None]
    started_s: float = field(default_factory=time.monotonic)

    def check(self, regions: int) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("The solve was cancelled.")
        if regions > self.max_regions:
            raise TooManyRegions(
                f"The law has more than {self.max_regions:,} regions, so none was made. {_ADVICE}"
            )
        if time.monotonic() - self.started_s > self.time_limit_s:
            raise OutOfTime(
                f"The law was not complete after {self.time_limit_s:g} s and {regions:,} regions, "
                f"so none was made. {_ADVICE}"
            )
