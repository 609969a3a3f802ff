"""The controller's linear model, from the twin, from a log or from the user's matrices.

Every model here takes scaled drivers, and gives outputs in their own units.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from h2twin.control.identification.linear import Floats, LinearModel, fit_percent
from h2twin.control.identification.record import Record, record_of
from h2twin.control.identification.selection import HELD_OUT, Identification, identify, simplest
from h2twin.control.tracking.objective import driver_scales, from_law, to_law
from h2twin.control.tracking.scaling import Scale
from h2twin.control.validation.bench import TwinBench
from h2twin.control.validation.fastest import Optimum
from h2twin.errors import InputError
from h2twin.schema.mpc import MOST_STATES, Mpc
from h2twin.schema.rig import Rig
from h2twin.series.log import Log

_EXCITED_HORIZONS, _FEWEST_EXCITED, _MOST_EXCITED = 25, 1000, 5000
_GOOD_FIT = 97.0
"""Beyond it, more states would only mimic the curvature of the twin."""
_MOST_GROWTH, _FEWEST_UNSTABLE = 20.0, 10
"""An unstable twin is excited only until a deviation has grown by this factor."""


@dataclass(frozen=True, eq=False)
class Modelled:
    source: str
    model: LinearModel
    drivers: Floats
    outputs: Floats
    """The operating point, in the plant's units."""
    evidence: Identification | None
    """None for matrices that there is nothing to compare with."""


def _units(scales: Sequence[Scale], drivers: Floats) -> Floats:
    """How much of each driver one scaled unit is, near these values."""
    return np.where([s.logarithmic for s in scales], drivers, 1.0) * [s.half for s in scales]


def from_matrices(rig: Rig, mpc: Mpc) -> Modelled:
    given, scales = mpc.model, driver_scales(mpc)
    a, b, c = (np.array(each, dtype=float) for each in (given.a, given.b, given.c))
    d = np.array(given.d, dtype=float) if given.d else np.zeros((len(c), len(scales)))
    point = rig.inputs | given.operating_point
    drivers = np.array([point.get(s.name, s.from_law(0) if s.logarithmic else 0.0) for s in scales])
    for scale, value in zip(scales, drivers, strict=True):
        if not scale.low <= value <= scale.high:
            raise InputError(
                f"The matrices hold around {scale.name} = {value:g}, which is outside its range. "
                "Give its value in mpc.model.operating_point."
            )
    model = LinearModel(a, b, c, d).scaled(_units(scales, drivers), np.ones(len(c)))
    if np.abs(np.linalg.eigvals(a)).max() > 1e6 ** (1 / max(model.order, mpc.prediction_horizon)):
        raise InputError(
            "The matrices diverge within the prediction horizon. They must be a discrete model "
            "with one step a period; if they are, shorten the horizon."
        )
    outputs = np.array([point.get(name, 0.0) for name in mpc.output])
    return Modelled("matrices", model, drivers, outputs, None)


def from_log(rig: Rig, mpc: Mpc, log: Log, progress: Callable[[str], None]) -> Modelled:
    scales = driver_scales(mpc)
    record = record_of(log, list(mpc.drivers), list(mpc.output), rig.period_s)
    for scale, column in zip(scales, record.drivers.T, strict=True):
        if scale.logarithmic and column.min() <= 0:
            raise InputError(f"{scale.name} is logarithmic, but not above zero in {log.source}.")
    off = np.array([scale.to_law(scale.low if scale.logarithmic else 0.0) for scale in scales])
    scaled = replace(record, drivers=to_law(scales, record.drivers), off=off)
    found = identify(scaled, mpc.model.order, progress=progress)
    drivers = from_law(scales, found.steady_drivers)
    return Modelled("log", found.model, drivers, found.steady_outputs, found)


