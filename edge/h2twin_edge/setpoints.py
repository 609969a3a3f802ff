"""The set-points that a rig holds, and which of them apply at an instant."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import pairwise

from h2twin.blocks.quota import Setpoint as Setpoint
from h2twin.errors import InputError
from h2twin.v1.edge_pb2 import Setpoints
from h2twin_edge.clock import unstamp


class SetpointBook:
    def __init__(self, needs: Mapping[str, Iterable[str]]) -> None:
        """`needs` names the values that each asset's set-points must have."""
        self._needs = needs
        self._issued_ns: dict[str, int] = {}
        self._setpoints: dict[str, list[Setpoint]] = {asset: [] for asset in needs}

    @property
    def issued_ns(self) -> int | None:
        """The oldest issue time; None until every asset has set-points."""
        complete = len(self._issued_ns) == len(self._needs)
        return min(self._issued_ns.values(), default=None) if complete else None

    def accept(self, asset: str, message: Setpoints) -> bool:
        """Replace the asset's set-points. A faulty or an older message changes nothing.

        Returns whether they were replaced. Another thread may call `at` meanwhile.
        """
        if not message.HasField("issue_time"):
            raise InputError("set-points need an issue time.")
        setpoints = []
        for given in message.setpoints:
            start_ns, expiry_ns = unstamp(given.start_time), unstamp(given.expire_time)
            if not given.HasField("start_time") or expiry_ns <= start_ns:
                raise InputError("a set-point needs a start, and an expiry after it.")
            values = dict(given.values)
            for name in {*self._needs[asset], *values}:
                if not math.isfinite(values.get(name, math.nan)):
                    raise InputError(f"a set-point has no number for {name!r}.")
            setpoints.append(Setpoint(start_ns, expiry_ns, values, given.plan_id))
        if any(later.start_ns < earlier.expiry_ns for earlier, later in pairwise(setpoints)):
            raise InputError("set-points must be in order, without overlap.")
        issued_ns = unstamp(message.issue_time)
        if issued_ns < self._issued_ns.get(asset, issued_ns):
            return False
        self._setpoints[asset], self._issued_ns[asset] = setpoints, issued_ns
        return True

    def at(self, time_ns: int) -> dict[str, Setpoint]:
        """What applies then. An asset for which nothing does is left out."""
        active = {}
        for asset, setpoints in self._setpoints.items():
            index = bisect_right(setpoints, time_ns, key=lambda setpoint: setpoint.start_ns)
            if index and time_ns < setpoints[index - 1].expiry_ns:
                active[asset] = setpoints[index - 1]
        return active
