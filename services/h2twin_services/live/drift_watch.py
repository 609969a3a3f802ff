"""One asset's stored estimates, searched for lasting drift, and the refit that follows."""

from collections import deque
from typing import NamedTuple

from h2twin.errors import InputError
from h2twin.estimation.stack import BALANCE_SAMPLES, COOLING, STRENGTH, VOLTAGE, WEAR
from h2twin.learning.drift import PATIENCE, Drift, Interval, Watch, lasting_drift
from h2twin.learning.twins import learnable, twin_sha256, with_learned
from h2twin.learning.versions import Book, Refit
from h2twin.plant import Plant
from h2twin_edge.clock import HOUR, SECOND
from h2twin_edge.rig import FAULT, RESIDUAL
from h2twin_edge.rigs.site.signals import SAMPLE_PERIOD_NS
from h2twin_services.historian.store import DEVIATION, Holding, Store

INTERVALS = 24
"""In a window, if the samples are frequent enough."""
MEMORY = 28
"""In windows: how long a declined version is remembered, and how far back a stack's hours of
operation are gathered."""
MOST_PERIODS = 20_000
"""Of a rig, in one refit."""


class Finding(NamedTuple):
    cause: str
    refit: Refit | None
    verdict: str
    """Why there is no new version, if there is none."""


class DriftWatch:
    """It reads each stored estimate once. One thread at a time may use it."""

    def __init__(self, plant: Plant, asset: str) -> None:
        self._plant, self._asset = plant, asset
        self._window_ns = window_ns = round(plant.learning.window_h * HOUR)
        names = list(learnable(plant)[asset])
        if rig := plant.rig.get(asset):
            model, least_ns = rig.configured(), round(rig.period_s * SECOND)
            self._sensors = [each.name for each in (*model.states, *model.outputs)]
            self._witnesses = {name: name for name in names}
            self._back_ns, self._fitted_ns = (PATIENCE + 1) * window_ns, MOST_PERIODS * least_ns
        else:
            # At rest an estimate is merely held, which is no evidence that its drift lasts.
            shown = {WEAR: VOLTAGE, STRENGTH: COOLING}
            least_ns = BALANCE_SAMPLES * SAMPLE_PERIOD_NS
            self._sensors = [shown[name] for name in names]
            self._witnesses = {name: shown[name] + RESIDUAL for name in names}
            self._back_ns = self._fitted_ns = MEMORY * window_ns
        self._width_ns = max(window_ns // INTERVALS // least_ns, 1) * least_ns
        self._count = max(round(window_ns / self._width_ns), 3)
        self._intervals = {name: deque[Interval](maxlen=PATIENCE * self._count) for name in names}
        self._read_ns: int | None = None

    def examine(self, store: Store, book: Book, time_ns: int) -> Finding | None:
        """None without lasting drift."""
        self._read(store, time_ns)
        plant = book.plant_at(self._plant, book.in_force)
        quantities = learnable(plant)[self._asset]
        since_ns = max(time_ns - self._back_ns, book.judged_ns.get(self._asset, -(2**63)))
        watches = [
            Watch(
                quantities[name],
                [each for each in intervals if each.start_ns >= since_ns],
                self._known(book, name, time_ns),
            )
            for name, intervals in self._intervals.items()
        ]
        if (drift := lasting_drift(watches, self._count, plant.learning)) is None:
            return None
        told = [
            f"{name} is {value:.4g} instead of {quantities[name].value:.4g}"
            for name, value in drift.estimates.items()
        ]
        cause = f"{self._asset} has drifted: by its estimates, {' and '.join(told)}."
        try:
            return Finding(cause, self._refit(store, plant, drift, time_ns), "")
        except InputError as error:
            return Finding(cause, None, str(error))

    def _read(self, store: Store, time_ns: int) -> None:
        end_ns = time_ns - time_ns % self._width_ns
        start_ns = end_ns - self._back_ns // self._width_ns * self._width_ns
        start_ns = start_ns if self._read_ns is None else max(start_ns, self._read_ns)
        if start_ns >= end_ns:
            return
        signals = {*self._witnesses.values(), *(name + FAULT for name in self._sensors)}
        signals |= {name + ending for name in self._intervals for ending in ("", DEVIATION)}
        holding = Holding(
            self._plant.name, self._asset, "estimate", start_ns, end_ns, tuple(sorted(signals))
        )
        summaries = store.summaries(holding, start_ns, end_ns, self._width_ns)
        found = {name: {s.start_ns: s for s in summaries.get(name, ())} for name in signals}
        flags = (each for name in self._sensors for each in found[name + FAULT].values())
        faulty = [each.start_ns for each in flags if each.high > 0]
        for name, intervals in self._intervals.items():
            if faulty:
                intervals.clear()
            means, deviations = found[name], found[name + DEVIATION]
            heard = found[self._witnesses[name]].keys() & means.keys() & deviations.keys()
            intervals.extend(
                Interval(at_ns, means[at_ns].mean, deviations[at_ns].mean)
                for at_ns in sorted(heard)
                if at_ns > max(faulty, default=start_ns - 1)
            )
        self._read_ns = end_ns

    def _known(self, book: Book, name: str, time_ns: int) -> list[float]:
        """The values of a version that waits, and of those that were lately declined."""
        twin, since_ns = twin_sha256(self._plant, self._asset), time_ns - MEMORY * self._window_ns
        return [
            each.changes[name].after
            for each in book.versions
            if (each.asset, each.twin_sha256) == (self._asset, twin) and name in each.changes
            if each.state == "proposed"
            or (each.state in ("rejected", "rolled_back") and each.decided_ns >= since_ns)
        ]

    def _refit(self, store: Store, plant: Plant, drift: Drift, time_ns: int) -> Refit:
        from h2twin.learning.refit import Sample, refit, shortcoming  # it loads the solvers

        start_ns = max(drift.since_ns, time_ns - self._fitted_ns)
        records = store.between(plant.name, self._asset, start_ns, time_ns + 1)
        samples = [Sample(each.time_ns, each.values) for each in records]
        found = refit(plant, self._asset, samples, list(drift.estimates))
        if why := shortcoming(found, plant.learning.min_improvement):
            raise InputError(why)
        with_learned(plant, {self._asset: found.values})  # refuses what gives no sound curve
        return found
