"""A stack seen only through its polarization: the voltage that its twin does not explain."""

from collections.abc import Mapping

from h2twin.models.maths import Value
from h2twin.models.model import Model, Values


class Ageing(Model):
    """Current, temperatures and pressures are taken as measured, so it needs neither the cooling
    nor samples as quick as the stack's own dynamics."""

    step_s = 86_400.0

    def __init__(self, stack: Model, conditions: Mapping[str, float]) -> None:
        self._stack = stack = stack.with_values(conditions)
        self.states = (stack.quantity("degradation_v"),)
        self.disturbances = tuple(map(stack.quantity, ("current_a", *conditions)))
        self.outputs = (stack.quantity("cell_voltage_v"),)

    def derivatives(self, v: Values) -> Mapping[str, Value]:
        return {"degradation_v": 0.0}

    def observe(self, v: Values) -> Mapping[str, Value]:
        return {
            "cell_voltage_v": self._stack.observe(self._stack.values(**vars(v)))["cell_voltage_v"]
        }