class Experiment:
    """Random steps on the twin, about an operating point.

    Whatever the twin would drift there without them is taken off in each period. So it stays at
    the point even if that is not steady, as for a pod that is filling.
    """

    def __init__(
        self,
        rig: Rig,
        mpc: Mpc,
        bench: TwinBench,
        optimum: Optimum | None,
        random: np.random.Generator,
    ) -> None:
        self._mpc, self._bench, self._scales = mpc, bench, driver_scales(mpc)
        self._nominal, m = bench.case({}), len(mpc.drivers)
        periods = np.clip(
            _EXCITED_HORIZONS * mpc.prediction_horizon, _FEWEST_EXCITED, _MOST_EXCITED
        )
        self._state, inputs = bench.state, bench.inputs
        if optimum:
            row = _most_limited(mpc, optimum)
            self._state, inputs = optimum.states[row], optimum.inputs[row]
        point = dict(zip(mpc.input, inputs, strict=True)) | bench.disturbances
        self._point = np.array([mpc.model.operating_point.get(n, v) for n, v in point.items()])
        self._drift = np.zeros(len(self._state))
        growth = float(np.abs(np.linalg.eigvals(self._slopes()[0])).max())
        self._is_unstable = periods * np.log(max(growth, 1.0)) > np.log(_MOST_GROWTH)
        if self._is_unstable:
            periods = max(_FEWEST_UNSTABLE, int(np.log(_MOST_GROWTH) / np.log(growth)))
        elif not optimum:
            self._state = self._run(np.tile(self._point, (periods // 2, 1)))[0]
        self._drift = bench.advance(self._state, self._point, self._nominal)[0] - self._state
        self.outputs = bench.watch(self._state, self._point, self._nominal)[: len(mpc.output)]
        steps = np.column_stack([_steps(periods, mpc, random) for _ in range(m)])
        centre, drivers = to_law(self._scales, self._point[:m]), np.tile(self._point, (periods, 1))
        undisturbed = self._run(drivers[:1])[1]
        moved = (centre + steps).clip(np.minimum(centre, -1), np.maximum(centre, 1))
        drivers[:, :m] = from_law(self._scales, moved)
        response = self._run(drivers)[1] - undisturbed + self.outputs
        names = tuple(mpc.drivers), tuple(mpc.output)
        self.record = Record(moved - centre, response, *names, rig.period_s, np.zeros(m))
        self.drivers = self._point[:m]

    def _run(self, drivers: Floats) -> tuple[Floats, Floats]:
        state, outputs = self._state, np.empty((len(drivers), len(self._mpc.output)))
        for row, held in zip(outputs, drivers, strict=True):
            state, seen = self._bench.advance(state, held, self._nominal)
            state, row[:] = state - self._drift, seen[0, : len(row)]
        if not np.isfinite(outputs).all():
            raise InputError(
                "The twin diverges without a controller. Choose another mpc.model.operating_point "
                "or a smaller excitation."
            )
        return state, outputs

    def identified(self, progress: Callable[[str], None]) -> Modelled:
        if self._is_unstable:
            raise InputError(
                "The twin is unstable without a controller, so it cannot be identified from an "
                'experiment. Set mpc.model.method = "linearise".'
            )
        found = identify(self.record, self._mpc.model.order, good_fit=_GOOD_FIT, progress=progress)
        return Modelled("twin", found.model, self.drivers, self.outputs, found)

    def _slopes(self) -> list[Floats]:
        """a, b, c and d of one period of the twin, for all its states and drivers."""
        x, v = ca.MX.sym("x", len(self._state)), ca.MX.sym("v", len(self._point))
        given, p = (x, v, self._nominal.parameters), len(self._mpc.output)
        results = (self._bench.period(*given)[0], self._bench.watched(*given)[:p])
        slopes = ca.Function("slopes", [x, v], [ca.jacobian(f, z) for f in results for z in (x, v)])
        matrices = [np.array(each) for each in slopes(self._state, self._point)]
        if not all(np.isfinite(each).all() for each in matrices):
            raise InputError("The twin has no slope at its operating point. Choose another.")
        return matrices

    def linearised(self) -> Modelled:
        """With only the states that matter."""
        (a, b, c, d), m = self._slopes(), len(self._scales)
        spread = self.record.outputs.std(axis=0) + 1e-12
        whole = LinearModel(a, b[:, :m], c, d[:, :m]).scaled(
            _units(self._scales, self.drivers), spread
        )
        periods, order = len(self.record.drivers), self._mpc.model.order
        models = {
            each: whole.balanced(periods, each).scaled(np.ones(m), 1 / spread)
            for each in ([order] if order else range(1, min(whole.order, MOST_STATES) + 1))
        }
        split = round((1 - HELD_OUT) * periods)
        fits = {
            each: float(
                fit_percent(self.record.outputs[:split], self._modelled(model)[:split]).mean()
            )
            for each, model in models.items()
        }
        model = models[simplest(fits, _GOOD_FIT)]
        evidence = self.compared(model, split, {each: (None, fit) for each, fit in fits.items()})
        return Modelled("linearisation", model, self.drivers, self.outputs, evidence)

    def _modelled(self, model: LinearModel) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.outputs + model.simulate(self.record.drivers)).clip(
                -1e30, 1e30
            )

    def compared(
        self, model: LinearModel, split: int, orders: dict[int, tuple[float | None, float]]
    ) -> Identification:
        steady = np.zeros(len(self._scales)), self.outputs
        return Identification(model, *steady, self.record, self._modelled(model), split, orders)


def _steps(periods: int, mpc: Mpc, random: np.random.Generator) -> Floats:
    """Random levels, each held for anything from one period to two horizons."""
    longest = min(2 * mpc.prediction_horizon, periods // 8) + 1
    holds = np.exp(random.uniform(0, np.log(longest + 1), periods)).astype(int)
    levels = 2 * mpc.model.excitation * random.uniform(-1, 1, periods)
    return np.repeat(levels, holds)[:periods]


def _most_limited(mpc: Mpc, optimum: Optimum) -> int:
    """Where the model matters most: just after the optimum first meets a limit, else half-way."""
    near = np.zeros(len(optimum.times_s), dtype=bool)
    for each, values in zip(mpc.output.values(), optimum.watched.T, strict=False):
        for limit in (each.low, each.high):
            if limit is not None:
                near |= abs(values - limit) <= each.tolerance
    rows = np.flatnonzero(near)
    return int(rows[len(rows) // 4]) if len(rows) else len(near) // 2
