"""The answers of `HistoryService`, from any store."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from h2twin.errors import InputError
from h2twin.v1 import historian_pb2
from h2twin.v1 import history_pb2 as pb
from h2twin.v1.plan_pb2 import PlanOrigin
from h2twin_edge.clock import SECOND, duration, stamp, unstamp
from h2twin_edge.rigs.site.signals import SITE
from h2twin_services.historian.plans import status_of
from h2twin_services.historian.store import (
    BY_CAUSE,
    EARLIEST_NS,
    LATEST_NS,
    Channel,
    Holding,
    Store,
    Summary,
)
from h2twin_services.runtime.rpc import NotFound

SERVICES = "@services"
MOST_POINTS, MOST_EVENTS, USUAL = 10_000, 100_000, 1000
CHANNELS: dict[Channel, pb.Channel.ValueType] = {
    "telemetry": pb.CHANNEL_TELEMETRY,
    "estimate": pb.CHANNEL_ESTIMATE,
    "status": pb.CHANNEL_STATUS,
    "account": pb.CHANNEL_ACCOUNT,
}
_DAY_S = 86_400
_PARTS_OF_60 = (1, 2, 5, 10, 15, 30)
_WIDTHS_S = (0.01, 0.1, *_PARTS_OF_60, *(60 * n for n in _PARTS_OF_60), 3600, 7200, 21_600, 43_200)
_SAMPLES_IN_REPLY = 500


class Queries:
    """Its methods are named like the calls."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._holdings = store.holdings()

    def ListAssets(self, request: pb.ListAssetsRequest) -> pb.ListAssetsResponse:
        plant = request.plant and self._plant(request.plant)
        return pb.ListAssetsResponse(
            assets=(
                pb.StoredAsset(
                    plant=each.plant,
                    asset=each.asset,
                    channel=CHANNELS[each.channel],
                    first_time=stamp(each.first_ns),
                    last_time=stamp(each.last_ns),
                    signals=each.signals,
                )
                for each in self._holdings
                if plant in ("", each.plant)
            )
        )

    def GetSeries(self, request: pb.GetSeriesRequest) -> pb.GetSeriesResponse:
        most = request.max_points if request.HasField("max_points") else USUAL
        if not 2 <= most <= MOST_POINTS:
            raise InputError(f"The number of points must be from 2 to {MOST_POINTS:,}.")
        start_ns, end_ns = _bounds(request.period)
        (of,) = self._assets(request.plant, [request.asset], request.channel)
        of = of._replace(signals=among(request.signals, of.signals, f"signal of {of.asset}"))
        stored = self._store.between(of.plant, of.asset, start_ns, end_ns, of.channel)
        records, reply = list(islice(stored, most + 1)), pb.GetSeriesResponse()
        if len(records) <= most:
            found = {
                name: [
                    Summary(r.time_ns, *[r.values[name]] * 3) for r in records if name in r.values
                ]
                for name in of.signals
            }
        else:
            last = self._store.latest(of.plant, of.asset, end_ns - 1, of.channel) or records[-1]
            start_ns, end_ns = records[0].time_ns, last.time_ns + 1
            width_ns = _width_ns(start_ns, end_ns, most)
            reply.width.CopyFrom(duration(width_ns))
            found = self._store.summaries(of, start_ns, end_ns, width_ns)
        for name in of.signals:
            times, means, lows, highs = list(zip(*found.get(name, ()), strict=True)) or [()] * 4
            reply.curves.add(signal=name, times_ns=times, means=means, lows=lows, highs=highs)
        return reply

    def ListSamples(self, request: pb.ListSamplesRequest) -> Iterator[pb.ListSamplesResponse]:
        bounds = _bounds(request.period)
        chosen = self._assets(request.plant, request.assets, request.channel)
        each = [self._store.between(of.plant, of.asset, *bounds, of.channel) for of in chosen]
        records = heapq.merge(*each, key=lambda record: record.time_ns)
        while some := list(islice(records, _SAMPLES_IN_REPLY)):
            yield pb.ListSamplesResponse(
                samples=(
                    pb.StoredSample(asset=r.asset, time=stamp(r.time_ns), values=r.values)
                    for r in some
                )
            )

    def ListEvents(self, request: pb.ListEventsRequest) -> pb.ListEventsResponse:
        most = request.max_events if request.HasField("max_events") else USUAL
        if not 1 <= most <= MOST_EVENTS:
            raise InputError(f"The number of events must be from 1 to {MOST_EVENTS:,}.")
        bounds = _bounds(request.period)
        events = self._store.events(self._plant(request.plant), *bounds, most + 1)
        reply = pb.ListEventsResponse(truncated=len(events) > most)
        for asset, time_ns, kind, signal, message, sender in events[-most:]:
            event = historian_pb2.Event(
                time=stamp(time_ns), kind=kind, signal=signal, message=message, sender=sender
            )
            reply.events.add(asset=asset, event=event)
        return reply

    def GetPlan(self, request: pb.GetPlanRequest) -> pb.GetPlanResponse:
        bounds = _bounds(request.period)
        return pb.GetPlanResponse(
            steps=(
                pb.PlannedStep(
                    period=pb.Period(start_time=stamp(step.start_ns), end_time=stamp(step.end_ns)),
                    price_per_mwh=math.nan if step.price_per_mwh is None else step.price_per_mwh,
                    forecast_per_mwh=step.forecast_per_mwh,
                    currency=step.currency,
                    synthetic_price=step.synthetic_prices,
                    values=step.values,
                    plan_id=step.plan_id,
                    issue_time=stamp(step.issue_ns),
                    status=status_of(step),
                    notes=step.notes.splitlines(),
                    origin=PlanOrigin(**step.origin) if step.origin else None,
                )
                for step in self._store.plan(self._plant(request.plant), *bounds)
            )
        )

    def GetCosts(self, request: pb.GetCostsRequest) -> pb.GetCostsResponse:
        (start_ns, end_ns), plant = _bounds(request.period), self._plant(request.plant)
        sums, booked_ns = defaultdict[str, float](float), None
        # A booking is dated at the end of the minutes that it is for.
        for record in self._store.between(plant, SITE, start_ns + 1, end_ns + 1, "account"):
            booked_ns = record.time_ns
            for name, amount in record.values.items():
                sums[name] += amount
        if booked_ns is None:
            return pb.GetCostsResponse()
        steps, made_kg = self._store.plan(plant, booked_ns - 1, booked_ns), sums["produced_kg"]
        is_whole = "spent" in sums and not sums.get("unpriced_mwh")
        return pb.GetCostsResponse(
            currency=steps[0].currency if steps else "",
            cost=sums.get("cost"),
            cost_by_cause={n.removeprefix(BY_CAUSE): v for n, v in sums.items() if BY_CAUSE in n},
            planned_cost=sums.get("planned_cost"),
            produced_kg=made_kg,
            cost_per_kg=sums["spent"] / made_kg if made_kg > 0 and is_whole else None,
            unpriced_mwh=sums.get("unpriced_mwh"),
            booked_time=stamp(booked_ns),
        )

    def _plant(self, name: str) -> str:
        return the_plant(name, [each.plant for each in self._holdings])

    def _assets(self, plant: str, names: Sequence[str], wanted: int) -> list[Holding]:
        if wanted not in pb.Channel.values():
            raise InputError(f"There is no channel {wanted}.")
        channel = next((name for name in CHANNELS if CHANNELS[name] == wanted), "telemetry")
        plant = self._plant(plant)
        held = {h.asset: h for h in self._holdings if (h.plant, h.channel) == (plant, channel)}
        return [held[name] for name in among(names, list(held), f"asset with {channel}")]


