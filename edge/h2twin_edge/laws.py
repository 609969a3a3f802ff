"""Control laws that arrive as data: checked, built, and kept with their predecessor."""

from collections.abc import Mapping
from typing import Any

from h2twin.control.law import ControlLaw, Move, parse_law
from h2twin.errors import InputError
from h2twin_edge.clock import SECOND
from h2twin_edge.guards import Limits
from h2twin_edge.rig import Inputs, Rig, Signals

SETPOINT, LAW = "setpoint_", "law_"
"""Before a name in telemetry: a set-point in force, and what the law tells of itself."""
LOW, HIGH = "limit_low_", "limit_high_"
"""Likewise: the range of an input that the law moves, or the tightest interlock on a reading."""


def check_law(law: ControlLaw, plant: str, rig: Rig) -> None:
    """Raises InputError unless it was made for this very rig, and keeps within its limits."""
    if rig.model is None:
        raise InputError(f"The rig {rig.name} follows its schedule, and takes no law.")
    if rig.law is not None:
        raise InputError(f"The rig {rig.name} holds its inputs: it has no mpc, nmpc or law key.")
    for what, its, ours in (
        ("plant", law.plant, plant),
        ("rig", law.rig, rig.name),
        ("model", law.model, rig.model),
        ("period in seconds", round(law.period_s, 9), rig.period_ns / SECOND),
    ):
        if its != ours:
            raise InputError(f"The law is for the {what} {its!r}, not {ours!r}.")
    if unread := [name for name in law.signals if name not in rig.sensors]:
        raise InputError(f"The law needs {unread[0]}, which {rig.name} does not read.")
    ranges = Limits(rig).ranges
    for name, (low, high) in law.limits.items():
        if (rig.name, name) not in ranges:
            raise InputError(f"The law moves {name}, which is no input of {rig.name}.")
        least, most = ranges[rig.name, name]
        if low < least or high > most:
            raise InputError(
                f"The law moves {name} from {low:g} to {high:g}, "
                f"beyond the rig's limits of {least:g} to {most:g}."
            )


def _limit_signals(law: ControlLaw, rig: Rig) -> dict[str, float]:
    lows = [(name, low) for name, (low, _) in law.limits.items()]
    highs = [(name, high) for name, (_, high) in law.limits.items()]
    lows += [(i.signal, i.below) for i in rig.safety.interlock.values() if i.below is not None]
    highs += [(i.signal, i.above) for i in rig.safety.interlock.values() if i.above is not None]
    tightest_low = {LOW + name: low for name, low in sorted(lows)}
    return tightest_low | {HIGH + name: high for name, high in sorted(highs, reverse=True)}


class LoadedLaw:
    """A `rig.Law` whose memory is its last `Move`. Inputs that it does not move are held."""

    def __init__(self, text: str, plant: str, rig: Rig) -> None:
        """May take seconds. Raises InputError."""
        law = parse_law(text)
        check_law(law, plant, rig)
        self.text, self.checksum = text, law.checksum
        self.needs = [(rig.name, name) for name in law.signals]
        self.setpoints, self.setpoint_limits = law.setpoints, law.setpoint_limits
        self._rig, self._held, self._moved = rig.name, rig.held, tuple(law.limits)
        self._controller, self._limits = law.controller(), _limit_signals(law, rig)

    def __call__(self, inputs: Inputs, last: Move | None) -> tuple[Signals, Move]:
        move = self._controller.step(
            inputs.readings[self._rig],
            self.setpoints | dict(inputs.targets),
            inputs.applied[self._rig],
            last.memory if last else None,
        )
        moved = {name: move.inputs[name] for name in self._moved}
        return {self._rig: {**self._held, **moved}}, move

    def allows(self, name: str, value: float) -> bool:
        limits = self.setpoint_limits.get(name)
        return limits is not None and limits[0] <= value <= limits[1]

    def signals(self, targets: Mapping[str, float], move: Any) -> dict[str, float]:
        """For telemetry. `move` is None if the law did not run."""
        signals = {SETPOINT + name: value for name, value in {**self.setpoints, **targets}.items()}
        if move is not None:
            signals |= {LAW + name: float(value) for name, value in move.diagnostics.items()}
            signals[f"{LAW}fallback"] = float(move.is_fallback)
        return signals | self._limits
