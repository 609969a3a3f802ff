"""One start of `up`: its turns, from measuring to planning, and its operators' commands."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Protocol

from h2twin.control.law import ControlLaw
from h2twin.errors import H2TwinError, InputError
from h2twin.plant import Plant
from h2twin.scheduling.problem import currency_notes
from h2twin.v1.planner_pb2 import PlannerCommand
from h2twin_edge.address import Address
from h2twin_edge.clock import MINUTE, AcceleratedClock, RealClock, as_datetime
from h2twin_edge.memory import fingerprint
from h2twin_services.historian.store import StoreDown
from h2twin_services.live.beginning import FOR_EVER_NS, Beginning
from h2twin_services.live.checkpoint import Checkpoint
from h2twin_services.live.desk import Desk
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.history import Keeping, newest_times
from h2twin_services.live.intake import Feed, Intake
from h2twin_services.live.learner import Learner
from h2twin_services.live.loop import LiveLoop
from h2twin_services.live.measured import Snapshot, snapshot
from h2twin_services.live.outlook import Outlook
from h2twin_services.live.price_book import PriceBook
from h2twin_services.live.rolling import Replanning, RollingPlan
from h2twin_services.runtime.new_prices import as_prices

_TURN_S = 0.2
_FIRST_LOOK_S = 10.0
"""How long the first plan waits for the feeds."""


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
    feeds: Sequence[Feed] = ()
    deviation_fee_per_mwh: float = Replanning.deviation_fee_per_mwh
    stray_share: float = Replanning.stray_share


class Display(Protocol):
    def started(self, begin: Beginning, addresses: Mapping[str, str]) -> None: ...

    def show(self, now: Snapshot, dispatch: Dispatch | None) -> None:
        """Called for each new measurement."""

    def warn(self, message: str) -> None: ...

    def progress(self, message: str) -> None: ...


class Session:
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
        rules = Replanning(
            settings.replan_every,
            settings.gap,
            settings.deviation_fee_per_mwh,
            settings.stray_share,
        )
        self._rolling = RollingPlan(plant, outlook, rules, display.warn)
        self._rolling.dispatch = begin.dispatch
        if saved := Checkpoint.load(settings.folder, plant):
            self._rolling.position, self._rolling.triggers.units_out = (
                saved.position,
                saved.units_out,
            )
        feeds = settings.feeds if plant.has_site else ()
        self.intake = Intake(plant, book, feeds, self._time_ns, display.progress, display.warn)
        self._causes: dict[str, str] = {}
        self._learner = Learner(
            plant,
            settings.folder,
            real_clock=begin.real_clock,
            progress=display.progress,
            warn=display.warn,
        )

    def save(self) -> None:
        Checkpoint(
            plant=self._plant.name,
            plant_sha256=fingerprint(self._plant),
            real_clock=self._begin.real_clock,
            time_ns=self.now.time_ns,
            state=self.now.state,
            dispatch=self._rolling.dispatch,
            store=self._settings.keeping.store,
            position=self._rolling.position,
            units_out=self._rolling.triggers.units_out,
        ).save(self._settings.folder)

    def start(self, loop: LiveLoop, ready: dict[str, ControlLaw]) -> None:
        """The set-points are out before the edge starts, so a unit that is running stays on."""
        self._learner.start(loop, ready, self.now.time_ns)
        self._use_model()
        deadline_s = time.monotonic() + _FIRST_LOOK_S
        while not self.intake.has_looked and time.monotonic() < deadline_s:
            self._take_prices(self._time_ns)
            loop.idle(0.05)
        self._take_prices(self._time_ns)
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
        rolling, learner, real = self._rolling, self._learner, self._begin.real_clock
        end_ns = FOR_EVER_NS if self._settings.end_ns is None else self._settings.end_ns
        time_ns = self.now.time_ns
        clock = RealClock() if real else AcceleratedClock(time_ns, self._settings.speed)
        while time_ns < end_ns:
            plans_again = rolling.next_start_ns < end_ns
            halt_ns = max(time_ns, rolling.due_ns) if plans_again else end_ns
            halt_ns = min(halt_ns, learner.due_ns)
            loop.idle(min(_TURN_S, clock.wall_s_until(halt_ns)))
            time_ns = min(max(time_ns, clock.now()), end_ns if real else halt_ns)
            loop.advance(time_ns - time_ns % MINUTE if real else time_ns)
            self._measure(loop, time_ns)
            self._watch(loop)
            self._time_ns, before = time_ns, rolling.dispatch
            self._take_prices(time_ns)
            book = learner.book
            if learner.attend(loop, time_ns):
                self._use_model()
            if rolling.attend(loop, self.now, time_ns):
                self.save()
                loop.await_setpoints()
            desk.attend(partial(self._warnings, loop), loop.restarts, loop.refused, learner.status)
            has_worked = rolling.dispatch is not before or learner.book is not book
            has_halted = has_worked or time_ns >= halt_ns
            if has_halted and isinstance(clock, AcceleratedClock):
                clock.set(time_ns)

    def carry_out(self, loop: LiveLoop, command: PlannerCommand) -> str:
        """An operator's command. New prices or a new model stay, even if no plan follows."""
        told, version = [], self._learner.version
        if command.HasField("model_decision"):
            told.append(self._learner.decide(command.model_decision, command.sender, self._time_ns))
            self._use_model()
            if self._learner.version == version or not self._plant.has_site:
                return self._done(command, told)
        elif not self._plant.has_site:
            raise InputError(f"{self._plant.name} has nothing to schedule.")
        elif command.HasField("new_prices"):
            prices, replace = as_prices(command.new_prices), command.new_prices.replace
            since = as_datetime(self._rolling.open_step_ns(self._time_ns))
            told.append(self._book.receive(prices, since, replace_all=replace))
            told += currency_notes(self._plant, prices)
            self._rolling.triggers.add("prices", f"{command.sender} sent prices.")
        else:
            self._rolling.triggers.add("operator", f"{command.sender} asked for it.")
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
        return self._done(command, told)

    def _done(self, command: PlannerCommand, told: list[str]) -> str:
        self._display.progress(f"For {command.sender}: {' '.join(told)}")
        return " ".join(told)

    def _use_model(self) -> None:
        self._rolling.use_model(self._learner.plant, self._learner.version)

    def _warnings(self, loop: LiveLoop) -> list[str]:
        return [*loop.troubles, *self._rolling.warnings(self._time_ns), *self.intake.troubles]

    def _take_prices(self, time_ns: int) -> None:
        if sources := self.intake.attend(time_ns, self._rolling.open_step_ns(time_ns)):
            self._rolling.triggers.add("prices", f"Prices came from {sources[-1]}.")

    def _watch(self, loop: LiveLoop) -> None:
        """Say when a rig enters or leaves its safe state. The plan speaks of its own set-points."""
        for rig, status in loop.statuses.items():
            trips = "; ".join(f"{t.name}: {t.cause}" for t in status.trips if not t.unit)
            cause = f"tripped by {trips}" if trips else status.safe_state_cause
            if cause.startswith(("no set-point", "not started")):
                continue
            if cause != self._causes.get(rig, ""):
                self._causes[rig] = cause
                told = f"is in its safe state, {cause}" if cause else "is in control again"
                self._display.warn(f"{rig} {told}.")

    def _measure(self, loop: LiveLoop, time_ns: int) -> None:
        steps = self._book.origin, self._book.step
        try:
            now = snapshot(loop.store, self._plant, self.now, time_ns, steps)
        except StoreDown:
            while loop.store_is_down():
                loop.idle(1.0)
            now = snapshot(loop.store, self._plant, self.now, time_ns, steps)
        if now.readings and (now.time_ns > self.now.time_ns or not self.now.readings):
            self.now = now
            self.save()
            self._display.show(now, self._rolling.dispatch)