def the_plant(name: str, plants: Sequence[str]) -> str:
    """The one that is named, or else the only one."""
    plants = list(dict.fromkeys(plants))
    if name:
        return among([name], plants, "plant")[0]
    if len(real := [plant for plant in plants if plant != SERVICES]) > 1:
        raise InputError(f"The history has several plants. Name one: {_listed(real)}.")
    if not real:
        raise NotFound("The history has no plant yet.")
    return real[0]


def among(wanted: Sequence[str], known: Sequence[str], what: str) -> tuple[str, ...]:
    """None wanted: all."""
    for name in wanted:
        if name not in known:
            only = f"only: {_listed(known)}" if known else "nor any other"
            raise NotFound(f"The history has no {what} named {name[:100]!r}, {only}.")
    return tuple(dict.fromkeys(wanted or known))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + ", …" * (len(names) > 30)


def _bounds(period: pb.Period) -> tuple[int, int]:
    start_ns = unstamp(period.start_time) if period.HasField("start_time") else EARLIEST_NS
    end_ns = unstamp(period.end_time) if period.HasField("end_time") else LATEST_NS
    if end_ns <= start_ns:
        raise InputError("The end of the period must come after its start.")
    return start_ns, end_ns


def _width_ns(start_ns: int, end_ns: int, most: int) -> int:
    """A round one. The range may begin and end within an interval, which takes one more."""
    least_s = (end_ns - start_ns) / (most - 1) / SECOND
    days = math.ceil(least_s / _DAY_S)
    return round(next((s for s in _WIDTHS_S if s >= least_s), days * _DAY_S) * SECOND)
