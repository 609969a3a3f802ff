"""The processes of the live loop, and the one party that sets their time."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeVar

from h2twin.errors import Cancelled, H2TwinError, InputError
from h2twin.files import write_atomically
from h2twin.plant import Plant, PlantState
from h2twin.scheduling.plan import Plan
from h2twin.scheduling.problem import Problem
from h2twin.settings import read_settings
from h2twin.v1.edge_pb2 import Law
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE, Status, Tick
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import stamp, unstamp
from h2twin_edge.lifetime import Stop
from h2twin_edge.rigs import rig_with, rigs_of
from h2twin_edge.rigs.site.signals import SITE
from h2twin_edge.vitals import METRICS
from h2twin_services.access.parties import check_rights
from h2twin_services.historian.location import open_store
from h2twin_services.historian.store import Store, StoreDown
from h2twin_services.live.dispatch import Dispatch
from h2twin_services.live.edge_stores import store_of
from h2twin_services.live.history import Keeping
from h2twin_services.live.lineup import Lineup
from h2twin_services.runtime.children import Child, Children
from h2twin_services.runtime.plants import PLANT_COPY
from h2twin_services.runtime.rpc import Denied
from h2twin_services.scheduler.client import SchedulerClient

LOGS = "logs"
STRIDE_SAMPLES = 1000
SILENCE_S = 120.0
"""A party that reports no progress for this long, in wall time, is taken to hang."""
ATTEMPTS = 3
"""For a plan or a law, where the service dies over it: the request itself may be the cause."""
_ASK_STORE_AFTER_S = 3.0
_ESTIMATOR = "@estimator"
_ESTIMATOR_PATIENCE_S = 2.0
Result = TypeVar("Result")


@dataclass(frozen=True)
class Search:
    """The scheduler's options; None is its default."""

    gap: float | None = None
    time_limit_s: float | None = None
    best_effort: bool = False

    def __post_init__(self) -> None:
        """The scheduler would refuse these too, but only once every process has started."""
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"--gap is a fraction from 0 to 1, such as 0.001; got {self.gap:g}.")
        if self.time_limit_s is not None and not self.time_limit_s > 0:
            raise InputError(f"--time-limit must be above zero; got {self.time_limit_s:g}.")


