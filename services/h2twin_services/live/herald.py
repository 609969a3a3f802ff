"""What learning tells the other parties: the model in force, its events, and its status."""

from collections.abc import Iterable
from typing import Self, get_args

from h2twin.learning.versions import Action, Book, Version
from h2twin.v1 import learning_pb2 as pb
from h2twin.v1.historian_pb2 import Event
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import stamp
from h2twin_edge.outbox import Outbox

VERSIONS_SHOWN = 20
ACTIONS: dict[Action, pb.ModelAction.ValueType] = {
    name: pb.ModelAction.Value(f"MODEL_ACTION_{name.upper()}") for name in get_args(Action)
}


class Herald:
    """An event is sent again until the historian has it."""

    def __init__(self, plant: str, assets: Iterable[str], broker: Address) -> None:
        self._plant, self._bus = plant, Bus(broker)
        self._outboxes = {name: Outbox(self._bus, plant, [name], rig=name) for name in assets}

    def __enter__(self) -> Self:
        self._bus.__enter__()
        self._bus.poll_until(lambda: self._bus.online, 10.0)
        return self

    def __exit__(self, *_: object) -> None:
        self.tend()
        self._bus.__exit__()

    def proclaim(self, book: Book) -> None:
        learned = book.learned(book.in_force).items()
        assets = {asset: pb.LearnedValues(values=values) for asset, values in learned}
        model = pb.Model(version=book.in_force, assets=assets)
        self._bus.publish(topics.of_plant(self._plant, "model"), model, retain=True)

    def tell(self, asset: str, time_ns: int, kind: str, message: str, sender: str) -> None:
        if asset in self._outboxes:  # unless it has left the plant file
            event = Event(time=stamp(time_ns), kind=kind, message=message, sender=sender)
            self._outboxes[asset].announce(event)

    def tend(self, wait_s: float = 0.0) -> bool:
        """Returns whether an event is still under way."""
        self._bus.poll(wait_s)
        for outbox in self._outboxes.values():
            outbox.send()
        return any(map(len, self._outboxes.values()))


def status_of(book: Book) -> Status:
    shown = [
        _message(each, book)
        for each in book.versions
        if each.number > len(book.versions) - VERSIONS_SHOWN or book.actions(each.number)
    ]
    return Status(model_version=book.in_force, model_versions=shown)


def _message(version: Version, book: Book) -> pb.ModelVersion:
    return pb.ModelVersion(
        number=version.number,
        parent=version.parent,
        asset=version.asset,
        time=stamp(version.time_ns),
        state=pb.ModelState.Value(f"MODEL_STATE_{version.state.upper()}"),
        cause=version.cause,
        changes=[pb.ModelChange(name=n, **dict(c)) for n, c in version.changes.items()],
        data_start_time=stamp(version.data.start_ns),
        held_out_time=stamp(version.data.held_out_ns),
        data_end_time=stamp(version.data.end_ns),
        data_sha256=version.data.sha256,
        errors=[pb.HeldOutError(signal=n, **dict(c)) for n, c in version.errors.items()],
        law_state=pb.LawState.Value(f"LAW_STATE_{(version.law_state or 'unspecified').upper()}"),
        law_checksum=version.law_sha256,
        law_failure=version.law_failure,
        records=[
            pb.ModelRecord(action=ACTIONS[r.action], sender=r.sender, time=stamp(r.time_ns))
            for r in version.records
        ],
        actions=[ACTIONS[action] for action in book.actions(version.number)],
    )
