"""What a signal's name says: its words and its unit."""

from collections.abc import Mapping
from typing import NamedTuple

from h2twin.assets.chp.producer import PHASES

_SYMBOLS = (
    "s min h m g kg t lb klb mol kmol Pa kPa MPa bar barg psi K L W kW MW kWh MWh J kJ MJ GJ "
    "Btu MMBtu A V mV Hz rpm ppm pu"
)
_UNITS = {symbol.lower(): symbol for symbol in _SYMBOLS.split()}
_UNITS |= {"c": "°C", "f": "°F", "deg": "°", "percent": "%", "pct": "%"}
_UNITS |= {"m2": "m²", "m3": "m³", "cm2": "cm²", "nm3": "Nm³"}
_WORDS = {"co2": "CO₂", "h2": "H₂", "o2": "O₂"}


USUAL_WORDS = {"phase": PHASES}
"""For a coded signal whose asset states no words of its own."""


class Naming(NamedTuple):
    label: str
    unit: str
    ending: str
    """The unit as the name spells it: `kg_per_h`."""


def naming(signal: str, units: Mapping[str, str]) -> Naming:
    """`units` are those that a model states. They count before the name's ending."""
    words = signal.split("_")
    cut = next((at for at in range(1, len(words)) if _unit(words[at:])), len(words))
    label = " ".join(_WORDS.get(word, word) for word in words[:cut])
    unit = units.get(signal, _unit(words[cut:]))
    unit = "" if unit in ("1", "-") else unit
    return Naming(label[:1].upper() + label[1:], unit, "_".join(words[cut:]))


def _unit(words: list[str]) -> str:
    """`kg per h` is kg/h, and `j per kg k` is J/(kg K). Empty if they are no unit."""
    groups = [part.split("_") for part in "_".join(words).split("_per_")]
    if len(groups[0]) != 1 or any(word not in _UNITS for group in groups for word in group):
        return ""
    shown = [" ".join(_UNITS[word] for word in group) for group in groups]
    return "/".join(f"({part})" if " " in part else part for part in shown)
