"""The charts of a combined cycle study."""

from h2twin.report.studies.power_plant import blocks

__all__ = ["blocks"]
