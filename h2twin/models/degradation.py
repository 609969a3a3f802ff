"""The voltage that a cell gains from load, ramps and starts.

A differential equation cannot see a jump of its input. So two states lag behind the load and
behind "on", and wear accrues along the way they travel: the same whatever the step length.
"""

from h2twin.models.maths import Value, absolute, clip, larger
from h2twin.models.model import Quantity, Values

LAG_S = 10.0
"""Swings much faster than this count for less than their size."""
OFF_LOAD, ON_LOAD = 0.02, 0.04
"""Shares of the rated current. A sensor's offset at rest stays below the first."""

PARAMETERS = (
    Quantity("load_wear_uv_per_h", "µV/h", 4.0, 0, 1e5, "At rated current; in proportion to it"),
    Quantity("ramp_wear_uv", "µV", 1.0, 0, 1e5, "For a change by the rated current, up or down"),
    Quantity("start_wear_uv", "µV", 20.0, 0, 1e5, "For each start"),
)


def states(load: float) -> tuple[Quantity, ...]:
    """Those of a new stack that has been running at this share of its rated current."""
    return (
        Quantity("degradation_v", "V", 0.0, 0, 1, "Cell voltage gained, at rated current"),
        Quantity("recent_load", "", load, 0, 100, "Share of the rated current, lagging"),
        Quantity("recently_on", "", 1.0, 0, 1, "1 in operation and 0 at rest, lagging"),
    )


def load_of(v: Values) -> Value:
    """The current as a share of the rated one."""
    return larger(v.current_a, 0.0) / (v.rated_current_a_per_cm2 * v.area_cm2)


def degradation_loss_v(v: Values) -> Value:
    """Age acts as a resistance."""
    return v.degradation_v * load_of(v)


def rates(v: Values) -> dict[str, Value]:
    load = load_of(v)
    on = clip((load - OFF_LOAD) / (ON_LOAD - OFF_LOAD), 0.0, 1.0)
    ramping, starting = (load - v.recent_load) / LAG_S, (on - v.recently_on) / LAG_S
    wear_uv_per_s = (
        v.load_wear_uv_per_h / 3600 * load
        + v.ramp_wear_uv * absolute(ramping)
        + v.start_wear_uv * larger(starting, 0.0)
    )
    return {"degradation_v": 1e-6 * wear_uv_per_s, "recent_load": ramping, "recently_on": starting}
