"""What one sample a minute tells of a scheduled stack: its wear, and the strength of its cooling.

The estimator and the refit both see a stack through this model and these readings.
"""

from collections.abc import Mapping
from statistics import fmean

from h2twin.models.ageing import Ageing
from h2twin.models.maths import Value
from h2twin.models.model import Model, Quantity, Values
from h2twin.schema.stack import Stack

WEAR, VOLTAGE = "degradation_v", "cell_voltage_v"
STRENGTH, COOLING = "cooling_factor", "cooling_kw"
CLEAN_COOLING = "clean_cooling_kw"
BALANCE_NOISE = 0.02
"""Of a heat balance, as a share of the heat at full load."""
BALANCE_SAMPLES, SETTLING_SAMPLES = 5, 2
"""A balance is a mean over so many, since a sampled duty jitters with the law's answer to noise."""
LEAST_HEAT = 0.2
"""As a share of that at full load. Below it, a pump's dead band or a heater would dominate."""
STEADY_CURRENT = 0.03
"""As a share of the rated current, from one sample to the next."""
LONGEST_PAUSE_S = 150.0


class CooledAgeing(Ageing):
    """Both stack models' cooling is in proportion to `cooling_factor`."""

    def __init__(self, stack: Stack) -> None:
        model = stack.configured()
        super().__init__(model, stack.conditions())
        self.states += (model.quantity(STRENGTH),)
        self.disturbances += (Quantity(CLEAN_COOLING, "kW", meaning="With a factor of 1"),)
        self.outputs += (Quantity(COOLING, "kW", noise=BALANCE_NOISE * _full_heat_kw(stack)),)

    def derivatives(self, v: Values) -> Mapping[str, Value]:
        return {**super().derivatives(v), STRENGTH: 0.0}

    def observe(self, v: Values) -> Mapping[str, Value]:
        own = Values(**{name: value for name, value in vars(v).items() if name != CLEAN_COOLING})
        return {**super().observe(own), COOLING: v.cooling_factor * v.clean_cooling_kw}


def observed(stack: Stack) -> Model:
    """Only a stack with a law reports how hard it is being cooled."""
    return CooledAgeing(stack) if stack.mpc else Ageing(stack.configured(), stack.conditions())


def _full_heat_kw(stack: Stack) -> float:
    """Without wear, so that it is the same for every model version."""
    values = stack.values_at(stack.max_load)
    values.degradation_v = 0.0
    return max(float(stack.configured().observe(values)["heat_kw"]), 1e-3)


class StackReadings:
    """Turns a stack's samples, in the order of time, into readings for `observed(stack)`."""

    def __init__(self, stack: Stack) -> None:
        self._model = model = stack.configured().with_values({STRENGTH: 1.0})
        self._rated_a = stack.drive(model.values(), 1.0)["current_a"]
        self._least_a = 0.9 * stack.min_load * self._rated_a
        self._least_kw = LEAST_HEAT * _full_heat_kw(stack)
        self._given = ("current_a", *stack.conditions())
        self._balanced = (*self._given, *(each.name for each in model.inputs), VOLTAGE)
        self._steady: list[tuple[float, Mapping[str, float]]] = []

    def of(self, time_s: float, sample: Mapping[str, float]) -> dict[str, float]:
        readings = {name: sample[name] for name in (*self._given, VOLTAGE) if name in sample}
        if not sample.get("current_a", 0.0) >= self._least_a:
            readings.pop(VOLTAGE, None)  # at rest, the voltage tells nothing of wear
            self._steady.clear()
        elif all(abs(sample.get(name, 1e9)) < 1e9 for name in self._balanced):
            if self._steady and not self._follows(time_s, sample):
                self._steady.clear()
            self._steady.append((time_s, sample))
            if len(self._steady) == SETTLING_SAMPLES + BALANCE_SAMPLES:
                readings |= self._balance()
                del self._steady[:-SETTLING_SAMPLES]
        return readings

    def _follows(self, time_s: float, sample: Mapping[str, float]) -> bool:
        last_s, last = self._steady[-1]
        change_a = abs(sample["current_a"] - last["current_a"])
        return 0 < time_s - last_s <= LONGEST_PAUSE_S and change_a <= STEADY_CURRENT * self._rated_a

    def _balance(self) -> dict[str, float]:
        """The cooling has taken the heat that the stack made and did not store."""
        (first_s, first), *block = self._steady[SETTLING_SAMPLES - 1 :]
        last_s, last = block[-1]
        means = {name: fmean(sample[name] for _, sample in block) for name in self._balanced}
        measured_v = means.pop(VOLTAGE)
        v = self._model.values(**means)
        outputs = self._model.observe(v)
        # With the measured voltage, the heat is right whatever the wear.
        heat_kw = outputs["heat_kw"] + v.cells * v.current_a * (measured_v - outputs[VOLTAGE]) / 1e3
        warming_k_per_s = (last["temperature_c"] - first["temperature_c"]) / (last_s - first_s)
        taken_kw = heat_kw - v.heat_capacity_j_per_k / 1e3 * warming_k_per_s
        if not (taken_kw >= self._least_kw and outputs[COOLING] > 0):
            return {}
        return {COOLING: float(taken_kw), CLEAN_COOLING: float(outputs[COOLING])}
