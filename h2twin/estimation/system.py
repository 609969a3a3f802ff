"""A model as the filters see it: one vector of unknowns, with exact derivatives."""

import math
from collections.abc import Collection
from typing import NamedTuple

import casadi as ca
import numpy as np

from h2twin.estimation.kalman import Floats
from h2twin.estimation.tuning import Tuning
from h2twin.models.maths import Value
from h2twin.models.model import GIVEN, Quantity
from h2twin.models.symbolic import Buffered, Symbolic, vector

UNROLLED_STEPS = 8
LONGEST_RUN = 500
"""The compiled steps that one interval may take, unless a few periods need more."""
GAP_PERIODS = 20
METER_REACH = 4.0
"""How far, in standard deviations, a true input may be from its meter's reading."""


class Shown(NamedTuple):
    values: Floats
    slopes: Floats
    """Of the values, by the unknowns."""
    variances: Floats
    """Of each sensor's reading about its value."""


class System:
    """The unknowns are those of the tuning. The drive is the inputs, then the disturbances.

    `shown` names what `observe` gives: the states, the tracked parameters and the outputs.
    """

    def __init__(self, symbolic: Symbolic, tuning: Tuning, period_s: float) -> None:
        model = symbolic.model
        quantities = [each.quantity for each in tuning.unknowns]
        self.tuning, self.period_s = tuning, period_s
        self.start = vector(quantities)
        self.doubt = np.array([each.deviation for each in tuning.unknowns]) ** 2
        self.surprise = np.array([each.surprise for each in tuning.unknowns]) ** 2
        self.low, self.high = vector(quantities, "low"), vector(quantities, "high")
        # Square roots and logarithms have no slope on a bound itself.
        margin = 1e-9 * np.minimum(np.sqrt(self.surprise), self.high - self.low)
        self.low, self.high = self.low + margin, self.high - margin
        self._widest = (self.high - self.low) ** 2 / 4
        self._wander = np.diag([each.wander**2 for each in tuning.unknowns])

        self.drives = model.inputs + model.disturbances
        reported = [each.quantity for each in tuning.states + tuning.tracked]
        self.shown = [each.name for each in (*reported, *model.outputs)]
        self.sensor_rows = np.array([self.shown.index(each.name) for each in tuning.sensors])
        self._meter_noise = np.array([each.quantity.noise or 0.0 for each in tuning.offsets])
        self._compile(symbolic, len(reported))
        self.free = [*_accumulating(symbolic, period_s), *range(len(tuning.states), len(reported))]
        """The unknowns that nothing pulls back, so that no model says where they ought to be."""

    def _compile(self, symbolic: Symbolic, reported: int) -> None:
        model, tuning = symbolic.model, self.tuning
        unknowns, drive = ca.SX.sym("unknowns", len(self.start)), ca.SX.sym("u", len(self.drives))
        named: dict[str, Value] = {each.name: each.value for each in model.parameters}
        named |= {each.name: drive[index] for index, each in enumerate(self.drives)}
        for index, each in enumerate(tuning.unknowns):
            name = each.quantity.name
            if each in tuning.offsets:
                given = model.quantity(name)
                named[name] = _held(named[name] + unknowns[index], given.low, given.high)
            else:
                named[name] = unknowns[index]
        arguments = [
            ca.vertcat(ca.SX(0, 1), *(named[each.name] for each in getattr(model, kind)))
            for kind in GIVEN
        ]
        seconds, states = ca.SX.sym("seconds"), len(model.states)
        needed = symbolic.substeps(self.period_s)
        self._reach_s = model.step_s * math.ceil(needed / math.ceil(needed / UNROLLED_STEPS))
        stepped = symbolic.step(self._reach_s)(*arguments, seconds) if states else ca.SX(0, 1)
        after = ca.vertcat(stepped, *ca.vertsplit(unknowns)[states:])
        shown = ca.vertcat(unknowns[:reported], symbolic.outputs(*arguments))
        sensed = ca.vertcat(*(shown[row] for row in self.sensor_rows.tolist()))
        variances = _sensor_variances(tuning, sensed, unknowns)
        self._advance = _compiled([unknowns, drive, seconds], after, _slopes(after, unknowns))
        self._observe = _compiled([unknowns, drive], shown, _slopes(shown, unknowns), variances)
        self.is_linear = bool(ca.is_linear(ca.vertcat(after, shown), unknowns))

    def advance(self, mean: Floats, drive: Floats, seconds: float) -> tuple[Floats, Floats, Floats]:
        """The unknowns after this time, their slopes by those before, and the noise picked up."""
        if seconds <= self._reach_s:
            after, slopes = self._step(mean, drive, seconds)
            noise = self._wander * seconds
        else:
            after, slopes, noise = self._run(mean, drive, seconds)
        if meters := len(self._meter_noise):
            # A meter's noise acts on the states as its offset does.
            scatter = slopes[:, -meters:] * self._meter_noise
            scatter[-meters:] = 0
            noise += scatter.dot(scatter.T)
        if seconds > GAP_PERIODS * self.period_s:
            # Nobody saw what the inputs did meanwhile.
            states = np.arange(len(self.tuning.states))
            noise[states, states] += np.minimum((after - mean) ** 2, self._widest)[states]
        return after, slopes, noise

    def _step(self, mean: Floats, drive: Floats, seconds: float) -> tuple[Floats, Floats]:
        after, slopes = self._advance(mean, drive, seconds)
        return after.copy(), slopes.reshape(len(mean), len(mean)).copy()

    def _run(self, mean: Floats, drive: Floats, seconds: float) -> tuple[Floats, Floats, Floats]:
        longest_s = max(LONGEST_RUN * self._reach_s, 3 * self.period_s)
        run_s = min(seconds, longest_s)
        count = math.ceil(run_s / self._reach_s - 1e-9)
        wander = self._wander * (run_s / count)
        total, noise = np.eye(len(mean)), np.zeros_like(wander)
        for _ in range(count):
            before = np.minimum(np.maximum(mean, self.low), self.high)
            mean, slopes = self._step(before, drive, run_s / count)
            total, noise = slopes.dot(total), slopes.dot(noise).dot(slopes.T) + wander
        if rest_s := seconds - run_s:
            # The rest is not integrated: the states stay, and may have gone on at their last pace.
            pace = (mean - before) * count / run_s
            unseen = self._wander.diagonal() * rest_s + (pace * rest_s) ** 2
            noise += np.diag(np.minimum(unseen, self._widest))
        return mean, total, noise

    def observe(self, mean: Floats, drive: Floats) -> Shown:
        values, slopes, variances = self._observe(mean, drive)
        return Shown(values.copy(), slopes.reshape(-1, len(mean)).copy(), variances.copy())


