"""What a gas turbine can make at each ambient temperature: exact operating points, and the planes
that enclose them.

Points lie on a grid of vane angles and water flows. At each, the fuel runs from where one limit
binds to where another does, and so does the duct burner's. The edges of the region, where optima
lie, are therefore sampled exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from h2twin.assets.chp.train import Settings, excess, setting_ranges, train
from h2twin.series.series import Flags, Floats

if TYPE_CHECKING:
    from h2twin.assets.gas_turbine import CycleTurbine

GRID = (17, 5, 5, 2)
"""Points along each setting. Every other one of them makes a coarser grid with the same ends."""
FUEL_MW = 50.0
"""About the heat of 1 kg/s of fuel. With it, all four flows are of like size."""
_SECANT_STEPS, _STEPS_AT_ONCE = 6, 168


def flows(unit: CycleTurbine, ambient_c: Floats, settings: Floats) -> tuple[Floats, Floats]:
    """Power, steam, fuel × `FUEL_MW` and cooling; and the excess over each limit. In all three
    arrays the last axis runs over these."""
    state = train(unit, ambient_c, Settings(*np.moveaxis(settings, -1, 0)))
    made = (state.power_mw, state.steam_kg_per_s, state.fuel_kg_per_s * FUEL_MW, state.cooling_mw)
    limits = excess(unit, ambient_c, state).values()
    return np.stack(made, -1), np.stack(np.broadcast_arrays(*limits), -1)


def bounds(unit: CycleTurbine, ambient_c: Floats) -> tuple[Floats, Floats]:
    """Of the settings, at each temperature. In cold weather the cooler is shut."""
    low, high = (np.tile(end, (len(ambient_c), 1)) for end in np.transpose(setting_ranges(unit)))
    if cooler := unit.inlet_cooler:
        high[:, 1] *= ambient_c > max(cooler.min_air_c, cooler.values.water_temperature_c)
    return low, high


@dataclass(frozen=True, eq=False)
class Region:
    """The axes are the step, the point, and the setting or flow."""

    settings: Floats
    flows: Floats
    is_coarse: Flags
    """For each point."""
    is_possible: Flags
    """For each step: whether any point keeps the limits."""

    def reach(self, direction: Floats) -> Floats:
        """How far the flows go along each step's direction.

        Between the points they go a little further. Halving a grid's spacing at least halves that
        error, so what the last halving gained is added.
        """
        along = (self.flows @ direction[..., None])[..., 0]
        return np.asarray(2 * along.max(axis=1) - along[:, self.is_coarse].max(axis=1))

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        axes = np.eye(4)[:, None, :]
        low = np.transpose([-self.reach(-axis) for axis in axes])
        return np.maximum(low, 0.0), np.transpose([self.reach(axis) for axis in axes])


def full_load(unit: CycleTurbine, ambient_c: Floats, chiller_cop: float) -> Floats:
    """Each step's flows at the most net power; none where the unit cannot run."""
    # The small weight on steam picks full duct firing, which costs no power.
    direction, found = np.array([1.0, 1e-3, 0.0, -1 / chiller_cop]), []
    for first in range(0, len(ambient_c), _STEPS_AT_ONCE):
        part = region(unit, ambient_c[first : first + _STEPS_AT_ONCE])
        best = part.flows[np.arange(len(part.flows)), (part.flows @ direction).argmax(axis=1)]
        found.append(best * part.is_possible[:, None])
    return np.concatenate(found)


def region(unit: CycleTurbine, ambient_c: Floats, part: int = 0, parts: int = 1) -> Region:
    """For one of several equal parts of the vanes' range."""
    low, high = bounds(unit, ambient_c)
    span = (high[:, 0] - low[:, 0]) / parts
    low[:, 0], high[:, 0] = low[:, 0] + part * span, low[:, 0] + (part + 1) * span
    grid = (max(4, (GRID[0] - 1) // parts) + 1, *GRID[1:])
    ambient, settings = ambient_c[:, None], low[:, None, :].copy()
    is_coarse = np.ones(1, bool)
    binding: Sequence[tuple[tuple[str, ...], tuple[str, ...]]] = (
        ((), ()),
        ((), ("icing",)),
        (("least power",), ("exhaust temperature", "firing temperature", "most power")),
        (("superheat",), ("most steam",)),
    )
    for axis, (from_below, from_above) in enumerate(binding):

        def passed(values: Floats, axis: int = axis, at: Floats = settings) -> dict[str, Floats]:
            given = Settings(*(values if k == axis else at[..., k] for k in range(4)))
            return excess(unit, ambient, train(unit, ambient, given))

        least, most = (np.broadcast_to(e[:, axis, None], settings.shape[:2]) for e in (low, high))
        first, last = least, most
        for name in from_below:
            first = np.maximum(first, _last_within(passed, name, most, least))
        for name in from_above:
            last = np.minimum(last, _last_within(passed, name, least, most))
        if axis == 2 and unit.heat_recovery:
            # Fuel must also be enough for the duct burner to reach the superheat, and not so
            # much that the exhaust alone makes too much steam.
            fired = settings.copy()
            fired[..., 3] = high[:, 3, None]
            superheat = _last_within(lambda x, at=fired: passed(x, 2, at), "superheat", most, least)  # type: ignore[misc]
            first = np.maximum(first, superheat)
            last = np.minimum(last, _last_within(passed, "most steam", least, most))
        count = grid[axis] if (high[:, axis] > low[:, axis]).any() else 1
        values = first[..., None] + (last - first)[..., None] * np.linspace(0, 1, count)
        settings = np.repeat(settings, count, axis=1)
        settings[..., axis] = values.reshape(len(ambient_c), -1)
        is_coarse = np.outer(is_coarse, (np.arange(count) % 2 == 0) | (count == 2)).ravel()
    made, passing = flows(unit, ambient, settings)
    is_valid = passing.max(axis=-1) < 1e-6
    points = np.where(is_valid, np.arange(is_valid.shape[1]), is_valid.argmax(axis=1)[:, None])
    rows = np.arange(len(ambient_c))[:, None]
    return Region(settings[rows, points], made[rows, points], is_coarse, is_valid.any(axis=1))


def _last_within(
    passed: Callable[[Floats], dict[str, Floats]], limit: str, safe: Floats, unsafe: Floats
) -> Floats:
    """How far a setting can go from `safe` towards `unsafe` before it passes the limit."""
    if limit not in (at_end := passed(unsafe)) or (at_end[limit] <= 0).all():
        return unsafe
    low, high = np.minimum(safe, unsafe), np.maximum(safe, unsafe)
    before, excess_before, now = unsafe, at_end[limit], safe
    for _ in range(_SECANT_STEPS):
        excess_now = passed(now)[limit]
        change = excess_now - excess_before
        move = excess_now * (now - before) / np.where(np.abs(change) > 1e-14, change, np.inf)
        before, excess_before, now = now, excess_now, np.clip(now - move, low, high)
    return np.where(at_end[limit] <= 0, unsafe, now)
