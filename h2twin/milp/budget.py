"""How long a search may take, and where it reports. This loads no solver."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Budget:
    """When to stop: at `deadline` on the monotonic clock, or once `cancel` is set."""

    deadline: float = math.inf
    cancel: threading.Event | None = None

    @property
    def left_s(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def share(self, part: float) -> Self:
        """This part of the time that is left."""
        return replace(self, deadline=time.monotonic() + part * self.left_s)

    @property
    def cancelled(self) -> bool:
        return self.cancel is not None and self.cancel.is_set()
