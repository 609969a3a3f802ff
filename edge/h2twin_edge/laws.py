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
    asset, model = rig.cooled or (rig.name, rig.model)
    if model is None:
        raise InputError(f"The rig {rig.name} follows its schedule, and takes no law.")
    if rig.law is not None and not rig.cooled:
        raise InputError(f"The rig {rig.name} holds its inputs: it has no mpc, nmpc or law key.")
    for what, its, ours in (
        ("plant", law.plant, plant),
        ("rig", law.rig, asset),
        ("model", law.model, model),
        ("period in seconds", round(law.period_s, 9), rig.period_ns / SECOND),
    ):
        if its != ours:
            raise InputError(f"The law is for the {what} {its!r}, not {ours!r}.")
    read = set(map(rig.place, rig.sensors))
    if unread := [name for name in law.signals if (asset, name) not in read]:
        raise InputError(f"The law needs {unread[0]}, which {asset} does not read.")
    ranges = Limits(rig).ranges
    for name, (low, high) in law.limits.items():
        if (asset, name) not in ranges or (rig.cooled and name not in rig.held):
            raise InputError(f"The law moves {name}, which is no input of {asset}.")
        least, most = ranges[asset, name]
        if low < least or high > most:
            raise InputError(
                f"The law moves {name} from {low:g} to {high:g}, "
                f"beyond the rig's limits of {least:g} to {most:g}."
            )


def _limit_signals(law: ControlLaw, rig: Rig) -> dict[str, float]:
    lows = [(name, low) for name, (low, _) in law.limits.items()]
    highs = [(name, high) for name, (_, high) in law.limits.items()]
    for interlock in rig.safety.interlock.values():
        asset, name = rig.place(interlock.signal)
        if asset == rig.law_asset:
            lows += [] if interlock.below is None else [(name, interlock.below)]
            highs += [] if interlock.above is None else [(name, interlock.above)]
    tightest_low = {LOW + name: low for name, low in sorted(lows)}
    return tightest_low | {HIGH + name: high for name, high in sorted(highs, reverse=True)}


class LoadedLaw:
    """A `rig.Law` whose memory is its last `Move`. Inputs that it does not move are held."""

    def __init__(self, text: str, plant: str, rig: Rig) -> None:
        """May take seconds. Raises InputError."""
        law = parse_law(text)
        check_law(law, plant, rig)
        self.text, self.checksum = text, law.checksum
        self.needs = [(rig.law_asset, name) for name in law.signals]
        self.setpoints, self.setpoint_limits = law.setpoints, law.setpoint_limits
        self._asset, self._held, self._moved = rig.law_asset, rig.held, tuple(law.limits)
        self._controller, self._limits = law.controller(), _limit_signals(law, rig)

    def __call__(self, inputs: Inputs, last: Move | None) -> tuple[Signals, Move]:
        move = self._controller.step(
            inputs.readings[self._asset],
            self.setpoints | dict(inputs.targets),
            inputs.applied[self._asset],
            last.memory if last else None,
        )
        moved = {name: move.inputs[name] for name in self._moved}
        return {self._asset: {**self._held, **moved}}, move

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
