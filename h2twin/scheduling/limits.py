"""The limits of a site that could be lifted, found through the interface of its assets."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from h2twin.assets.asset import Asset
from h2twin.assets.buses import POWER, Bus
from h2twin.assets.context import Horizon
from h2twin.assets.unit import Unit
from h2twin.scheduling.problem import Problem
from h2twin.series.series import Floats

MOST_RAISED, MOST_SCALED, MOST_FROM_ZERO = 100.0, 20.0, 1e4
_ROUND_NUMBERS = (np.arange(100, 1000) * 10 ** np.arange(13)[:, None]).ravel() / 1e5
"""All of three significant digits, from 0.001."""
_SHARES = np.arange(101) / 100
_SYMBOLS = {
    **{"kg_per_h_per_h": "kg/h per h", "mw_per_h": "MW/h", "kg_per_h": "kg/h", "kg_per_s": "kg/s"},
    **{"per_h": "per h", "mwh": "MWh", "mw": "MW", "kg": "kg", "h": "h"},
}
_WORDS = {
    **{"available": "availability", "min_load": "minimum load", "min_up_h": "minimum up time"},
    **{"min_down_h": "minimum down time", "min_kg": "minimum level", "min_mwh": "minimum level"},
}


@dataclass(frozen=True, eq=False)
class Limit:
    subject: str
    """Like "the grid's 9 MW"."""
    action: str
    """Like "raising grid.limit_mw to"."""
    values: Floats
    """What it may be lifted to, the smallest change first."""
    form: str
    """Of a value, like "{:g} MW"."""
    lift: Callable[[Problem, float], Problem]
    is_minimum: bool = False
    is_scale: bool = False
    """The asset's minimum load grows with it, so a larger value need not be better."""
    varies: bool = False

    @property
    def is_switch(self) -> bool:
        return "{" not in self.form

    def amount(self, count: int) -> str:
        """Its value once it is lifted by so many of its `values`."""
        return self.form.format(self.values[count - 1])

    def change(self, count: int) -> str:
        if not self.varies:
            return f"{self.action} {self.amount(count)}"
        side = "at most" if self.is_minimum else "at least"
        return f"{self.action} {side} {self.amount(count)} in every step"


def limits_of(problem: Problem) -> list[Limit]:
    """Sizes, `LIMITS`, `available`, keys that begin with `min_`, the first point of a unit's
    `curve`, and buses that cannot spill. Those of the grid come before those of the equipment."""
    names = sorted(problem.assets, key=lambda name: -problem.assets[name].STAGE)
    found = [each for name in names for each in _of_asset(Horizon(problem, name))]
    for name, bus in problem.buses.items():
        if not (bus.spill or bus.is_internal or name == POWER):
            subject, action = f"the balance of the bus {name!r}", f"setting bus.{name}.spill to"
            found.append(Limit(subject, action, np.ones(1), "true", partial(_spilling, name), True))
    return [limit for limit in found if len(limit.values)]


def free_to_stop(problem: Problem) -> Problem:
    """Without the minimum up times and the ramp limits of its units."""
    for name, asset in problem.assets.items():
        if isinstance(asset, Unit):
            free: dict[str, Any] = {key: None for key in asset.LIMITS if "ramp" in key}
            free |= {"min_up_h": 0.0} if "min_up_h" in type(asset).model_fields else {}
            problem = _with(problem, name, asset.model_copy(update=free))
    return problem


def _of_asset(own: Horizon) -> Iterator[Limit]:
    asset, fields = own.asset, type(own.asset).model_fields
    upper = dict.fromkeys([*asset.SIZES, *asset.sizes(), *asset.LIMITS, "available"])
    for key in [*upper, *(key for key in fields if key.startswith("min_"))]:
        if key in fields and (_varies(own, key) or isinstance(getattr(asset, key), float | int)):
            yield _of_key(own, key, is_minimum=key not in upper)
    path = asset.path(own.name)
    # Sizes that are no keys all stand for the whole asset.
    for key, size in [each for each in asset.sizes().items() if each[0] not in fields][:1]:
        subject, lift = _subject(own, key, size, size), partial(_scaled, own.name, key)
        values = _between(size, size * MOST_SCALED)
        yield Limit(subject, f"scaling {path} to", values, _form(key), lift, is_scale=True)
    if isinstance(asset, Unit) and (curve := getattr(asset, "curve", None)) and curve[0][0]:
        percent, lift = 100 * curve[0][0] / curve[-1][0], partial(_extended, own.name)
        subject = f"the minimum load of {_owner(own)} ({percent:.3g} %)"
        values = _between(0.999, percent * (1 - 1e-9))[::-1]
        yield Limit(subject, f"extending {path}.curve down to", values, "{:g} %", lift, True)


