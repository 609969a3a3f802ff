"""Calling the operator gateway."""

import getpass
import os
from typing import Any

import grpc

from h2twin.errors import H2TwinError
from h2twin.v1 import operator_pb2 as pb
from h2twin.v1.edge_pb2 import Command
from h2twin.v1.learning_pb2 import ModelDecision
from h2twin.v1.operator_pb2_grpc import OperatorServiceStub
from h2twin.v1.planner_pb2 import NewPrices
from h2twin.v1.runtime_pb2 import CommandOutcome
from h2twin_edge.address import Address
from h2twin_services.gateway.service import PATIENCE_S, PLANNER_PATIENCE_S
from h2twin_services.runtime import rpc
from h2twin_services.runtime.gate import USER_HEADER


class GatewayClient:
    """`address` is HOST:PORT. A server that acts for a person passes that person's `token`."""

    def __init__(self, address: str, token: str | None = None) -> None:
        self.address, self._token = Address.parse(address), token

    def status(self) -> pb.GetStatusResponse:
        reply: pb.GetStatusResponse = self._call("GetStatus", pb.GetStatusRequest())
        return reply

    def send(self, rig: str, command: Command) -> pb.SendCommandResponse:
        """`command` holds the action alone. A rig's refusal is an outcome, not an error."""
        request = pb.SendCommandRequest(rig=rig, command=command)
        reply: pb.SendCommandResponse = self._call("SendCommand", request)
        return reply

    def replan(self) -> CommandOutcome:
        """Returns once the new plan is out, or has failed."""
        reply: pb.ReplanResponse = self._call("Replan", pb.ReplanRequest(), PLANNER_PATIENCE_S)
        return reply.outcome

    def set_prices(self, prices: NewPrices) -> CommandOutcome:
        """`runtime.new_prices.as_message` makes them from a series."""
        request = pb.SetPricesRequest(prices=prices)
        reply: pb.SetPricesResponse = self._call("SetPrices", request, PLANNER_PATIENCE_S)
        return reply.outcome

    def decide_model(self, decision: ModelDecision) -> CommandOutcome:
        """Returns once the step is taken. A law that follows from it is made afterwards."""
        request = pb.DecideModelRequest(decision=decision)
        reply: pb.DecideModelResponse = self._call("DecideModel", request, PLANNER_PATIENCE_S)
        return reply.outcome

    def _call(self, method: str, request: object, patience_s: float = PATIENCE_S) -> Any:
        user = [(USER_HEADER, _local_user().encode(errors="replace"))]
        with rpc.channel(self.address, self._token) as channel:
            try:
                call = getattr(OperatorServiceStub(channel), method)
                return call(request, timeout=patience_s + 5, metadata=user)
            except grpc.RpcError as error:
                # A gateway that goes away in mid-call may already have sent the command.
                cut = error.code() == grpc.StatusCode.UNAVAILABLE
                if cut and method != "GetStatus" and "connect to" not in (error.details() or ""):
                    why = "The link to the gateway broke. It may have acted; see the status."
                    raise H2TwinError(why) from None
                raise rpc.refusal(error, "gateway", self.address) from None


def _local_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # in a container, a user may have no name
        return f"user {os.getuid()}"
