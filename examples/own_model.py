"""A model of your own equipment. Every command that takes a model takes this file:

h2twin simulate examples/own_model.py --duration 20min --set heater_w=3 --noise --out run
h2twin fit examples/own_model.py run/log.csv --set area_m2=0.0012
"""

from h2twin import Model, Quantity
from h2twin.models.maths import larger

RADIATION_W_PER_M2_K4 = 5.670374e-8


class HeatedBlock(Model):
    """A heated block in still air, with a thermometer that lags behind it."""

    states = (
        Quantity("block_c", "°C", 21.0, -50, 400),
        Quantity("thermometer_c", "°C", 21.0, -50, 400, noise=0.1),
    )
    inputs = (Quantity("heater_w", "W", 1.0, 0, 100),)
    disturbances = (Quantity("room_c", "°C", 21.0, -50, 60),)
    outputs = (Quantity("loss_w", "W", meaning="To the room"),)
    parameters = (
        Quantity("heat_capacity_j_per_k", "J/K", 4.0, 0.1, 1000, fitted=True),
        Quantity("convection_w_per_k", "W/K", 0.02, 0.001, 10, fitted=True),
        Quantity("lag_s", "s", 15.0, 1, 600, "Of the thermometer", fitted=True),
        Quantity("area_m2", "m²", 0.001, 0, 1, "Surface times emissivity"),
    )
    step_s = 3.0

    def observe(self, v):
        block_k, room_k = v.block_c + 273.15, v.room_c + 273.15
        radiation_w = RADIATION_W_PER_M2_K4 * v.area_m2 * (block_k**4 - room_k**4)
        return {"loss_w": v.convection_w_per_k * (block_k - room_k) + radiation_w}

    def derivatives(self, v):
        gain_w = larger(v.heater_w, 0.0) - self.observe(v)["loss_w"]
        return {
            "block_c": gain_w / v.heat_capacity_j_per_k,
            "thermometer_c": (v.block_c - v.thermometer_c) / v.lag_s,
        }
