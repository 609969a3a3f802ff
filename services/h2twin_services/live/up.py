"""The live loop that keeps going, on the real clock or an accelerated one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Protocol

from h2twin.control.law import ControlLaw
from h2twin.errors import Cancelled, H2TwinError, InputError
from h2twin.plant import Plant
from h2twin.scheduling.problem import currency_notes
from h2twin.series.series import local_label
from h2twin.v1.planner_pb2 import PlannerCommand
from h2twin_edge.address import Address
from h2twin_edge.clock import MINUTE, AcceleratedClock, RealClock, as_datetime, nanoseconds
from h2twin_edge.drivers.field import device_of
from h2twin_edge.lifetime import Stop
from h2twin_edge.memory import fingerprint
from h2twin_edge.rigs import rigs_of
from h2twin_services.historian.store import StoreDown
from h2twin_services.live.beginning import FOR_EVER_NS, Beginning, beginning
from h2twin_services.live.checkpoint import Checkpoint
from h2twin_services.live.desk import Desk
from h2twin_services.live.dispatch import Dispatch, check_steps
from h2twin_services.live.folder import claimed
from h2twin_services.live.history import Keeping, newest_times
from h2twin_services.live.joining import joining
from h2twin_services.live.laws import issue_laws, ready_laws
from h2twin_services.live.loop import LiveLoop
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import Outlook, PriceSource
from h2twin_services.live.price_book import PriceBook
from h2twin_services.live.rolling import LEAD_NS, RollingPlan
from h2twin_services.runtime.new_prices import as_prices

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
    gateway: Address | None = None
    console: Address | None = None
    keeping: Keeping = field(default_factory=Keeping)
    running: Mapping[str, str] | None = None
    """The addresses of services to join. No process is then started, not even an edge."""


class Display(Protocol):
    def started(self, begin: Beginning, addresses: Mapping[str, str]) -> None: ...

    def show(self, now: Snapshot, dispatch: Dispatch | None) -> None:
        """Called for each new measurement."""

    def warn(self, message: str) -> None: ...

    def progress(self, message: str) -> None: ...


def keep_up(
    plant: Plant, source: PriceSource, settings: Settings, stop: Stop, display: Display
) -> Snapshot:
    """Run until a stop is requested or the end is reached. Returns the state that was saved."""
    ready = ready_laws(plant, settings.plant_path)
    with claimed(settings.folder):
        settings.keeping.check_resumed(plant, settings.folder)
        book = PriceBook(source, settings.folder, plant.timezone)
        outlook = Outlook(plant, book, settings.horizon, settings.end_ns)
        now_ns, history = RealClock().now(), settings.keeping.location(settings.folder)
        if settings.running:
            begin = joining(plant, settings.folder, outlook, now_ns, history)
        else:
            begin = beginning(
                plant, settings.folder, outlook, now_ns, settings.start_ns, settings.speed, history
            )
        _check(plant, outlook, begin, settings)
        continued = begin.resumed or bool(settings.running)
        settings.keeping.check(plant, settings.folder, begin.at.time_ns, resumed=continued)
        session = _Session(plant, outlook, book, begin, settings, display)
        session.save()
        loop = LiveLoop(
            plant,
            settings.plant_path,
            settings.folder,
            stop,
            stepped=not begin.real_clock,
            lasting=True,
            gateway=settings.gateway,
            console=settings.console,
            keeping=settings.keeping,
            warn=display.warn,
            running=settings.running,
        )
        with suppress(Cancelled), loop:
            session.start(loop, ready)
            broker = Address.parse(loop.addresses["broker"])
            with Desk(plant.name, broker, partial(session.carry_out, loop)) as desk:
                if book.sources:
                    display.progress(f"Uploaded prices are in force: {', '.join(book.sources)}.")
                display.started(begin, loop.addresses)
                session.follow(loop, desk)
        return session.now


def real_rigs(plant: Plant) -> list[str]:
    return [rig.name for rig in rigs_of(plant) if device_of(plant, rig)]


def _check(plant: Plant, outlook: Outlook, begin: Beginning, settings: Settings) -> None:
    """Refuse now what the first plan would refuse."""
    time_ns = begin.at.time_ns
    if (real := real_rigs(plant)) and not begin.real_clock:
        raise InputError(
            f"{real[0]} is real equipment, so the clock must be the real one: give no --speed or "
            "--from, prices that cover the present, and an --out that holds no simulation."
        )
    label = local_label(as_datetime(time_ns), plant.timezone)
    where = f"where {settings.folder} left off" if begin.resumed else "the start"
    where = "which is now" if begin.real_clock else where
    if settings.end_ns is not None and settings.end_ns <= time_ns:
        raise InputError(f"--to must come after {label}, {where}.")
    if outlook.step_ns <= LEAD_NS:
        raise InputError("`up` needs price steps longer than one minute.")
    if not outlook.has_price(time_ns):
        other = "another --out" if begin.resumed else "--from"
        other = "none" if settings.running else other
        raise InputError(f"There is no price for {label}, {where}. Use other prices, or {other}.")
    check_steps(outlook.problem(outlook.prices(outlook.step_start_ns(time_ns)), begin.at.state))


class _Session:
    def __init__(
        self,
        plant: Plant,
        outlook: Outlook,
        book: PriceBook,
        begin: Beginning,
        settings: Settings,
        display: Display,
    ) -> None:
        self.now, self._book, self._time_ns = begin.at, book, begin.at.time_ns
        self._plant, self._begin, self._settings, self._display = plant, begin, settings, display
        every_ns = nanoseconds(settings.replan_every)
        self._rolling = RollingPlan(plant, outlook, every_ns, settings.gap, display.warn)
        self._rolling.dispatch = begin.dispatch
        self._causes: dict[str, str] = {}

    def save(self) -> None:
        Checkpoint(
            plant=self._plant.name,
            plant_sha256=fingerprint(self._plant),
            real_clock=self._begin.real_clock,
            time_ns=self.now.time_ns,
            state=self.now.state,
            dispatch=self._rolling.dispatch,
            store=self._settings.keeping.store,
        ).save(self._settings.folder)

    def start(self, loop: LiveLoop, ready: dict[str, ControlLaw]) -> None:
        """The set-points are out before the edge starts, so a unit that is running stays on."""
        progress, folder = self._display.progress, self._settings.folder
        issue_laws(loop, self._plant, ready, self.now.time_ns, progress, folder)
        self._rolling.begin(loop, self.now, self._begin.dispatch)
        self.save()
        if not self._settings.running:
            loop.start_rigs(self.now.state, self._settings.seed)
        loop.await_setpoints()
        loop.await_laws()
        if not self._begin.real_clock:
            loop.advance(self.now.time_ns)
            if max(newest_times(loop.store, self._plant), default=-FOR_EVER_NS) < self.now.time_ns:
                raise InputError("The clock begins further back than the database's retention.")

    def follow(self, loop: LiveLoop, desk: Desk) -> None:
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
            self._watch(loop)
            if plans_again and time_ns >= halt_ns:
                if rolling.renew(loop, self.now, time_ns):
                    self.save()
                    loop.await_setpoints()
                if isinstance(clock, AcceleratedClock):
                    clock.set(time_ns)
            self._time_ns, before = time_ns, rolling.dispatch
            desk.attend(partial(self._warnings, loop), loop.restarts, loop.refused)
            if rolling.dispatch is not before and isinstance(clock, AcceleratedClock):
                clock.set(time_ns)

    def carry_out(self, loop: LiveLoop, command: PlannerCommand) -> str:
        """An operator's command. Prices that were stored stay, even if no plan follows."""
        if not self._plant.has_site:
            raise InputError(f"{self._plant.name} has nothing to schedule.")
        told = []
        if command.HasField("new_prices"):
            prices, replace = as_prices(command.new_prices), command.new_prices.replace
            since = as_datetime(self._rolling.open_step_ns(self._time_ns))
            told.append(self._book.receive(prices, since, replace_all=replace))
            told += currency_notes(self._plant, prices)
        try:
            told.append(self._rolling.renew_now(loop, self.now, self._time_ns))
        except H2TwinError as error:
            loop.check()
            if not told:
                raise
            told.append(f"But there is no new plan: {error}")
        else:
            self.save()
            loop.await_setpoints()
        self._display.progress(f"For {command.sender}: {' '.join(told)}")
        return " ".join(told)

    def _warnings(self, loop: LiveLoop) -> list[str]:
        return [*loop.troubles, *self._rolling.warnings(self._time_ns)]

    def _watch(self, loop: LiveLoop) -> None:
        """Say when a rig enters or leaves its safe state. The plan speaks of its own set-points."""
        for rig, status in loop.statuses.items():
            trips = "; ".join(f"{trip.name}: {trip.cause}" for trip in status.trips)
            cause = f"tripped by {trips}" if trips else status.safe_state_cause
            if cause.startswith(("no set-point", "not started")):
                continue
            if cause != self._causes.get(rig, ""):
                self._causes[rig] = cause
                told = f"is in its safe state, {cause}" if cause else "is in control again"
                self._display.warn(f"{rig} {told}.")

    def _measure(self, loop: LiveLoop, time_ns: int) -> None:
        try:
            now = snapshot(loop.store, self._plant, self.now, time_ns)
        except StoreDown:
            while loop.store_is_down():
                loop.idle(1.0)
            now = snapshot(loop.store, self._plant, self.now, time_ns)
        if now.readings and (now.time_ns > self.now.time_ns or not self.now.readings):
            self.now = now
            self.save()
            self._display.show(now, self._rolling.dispatch)
