"""A physical stack in place of a curve, and the curve that follows from it."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from h2twin.errors import InputError
from h2twin.models.catalogue import canonical
from h2twin.models.maths import Value
from h2twin.models.model import Values
from h2twin.schema.mpc import Mpc
from h2twin.schema.rig import Rig
from h2twin.schema.site import PERIOD_S
from h2twin.schema.table import LARGEST, Amount, Efficiency, Number, Table
from h2twin.schema.true_stack import TrueStack
from h2twin.schema.twin import Twin
from h2twin.series.series import Floats

MODELS = ("pem", "pem-megawatt", "alkaline", "alkaline-cubic")
HELD_STATES = ("temperature_c", "cathode_pressure_barg")
"""The plant's own controls hold these."""
SAMPLES = 257
"""Loads at which the model is evaluated: the curve's points are among them."""

Load = Annotated[float, Field(strict=True, ge=0.01, le=2)]


class Sweep(NamedTuple):
    """Steady operation across the load range."""

    load: Floats
    production_kg_per_h: Floats
    power_mw: Floats
    heating_kw: Floats
    """For one stack, where its own heat does not hold its temperature."""
    lacking_cooling_kw: Floats
    """For one stack."""


class DerivedCurve(NamedTuple):
    points: tuple[tuple[float, float], ...]
    error: float
    """The largest difference from the model's power, as a share of that power."""


class BalanceOfPlant(Table):
    rectifier_efficiency: Efficiency = 1.0
    """Direct-current power over the power drawn for it."""
    fixed_kw: Amount = 0.0
    """Pumps, fans and controls of the whole unit, while it runs."""
    kwh_per_kg: Amount = 0.0
    """Drying and compression."""


