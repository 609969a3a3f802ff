"""Real equipment: from a plant file's `device` table to the driver of its protocol."""

import importlib.util

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.schema.device import Device
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.field_link import Opener
from h2twin_edge.drivers.field_signals import FieldDriver, SignalMap
from h2twin_edge.rig import Driver, Rig

_LIBRARIES = {"modbus": "pymodbus", "opcua": "asyncua"}


def device_of(plant: Plant, rig: Rig) -> Device | None:
    return plant.rig[rig.name].device if rig.name in plant.rig else plant.site.device


def field_driver(plant: Plant, rig: Rig) -> Driver | None:
    """The driver of the rig's device, or None if it has none.

    It waits a few seconds for the device. One that is still away raises `DeviceLost` when used.
    """
    if (device := device_of(plant, rig)) is None:
        return None
    signals = SignalMap(plant, rig, device)
    return FieldDriver(signals, _opener(device, rig.period_ns / SECOND))


def require_library(protocol: str) -> None:
    if importlib.util.find_spec(_LIBRARIES[protocol]) is None:
        raise InputError(
            f"The protocol {protocol} needs {_LIBRARIES[protocol]}. "
            f"Install it with: pip install 'h2twin[{protocol}]'"
        )


def _opener(device: Device, period_s: float) -> Opener:
    require_library(device.protocol)
    if device.protocol == "modbus":
        from h2twin_edge.drivers.modbus import modbus_opener

        return modbus_opener(device)
    from h2twin_edge.drivers.opcua import opcua_opener

    return opcua_opener(device, device.stale_for(period_s))
