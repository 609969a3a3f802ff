"""When a twin is refitted, and who approves the result."""

from typing import Annotated, Literal

from pydantic import Field

from h2twin.schema.table import Table

Share = Annotated[float, Field(strict=True, gt=0, lt=1)]


class Learning(Table):
    """See [Learning](learning.md)."""

    approval: Literal["operator", "automatic", "off"] = "operator"
    """`operator`: each step waits for a person. `automatic`: none does. `off`: nothing is
    refitted."""
    window_h: Annotated[float, Field(strict=True, ge=0.1, le=168)] = 6.0
    """The hours of operation for which drift must last. The refit uses their samples."""
    min_drift: Share = 0.05
    """The smallest drift of a parameter that counts, as a share of its value."""
    min_drift_v: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.015
    """The smallest drift of `degradation_v` that counts."""
    min_improvement: Share = 0.2
    """The share by which a refit must lower the error on held-out samples."""

    @property
    def is_automatic(self) -> bool:
        return self.approval == "automatic"
