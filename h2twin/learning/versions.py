"""Model versions as data, and the steps between their states. Version 0 is the plant file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from h2twin.errors import InputError
from h2twin.files import read_bytes
from h2twin.learning.twins import Learned, has_own_law, learnable, twin_sha256, with_learned
from h2twin.plant import Plant
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Table

FORMAT = 1
AUTOMATIC = "@automatic"
"""In place of an operator's name."""
_LARGEST_BYTES = 2**26
_OPEN = ("synthesising", "proposed", "adopted", "withdrawn")
"""A law in these states is in force, or may come to be."""

State = Literal["proposed", "adopted", "rejected", "rolled_back", "outdated"]
LawState = Literal["synthesising", "proposed", "adopted", "rejected", "failed", "withdrawn"]
Action = Literal["approve_model", "reject_model", "approve_law", "reject_law", "roll_back"]


class Change(Table):
    unit: str
    before: float
    after: float

    def __str__(self) -> str:
        return f"from {self.before:.4g} to {self.after:.4g} {self.unit}".rstrip()


class Data(Table):
    start_ns: int
    held_out_ns: int
    """The samples before this were fitted, and the rest judged."""
    end_ns: int
    sha256: str


class Refit(Table):
    changes: dict[str, Change]
    errors: dict[str, Change]
    """By signal: the root mean square on the held-out samples."""
    data: Data

    @property
    def values(self) -> dict[str, float]:
        return {name: change.after for name, change in self.changes.items()}

    def described(self) -> str:
        changes = ", ".join(f"{name} {each}" for name, each in self.changes.items())
        errors = ", ".join(f"{name} {each}" for name, each in self.errors.items())
        return f"It changes {changes}. Held-out errors: {errors}."


class Record(Table):
    action: Action
    sender: str
    time_ns: int


class Version(Refit):
    number: int
    parent: int
    """The version in force when this one was adopted, or else when it was proposed."""
    asset: str
    twin_sha256: str
    """Of the asset's twin in the plant file. With another twin, these values mean nothing."""
    time_ns: int
    cause: str
    state: State = "proposed"
    law_state: LawState | None = None
    law_sha256: str = ""
    law_failure: str = ""
    records: tuple[Record, ...] = ()

    @property
    def decided_ns(self) -> int:
        return self.records[-1].time_ns if self.records else self.time_ns


