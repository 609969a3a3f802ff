"""What an edge remembers across a restart or a kill, under which key of its store."""

import base64
import hashlib
import logging
import sqlite3
from dataclasses import asdict
from typing import Any

from google.protobuf.message import DecodeError

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin.v1.edge_pb2 import Setpoints
from h2twin.v1.runtime_pb2 import CommandOutcome
from h2twin_edge.commands import CommandDesk
from h2twin_edge.cycle import Controller
from h2twin_edge.drivers.saving import restored, saved
from h2twin_edge.drivers.simulated_site import SimulatedSite
from h2twin_edge.drivers.site_format_1 import from_format_1
from h2twin_edge.laws import LoadedLaw
from h2twin_edge.orders import Orders
from h2twin_edge.rig import Driver
from h2twin_edge.store import Store

SIMULATION, SIMULATION_FORMAT = "simulation", 2
_log = logging.getLogger(__name__)


def fingerprint(plant: Plant) -> str:
    return hashlib.sha256(plant.model_dump_json().encode()).hexdigest()


class Memory:
    """The `keep` methods touch no disk: what they hand over goes with the store's next commit."""

    def __init__(
        self, store: Store, plant: str, fingerprint: str, controller: Controller, desk: CommandDesk
    ) -> None:
        """`fingerprint` is the plant file's: simulated equipment is resumed only as it was."""
        self.law_issued_ns: int | None = None
        """Of the last law that was taken."""
        self.revision = 0
        """Counts the changes that an operator must be able to rely on."""
        self._store, self._plant, self._fingerprint = store, plant, fingerprint
        self._controller, self._desk = controller, desk
        self._kept: tuple[object, ...] = ()
        self._kept_laws: tuple[object, ...] = ()

    def resume(self, driver: Driver) -> int | None:
        """Returns the time of the simulated equipment's last cycle, if that was resumed too."""
        store, owner = self._store, [self._plant, self._controller.rig.name]
        try:
            if (found := store.get("owner") or owner) != owner:
                raise InputError(
                    f"{store.path} belongs to the rig {found[1]!r} of {found[0]!r}. "
                    "Use another --store."
                )
            store.put("owner", owner)
            self._resume_orders()
            self._resume_laws()
            self._resume_setpoints()
            return self._resume_simulation(driver)
        except InputError:
            raise
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            DecodeError,
            sqlite3.Error,
        ) as error:
            # It may have held a trip, so the edge does not quietly begin afresh.
            raise InputError(f"{store.path} is damaged ({error!r}). Move it away.") from None

    def _resume_orders(self) -> None:
        if content := self._store.get("orders"):
            controller = self._controller
            controller.orders = orders = Orders.restored(content["orders"])
            self._desk.outcomes = tuple(CommandOutcome(**each) for each in content["outcomes"])
            try:
                if orders.chosen == "manual":
                    controller.limits.apply(orders.manual, controller.applied)
            except ValueError:
                _log.warning("The rig has other inputs now, so it is off, not in manual mode.")
                controller.orders = Orders("off", orders.trips)

    def _resume_laws(self) -> None:
        content = self._store.get("laws") or {"texts": [None, None], "issued_ns": None}
        laws: list[LoadedLaw | None] = []
        for text in content["texts"]:
            try:
                laws.append(LoadedLaw(text, self._plant, self._controller.rig) if text else None)
            except InputError as error:
                _log.warning("A stored law no longer fits, and is not used. %s", error)
                laws.append(None)
        self._controller.use_law(*laws)
        self.law_issued_ns = content["issued_ns"] if laws[0] else None

    def take_ready(self, law: LoadedLaw) -> None:
        """The plant file's law is taken once, so that a restart undoes no swap or roll-back."""
        controller = self._controller
        if controller.law is None or self._store.get("ready law") != law.checksum:
            self._store.put("ready law", law.checksum)
            controller.swap_in(law)
            self.keep_changes()

    def _resume_setpoints(self) -> None:
        for asset in self._controller.rig.setpoints:
            if text := self._store.get(f"setpoints {asset}"):
                message = Setpoints.FromString(base64.b64decode(text))
                try:
                    self._controller.setpoints.accept(asset, message)
                except InputError as error:
                    _log.warning("The stored set-points of %s are not used: %s", asset, error)

    def _resume_simulation(self, driver: Driver) -> int | None:
        content = self._store.get(SIMULATION)
        if not (content and hasattr(driver, "KEPT") and content["plant"] == self._fingerprint):
            return None
        equipment, version = content["equipment"], content.get("format", 1)
        if version > SIMULATION_FORMAT:
            raise InputError(
                f"{self._store.path} has a simulation in format {version}, from a later h2twin. "
                "Upgrade, or use another --store."
            )
        if isinstance(driver, SimulatedSite) and version == 1:
            equipment = from_format_1(equipment, saved(driver))
        restored(driver, equipment)
        return int(content["time_ns"])

    def keep_setpoints(self, asset: str, message: Setpoints) -> None:
        text = base64.b64encode(message.SerializeToString()).decode()
        self._store.put(f"setpoints {asset}", text)

    @property
    def is_current(self) -> bool:
        """Whether the store has been given the orders and outcomes as they are now."""
        return (self._controller.orders, self._desk.outcomes) == self._kept

    def keep_changes(self) -> None:
        controller, outcomes = self._controller, self._desk.outcomes
        laws = controller.law, controller.previous_law
        if (*laws, self.law_issued_ns) != self._kept_laws:
            self._kept_laws = (*laws, self.law_issued_ns)
            texts = [law.text if law else None for law in laws]
            self._put("laws", {"texts": texts, "issued_ns": self.law_issued_ns})
        if not self.is_current:
            shown = [
                {"id": o.id, "sender": o.sender, "accepted": o.accepted, "message": o.message}
                for o in outcomes
            ]
            self._put("orders", {"orders": asdict(controller.orders), "outcomes": shown})
            self._kept = controller.orders, outcomes

    def keep_simulation(self, driver: Driver) -> None:
        time_ns = self._controller.time_ns
        if self._store.path and hasattr(driver, "KEPT") and time_ns is not None:
            facts = {"format": SIMULATION_FORMAT, "plant": self._fingerprint, "time_ns": time_ns}
            content = facts | {"equipment": saved(driver)}
            self._store.put(SIMULATION, content)

    def _put(self, key: str, content: Any) -> None:
        self._store.put(key, content)
        self.revision += 1
