"""A map of all of a twin's sensors and inputs, as TOML to paste into the plant file."""

import json
import math
import re

from h2twin.plant import Plant
from h2twin_edge.drivers.field_signals import by_name
from h2twin_edge.rig import TRUE, WATCHDOG, Rig
from h2twin_edge.rigs.site.signals import site_signals

_ADDRESSES = {"modbus": "127.0.0.1:5020", "opcua": "opc.tcp://127.0.0.1:4840"}


def first_map(plant: Plant, rig: Rig, protocol: str) -> str:
    is_site = rig.name not in plant.rig
    table = "site.device" if is_site else f"rig.{_key(rig.name)}.device"
    commands = [name for name in by_name(rig.safe_state, is_site) if name != WATCHDOG]
    commands += [
        f"{a}.{name}"
        for a, each in site_signals(plant).items()
        for name in each.forecasts
        if is_site
    ]
    shown = rig.simulate(plant.complete_state(), 0).read(0)
    sensed = {
        asset: {name: value for name, value in values.items() if not name.startswith(TRUE)}
        for asset, values in shown.items()
    }
    readings = [name for name in by_name(sensed, is_site) if is_site or name not in commands]
    inputs = () if is_site else plant.rig[rig.name].configured().inputs
    ranges = {
        each.name: f", range = [{each.low!r}, {each.high!r}]"
        for each in inputs
        if 0 < each.high - each.low < math.inf
    }
    # The site's meters count on for years, which the seven digits of a float32 cannot follow.
    kind, width = ("float64", 4) if is_site else ("float32", 2)

    def place(area: str, address: int, node: str) -> str:
        if protocol == "modbus":
            return f"{area} = {address}"
        return f"node = {_quoted(f'ns=2;s={node}')}"

    lines = [
        f"[{table}]",
        f'protocol = "{protocol}"',
        f'address = "{_ADDRESSES[protocol]}"',
        "shadow = true",
        f'watchdog = {{ {place("coil", 0, "watchdog")}, type = "bool" }}',
        f'heartbeat = {{ {place("input", 0, "heartbeat")}, type = "uint16" }}',
    ]
    for title, area, first, names in (
        ("readings", "input", 1, readings),
        ("commands", "holding", 0, commands),
    ):
        lines += ["", f"[{table}.{title}]"]
        for index, name in enumerate(names):
            where = place(area, first + width * index, f"{title}.{name}")
            lines.append(f'{_key(name)} = {{ {where}, type = "{kind}"{ranges.get(name, "")} }}')
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
