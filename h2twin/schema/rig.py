"""A piece of equipment with a physical twin, run by an edge controller of its own."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.schema.device import Device
from h2twin.schema.mpc import NO_TWIN, Mpc
from h2twin.schema.nmpc import Nmpc
from h2twin.schema.safety import Safety
from h2twin.schema.table import Amount, Positive, Table, Wide
from h2twin.schema.twin import Twin

Steps = Annotated[tuple[tuple[Amount, Wide], ...], Field(max_length=10_000)]


class Simulation(Table):
    """The simulated equipment of `run` and `up`. The estimator knows none of this."""

    parameters: dict[str, Wide] = {}
    """Where the equipment differs from the twin."""
    initial: dict[str, Wide] = {}
    """Where its first state differs from the twin's."""
    steps: dict[str, Steps] = {}
    """For a disturbance or a parameter: points `[seconds from the start, value from then on]`."""
    duration_s: Positive = 600.0
    """How long `run` goes on if nothing else says. After this time the steps begin again."""
    noise_factor: Amount = 1.0
    """Multiplies the noise of every sensor."""
    stuck_after_s: dict[str, Amount] = {}
    """For a sensor: the time from which its reading no longer changes."""
    drift_per_h: dict[str, Wide] = {}
    """For a sensor: how fast its reading moves away from the truth."""

    @field_validator("steps")
    @classmethod
    def _are_in_order(cls, steps: dict[str, Steps]) -> dict[str, Steps]:
        for name, points in steps.items():
            if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
                raise ValueError(f"the times of {name} must rise from point to point")
        return steps


class Estimation(Table):
    """See [State estimation](estimation.md)."""

    method: Literal["ekf", "kalman", "mhe"] = "ekf"
    """`ekf`, `kalman` or `mhe`."""
    track: tuple[str, ...] = ()
    """Parameters to follow as if they were states."""
    sensors: tuple[str, ...] | None = None
    """The sensors to use. Left out: all that the model has."""
    noise: dict[str, Positive] = {}
    """The standard deviation of a sensor, in place of the model's."""
    process_noise: dict[str, Amount] = {}
    """The standard deviation of a state's or a parameter's random walk after one second."""
    uncertainty: dict[str, Amount] = {}
    """The standard deviation of a state or a parameter at the start."""


class Rig(Twin):
    """Equipment outside the schedule. `h2twin models NAME` lists the names that a model has."""

    period_s: Annotated[float, Field(strict=True, ge=0.01, le=3600)] = 1.0
    """The time between control cycles, and between samples."""
    inputs: dict[str, Wide] = {}
    """Inputs and disturbances, in place of the model's nominal ones. Inputs are held at them."""
    safe_inputs: dict[str, Wide] = {}
    """The inputs in the safe state, where they differ from `inputs`."""
    law: str | None = None
    """A ready law.json, relative to the plant file. `run` and `up` then synthesise none."""
    safety: Safety = Safety()
    simulation: Simulation = Simulation()
    estimator: Estimation = Estimation()
    device: Device | None = None
    mpc: Mpc | None = None
    nmpc: Nmpc | None = None

    @property
    def is_controlled(self) -> bool:
        """Whether a control law can be synthesised for it."""
        return self.mpc is not None or self.nmpc is not None

    @property
    def has_twin(self) -> bool:
        return self.model != NO_TWIN

    @property
    def can_load(self) -> bool:
        return self.has_twin and super().can_load

    @property
    def log_file(self) -> Path | None:
        """The measured log that `mpc` names, if this came from a plant file on this computer."""
        folder, log = self._origin.folder, self.mpc.model.log if self.mpc else None
        return None if folder is None or log is None else folder / log

    def _model(self) -> Model:
        if not self.has_twin:
            raise InputError(
                f'A rig with model = "{NO_TWIN}" has no twin to simulate or to estimate with. '
                "`h2twin synthesize` gives its law and C; for anything else, name a model."
            )
        return super()._model()

    @model_validator(mode="after")
    def _fits_its_model(self) -> Self:
        if not self.can_load:
            return self
        model, simulation, estimator = super().configured(), self.simulation, self.estimator
        if not model.states:
            raise ValueError(f"the model {self.model} is steady, but a rig needs one with states")
        valued = [
            ("inputs", self.inputs, ("inputs", "disturbances")),
            ("safe_inputs", self.safe_inputs, ("inputs",)),
            ("simulation.parameters", simulation.parameters, ("parameters",)),
            ("simulation.initial", simulation.initial, ("states",)),
            *(
                ("simulation.steps", {name: value}, ("disturbances", "parameters"))
                for name, points in simulation.steps.items()
                for _, value in points
            ),
        ]
        named = [
            ("simulation.stuck_after_s", simulation.stuck_after_s, ()),
            ("simulation.drift_per_h", simulation.drift_per_h, ()),
            ("estimator.track", estimator.track, ("parameters",)),
            ("estimator.sensors", estimator.sensors or (), ("states", "outputs")),
            ("estimator.noise", estimator.noise, ()),
            ("estimator.process_noise", estimator.process_noise, ()),
            ("estimator.uncertainty", estimator.uncertainty, ()),
        ]
        key = ""
        try:
            for key, values, kinds in valued:  # noqa: B007
                model.with_values(values, *kinds)
            for key, names, kinds in named:
                for name in names:
                    if model.quantity(name, *kinds).noise is None and key.startswith("simulation"):
                        raise InputError(f"No sensor shows {name}.")
            if self.nmpc:
                key = "nmpc"
                self.nmpc.check(model, self.period_s)
            if self.device:
                key = "device"
                self.device.check_model(self.configured(), self.period_s, self.safe_state())
        except InputError as error:
            raise ValueError(f"{key}: {str(error).rstrip('.')}") from None
        return self

    @model_validator(mode="after")
    def _fits_its_controller(self) -> Self:
        if self.mpc and self.nmpc:
            raise ValueError("a rig has one controller: keep mpc or nmpc")
        if not self.has_twin and (not self.mpc or self.parameters or self.initial):
            raise ValueError(f"model {NO_TWIN!r} needs an mpc table, and takes no parameters")
        try:
            if self.mpc and (self.can_load or not self.has_twin):
                twin = self.configured() if self.has_twin else None
                self.mpc.check_against(twin, self.safe_state())
        except InputError as error:
            raise ValueError(f"mpc: {str(error).rstrip('.')}") from None
        return self

    @model_validator(mode="after")
    def _guards_its_own_signals(self) -> Self:
        if self.can_load and self.safety != Safety():
            mapped = self.device.readings if self.device else ()
            self.safety.check_names((*self.sensed(), *mapped), self.safe_state())
        return self

    @property
    def awaits_law(self) -> bool:
        """Its inputs come from a law, and are not merely held."""
        return self.law is not None or self.is_controlled

    def sensed(self) -> tuple[str, ...]:
        """What the simulated equipment shows."""
        model = self.configured()
        shown = (*model.states, *model.disturbances, *model.outputs)
        return (*(q.name for q in model.inputs), *(q.name for q in shown if q.noise is not None))

    def configured(self) -> Model:
        return super().configured().with_values(self.inputs)

    def simulated(self) -> Model:
        """The equipment, where the twin is only our idea of it."""
        return self.configured().with_values(self.simulation.parameters | self.simulation.initial)

    def safe_state(self) -> dict[str, float]:
        if self.mpc and not self.has_twin:
            given = self.inputs | self.safe_inputs
            return {name: value for name, value in given.items() if name in self.mpc.input}
        return {each.name: each.value for each in self.configured().inputs} | self.safe_inputs
