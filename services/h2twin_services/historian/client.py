"""Asking about the history: a running historian, or a store directly."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

import grpc

from h2twin.errors import InputError
from h2twin.v1 import history_pb2 as pb
from h2twin.v1.history_pb2_grpc import HistoryServiceStub
from h2twin_edge.address import Address
from h2twin_edge.clock import nanoseconds, stamp
from h2twin_services.historian.queries import CHANNELS, USUAL, Queries
from h2twin_services.historian.store import Channel, Store
from h2twin_services.runtime import rpc

_TIMEOUT_S = 120.0
Time = datetime | None


class History(ABC):
    """`plant` may be left out where there is only one. A period is open where an end is None."""

    def assets(self, plant: str = "") -> Sequence[pb.StoredAsset]:
        reply: pb.ListAssetsResponse = self._call("ListAssets", pb.ListAssetsRequest(plant=plant))
        return reply.assets

    def series(
        self,
        asset: str,
        signals: Sequence[str] = (),
        start: Time = None,
        end: Time = None,
        *,
        max_points: int = USUAL,
        channel: Channel = "telemetry",
        plant: str = "",
    ) -> pb.GetSeriesResponse:
        request = pb.GetSeriesRequest(
            plant=plant,
            asset=asset,
            channel=CHANNELS[channel],
            signals=signals,
            period=_period(start, end),
            max_points=_unsigned(max_points),
        )
        reply: pb.GetSeriesResponse = self._call("GetSeries", request)
        return reply

    def samples(
        self,
        assets: Sequence[str] = (),
        start: Time = None,
        end: Time = None,
        *,
        channel: Channel = "telemetry",
        plant: str = "",
    ) -> Iterator[pb.StoredSample]:
        request = pb.ListSamplesRequest(
            plant=plant, assets=assets, channel=CHANNELS[channel], period=_period(start, end)
        )
        for reply in self._stream(request):
            yield from reply.samples

    def events(
        self, start: Time = None, end: Time = None, *, max_events: int = USUAL, plant: str = ""
    ) -> pb.ListEventsResponse:
        request = pb.ListEventsRequest(
            plant=plant, period=_period(start, end), max_events=_unsigned(max_events)
        )
        reply: pb.ListEventsResponse = self._call("ListEvents", request)
        return reply

    def plan(
        self, start: Time = None, end: Time = None, *, plant: str = ""
    ) -> Sequence[pb.PlannedStep]:
        request = pb.GetPlanRequest(plant=plant, period=_period(start, end))
        reply: pb.GetPlanResponse = self._call("GetPlan", request)
        return reply.steps

    def costs(
        self, start: Time = None, end: Time = None, *, plant: str = ""
    ) -> pb.GetCostsResponse:
        request = pb.GetCostsRequest(plant=plant, period=_period(start, end))
        reply: pb.GetCostsResponse = self._call("GetCosts", request)
        return reply

    @abstractmethod
    def _call(self, method: str, request: object) -> Any: ...

    @abstractmethod
    def _stream(self, request: pb.ListSamplesRequest) -> Iterator[pb.ListSamplesResponse]: ...


class HistoryClient(History):
    """`address` is HOST:PORT. A server that acts for a person passes that person's `token`."""

    def __init__(self, address: str, token: str | None = None) -> None:
        self.address, self._token = Address.parse(address), token

    def _call(self, method: str, request: object) -> Any:
        with rpc.channel(self.address, self._token) as channel:
            try:
                return getattr(HistoryServiceStub(channel), method)(request, timeout=_TIMEOUT_S)
            except grpc.RpcError as error:
                raise rpc.refusal(error, "historian", self.address) from None

    def _stream(self, request: pb.ListSamplesRequest) -> Iterator[pb.ListSamplesResponse]:
        with rpc.channel(self.address, self._token) as channel:
            try:
                yield from HistoryServiceStub(channel).ListSamples(request)
            except grpc.RpcError as error:
                raise rpc.refusal(error, "historian", self.address) from None


class StoredHistory(History):
    """It knows the assets and signals that the store had when it was made."""

    def __init__(self, store: Store) -> None:
        self._queries = Queries(store)

    def _call(self, method: str, request: object) -> Any:
        return getattr(self._queries, method)(request)

    def _stream(self, request: pb.ListSamplesRequest) -> Iterator[pb.ListSamplesResponse]:
        return self._queries.ListSamples(request)


def _period(start: Time, end: Time) -> pb.Period:
    if any(time and time.tzinfo is None for time in (start, end)):
        raise InputError("A time needs its time zone.")
    start_time, end_time = (stamp(nanoseconds(time)) if time else None for time in (start, end))
    return pb.Period(start_time=start_time, end_time=end_time)


def _unsigned(number: int) -> int:
    """So that the service, which knows the limits, is the one to refuse it."""
    return min(max(number, 0), 2**32 - 1)
