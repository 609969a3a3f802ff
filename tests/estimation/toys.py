"""Models small enough to check by hand."""

from h2twin.models.maths import Value, sqrt
from h2twin.models.model import Model, Quantity, Values


class Pair(Model):
    """Two unrelated constants, each with a sensor."""

    states = (Quantity("first", "", noise=1.0), Quantity("second", "", noise=1.0))

    def derivatives(self, v: Values) -> dict[str, Value]:
        return {"first": 0.0, "second": 0.0}


class Cart(Model):
    """Linear: a position that is seen and a speed that is not."""

    states = (Quantity("position_m", "m", noise=0.5), Quantity("speed_m_per_s", "m/s", 1.0))
    inputs = (Quantity("push_m_per_s2", "m/s²"),)

    def derivatives(self, v: Values) -> dict[str, Value]:
        return {"position_m": v.speed_m_per_s, "speed_m_per_s": v.push_m_per_s2}


class Bucket(Model):
    """A level that may not leave its bounds, under a gauge that reads its square root."""

    states = (Quantity("level", "", 0.5, 0.1, 1.0),)
    inputs = (Quantity("inflow", "1/s"), Quantity("gain", "", 1.0))
    outputs = (Quantity("gauge", "", noise=0.05),)

    def derivatives(self, v: Values) -> dict[str, Value]:
        return {"level": v.inflow}

    def observe(self, v: Values) -> dict[str, Value]:
        return {"gauge": sqrt(v.gain * v.level)}