class Book(Table):
    """Every version of one plant. Each step returns a new book."""

    format: int = FORMAT
    plant: str
    in_force: int = 0
    versions: tuple[Version, ...] = ()
    judged_ns: dict[str, int] = {}
    """By asset: only later estimates can lead to another refit."""

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        if [each.number for each in self.versions] != list(range(1, len(self.versions) + 1)):
            raise ValueError("the versions must be numbered from 1")
        seen, number = set(), self.in_force
        while number:
            if number in seen or not 0 < number <= len(self.versions):
                raise ValueError("the version in force does not lead back to the plant file")
            seen.add(number)
            number = self.versions[number - 1].parent
        return self

    def __getitem__(self, number: int) -> Version:
        if not 0 < number <= len(self.versions):
            raise InputError(f"There is no model version {number}.")
        return self.versions[number - 1]

    def lineage(self, number: int) -> Iterator[Version]:
        """That version and those that it builds on, the newest first."""
        while number:
            if (version := self[number]).state != "outdated":
                yield version
            number = version.parent

    def learned(self, number: int) -> Learned:
        learned: dict[str, dict[str, float]] = {}
        for version in self.lineage(number):
            learned[version.asset] = version.values | learned.get(version.asset, {})
        return learned

    def plant_at(self, plant: Plant, number: int) -> Plant:
        """`plant` is that of the plant file."""
        return with_learned(plant, self.learned(number)) if number else plant

    def law_version(self, asset: str) -> int:
        """The version on which the asset's law in force was made."""
        ours = (each for each in self.lineage(self.in_force) if each.asset == asset)
        return next((each.number for each in ours if each.law_state == "adopted"), 0)

    def actions(self, number: int) -> tuple[Action, ...]:
        version = self[number]
        if version.state == "proposed":
            return "approve_model", "reject_model"
        on_law: tuple[Action, ...] = ("approve_law", "reject_law")
        back: tuple[Action, ...] = ("roll_back",)
        return on_law * (version.law_state == "proposed") + back * (number == self.in_force)

    def changed(self, number: int, **fields: Any) -> Self:
        versions = list(self.versions)
        versions[number - 1] = self[number].model_copy(update=fields)
        return self.model_copy(update={"versions": tuple(versions)})

    def judged(self, asset: str, time_ns: int) -> Self:
        return self.model_copy(update={"judged_ns": self.judged_ns | {asset: time_ns}})

    def proposing(self, plant: Plant, asset: str, refit: Refit, cause: str, time_ns: int) -> Self:
        """It takes the place of one that still waits. `plant` is that of the plant file."""
        version = Version(
            **dict(refit),
            number=len(self.versions) + 1,
            parent=self.in_force,
            asset=asset,
            twin_sha256=twin_sha256(plant, asset),
            time_ns=time_ns,
            cause=cause,
        )
        book = self._without_proposal(asset).judged(asset, time_ns)
        return book.model_copy(update={"versions": (*book.versions, version)})

    def decided(self, number: int, record: Record, plant: Plant) -> Self:
        """Raises InputError unless the record's action is among that version's."""
        version, action = self[number], record.action
        if action not in self.actions(number):
            raise InputError(f"Cannot {action.replace('_', ' ')}: {self._standing(version)}.")
        book = self.changed(number, records=(*version.records, record))
        if action == "reject_model":
            return book.changed(number, state="rejected")
        if action in ("approve_law", "reject_law"):
            return book.changed(
                number, law_state="adopted" if action == "approve_law" else "rejected"
            )
        book = book.judged(version.asset, record.time_ns)._without_waiting_law(version.asset)
        if action == "approve_model":
            law_state = "synthesising" if has_own_law(plant, version.asset) else None
            book = book.changed(number, state="adopted", parent=self.in_force, law_state=law_state)
            return book.model_copy(update={"in_force": number})
        book = book._retired(number, "rolled_back")._without_proposal(version.asset)
        earlier = next((v for v in book.lineage(book.in_force) if v.asset == version.asset), None)
        if earlier and earlier.law_state == "withdrawn":
            return book.changed(earlier.number, law_state="synthesising")
        return book

    def fitting(self, plant: Plant) -> Self:
        """For a plant file that may have been edited: what it says of a twin comes first."""
        book, known = self, learnable(plant)
        for each in self.versions:
            if each.state not in ("proposed", "adopted"):
                continue
            if each.asset not in known or each.twin_sha256 != twin_sha256(plant, each.asset):
                book = book._retired(each.number, "outdated")
            elif each.law_state in _OPEN and not has_own_law(plant, each.asset):
                book = book.changed(each.number, law_state=None)
        return book

    def _retired(self, number: int, state: State) -> Self:
        version = self[number]
        is_open = version.law_state in _OPEN
        book = self.changed(
            number, state=state, law_state="withdrawn" if is_open else version.law_state
        )
        left = (each.number for each in book.lineage(book.in_force) if each.state == "adopted")
        return book.model_copy(update={"in_force": next(left, 0)})

    def _without_proposal(self, asset: str) -> Self:
        for each in self.versions:
            if each.asset == asset and each.state == "proposed":
                return self.changed(each.number, state="outdated")
        return self

    def _without_waiting_law(self, asset: str) -> Self:
        for each in self.versions:
            if each.asset == asset and each.law_state in ("synthesising", "proposed"):
                return self.changed(each.number, law_state="withdrawn")
        return self

    def _standing(self, version: Version) -> str:
        law = f", its law is {version.law_state}" if version.law_state else ""
        state = version.state.replace("_", " ")
        return f"version {version.number} is {state}{law}, and version {self.in_force} is in force"

    def to_json(self) -> str:
        return self.model_dump_json(indent=1)

    @classmethod
    def load(cls, path: Path, plant: str) -> Self:
        """An empty book if there is no such file."""
        if not path.exists():
            return cls(plant=plant)
        try:
            content = json.loads(read_bytes(path, _LARGEST_BYTES))
            if content["format"] != FORMAT:
                raise InputError(f"It has format {content['format']}; this h2twin reads {FORMAT}.")
            book = validated(cls, content, "Its content")
            if book.plant != plant:
                raise InputError(f"It belongs to the plant {book.plant!r}.")
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            why = error if isinstance(error, InputError) else "It is not a list of model versions."
            raise InputError(
                f"Cannot use {path}. {why} Move it away to return to the plant file's model."
            ) from None
        return book
