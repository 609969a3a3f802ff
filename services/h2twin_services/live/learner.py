"""From lasting drift to a new model version and its law, step by step, and back again."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from pathlib import Path

from h2twin.control.law import ControlLaw
from h2twin.control.result import Synthesis
from h2twin.errors import H2TwinError, InputError
from h2twin.files import write_atomically
from h2twin.learning.twins import learnable
from h2twin.learning.versions import AUTOMATIC, Action, Book, Record, Version
from h2twin.plant import Plant
from h2twin.v1.learning_pb2 import ModelDecision
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge.address import Address
from h2twin_edge.clock import MINUTE
from h2twin_services.historian.location import open_store
from h2twin_services.historian.store import StoreDown
from h2twin_services.live.beginning import FOR_EVER_NS
from h2twin_services.live.drift_watch import DriftWatch, Finding
from h2twin_services.live.errands import Errands
from h2twin_services.live.herald import ACTIONS, Herald, status_of
from h2twin_services.live.laws import Laws
from h2twin_services.live.loop import LiveLoop

MODELS = "models.json"
LOOKS = 6
"""For drift, in each window."""
_EVENTS: dict[Action, tuple[str, str]] = {
    "approve_model": ("model_adopted", "Model version {number} is in force."),
    "reject_model": ("model_rejected", "Model version {number} is rejected."),
    "approve_law": ("law_adopted", "The law of model version {number} goes to the edge."),
    "reject_law": ("law_rejected", "The law of model version {number} is rejected."),
    "roll_back": ("model_rolled_back", "Model version {number} is rolled back, to {in_force}."),
}


class Learner:
    """Each step is saved before it takes effect, and a start puts into effect what was saved.

    `plant` is that of the plant file. Without a `folder` nothing is kept, and since there is no
    operator either, it learns only if the approval is automatic.
    """

    _loop: LiveLoop
    _laws: Laws
    _errands: Errands
    _herald: Herald | None = None

    def __init__(
        self,
        plant: Plant,
        folder: Path | None = None,
        *,
        real_clock: bool = False,
        progress: Callable[[str], None] = lambda _: None,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self._file, self._folder, self._real_clock = plant, folder, real_clock
        self._progress, self._warn = progress, warn or progress
        self._saved = Book.load(folder / MODELS, plant.name) if folder else Book(plant=plant.name)
        self.book = self._saved.fitting(plant)
        self.plant = self.book.plant_at(plant, self.version)
        """With the version in force."""
        self._assets = list(learnable(plant))
        learns = plant.learning.is_automatic or (folder and plant.learning.approval != "off")
        self._watches = {asset: DriftWatch(plant, asset) for asset in self._assets if learns}
        self._every_ns = max(round(plant.learning.window_h * 60 / LOOKS), 1) * MINUTE
        self.due_ns = FOR_EVER_NS
        """Of the next look for drift. A simulated clock must halt there."""
        self._time_ns = 0
        self._looks: dict[str, tuple[int | None, Future[Finding | None]]] = {}
        self._syntheses: dict[int, Future[Synthesis]] = {}

    @property
    def version(self) -> int:
        return self.book.in_force

    @property
    def versions(self) -> tuple[Version, ...]:
        return self.book.versions

    @property
    def laws(self) -> dict[str, ControlLaw]:
        """Those that were published last."""
        return self._laws.published

    def status(self) -> Status:
        return status_of(self.book)

    def start(
        self, loop: LiveLoop, ready: dict[str, ControlLaw], time_ns: int
    ) -> dict[str, ControlLaw]:
        """Publish the model and the laws that are in force. `ready`: those of the plant file."""
        self._loop, self._time_ns = loop, time_ns
        self._laws = Laws(loop, ready, self._folder, self._progress)
        self._errands = loop.keep(Errands(loop, real_clock=self._real_clock))
        if self._watches or (self._assets and self.versions):
            broker = Address.parse(loop.addresses["broker"])
            self._herald = loop.keep(Herald(self._file.name, self._assets, broker))
        for was, now in zip(self._saved.versions, self.versions, strict=True):
            if was.state != now.state:
                told = (
                    f"Model version {now.number} is outdated: the twin of {now.asset} was edited."
                )
                self._tell(now.asset, "model_outdated", told, is_warning=True)
        self._commit(self.book)
        self._check_laws()
        for name in self._file.controlled:
            self._publish_law(name)
        self._proclaim()
        self._look_later()
        return self.laws

    def attend(self, loop: LiveLoop, time_ns: int) -> bool:
        """Take each step that needs no operator. Returns whether the model has changed."""
        before, self._time_ns = self.version, time_ns
        if time_ns >= self.due_ns:
            self._look_later()
            for asset in self._watches:
                if asset not in self._looks:
                    look = self._errands.begin(partial(self._look, asset, self.book, time_ns))
                    self._looks[asset] = self.book.judged_ns.get(asset), look
        for asset, (judged_ns, look) in list(self._looks.items()):
            if look.done():
                del self._looks[asset]
                if judged_ns == self.book.judged_ns.get(asset):  # else its twin has changed since
                    self._take_finding(asset, look)
        for version in self.versions:
            self._carry_on(version.number)
        self._deliver()
        return self.version != before

    def decide(self, decision: ModelDecision, sender: str, time_ns: int) -> str:
        """An operator's. Says what was done, or raises why not."""
        names = {number: name for name, number in ACTIONS.items()}
        if decision.action not in names:
            raise InputError("It asks for nothing that this planner knows.")
        self._time_ns = time_ns
        told = self._step(decision.version, names[decision.action], sender)
        self._deliver()
        return told

    def _look_later(self) -> None:
        if self._watches:
            self.due_ns = self._time_ns - self._time_ns % self._every_ns + self._every_ns

    def _look(self, asset: str, book: Book, time_ns: int, _: threading.Event) -> Finding | None:
        try:
            with closing(open_store(self._loop.history, read_only=True)) as store:
                return self._watches[asset].examine(store, book, time_ns)
        except StoreDown:
            return None  # the loop has said so

    def _take_finding(self, asset: str, look: Future[Finding | None]) -> None:
        try:
            finding = look.result()
        except H2TwinError as error:
            finding = Finding("", None, f"The search for drift failed. {error}")
        if finding is None:
            return
        if finding.cause:
            self._tell(asset, "model_drift", finding.cause)
        if finding.refit is None:
            self._commit(self.book.judged(asset, self._time_ns))
            told = f"The twin of {asset} stays as it is. {finding.verdict}"
            self._tell(asset, "model_kept", told, is_warning=True)
            return
        self._commit(
            self.book.proposing(self._file, asset, finding.refit, finding.cause, self._time_ns)
        )
        told = f"Model version {len(self.versions)} is proposed. {finding.refit.described()}"
        self._tell(asset, "model_proposed", told)

    def _carry_on(self, number: int) -> None:
        is_automatic = self._file.learning.is_automatic
        if is_automatic and self.book[number].state == "proposed":
            self._step(number, "approve_model", AUTOMATIC)
        asset = self.book[number].asset
        if self.book[number].law_state == "synthesising":
            self._synthesise(number)
        else:
            self._syntheses.pop(number, None)
        if is_automatic and self.book[number].law_state == "proposed":
            self._step(number, "approve_law", AUTOMATIC)
        is_out = self.book[number].law_state == "adopted" and number == self.book.law_version(asset)
        if is_out and (refusal := self._loop.law_refusal(asset)):
            self._fail_law(number, f"The edge refuses it. {refusal}")
            self._publish_law(asset)

    def _synthesise(self, number: int) -> None:
        asset = self.book[number].asset
        if number not in self._syntheses:
            plant = self.book.plant_at(self._file, number)
            self._syntheses[number] = self._errands.begin(*self._laws.recipe(plant, asset))
        if not self._syntheses[number].done():
            return
        try:
            plant, result = self.book.plant_at(self._file, number), self._syntheses.pop(number)
            law = self._laws.take(plant, asset, number, result.result())
        except H2TwinError as error:
            self._fail_law(number, str(error))
            return
        self._commit(self.book.changed(number, law_state="proposed", law_sha256=law.checksum))
        told = f"The law {law.checksum[:12]} of model version {number} has passed its validation."
        self._tell(asset, "law_proposed", told)

    def _fail_law(self, number: int, why: str) -> None:
        why = why[:1000]
        self._commit(self.book.changed(number, law_state="failed", law_failure=why))
        told = f"Model version {number} gets no law, and the earlier one stays. {why}"
        self._tell(self.book[number].asset, "law_failed", told, is_warning=True)

    def _step(self, number: int, action: Action, sender: str) -> str:
        asset, before = self.book[number].asset, self.book
        record = Record(action=action, sender=sender, time_ns=self._time_ns)
        book = before.decided(number, record, self._file)
        plant = book.plant_at(self._file, book.in_force)
        self._commit(book)
        self.plant = plant
        kind, told = _EVENTS[action]
        told = told.format(number=number, in_force=book.in_force)
        self._tell(asset, kind, told, sender=sender)
        if book.in_force != before.in_force:
            self._proclaim()
        if book.law_version(asset) != before.law_version(asset):
            self._publish_law(asset)
            if not self._real_clock:
                self._loop.await_law_answers()
        return told

    def _check_laws(self) -> None:
        """After an edit of a controller's table, make anew each law that a step might call for."""
        for name in self._file.controlled:
            self._laws.provide(self._file, name, 0)
        for each in self.book.lineage(self.version):
            if each.law_state not in ("proposed", "adopted"):
                continue
            needed = self.book.plant_at(self._file, each.number), each.asset, each.number
            try:
                law = self._laws.provide(*needed)
            except H2TwinError as error:
                self._loop.check()
                self._fail_law(each.number, str(error))
            else:
                self._commit(self.book.changed(each.number, law_sha256=law.checksum))

    def _publish_law(self, name: str) -> None:
        number = self.book.law_version(name)
        self._laws.publish(self.book.plant_at(self._file, number), name, number, self._time_ns)

    def _proclaim(self) -> None:
        if self._herald:
            self._herald.proclaim(self.book)
            self._loop.await_model(self.version)

    def _commit(self, book: Book) -> None:
        if self._folder and book != self._saved:
            write_atomically(self._folder / MODELS, book.to_json())
        self.book = self._saved = book

    def _tell(
        self, asset: str, kind: str, message: str, sender: str = "", *, is_warning: bool = False
    ) -> None:
        if self._herald:
            self._herald.tell(asset, self._time_ns, kind, message, sender)
        if sender in ("", AUTOMATIC):  # an operator's command is reported with its outcome
            (self._warn if is_warning else self._progress)(message)

    def _deliver(self) -> None:
        if (herald := self._herald) and herald.tend() and not self._real_clock:
            self._loop.wait(lambda: "historian" if herald.tend(0.05) else None)
