"""Models whose answers are known in closed form."""

from h2twin import Model, Quantity


class Line(Model):
    inputs = (Quantity("current_a", "A", 1.0, -5, 100),)
    outputs = (Quantity("voltage_v", "V", noise=0.1),)
    parameters = (
        Quantity("offset_v", "V", 1.0, fitted=True),
        Quantity("resistance_ohm", "Ω", 1.0, 0, 10, fitted=True),
        Quantity("cable_ohm", "Ω", 0.0),
        Quantity("second_offset_v", "V", 0.0),
        Quantity("colour", "", 1.0, fitted=True),
    )

    def observe(self, v):
        ohms = v.resistance_ohm + v.cable_ohm
        return {"voltage_v": v.offset_v + v.second_offset_v + ohms * v.current_a}


class Lag(Model):
    """A first-order lag, read through a gauge that ages."""

    states = (Quantity("level_m", "m", 0.0, -10, 10, noise=0.01), Quantity("age_m", "m", 0.0, 0, 1))
    inputs = (Quantity("valve", "", 1.0, 0, 2),)
    outputs = (Quantity("gauge_m", "m", noise=0.01),)
    parameters = (
        Quantity("gain_m", "m", 1.0, 0, 10, fitted=True),
        Quantity("lag_s", "s", 10.0, 0.01, 1000, fitted=True),
        Quantity("scale", "", 1.0, 0.5, 2),
    )
    step_s = 2.0

    def derivatives(self, v):
        return {"level_m": (v.gain_m * v.valve - v.level_m) / v.lag_s, "age_m": 1e-9}

    def observe(self, v):
        return {"gauge_m": v.scale * v.level_m + v.age_m}