class Stack(Twin):
    model: str
    """`pem`, `pem-megawatt`, `alkaline` or `alkaline-cubic`."""
    initial: dict[str, Number] = {}
    """`degradation_v` of a used stack; `temperature_c` at which a simulation begins."""
    count: Annotated[int, Field(strict=True, ge=1, le=10_000)] = 1
    """Equal stacks, which start together and share the load."""
    operating_point: dict[str, Number] = {}
    """Temperatures and pressures, under the model's names. Left out: the model's own."""
    min_load: Load = 0.15
    """As a share of the rated current; for `alkaline-cubic`, of its capacity."""
    max_load: Load = 1.0
    """Likewise."""
    balance_of_plant: BalanceOfPlant = BalanceOfPlant()
    """Left out: no losses outside the stacks."""
    curve_tolerance: Annotated[float, Field(strict=True, ge=1e-4, le=0.2)] = 0.005
    """The share by which the curve's power may differ from the model's."""
    mpc: Mpc | None = None
    simulation: TrueStack | None = None

    @field_validator("model")
    @classmethod
    def _is_an_electrolyzer(cls, name: str) -> str:
        if canonical(name) not in MODELS:
            raise ValueError(f"{name!r} is not an electrolyzer; choose from {', '.join(MODELS)}")
        return canonical(name)

    @model_validator(mode="after")
    def _can_operate(self) -> Self:
        if self.min_load >= self.max_load:
            raise ValueError("min_load must be below max_load")
        if unused := sorted(self.initial.keys() - {"degradation_v", "temperature_c"}):
            raise ValueError(f"initial takes degradation_v and temperature_c, not {unused[0]}")
        model, held = self.configured(), self.conditions()
        if unknown := sorted(self.operating_point.keys() - held.keys()):
            raise ValueError(
                f"operating_point of {self.model} takes {', '.join(held) or 'nothing'}, "
                f"not {unknown[0]}"
            )
        try:
            model.with_values(held | self.drive(model.values(), self.max_load))
        except ValueError as error:
            raise ValueError(f"at operating_point and max_load, {error}".rstrip(".")) from None
        _, rates, powers, *_ = self.sweep()
        for name, series in (("production", rates), ("power", powers)):
            if not (series[0] > 0 and np.all(np.diff(series) > 0) and series[-1] <= LARGEST):
                raise ValueError(f"{name} must be positive and rise with load; check parameters")
        return self

    @model_validator(mode="after")
    def _fits_its_tables(self) -> Self:
        key = "mpc" if self.mpc else "simulation"
        try:
            if self.is_steady and (self.mpc or self.simulation):
                raise InputError(f"{self.model} has no temperature and no wear. Use alkaline.")
            if self.mpc:
                self._check_controller(self.mpc)
            if self.simulation:
                key = "simulation"
                self.simulation.check_against(self.configured())
        except InputError as error:
            raise ValueError(f"{key}: {str(error).rstrip('.')}") from None
        return self

    def _check_controller(self, mpc: Mpc) -> None:
        mpc.check_against(self.configured(), self.full_cooling())
        if unread := [
            name for name in (*mpc.disturbance, *mpc.output) if name not in self.sensed()
        ]:
            raise InputError(
                f"A scheduled stack shows {', '.join(self.sensed())}, not {unread[0]}."
            )
        if mpc.goal:
            raise InputError("A stack holds its temperature, and takes no goal.")
        held, planned_c = mpc.output.get("temperature_c"), self.conditions()["temperature_c"]
        if held is None or held.setpoint != planned_c:
            raise InputError(
                f"output.temperature_c needs setpoint = {planned_c:g}, the temperature of "
                "operating_point, on which the plan counts."
            )

    @property
    def is_steady(self) -> bool:
        """The model has no temperature, and so no warm-up of its own."""
        return self.model == "alkaline-cubic"

    def conditions(self) -> dict[str, float]:
        """The whole operating point."""
        model = self._model()
        held = [each for each in model.states if each.name in HELD_STATES]
        held += [each for each in model.disturbances if each.name != "current_a"]
        return {each.name: self.operating_point.get(each.name, each.value) for each in held}

    def sensed(self) -> tuple[str, ...]:
        """What each stack shows, beside its unit's meters."""
        return ("cell_voltage_v", "current_a", *self.conditions())

    def full_cooling(self) -> dict[str, float]:
        """The inputs that a law moves, as they stand in the safe state and while there is none."""
        return {name: each.high for name, each in self.mpc.input.items()} if self.mpc else {}

    def as_rig(self) -> Rig:
        """One stack as its controller is made for it: settled, in the middle of its load range."""
        assert self.mpc
        model, v = self.configured(), self.values_at((self.min_load + self.max_load) / 2)
        settled = {each.name: float(getattr(v, each.name)) for each in model.disturbances}
        for name, span in self.mpc.input.items():
            setattr(v, name, tried := np.linspace(span.low, span.high, SAMPLES))
            outputs = model.observe(v)
            settled[name] = float(tried[np.argmin(abs(outputs["heat_kw"] - outputs["cooling_kw"]))])
        held = {name: value for name, value in self.conditions().items() if name in HELD_STATES}
        table = {
            "model": self.model,
            "parameters": self.parameters,
            "initial": self.initial | held,
            "period_s": PERIOD_S,
            "inputs": settled,
            "safe_inputs": self.full_cooling(),
            "mpc": self.mpc,
        }
        return Rig.model_validate(table, context=self._origin)

    def drive(self, v: Values, load: Value) -> dict[str, Value]:
        """What sets the model to this load."""
        if self.is_steady:
            return {"load": load}
        return {"current_a": load * v.rated_current_a_per_cm2 * v.area_cm2}

    def values_at(self, load: Value) -> Values:
        """The model's values at the operating point, with all its cooling on."""
        model = self.configured()
        cooling = {each.name: each.high for each in model.inputs}
        return model.values(**self.conditions() | cooling | self.drive(model.values(), load))

    def totals(self, outputs: Mapping[str, Value], heating_kw: Value) -> tuple[Value, Value]:
        """The unit's kg/h and MW, from one stack's outputs and electric heating."""
        around, rate = self.balance_of_plant, self.count * outputs["hydrogen_kg_per_h"]
        stacks_kw = self.count * (outputs["power_kw"] / around.rectifier_efficiency + heating_kw)
        return rate, (stacks_kw + around.fixed_kw + around.kwh_per_kg * rate) / 1000

    def sweep(self) -> Sweep:
        # Closer together at low load, where the curve bends most.
        load = np.geomspace(self.min_load, self.max_load, SAMPLES)
        outputs = self.configured().observe(self.values_at(load))
        heat = outputs.get("heat_kw", np.zeros(SAMPLES))
        heating = np.maximum(-heat, 0.0)
        lacking = np.maximum(heat - np.maximum(outputs.get("cooling_kw", 0.0), 0.0), 0.0)
        return Sweep(load, *self.totals(outputs, heating), heating, lacking)

    def curve(self) -> DerivedCurve:
        """Each line reaches as far as the tolerance lets it."""
        _, rates, powers, *_ = self.sweep()

        def error(kept: list[int]) -> float:
            span = slice(kept[0], kept[-1] + 1)
            lines = np.interp(rates[span], rates[kept], powers[kept])
            return float(np.max(np.abs(lines / powers[span] - 1)))

        kept = [0]
        for end in range(2, SAMPLES):
            if error([kept[-1], end]) > self.curve_tolerance:
                kept.append(end - 1)
        kept.append(SAMPLES - 1)
        return DerivedCurve(tuple((float(rates[i]), float(powers[i])) for i in kept), error(kept))
