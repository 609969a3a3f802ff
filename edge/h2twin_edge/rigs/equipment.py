"""A rig as it stands on its real device, or on its simulation."""

from dataclasses import replace

from h2twin.errors import InputError
from h2twin.schema.device import Device
from h2twin_edge.guards import Limits
from h2twin_edge.rig import Rig


def on_device(rig: Rig, device: Device) -> Rig:
    """Its inputs are limited to what the device takes. A `[rig]` needs every mapped sensor."""
    ranges = dict(rig.ranges)
    for name, point in device.commands.items():
        low, high = ranges.get(place := rig.place(name), point.limits)
        ranges[place] = max(low, point.limits[0]), min(high, point.limits[1])
    sensors = tuple(device.readings | device.commands if rig.model else device.readings)
    readings = {rig.name: tuple(device.readings)} if rig.model else rig.readings
    rig = replace(rig, shadow=device.shadow, ranges=ranges, sensors=sensors, readings=readings)
    return checked(rig)


def on_simulation(rig: Rig) -> Rig:
    """Without the safeguards on signals that only its device has, such as a gas detector's."""
    safety = rig.safety
    interlocks = {n: each for n, each in safety.interlock.items() if each.signal in rig.sensors}
    sensors = {name: each for name, each in safety.sensor.items() if name in rig.sensors}
    return replace(
        rig, safety=safety.model_copy(update={"interlock": interlocks, "sensor": sensors})
    )


def left_out(rig: Rig) -> list[str]:
    """A warning for each safeguard that `on_simulation` drops."""
    declared, kept = rig.safety, on_simulation(rig).safety
    names = [*(declared.interlock.keys() - kept.interlock), *(declared.sensor.keys() - kept.sensor)]
    return [
        f"Warning: the safeguard {name} of {rig.name} is left out, since only its device has "
        "that signal."
        for name in sorted(names)
    ]


def checked(rig: Rig, more_sensors: tuple[str, ...] = ()) -> Rig:
    """Raises InputError for a safeguard that names no signal, or a limit that leaves no room."""
    table = f"rig.{rig.name}" if rig.model else rig.name
    inputs = [
        name if rig.model else f"{asset}.{name}"
        for asset, names in rig.safe_state.items()
        for name in names
    ]
    try:
        rig.safety.check_names((*rig.sensors, *more_sensors), inputs)
    except ValueError as error:
        raise InputError(f"{table}.{error}.".replace("?.", "?")) from None
    for name, interlock in rig.safety.interlock.items():
        if interlock.unit is not None and (rig.model or interlock.unit not in rig.units):
            raise InputError(
                f"{table}.safety.interlock.{name}: unit must be an electrolyzer, a converter, a "
                f"turbine or a boiler of the site, not {interlock.unit!r}."
            )
    for (_, name), (low, high) in Limits(rig).ranges.items():
        if low > high:
            raise InputError(f"{table}: the limits of {name} leave no value that it can take.")
    return rig
