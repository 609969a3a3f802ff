"""The saved state of a simulated site in format 1, which had one table for each kind."""

from typing import Any


def from_format_1(saved: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """As format 2 has it, by asset. `new` is the same site saved now, and names the meters."""
    meters, assets = saved["_meters"], {}
    for name, unit in saved["_units"].items():
        assets[name] = unit | {"relief": unit["vent"]}
    for name, level in saved["level_kg"].items():
        assets[name] = {"level": level, "meter": meters[name]}
    for name, level in saved["level_mwh"].items():
        both = {"charge_mw": saved["_charge"][name], "discharge_mw": saved["_discharge"][name]}
        assets[name] = {"level": level, "meters": both}
    assets["grid"] = {"meter": meters["grid"]}
    for name in meters.keys() - assets.keys():
        assets[name] = {"meters": dict.fromkeys(new["assets"][name]["meters"], meters[name])}
    for name, total in saved["_available_mwh"].items():
        assets[name]["available_mwh"] = total
    if chp := saved["_chp"]:
        own = {name: each for name, each in saved["_commands"].items() if name in chp["_shown"]}
        assets["chp"] = chp | {"_commands": own}
    return {key: saved[key] for key in ("_time_ns", "_noise", "_commands")} | {"assets": assets}
