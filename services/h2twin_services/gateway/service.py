"""Commands in over gRPC and out over MQTT, and the rig's or the planner's outcome back."""

import hashlib
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import grpc
from google.protobuf.json_format import MessageToDict, SerializeToJsonError
from google.protobuf.message import Message

from h2twin.errors import H2TwinError, InputError, OutOfTime
from h2twin.v1 import operator_pb2 as pb
from h2twin.v1 import operator_pb2_grpc
from h2twin.v1.edge_pb2 import Command
from h2twin.v1.planner_pb2 import PlanAgain, PlannerCommand
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE, PRESENCE_UNSPECIFIED, CommandOutcome, Status
from h2twin_edge import topics
from h2twin_edge.address import Address
from h2twin_edge.bus import Bus
from h2twin_edge.clock import SECOND, stamp
from h2twin_edge.credentials import PLANNER
from h2twin_edge.lifetime import Stop
from h2twin_services.gateway.journal import Journal
from h2twin_services.runtime import gate, new_prices, rpc
from h2twin_services.runtime.rates import Rates

NAME = pb.DESCRIPTOR.services_by_name["OperatorService"].full_name
COMMANDS_PER_S, COMMANDS_AT_ONCE = 5, 20
MOST_UNDER_WAY = 16
"""For each rig: as many outcomes as its status holds."""
EXPIRY_S = 15
PATIENCE_S = EXPIRY_S + 5
"""A rig that took a command just before its expiry has this long, in all, to say so."""
PLANNER_EXPIRY_S = 45
PLANNER_PATIENCE_S = PLANNER_EXPIRY_S + 45
"""It may have one search of 40 s to finish, and then makes another."""
_THE_PLANNER = f"@{PLANNER}"
_ORDERS = ("SendCommand", "Replan", "SetPrices", "DecideModel")
_log = logging.getLogger(__name__)


@dataclass
class _UnderWay:
    rig: str
    sender: str
    until_s: float
    outcome: CommandOutcome | None = None