class LiveLoop:
    """Entering starts the services, and leaving stops every process.

    Each wait in here raises `Cancelled` if a stop was requested. If a process has died, a lasting
    loop starts it again, and any other raises.
    """

    store: Store
    _bus: Bus

    def __init__(
        self,
        plant: Plant,
        plant_path: Path,
        folder: Path,
        stop: Stop,
        *,
        stepped: bool,
        server: str | None = None,
        lasting: bool = False,
        gateway: Address | None = None,
        console: Address | None = None,
        keeping: Keeping | None = None,
        warn: Callable[[str], None] = lambda _: None,
        running: Mapping[str, str] | None = None,
    ) -> None:
        """`lasting`: the edges keep stores, and drive the devices that the plant file declares;
        whatever dies is started again.
        `gateway`: where people's commands are taken, if they are. `console`: its web page.
        `running`: the addresses of services to join, in place of starting any."""
        check_rights(plant)
        keeping = keeping or Keeping()
        self._lasting, self._warn, self._store_was_down = lasting, warn, False
        self.addresses, self._joins = dict(running or {}), bool(running)
        self.statuses: dict[str, Status] = {}
        self._plant, self._folder, self._stop = plant, folder.absolute(), stop
        self._plant_path, self._stepped = str(plant_path.resolve()), stepped
        self._lineup = Lineup(
            plant, self._plant_path, self._folder, keeping, lasting, server, gateway, console
        )
        rigs = rigs_of(plant)
        self._rigs = [rig.name for rig in rigs]
        self._stride_ns = STRIDE_SAMPLES * min(rig.sample_period_ns for rig in rigs)
        self._time_ns: int | None = None
        self._parties = self._rigs + [_ESTIMATOR] * bool(plant.estimated and stepped)
        """Those whose `done_time` is waited for. A lost device leaves the estimator without
        samples, which must not hold up a real plant."""
        self._left_behind: dict[str, int | None] = {}
        """Not waited for until they get beyond this progress."""
        self.history = keeping.location(self._folder)
        self._laws_ns: dict[str, int] = {}
        self._law_rigs = {name: rig_with(plant, name).name for name in plant.controlled}
        self._children = Children(self._folder / LOGS)
        self._starting: list[Child] = []
        self._issued_ns = -(2**63)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            store = open_store(self.history, read_only=self._joins)
            self.store = stack.enter_context(closing(store))
            stack.enter_context(self._children)
            copy = self._folder / LOGS / "start-plant.toml"
            write_atomically(copy, read_settings(self._plant_path))
            self._children.environment[PLANT_COPY] = str(copy)
            self._children.environment[METRICS] = ""  # they cannot all have the one port
            if not self._joins:
                self.addresses, self._starting = self._lineup.start(self._children, self.check)
            self._bus = Bus(Address.parse(self.addresses["broker"]))
            every_status = topics.of_every_asset("status", self._plant.name)
            self._bus.subscribe(every_status, Status, self._on_status)
            stack.enter_context(self._bus)
            self.wait(lambda: None if self._bus.online else "broker")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def keep(self, context: AbstractContextManager[Result]) -> Result:
        """Enter it now, and leave it before the processes stop."""
        return self._stack.enter_context(context)

    def start_rigs(self, state: PlantState, seed: int) -> None:
        """One edge process for each rig. They come up while the caller goes on."""
        state_path = self._folder / LOGS / "start-state.json"
        write_atomically(state_path, state.model_dump_json())
        options = [f"--broker={self.addresses['broker']}", f"--state={state_path}"]
        options += [f"--seed={seed}", *["--stepped"] * self._stepped]
        for rig in self._rigs:
            own = f"--store={store_of(self._folder, rig)}" if self._lasting else "--simulate"
            arguments = ["edge", self._plant_path, rig, own, *options]
            self._starting.append(self._children.start(f"edge of {rig}", *arguments))

    def await_start(self) -> None:
        while self._starting:
            self._starting.pop().ready(self.check)

    def solve(self, problem: Problem, search: Search) -> Plan:
        solve = SchedulerClient(self.addresses["scheduler"]).solve
        return self.attend(lambda stop: solve(problem, cancel=stop, **vars(search)), "scheduler")

    def attend(self, work: Callable[[threading.Event], Result], service: str | None) -> Result:
        """Long work in a thread. A lasting loop asks again if the `service` that does it dies."""
        if not (self._lasting and service):
            return self._in_thread(work)
        for _ in range(ATTEMPTS):
            self._await_return(service)
            try:
                return self._in_thread(work)
            except H2TwinError as error:
                self.check()
                # The ways in which a call ends when its server or its worker does.
                if type(error) not in (H2TwinError, Cancelled, Denied):
                    raise
                failure = str(error)
        raise H2TwinError(f"The {service} was asked {ATTEMPTS} times. {failure}")

    def _await_return(self, service: str) -> None:
        """Gives up on one that dies again while starting, so that the loop goes on."""
        self.check()
        last = self._children.restarts.get(service, 0) + ATTEMPTS
        while trouble := self._children.troubles.get(service):
            if self._children.restarts.get(service, 0) >= last:
                raise H2TwinError(trouble)
            self.idle(0.05)

    def _in_thread(self, work: Callable[[threading.Event], Result]) -> Result:
        """The work's event is set if a wait raises."""
        cancel = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            call = pool.submit(work, cancel)
            try:
                while not wait([call], 0.05).done:
                    self.idle(0.0)
            finally:
                cancel.set()
        if type(call.exception()) is H2TwinError:
            self.idle(0.3)  # if the service has just died, that is the better message
        return call.result()

    def send(self, dispatch: Dispatch, issue_ns: int) -> None:
        # Two issues at one instant of a stepped clock must still be told apart.
        self._issued_ns = max(issue_ns, self._issued_ns + 1)
        for topic, message in dispatch.messages(self._plant, self._issued_ns):
            self._bus.publish(topic, message, retain=True)

    def send_law(self, rig: str, text: str, issue_ns: int) -> None:
        self._laws_ns[rig] = issue_ns
        message = Law(issue_time=stamp(issue_ns), json=text)
        self._bus.publish(topics.of_asset(self._plant.name, rig, "law"), message, retain=True)

    def await_laws(self) -> None:
        """Raises InputError if an edge refuses its law."""
        self.await_law_answers()
        for name in self._laws_ns:
            if refusal := self.law_refusal(name):
                raise InputError(f"The edge of {name} refuses its law. {refusal}")

    def await_law_answers(self) -> None:
        self.await_start()
        rigs = self._law_rigs
        self.wait(
            lambda: next((rigs[n] for n in self._laws_ns if self.law_refusal(n) is None), None)
        )

    def law_refusal(self, name: str) -> str | None:
        """Empty if the edge has taken the last law that was sent, and None until it has said."""
        status = self.statuses.get(self._law_rigs[name], Status())
        known = status.HasField("law_issue_time")
        is_answer = known and unstamp(status.law_issue_time) >= self._laws_ns[name]
        return status.law_refusal if is_answer else None

    def await_model(self, version: int) -> None:
        """On a stepped clock, no sample may reach the estimator before the model does."""

        def lagging() -> str | None:
            status = self.statuses.get(_ESTIMATOR)
            has_it = status is not None and status.model_version == version
            return None if has_it or self._is_left_behind(_ESTIMATOR) else _ESTIMATOR

        if _ESTIMATOR in self._parties:
            self.wait(lagging)

    def _is_left_behind(self, party: str) -> bool:
        done_ns = _progress(self.statuses.get(party))
        return party in self._left_behind and self._left_behind[party] == done_ns

    def await_setpoints(self) -> None:
        """MQTT keeps no order between topics, so a tick could overtake the set-points."""

        def lagging() -> str | None:
            site = self.statuses.get(SITE, Status())
            known = site.HasField("setpoints_issue_time")
            return None if known and unstamp(site.setpoints_issue_time) >= self._issued_ns else SITE

        self.await_start()
        if self._plant.has_site:
            self.wait(lagging)

    def advance(self, time_ns: int) -> None:
        """Return once every party has worked up to that time, and its samples are stored."""
        # In strides, so that no party gets far ahead of the slowest.
        if self._stepped and self._time_ns is not None:
            for between_ns in range(self._time_ns + self._stride_ns, time_ns, self._stride_ns):
                self._reach(between_ns)
        self._reach(time_ns)

    def _reach(self, time_ns: int) -> None:
        self._time_ns = time_ns

        def is_behind(party: str) -> bool:
            done_ns = _progress(self.statuses.get(party))
            return not self._is_left_behind(party) and (done_ns is None or done_ns < time_ns)

        if self._stepped:
            tick = Tick(time=stamp(time_ns))
            self._bus.publish(topics.of_plant(self._plant.name, "clock"), tick, retain=True)
        self.wait(lambda: next(filter(is_behind, self._parties), None))

    def count(self, name: str) -> int:
        """One of the rigs' counts, summed."""
        return sum(self.statuses[rig].counts.get(name, 0) for rig in self._rigs)

    @property
    def refused(self) -> int:
        """Statuses that could not be read."""
        return self._bus.refused

    def idle(self, seconds: float) -> None:
        self._bus.poll_until(lambda: self._stop.requested, seconds)
        self._bus.poll()
        self.check()

    def check(self) -> None:
        if self._stop.requested:
            raise Cancelled("Stopped.")
        if self._lasting:
            self._children.tend(self._warn)
        else:
            self._children.check()

    @property
    def troubles(self) -> list[str]:
        """A sentence on each process that is down."""
        return list(self._children.troubles.values())

    @property
    def restarts(self) -> dict[str, int]:
        """As counts of a status. Those of all edges are summed."""
        counts = Counter[str]()
        for name, number in self._children.restarts.items():
            counts[f"restarts_{name.partition(' ')[0]}"] += number
        return counts

    def store_is_down(self) -> bool:
        """That is no hang: the edges keep their samples, and follow the plan that they have."""
        try:
            self.store.latest(self._plant.name, SITE, 0)
        except StoreDown as error:
            if not self._store_was_down:
                self._warn(f"{error} No sample is lost, but there is no new plan until it is back.")
            self._store_was_down = True
        else:
            self._store_was_down = False
        return self._store_was_down

    def _on_status(self, topic: str, status: Status) -> None:
        if status.presence == PRESENCE_ONLINE:
            self.statuses[topics.source(topic).asset] = status

    def wait(self, lagging: Callable[[], str | None]) -> None:
        """Until `lagging` names no party."""
        # Turns are counted, not seconds, so that Ctrl-Z or a closed lid is not taken for a hang.
        silent_s, waited_for, has_warned = 0.0, None, False
        while (party := lagging()) is not None:
            self.check()
            before, began = self.statuses.get(party), time.monotonic()
            self._bus.poll(0.1)
            silent_s += min(time.monotonic() - began, 0.2)
            progress = _progress(self.statuses.get(party))
            if progress != _progress(before) or party != waited_for:
                silent_s, waited_for = 0.0, party
            if party == _ESTIMATOR and silent_s > _ESTIMATOR_PATIENCE_S and self._has_lost_one:
                # What it has missed is stored by now, and will never be sent again.
                self._left_behind[party] = progress
            if silent_s > _ASK_STORE_AFTER_S and self.store_is_down():
                silent_s = 0.0
            if silent_s > SILENCE_S:
                waits = before is not None and before.counts.get("samples_waiting", 0) > 0
                culprit = "historian" if waits else party.lstrip("@")
                silence = f"The {culprit} has not answered for {SILENCE_S:g} s."
                if not self._lasting:
                    raise H2TwinError(silence)
                if party == _ESTIMATOR:
                    self._left_behind[party] = progress
                if not (has_warned or self.troubles):
                    self._warn(f"{silence} The rigs follow the plan that they have.")
                silent_s, has_warned = 0.0, True

    @property
    def _has_lost_one(self) -> bool:
        return bool(self._children.troubles or self._children.restarts)


def _progress(status: Status | None) -> int | None:
    return unstamp(status.done_time) if status and status.HasField("done_time") else None
