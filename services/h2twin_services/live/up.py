"""The live loop that keeps going, on the real clock or an accelerated one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Protocol

from h2twin.errors import Cancelled, InputError
from h2twin.plant import Plant
from h2twin.series.series import local_label
from h2twin_edge.clock import MINUTE, AcceleratedClock, RealClock, as_datetime, nanoseconds
from h2twin_edge.lifetime import Stop
from h2twin_edge.memory import fingerprint
from h2twin_services.live.beginning import FOR_EVER_NS, Beginning, beginning
from h2twin_services.live.checkpoint import Checkpoint
from h2twin_services.live.dispatch import Dispatch, check_steps
from h2twin_services.live.folder import claimed
from h2twin_services.live.loop import LiveLoop
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import Outlook, PriceSource
from h2twin_services.live.rolling import LEAD_NS, RollingPlan

_TURN_S = 0.2


@dataclass(frozen=True)
class Settings:
    plant_path: Path
    folder: Path
    horizon: timedelta
    replan_every: timedelta
    speed: float = 1.0
    start_ns: int | None = None
    end_ns: int | None = None
    gap: float | None = None
    seed: int = 0


class Display(Protocol):
    def started(self, begin: Beginning, addresses: Mapping[str, str]) -> None: ...

    def show(self, now: Snapshot, dispatch: Dispatch | None) -> None:
        """Called for each new measurement."""

    def warn(self, message: str) -> None: ...


def keep_up(
    plant: Plant, source: PriceSource, settings: Settings, stop: Stop, display: Display
) -> Snapshot:
    """Run until a stop is requested or the end is reached. Returns the state that was saved."""
    outlook = Outlook(plant, source, settings.horizon, settings.end_ns)
    with claimed(settings.folder):
        now_ns = RealClock().now()
        begin = beginning(
            plant, settings.folder, outlook, now_ns, settings.start_ns, settings.speed
        )
        _check(plant, outlook, begin, settings)
        session = _Session(plant, outlook, begin, settings, display)
        session.save()
        loop = LiveLoop(
            plant,
            settings.plant_path,
            settings.folder,
            stop,
            stepped=not begin.real_clock,
            lasting=True,
        )
        with suppress(Cancelled), loop:
            session.start(loop)
            session.follow(loop)
        return session.now


def _check(plant: Plant, outlook: Outlook, begin: Beginning, settings: Settings) -> None:
    """Refuse now what the first plan would refuse."""
    time_ns = begin.at.time_ns
    label = local_label(as_datetime(time_ns), plant.timezone)
    where = f"where {settings.folder} left off" if begin.resumed else "the start"
    where = "which is now" if begin.real_clock else where
    if settings.end_ns is not None and settings.end_ns <= time_ns:
        raise InputError(f"--to must come after {label}, {where}.")
    if outlook.step_ns <= LEAD_NS:
        raise InputError("`up` needs price steps longer than one minute.")
    if not outlook.has_price(time_ns):
        other = "another --out" if begin.resumed else "--from"
        raise InputError(f"There is no price for {label}, {where}. Use other prices, or {other}.")
    check_steps(outlook.problem(outlook.prices(outlook.step_start_ns(time_ns)), begin.at.state))


class _Session:
    def __init__(
        self, plant: Plant, outlook: Outlook, begin: Beginning, settings: Settings, display: Display
    ) -> None:
        self.now = begin.at
        self._plant, self._begin, self._settings, self._display = plant, begin, settings, display
        every_ns = nanoseconds(settings.replan_every)
        self._rolling = RollingPlan(plant, outlook, every_ns, settings.gap, display.warn)
        self._rolling.dispatch = begin.dispatch

    def save(self) -> None:
        Checkpoint(
            plant=self._plant.name,
            plant_sha256=fingerprint(self._plant),
            real_clock=self._begin.real_clock,
            time_ns=self.now.time_ns,
            state=self.now.state,
            dispatch=self._rolling.dispatch,
        ).save(self._settings.folder)

    def start(self, loop: LiveLoop) -> None:
        """The set-points are out before the edge starts, so a unit that is running stays on."""
        self._rolling.begin(loop, self.now, self._begin.dispatch)
        self.save()
        loop.start_rigs(self.now.state, self._settings.seed)
        loop.await_setpoints()
        if not self._begin.real_clock:
            loop.advance(self.now.time_ns)
        self._display.started(self._begin, loop.addresses)

    def follow(self, loop: LiveLoop) -> None:
        """An accelerated clock is the stepped one, held back to a pace. It stands still while a
        plan is made or a party lags, so a slow computer changes the pace and never the result."""
        rolling, real = self._rolling, self._begin.real_clock
        end_ns = FOR_EVER_NS if self._settings.end_ns is None else self._settings.end_ns
        time_ns = self.now.time_ns
        clock = RealClock() if real else AcceleratedClock(time_ns, self._settings.speed)
        while time_ns < end_ns:
            plans_again = rolling.next_start_ns < end_ns
            halt_ns = max(time_ns, rolling.due_ns) if plans_again else end_ns
            loop.idle(min(_TURN_S, clock.wall_s_until(halt_ns)))
            time_ns = min(max(time_ns, clock.now()), end_ns if real else halt_ns)
            loop.advance(time_ns - time_ns % MINUTE if real else time_ns)
            self._measure(loop, time_ns)
            if plans_again and time_ns >= halt_ns:
                if rolling.renew(loop, self.now, time_ns):
                    self.save()
                    loop.await_setpoints()
                if isinstance(clock, AcceleratedClock):
                    clock.set(time_ns)

    def _measure(self, loop: LiveLoop, time_ns: int) -> None:
        now = snapshot(loop.store, self._plant, self.now, time_ns)
        if now.readings and (now.time_ns > self.now.time_ns or not self.now.readings):
            self.now = now
            self.save()
            self._display.show(now, self._rolling.dispatch)
