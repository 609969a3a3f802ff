"""One file for each kind of asset. `asset.Asset` is what they have in common.

A user's own kind needs only the names that are exported here; see docs/own-assets.md.
"""

from h2twin.assets.asset import Asset, Signals
from h2twin.assets.buses import ENERGY, MASS, Port
from h2twin.assets.context import Operation, Rows
from h2twin.blocks.checks import outside
from h2twin.blocks.simulated import Metered, Simulated
from h2twin.schema.table import Amount, Positive
from h2twin.schema.varying import VaryingAmount, VaryingNumber

__all__ = [
    "ENERGY",
    "MASS",
    "Amount",
    "Asset",
    "Metered",
    "Operation",
    "Port",
    "Positive",
    "Rows",
    "Signals",
    "Simulated",
    "VaryingAmount",
    "VaryingNumber",
    "outside",
]
