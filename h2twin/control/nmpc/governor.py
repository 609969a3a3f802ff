"""A gas turbine's classical governor: speed, acceleration and temperature loops, and the vanes.

Every loop gives a change from the inputs that were really applied, whoever chose them. So none
winds up, and the governor takes over at any moment without a bump.
"""

from collections.abc import Mapping
from typing import NamedTuple

from h2twin.errors import InputError
from h2twin.models import gas_turbine
from h2twin.models.model import Model
from h2twin.schema.nmpc import Governor
from h2twin.schema.table import Positive, Table, Wide

SPEED, THERMOCOUPLE = "speed_pu", "thermocouple_c"
FUEL, VANES = "fuel_demand_pu", "guide_vane_demand_pu"
OPEN_PU = 1.0
VANE_FILTER_S = 0.5
"""On the thermocouple. Without it, a fast governor spends the vanes' rate on noise."""
_NUDGE = 1e-5


class Gains(Table):
    """The plant file's `Governor`, with nothing left out."""

    exhaust_limit_c: Wide
    exhaust_target_c: Wide
    acceleration_limit_pu_per_s: Positive
    limiter_ceiling_pu: Positive
    speed_gain: Positive
    speed_reset_s: Positive
    limiter_gain_per_k: Positive
    limiter_reset_s: Positive
    vane_gain_per_k: Positive
    vane_reset_s: Positive


class Remembered(NamedTuple):
    speed_pu: float
    thermocouple_c: float
    filtered_c: float
    limiter_pu: float


def governed(
    gains: Gains,
    period_s: float,
    readings: Mapping[str, float],
    setpoint_pu: float,
    applied: Mapping[str, float],
    before: Remembered | None,
) -> tuple[dict[str, float], Remembered]:
    """The demands for the next period, before the limits of the inputs."""
    speed, exhaust, fuel = readings[SPEED], readings[THERMOCOUPLE], applied[FUEL]
    before = before or Remembered(speed, exhaust, exhaust, gains.limiter_ceiling_pu)
    faster, hotter = speed - before.speed_pu, exhaust - before.thermocouple_c

    def change(gain: float, reset_s: float, error: float, rise: float) -> float:
        return gain * (error * period_s / reset_s - rise)

    by_speed = fuel + change(gains.speed_gain, gains.speed_reset_s, setpoint_pu - speed, faster)
    by_acceleration = fuel + gains.speed_gain * (
        gains.acceleration_limit_pu_per_s * period_s - faster
    )
    # While the exhaust is cool the limiter rises clear of the fuel. That allows brief overfiring.
    limiter = max(min(before.limiter_pu, gains.limiter_ceiling_pu), fuel) + change(
        gains.limiter_gain_per_k, gains.limiter_reset_s, gains.exhaust_limit_c - exhaust, hotter
    )
    by_temperature = min(limiter, max(gains.limiter_ceiling_pu, fuel))
    warming = min(1.0, period_s / VANE_FILTER_S) * (exhaust - before.filtered_c)
    filtered = before.filtered_c + warming
    vanes = applied[VANES] - change(
        gains.vane_gain_per_k, gains.vane_reset_s, gains.exhaust_target_c - filtered, warming
    )
    if by_temperature < min(by_speed, by_acceleration):
        # The limiter hides the heat from the vanes' loop, though only air can bring more power.
        vanes = max(vanes, OPEN_PU)
    demands = {FUEL: min(by_speed, by_acceleration, by_temperature), VANES: vanes}
    return demands, Remembered(speed, exhaust, filtered, by_temperature)


def tuned_gains(model: Model, settings: Governor, period_s: float) -> Gains:
    """What the settings leave out, by Skogestad's SIMC rule about the model's first state.

    Each loop is as fast as its delay, which is the short lags plus half a period.
    """
    if not isinstance(model, gas_turbine.GasTurbine):
        raise InputError("A governor can be tuned only for the model gas-turbine.")
    v = model.values()
    here = gas_turbine.gas_path(v)
    fuelled = gas_turbine.gas_path(
        model.values(fuel_flow_pu=v.fuel_flow_pu + _NUDGE * (1 - v.no_load_fuel_pu))
    )
    opened = gas_turbine.intake_pu(model.values(guide_vane_pu=v.guide_vane_pu + _NUDGE))
    aired = gas_turbine.gas_path(
        model.values(air_flow_pu=v.air_flow_pu + opened - gas_turbine.intake_pu(v))
    )
    acceleration = (fuelled.power_mw - here.power_mw) / _NUDGE / v.rated_power_mw / v.rotor_time_s
    heating_k = (fuelled.exhaust_temperature_c - here.exhaust_temperature_c) / _NUDGE
    cooling_k = (here.exhaust_temperature_c - aired.exhaust_temperature_c) / _NUDGE
    if min(acceleration, heating_k, cooling_k) <= 0:
        raise InputError("The governor cannot be tuned here. Start the twin at a normal load.")
    fuel_delay_s = period_s / 2 + v.valve_time_s + v.fuel_time_s
    air_delay_s = period_s / 2 + v.vane_time_s + v.discharge_time_s
    air_delay_s += max(VANE_FILTER_S - period_s, 0.0)
    lag_s = v.thermocouple_time_s
    rule = {
        "speed_gain": 1 / (2 * fuel_delay_s * acceleration),
        "speed_reset_s": 8 * fuel_delay_s,
        "limiter_gain_per_k": lag_s / (2 * fuel_delay_s * heating_k),
        "limiter_reset_s": min(lag_s, 8 * fuel_delay_s),
        "vane_gain_per_k": lag_s / (2 * air_delay_s * cooling_k),
        "vane_reset_s": min(lag_s, 8 * air_delay_s),
    }
    return Gains(**rule | settings.model_dump(exclude_none=True))