def _of_key(own: Horizon, key: str, *, is_minimum: bool) -> Limit:
    """One that varies is lifted in those steps only in which it is tighter than the new value."""
    now, path = own.value(key), f"{own.asset.path(own.name)}.{key}"
    low, high = float(now.min()), float(now.max())
    if is_minimum:
        values = np.append(_between(high / 100, high * (1 - 1e-9))[::-1], [0.0] * (high > 0))
        if high and _accepts(own.asset, key, high):
            refused = bisect_left(
                values, True, key=lambda x: not _accepts(own.asset, key, float(x))
            )
            values = values[:refused]
    elif key == "available":
        values = _SHARES[low < _SHARES]
    else:
        values = _between(max(low, high / 1000), high * MOST_RAISED or MOST_FROM_ZERO)
    lift = partial(_set, own.name, key, np.minimum if is_minimum else np.maximum)
    action = f"{'lowering' if is_minimum else 'raising'} {path} to"
    subject = _subject(own, key, low, high)
    return Limit(subject, action, values, _form(key), lift, is_minimum, varies=low < high)


def _accepts(asset: Asset, key: str, value: float) -> bool:
    """Whether a plant file may have this value beside the asset's other keys."""
    try:
        asset.model_validate({k: getattr(asset, k) for k in asset.model_fields_set} | {key: value})
    except ValueError:
        return False
    return True


def _between(above: float, up_to: float) -> Floats:
    return np.asarray(_ROUND_NUMBERS[(above < _ROUND_NUMBERS) & (up_to >= _ROUND_NUMBERS)])


def _varies(own: Horizon, key: str) -> bool:
    return key in own.asset.inputs() and own.varies(key)


def _form(key: str) -> str:
    """With the unit that the key ends in."""
    symbols = (symbol for end, symbol in _SYMBOLS.items() if key.endswith(f"_{end}"))
    return f"{{:g}} {next(symbols, '')}".strip()


def _owner(own: Horizon) -> str:
    is_single = own.asset.path(own.name) == own.name
    return f"the {own.asset.label}" if is_single else f"{own.asset.label} {own.name!r}"


def _subject(own: Horizon, key: str, low: float, high: float) -> str:
    owner, amount = _owner(own), f"{low:g} to " * (low < high) + _form(key).format(high)
    if key == "available" and low < high:
        amount = f"{low:g} from {own.problem.label(int(own.value(key).argmin()))}"
    words = "ramp limit" if "ramp" in key else _WORDS.get(key)
    if words or " " not in _form(key):
        return f"the {words or key} of {owner} ({amount})"
    return f"{owner}'s {amount}" if owner.startswith("the ") else f"the {amount} of {owner}"


def _with(problem: Problem, name: str, asset: Asset) -> Problem:
    return replace(problem, plant=problem.plant.with_assets({name: asset}))


def _set(name: str, key: str, looser: np.ufunc, problem: Problem, value: float) -> Problem:
    own = Horizon(problem, name)
    if not _varies(own, key):
        return _with(problem, name, own.asset.model_copy(update={key: value}))
    series = problem.series[at := own.asset.series_key(name, key)]
    lifted = replace(series, values=looser(series.values, value))
    return replace(problem, series={**problem.series, at: lifted})


def _scaled(name: str, key: str, problem: Problem, value: float) -> Problem:
    asset = problem.assets[name]
    return _with(problem, name, asset.resized(key, value / asset.sizes()[key]))


def _extended(name: str, problem: Problem, percent: float) -> Problem:
    """At the efficiency of the present minimum load."""
    asset: Any = problem.assets[name]
    (output, needs), lowest = asset.curve[0], asset.curve[-1][0] * percent / 100
    curve = ((lowest, needs * lowest / output), *asset.curve)
    return _with(problem, name, asset.model_copy(update={"curve": curve}))


def _spilling(name: str, problem: Problem, _: float) -> Problem:
    buses = problem.plant.bus | {name: Bus(carrier=problem.buses[name].carrier, spill=True)}
    return replace(problem, plant=problem.plant.model_copy(update={"bus": buses}))
