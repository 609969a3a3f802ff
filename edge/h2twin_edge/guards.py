"""The safeguards of the plant file. None of them knows of the law, or of who gives the inputs."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from h2twin.blocks.quota import SECOND
from h2twin_edge.rig import Place, Rig, Signals

_NOTHING: Mapping[str, float] = {}


def value_at(signals: Signals, place: Place) -> float:
    """NaN where there is none."""
    return signals.get(place[0], _NOTHING).get(place[1], math.nan)


def _or(bound: float | None, otherwise: float) -> float:
    return otherwise if bound is None else bound


class SensorCheck:
    """Finds the readings that cannot be trusted."""

    def __init__(self, rig: Rig) -> None:
        self._rules = [
            (
                rig.place(name),
                _or(sensor.low, -math.inf),
                _or(sensor.high, math.inf),
                _or(sensor.stale_after_s, math.inf) * SECOND,
            )
            for name, sensor in rig.safety.sensor.items()
        ]
        needed = [(asset, name) for asset, names in rig.readings.items() for name in names]
        needed += [rig.place(each.signal) for each in rig.safety.interlock.values()]
        self._needed = list(dict.fromkeys([*needed, *(rule[0] for rule in self._rules)]))
        self._unchanged: dict[Place, tuple[float, int]] = {}

    def faults(self, readings: Signals, elapsed_ns: int) -> dict[Place, str]:
        """The wording of a fault stays the same while it lasts, so that it is reported once."""
        faults = missing(readings, self._needed)
        for place, low, high, stale_ns in self._rules:
            if place in faults:
                continue
            value = value_at(readings, place)
            before, for_ns = self._unchanged.get(place, (math.nan, 0))
            for_ns = for_ns + elapsed_ns if value == before else 0
            self._unchanged[place] = value, for_ns
            if not low <= value <= high:
                faults[place] = f"{'.'.join(place)} is out of its range, {low:g} to {high:g}"
            elif for_ns >= stale_ns:
                faults[place] = f"{'.'.join(place)} is stale"
        return faults


def missing(readings: Signals, places: Iterable[Place]) -> dict[Place, str]:
    return {
        place: f"no reading of {'.'.join(place)}"
        for place in places
        if not math.isfinite(value_at(readings, place))
    }


class Breach(NamedTuple):
    cause: str
    is_due: bool
    """It has lasted for the interlock's delay."""


class Interlocks:
    def __init__(self, rig: Rig) -> None:
        self._rules = [
            (
                name,
                rig.place(each.signal),
                _or(each.below, -math.inf),
                _or(each.above, math.inf),
                round(each.delay_s * SECOND),
            )
            for name, each in rig.safety.interlock.items()
        ]
        self._beyond_ns: dict[str, int] = {}

    def breaches(
        self, readings: Signals, faults: Mapping[Place, str], elapsed_ns: int
    ) -> dict[str, Breach]:
        """Each interlock that is not known to be at rest.

        A faulty reading can trip one, but neither clears it nor resets its delay.
        """
        breaches = {}
        for name, place, below, above, delay_ns in self._rules:
            value = value_at(readings, place)
            if value > above or value < below:
                lasted_ns = self._beyond_ns.get(name, -elapsed_ns) + elapsed_ns
                self._beyond_ns[name] = lasted_ns
                side = f"above {above:g}" if value > above else f"below {below:g}"
                cause = f"{'.'.join(place)} is {value:g}, {side}"
                breaches[name] = Breach(cause, lasted_ns >= delay_ns)
            elif place in faults:
                if name in self._beyond_ns:
                    self._beyond_ns[name] += elapsed_ns
                breaches[name] = Breach(faults[place], False)
            else:
                self._beyond_ns.pop(name, None)
        return breaches


class Limits:
    """The last stage before the device."""

    def __init__(self, rig: Rig) -> None:
        self.ranges = {
            (asset, name): rig.ranges.get((asset, name), (-math.inf, math.inf))
            for asset, names in rig.safe_state.items()
            for name in names
        }
        """Of each input: the equipment's own, narrowed by the plant file."""
        self._steps = dict.fromkeys(self.ranges, math.inf)
        for name, limit in rig.safety.limit.items():
            low, high = self.ranges[place := rig.place(name)]
            self.ranges[place] = max(low, _or(limit.low, low)), min(high, _or(limit.high, high))
            self._steps[place] = _or(limit.rate_per_s, math.inf) * rig.period_ns / SECOND

    def apply(self, wanted: Signals, applied: Signals) -> tuple[Signals, bool]:
        """The commands, and whether a limit changed them. Where rate and range disagree, the
        range wins. Raises ValueError unless there is a number for each input."""
        commands = {asset: dict(values) for asset, values in wanted.items()}
        is_limited = False
        for place, (low, high) in self.ranges.items():
            value, step = float(value_at(wanted, place)), self._steps[place]
            if not math.isfinite(value):
                raise ValueError(f"no number for {'.'.join(place)}")
            if step == math.inf and low <= value <= high:
                commands[place[0]][place[1]] = value
                continue
            before = value_at(applied, place)
            allowed = min(max(min(max(value, before - step), before + step), low), high)
            commands[place[0]][place[1]] = allowed
            is_limited |= not math.isclose(allowed, value, rel_tol=1e-9, abs_tol=1e-12)
        return commands, is_limited
