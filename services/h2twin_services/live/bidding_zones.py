"""The bidding zones of the ENTSO-E Transparency Platform."""

import re
import string
from difflib import get_close_matches

from h2twin.errors import InputError

ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE": "10Y1001A1001A59C",
    "IT-Calabria": "10Y1001C--00096J",
    "IT-Centre-North": "10Y1001A1001A70O",
    "IT-Centre-South": "10Y1001A1001A71M",
    "IT-North": "10Y1001A1001A73I",
    "IT-Sardinia": "10Y1001A1001A74G",
    "IT-Sicily": "10Y1001A1001A75E",
    "IT-South": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_ALIASES = {"DE": "DE-LU", "LU": "DE-LU", "IESEM": "IE"}
_SYMBOLS = string.digits + string.ascii_uppercase + "-"


def zone_of(text: str) -> tuple[str, str]:
    """The name and the EIC code. Case, and what stands between the parts of a name, is free."""
    code = text.strip().upper()
    if re.fullmatch(r"\d\d[A-Z][0-9A-Z-]{13}", code):
        if code[-1] != _check_character(code[:-1]):
            raise InputError(
                f"{code} is not an EIC code: its last character does not fit the rest."
            )
        return next((name for name in ZONES if ZONES[name] == code), code), code
    names = {_bare(name): name for name in ZONES} | _ALIASES
    if name := names.get(wanted := _bare(code.removeprefix("BZN|"))):
        return name, ZONES[name]
    close = [key for key in names if wanted and key.startswith(wanted)]
    known = [names[key] for key in close or get_close_matches(wanted, names)] or list(ZONES)
    raise InputError(
        f"{text[:40]!r} is not a bidding zone. Give its EIC code, or one of {', '.join(known)}."
    )


def _bare(name: str) -> str:
    return re.sub("[^0-9A-Z]", "", name.upper())


def _check_character(body: str) -> str:
    total = sum(_SYMBOLS.index(symbol) * (16 - place) for place, symbol in enumerate(body))
    return _SYMBOLS[36 - (total - 1) % 37]
