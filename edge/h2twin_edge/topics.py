"""The names of MQTT topics. A user's name is always exactly one level, whatever it holds."""

import re
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

ROOT = "h2twin/v1"
AssetChannel = Literal[
    "telemetry", "ack", "estimate", "setpoint", "command", "law", "status", "event"
]
PlantChannel = Literal["schedule", "clock", "model"]


class Source(NamedTuple):
    plant: str
    asset: str


def escape(name: str) -> str:
    """Percent-encode what MQTT gives a meaning to, and `@`, which marks h2twin's own levels."""
    return re.sub(r"[%/+#$@\s\x00-\x1f\x7f-\x9f]", lambda found: quote(found[0], safe=""), name)


def of_asset(plant: str, asset: str, channel: AssetChannel) -> str:
    return f"{ROOT}/{escape(plant)}/{escape(asset)}/{channel}"


def of_plant(plant: str, channel: PlantChannel) -> str:
    return f"{ROOT}/{escape(plant)}/{channel}"


def of_service(service: str) -> str:
    """Where a service that is not tied to one plant keeps its status."""
    return f"{ROOT}/@services/{service}/status"


def of_plant_service(plant: str, service: str, channel: AssetChannel = "status") -> str:
    """Where a service of one plant keeps its status: like an asset's, under a name of our own."""
    return f"{ROOT}/{escape(plant)}/@{service}/{channel}"


def of_every_asset(channel: AssetChannel, plant: str | None = None) -> str:
    """A filter for one plant, or for all."""
    return f"{ROOT}/{'+' if plant is None else escape(plant)}/+/{channel}"


def source(topic: str) -> Source:
    """The names in an asset's topic."""
    plant, asset, _ = topic.removeprefix(f"{ROOT}/").split("/")
    return Source(unquote(plant), unquote(asset))
