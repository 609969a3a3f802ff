"""The charts of a peaker study."""

from h2twin.report.studies.power_plant import blocks

__all__ = ["blocks"]