class Gateway(operator_pb2_grpc.OperatorServiceServicer):
    """Serves one plant. Commands carry real time, whatever the plant's clock."""

    def __init__(self, plant: str, rigs: Iterable[str], broker: Address, journal: Journal) -> None:
        self._plant, self._journal = plant, journal
        self._rigs = {rig: Status() for rig in rigs}
        self._services: dict[str, Status] = {}
        self._under_way: dict[str, _UnderWay] = {}
        self._counts = {f"commands_{r}": 0 for r in ("sent", "accepted", "refused", "unanswered")}
        self._rates = Rates(COMMANDS_PER_S, COMMANDS_AT_ONCE)
        self._changed = threading.Condition()
        self._bus = bus = Bus(broker, topics.of_plant_service(plant, "gateway"))
        for rig in self._rigs:
            bus.subscribe(topics.of_asset(plant, rig, "status"), Status, partial(self._on_rig, rig))
        reporting = {name: topics.of_service(name) for name in ("broker", "historian")}
        for name in ("estimator", "gateway", "console", PLANNER):
            reporting[name] = topics.of_plant_service(plant, name)
        for name, topic in reporting.items():
            bus.subscribe(topic, Status, partial(self._on_service, name))

    def run(self, listen: Address, stop: Stop, ready: Callable[[Address], None]) -> None:
        register = partial(operator_pb2_grpc.add_OperatorServiceServicer_to_server, self)
        serving = rpc.serving(
            listen.port,
            [NAME],
            register,
            host=listen.host,
            largest_request_bytes=rpc.SMALL_REQUEST_BYTES,
            on_refusal=self._on_refusal,
            larger={"SetPrices": new_prices.LARGEST_BYTES},
        )
        with serving as address, self._bus as bus:
            bus.poll_until(lambda: bus.online or stop.requested, math.inf)
            if bus.online:
                ready(address)
            while not stop.requested:
                bus.poll_until(lambda: stop.requested, 1.0)
                self._settle(time.monotonic())
                bus.report(Status(counts=self._counts))
        self._settle(math.inf)

    def GetStatus(
        self, request: pb.GetStatusRequest, context: grpc.ServicerContext
    ) -> pb.GetStatusResponse:
        caller = gate.caller()
        with self._changed:
            return pb.GetStatusResponse(
                plant=self._plant,
                rigs=self._rigs,
                services=self._services,
                current=self._bus.online,
                caller=caller.name,
                may_command=caller.role == "operator",
            )

    def SendCommand(
        self, request: pb.SendCommandRequest, context: grpc.ServicerContext
    ) -> pb.SendCommandResponse:
        sent = self._answered(request, partial(self._send, request), context)
        return pb.SendCommandResponse(rig=sent.rig, outcome=sent.outcome)

    def Replan(self, request: pb.ReplanRequest, context: grpc.ServicerContext) -> pb.ReplanResponse:
        send = partial(self._send_to_planner, request, PlannerCommand(plan_again=PlanAgain()))
        return pb.ReplanResponse(outcome=self._answered(request, send, context).outcome)

    def SetPrices(
        self, request: pb.SetPricesRequest, context: grpc.ServicerContext
    ) -> pb.SetPricesResponse:
        send = partial(self._send_to_planner, request, PlannerCommand(new_prices=request.prices))
        return pb.SetPricesResponse(outcome=self._answered(request, send, context).outcome)

    def DecideModel(
        self, request: pb.DecideModelRequest, context: grpc.ServicerContext
    ) -> pb.DecideModelResponse:
        command = PlannerCommand(model_decision=request.decision)
        send = partial(self._send_to_planner, request, command)
        return pb.DecideModelResponse(outcome=self._answered(request, send, context).outcome)

    def _answered(
        self, request: Message, send: Callable[[str], _UnderWay], context: grpc.ServicerContext
    ) -> _UnderWay:
        sender = gate.caller().name
        with rpc.status_codes(context), self._changed:
            if not self._rates.allows(sender):
                why = f"More than {COMMANDS_PER_S} commands a second. Try again later."
                self._tally(sender, why)
                raise rpc.Busy(why)
            try:
                sent = send(sender)
            except H2TwinError as error:
                self._record("refused", sender, **_content(request), message=str(error))
                raise
            while sent.outcome is None:
                if time.monotonic() > sent.until_s or not context.is_active():
                    raise OutOfTime(
                        f"{sent.rig} has not answered, and may or may not have acted. "
                        "Look at its status."
                    )
                self._changed.wait(0.1)
            return sent

    def _send(self, request: pb.SendCommandRequest, sender: str) -> _UnderWay:
        rig, command = self._chosen(request.rig), Command()
        command.CopyFrom(request.command)
        action = command.WhichOneof("action")
        if action is None:
            raise InputError("The command has no action that this version knows.")
        if {field.name for field, _ in command.ListFields()} - {action, "boot_id"}:
            raise InputError("Leave out id, sender and the times: the gateway sets them.")
        now_ns = time.time_ns()
        command.issue_time.CopyFrom(stamp(now_ns))
        command.expire_time.CopyFrom(stamp(now_ns + EXPIRY_S * SECOND))
        sent = _UnderWay(rig, sender, time.monotonic() + PATIENCE_S)
        topic = topics.of_asset(self._plant, rig, "command")
        return self._publish(sent, topic, command, self._rigs[rig], request)

    def _send_to_planner(self, request: Message, command: PlannerCommand, sender: str) -> _UnderWay:
        if command.HasField("new_prices"):
            new_prices.check(command.new_prices)
        decision = command.model_decision
        if command.HasField("model_decision") and not (decision.version and decision.action):
            raise InputError("A decision needs a version above 0 and an action.")
        command.expire_time.CopyFrom(stamp(time.time_ns() + PLANNER_EXPIRY_S * SECOND))
        sent = _UnderWay(_THE_PLANNER, sender, time.monotonic() + PLANNER_PATIENCE_S)
        topic = topics.of_plant_service(self._plant, PLANNER, "command")
        return self._publish(sent, topic, command, self._services.get(PLANNER, Status()), request)

    def _publish(
        self,
        sent: _UnderWay,
        topic: str,
        command: Command | PlannerCommand,
        status: Status,
        request: Message,
    ) -> _UnderWay:
        rig, sender = sent.rig, sent.sender
        if not self._bus.online:
            raise rpc.Unreachable("The gateway has no link to the broker. Nothing was sent.")
        if status.presence != PRESENCE_ONLINE:
            raise rpc.Unreachable(f"{rig} is not online. Nothing was sent.")
        if command.boot_id not in ("", status.boot_id):
            raise InputError(f"{rig} has restarted since you saw it. Look at its status again.")
        if sum(other.rig == rig for other in self._under_way.values()) >= MOST_UNDER_WAY:
            raise rpc.Busy(f"{rig} has {MOST_UNDER_WAY} commands to answer. Try again later.")
        command.id, command.sender, command.boot_id = secrets.token_hex(8), sender, status.boot_id
        try:
            self._journal.record("sent", sender, id=command.id, **_content(request) | {"rig": rig})
        except H2TwinError as error:
            raise H2TwinError(f"{error} Nothing was sent.") from None
        self._counts["commands_sent"] += 1
        self._under_way[command.id] = sent
        self._bus.publish(topic, command)
        return sent

    def _chosen(self, rig: str) -> str:
        if not rig and len(self._rigs) == 1:
            return next(iter(self._rigs))
        if rig not in self._rigs:
            raise rpc.NotFound(f"Name one of the rigs: {', '.join(self._rigs)}.")
        return rig

    def _on_rig(self, rig: str, _topic: str, status: Status) -> None:
        _check(status)
        with self._changed:
            self._rigs[rig] = status
            self._take_outcomes(rig, status)

    def _take_outcomes(self, rig: str, status: Status) -> None:
        for outcome in status.commands:
            if (sent := self._under_way.get(outcome.id)) and sent.rig == rig:
                del self._under_way[outcome.id]
                result = "accepted" if outcome.accepted else "refused"
                self._record(
                    result, sent.sender, id=outcome.id, rig=rig, message=outcome.message[:2000]
                )
                sent.outcome = outcome
                self._changed.notify_all()

    def _on_service(self, service: str, _topic: str, status: Status) -> None:
        _check(status)
        with self._changed:
            self._services[service] = status
            self._take_outcomes(f"@{service}", status)

    def _on_refusal(self, refusal: gate.Refusal) -> None:
        if refusal.method.rpartition("/")[2] not in _ORDERS:
            return
        sender, request = refusal.caller and refusal.caller.name, refusal.request
        with self._changed:
            if sender and request is not None and self._rates.allows(sender):
                self._record("refused", sender, **_content(request), message=refusal.why)
            else:
                self._tally(sender, refusal.why)

    def _settle(self, now_s: float) -> None:
        with self._changed:
            for key, sent in list(self._under_way.items()):
                if sent.until_s < now_s:
                    del self._under_way[key]
                    self._record("unanswered", sent.sender, id=key, rig=sent.rig)
        try:
            self._journal.flush()
        except H2TwinError as error:
            _log.warning("%s", error)

    def _tally(self, sender: str | None, why: str) -> None:
        self._counts["commands_refused"] += 1
        self._journal.tally(sender, why)

    def _record(self, result: str, sender: str, **facts: object) -> None:
        """What has happened already. If the journal fails, the log takes it."""
        self._counts[f"commands_{result}"] += 1
        try:
            self._journal.record(result, sender, **facts)
        except H2TwinError as error:
            _log.warning("%s A command of %r was %s: %r", error, sender, result, facts)


def _check(status: Status) -> None:
    if status.presence == PRESENCE_UNSPECIFIED or not status.boot_id:
        raise InputError("a status needs a presence and a boot id.")


def _content(request: Message) -> dict[str, object]:
    if isinstance(request, pb.SetPricesRequest):
        prices = request.prices
        facts = {
            "source": prices.source[: new_prices.LONGEST_SOURCE],
            "intervals": len(prices.prices_per_mwh),
            "replace": prices.replace,
            "sha256": hashlib.sha256(prices.SerializeToString()).hexdigest(),
        }
        return {"rig": _THE_PLANNER, "command": {"new_prices": facts}}
    if isinstance(request, pb.DecideModelRequest):
        decision = MessageToDict(request.decision)
        return {"rig": _THE_PLANNER, "command": {"model_decision": decision}}
    if not isinstance(request, pb.SendCommandRequest):
        return {"rig": _THE_PLANNER, "command": {"plan_again": {}}}
    command: object
    try:
        command = MessageToDict(request.command, preserving_proto_field_name=True)
    except (SerializeToJsonError, ValueError):  # a time that no calendar has
        command = str(request.command)
    return {"rig": request.rig, "command": command}