def _sensor_variances(tuning: Tuning, sensed: Value, unknowns: Value) -> Value:
    """Each sensor's own noise, and that of the meters on which its prediction rests."""
    own = ca.DM(vector(tuning.sensors, "noise") ** 2)
    variances = ca.SX(own)
    for index, meter in enumerate(tuning.offsets, len(tuning.unknowns) - len(tuning.offsets)):
        offset, noise = unknowns[index], meter.quantity.noise or 0.0
        above, below = (
            ca.substitute(sensed, offset, offset + side * METER_REACH * noise) for side in (1, -1)
        )
        # Near a corner, such as a cell's voltage at no current, a meter's noise gives a one-sided
        # error that no averaging removes. The fourth power all but discards such a reading.
        tangent = METER_REACH * noise * ca.jacobian(sensed, offset)
        bend = ca.fabs(above - sensed - tangent) + ca.fabs(below - sensed + tangent)
        variances += ((above - below) / (2 * METER_REACH)) ** 2 + ca.fmin(bend**4 / own, 1e12 * own)
    return variances


def influential(symbolic: Symbolic, sensors: Collection[str], track: Collection[str]) -> list[str]:
    """The parameters on which a state or a sensor depends, except twins of the tracked ones.

    Of two factors that only ever act as a product, a filter would make up the split.
    """
    model, arguments = symbolic.model, symbolic.arguments
    outputs = zip(model.outputs, ca.vertsplit(symbolic.outputs(*arguments)), strict=False)
    sensed = [value for each, value in outputs if each.name in sensors]
    jacobian = ca.jacobian(ca.vertcat(symbolic.derivatives(*arguments), *sensed), arguments[-1])
    function, random = ca.Function("f", arguments, [jacobian]), np.random.default_rng(0)

    def nearby(quantities: tuple[Quantity, ...]) -> Floats:
        values = vector(quantities) * random.uniform(0.95, 1.05, len(quantities))
        return np.clip(values, vector(quantities, "low"), vector(quantities, "high"))

    given = [getattr(model, kind) for kind in GIVEN[:-1]]
    slopes = [function(*map(nearby, given), vector(model.parameters)).full() for _ in range(8)]
    effects = np.nan_to_num(np.vstack(slopes))
    for axis in (1, 0):
        effects /= np.maximum(np.linalg.norm(effects, axis=axis, keepdims=True), 1e-150)
    tracked = effects[:, [each.name in track for each in model.parameters]]
    is_twin = (np.abs(effects.T @ tracked) > 1 - 1e-12).any(axis=1)
    acting = jacobian.sparsity().get_col()
    return [q.name for i, q in enumerate(model.parameters) if i in acting and not is_twin[i]]


def _accumulating(symbolic: Symbolic, period_s: float) -> list[int]:
    """The states whose rate hardly depends on themselves, such as wear or a stored mass."""
    arguments = symbolic.arguments
    own_slopes = ca.diag(ca.jacobian(symbolic.derivatives(*arguments), arguments[0]))
    nominal = [vector(getattr(symbolic.model, kind)) for kind in GIVEN]
    rates = ca.Function("f", arguments, [own_slopes])(*nominal).full().ravel()
    return [index for index, rate in enumerate(rates) if abs(rate) * period_s < 1e-4]


def _held(value: Value, low: float, high: float) -> Value:
    return ca.fmin(ca.fmax(value, low), high) if math.isfinite(min(-low, high)) else value


def _slopes(column: Value, unknowns: Value) -> Value:
    """The Jacobian, row after row."""
    return ca.vec(ca.jacobian(column, unknowns).T)


def _compiled(arguments: list[Value], *results: Value) -> Buffered:
    return Buffered(ca.Function("f", arguments, [*map(ca.densify, results)], {"cse": True}))
