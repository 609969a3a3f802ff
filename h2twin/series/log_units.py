"""The units that loggers write in their headers, and conversion to a model's."""

import re
from dataclasses import dataclass

from h2twin.errors import InputError
from h2twin.series.choices import fold
from h2twin.series.series import Floats

ATMOSPHERE_PA = 101_325.0
_PASCALS = {"pa": 1, "hpa": 100, "kpa": 1e3, "mpa": 1e6, "mbar": 100, "bar": 1e5, "psi": 6894.757}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hours": 3600, "d": 86400, "days": 86400}
_KILOGRAMS = {"mg": 1e-6, "g": 1e-3, "kg": 1, "t": 1e3, "lb": 0.45359237}
_LITRES = {"ml": 1e-3, "l": 1, "m3": 1e3}


def _rates(amounts: dict[str, float]) -> dict[str, float]:
    times = ("s", "min", "h", "hr", "d")
    return {f"{a}/{t}": size / _SECONDS[t] for a, size in amounts.items() for t in times}


_FACTORS: dict[str, dict[str, float]] = {
    "time": _SECONDS,
    "temperature": {"k": 1, "c": 1, "f": 5 / 9},
    "pressure": {f"{name}{end}": size for name, size in _PASCALS.items() for end in ("", "a", "g")}
    | {"atm": ATMOSPHERE_PA},
    "voltage": {"mv": 1e-3, "v": 1, "kv": 1e3},
    "current": {"ma": 1e-3, "a": 1, "ka": 1e3},
    "current density": {"a/m2": 1, "ka/m2": 1e3, "ma/cm2": 10, "a/cm2": 1e4},
    "power": {"milliwatt": 1e-3, "w": 1, "kw": 1e3, "mw": 1e6},
    "mass": _KILOGRAMS,
    "mass flow": _rates(_KILOGRAMS),
    "molar flow": _rates({"mmol": 1e-3, "mol": 1, "kmol": 1e3}),
    "volume flow": _rates(_LITRES),
    "ratio": {"1": 1, "pu": 1, "fraction": 1, "kg/kg": 1, "%": 0.01, "ppm": 1e-6},
}
_THROUGHPUTS = ("current", "current density", "power", "mass flow", "molar flow", "volume flow")
_ZEROS = {"c": 273.15, "f": 459.67 * 5 / 9} | {f"{name}g": ATMOSPHERE_PA for name in _PASCALS}
_SPELLINGS = {"celsius": "c", "kelvin": "k", "volt": "v", "volts": "v", "amps": "a", "lpm": "l/min"}
_SPELLINGS |= dict.fromkeys(("pct", "percent", "wt%", "mass%", "wtpct", "wtpercent"), "%")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\(\w\))*)\))\s*(?:#\d+)?")


@dataclass(frozen=True)
class _Unit:
    key: str
    kind: str
    factor: float

    @property
    def is_plain_pressure(self) -> bool:
        """`bar` does not say whether it counts from vacuum or from the atmosphere."""
        return self.key in _PASCALS


def _unit(text: str) -> _Unit | None:
    key = re.sub(r"[_ ]per[_ ]", "/", fold(re.sub(r"^mW$", "milliwatt", text).replace("º", "")))
    key = re.sub(r"[\s_°^()\[\]]|^deg(?:rees?)?|^in ", "", key)
    key = _SPELLINGS.get(key, key)
    found = (_Unit(key, kind, units[key]) for kind, units in _FACTORS.items() if key in units)
    return next(found, None)


def kind_of(unit: str) -> str:
    """`pressure`, `time` and so on. Empty for a unit that is not known here."""
    known = _unit(unit)
    return known.kind if known else ""


def is_throughput(unit: str) -> bool:
    """A current, power or flow: what is zero while equipment stands idle."""
    return kind_of(unit) in _THROUGHPUTS


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit of `Current [A]`, `Current (A)`, `Current / A` or `current_a`."""
    if bracketed := _BRACKETED.fullmatch(header):
        return bracketed[1], (bracketed[2] or bracketed[3] or "").strip()
    for gap in re.finditer(r"\s*/\s*|_| in |, | (?=[%°])", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        # In heater_1, flow_t or price_per_kg the last part is no unit of the value.
        if name and unit not in ("1", "t", "d", "f") and _unit(unit) and not name.endswith("_per"):
            return name, unit
    return header, ""


def convert(
    values: Floats, unit: str, wanted: str, *, is_difference: bool = False
) -> Floats | None:
    """None if either unit is unknown. A plain `bar` counts from where the wanted unit does."""
    given, target = _unit(unit), _unit(wanted if wanted not in ("", "-") else "1")
    if given is None or target is None:
        return None
    if given.kind != target.kind:
        raise InputError(f"{unit} is a {given.kind} and cannot become a {target.kind}")
    shift = _ZEROS.get(given.key, 0.0) - _ZEROS.get(target.key, 0.0)
    if is_difference or given.is_plain_pressure:
        shift = 0.0
    return values * (given.factor / target.factor) + shift / target.factor


def duration_s(text: str, option: str) -> float:
    """`90`, `1s`, `0.5 h`."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([a-z]*)", text.strip().lower())
    seconds = float(found[1]) * _SECONDS.get(found[2] or "s", 0) if found else 0
    if not 0 < seconds < 1e10:
        raise InputError(f"{option} must be a duration such as 1s, 5min or 2h, not {text!r}.")
    return seconds
