"""The scheduled assets together, as the rig `site`."""

from h2twin.schema.device import Device
from h2twin.schema.safety import Safety
from h2twin.schema.table import Table

PERIOD_S = 10
"""The time between its control cycles."""


class Site(Table):
    """The rig of all scheduled assets. Its signals are named `ASSET.SIGNAL`."""

    device: Device | None = None
    safety: Safety = Safety()
