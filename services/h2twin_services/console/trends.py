"""The past and the plan ahead, from the historian, in the form that the page draws."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

from h2twin.errors import H2TwinError
from h2twin.series.series import instant
from h2twin_edge.clock import SECOND, as_datetime, unstamp
from h2twin_services.console.board import Picture, PlannedStep
from h2twin_services.console.equipment import SETPOINT, Equipment, Json, ms
from h2twin_services.runtime.rpc import NotFound

if TYPE_CHECKING:
    from h2twin_services.historian.client import History

POINTS, EVENTS = 600, 100
_COSTS = ("cost", "planned_cost", "produced_kg", "cost_per_kg", "unpriced_mwh")


class Trends:
    """For one request."""

    def __init__(self, equipment: Equipment, picture: Picture, history: "History") -> None:
        self._equipment, self._picture, self._history = equipment, picture, history
        self._plant = equipment.plant
        self._trouble: str | None = None

    def between(self, start_ns: int, end_ns: int, places: Sequence[tuple[str, str]]) -> Json:
        """Without a historian there is still the plan in force, and `trouble` says why."""
        steps = self._steps(start_ns, end_ns)
        return {
            "start": ms(start_ns),
            "end": ms(end_ns),
            "prices": [
                [ms(s.start_ns), ms(s.end_ns), s.price] for s in steps if s.price is not None
            ],
            "forecast": [
                [ms(s.start_ns), ms(s.end_ns), s.forecast] for s in steps if s.forecast is not None
            ],
            "trends": [self._trend(*place, start_ns, end_ns, steps) for place in places],
            "trouble": self._trouble,
        }

    def events(self, start_ns: int, end_ns: int) -> Json:
        found, truncated = [], False
        with suppress(NotFound):
            period = as_datetime(start_ns), as_datetime(end_ns)
            reply = self._history.events(*period, max_events=EVENTS, plant=self._plant.name)
            found, truncated = list(reply.events), reply.truncated
        events = [
            {"time": ms(unstamp(each.event.time)), "asset": each.asset}
            | {key: getattr(each.event, key) for key in ("kind", "message", "sender")}
            for each in reversed(found)
        ]
        return {"events": events, "truncated": truncated}

    def costs_today(self) -> Json:
        zone = self._plant.timezone
        day = as_datetime(self._picture.now_ns()).astimezone(ZoneInfo(zone)).date()
        with suppress(NotFound):
            costs = self._history.costs(instant(day, zone), plant=self._plant.name)
            if costs.HasField("booked_time"):
                known = {f.name: value for f, value in costs.ListFields() if f.name in _COSTS}
                return known | {"time": ms(unstamp(costs.booked_time))}
        return {}

    def _steps(self, start_ns: int, end_ns: int) -> list[PlannedStep]:
        in_force, earlier = self._picture.steps, []
        until_ns = min(end_ns, in_force[0].start_ns) if in_force else end_ns
        if self._plant.has_site and start_ns < until_ns:
            try:
                period = as_datetime(start_ns), as_datetime(until_ns)
                for each in self._history.plan(*period, plant=self._plant.name):
                    ends = unstamp(each.period.start_time), unstamp(each.period.end_time)
                    price = None if math.isnan(each.price_per_mwh) else each.price_per_mwh
                    forecast = each.forecast_per_mwh if each.HasField("forecast_per_mwh") else None
                    earlier.append(PlannedStep(*ends, price, each.values, forecast))
            except NotFound:
                pass
            except H2TwinError as error:
                self._trouble = str(error)
        return earlier + [s for s in in_force if s.end_ns > start_ns and s.start_ns < end_ns]

    def _trend(
        self, asset: str, signal: str, start_ns: int, end_ns: int, steps: Sequence[PlannedStep]
    ) -> Json:
        if (rig := self._equipment.rig_of.get(asset)) is None:
            raise NotFound(f"{self._plant.name} has no asset {asset[:100]!r}.")
        trend, key = self._equipment.named(asset, signal), f"{asset}.{signal}"

        def curve(name: str, channel: Literal["telemetry", "estimate"]) -> Json | None:
            if self._trouble:
                return None
            try:
                reply = self._history.series(
                    asset,
                    [name],
                    as_datetime(start_ns),
                    as_datetime(end_ns),
                    max_points=POINTS,
                    channel=channel,
                    plant=self._plant.name,
                )
            except H2TwinError as error:
                self._trouble = None if isinstance(error, NotFound) else str(error)
                return None
            (found,) = reply.curves
            width_ns = reply.width.seconds * SECOND + reply.width.nanos
            times = (ms(time_ns + width_ns // 2) for time_ns in found.times_ns)
            points = zip(times, found.means, found.lows, found.highs, strict=True)
            return {
                "points": [point for point in points if all(map(math.isfinite, point))],
                "spacing": ms(max(width_ns, rig.sample_period_ns)),
            }

        has_law = asset == rig.law_asset
        measured = curve(signal, "telemetry")
        is_comparable = self._equipment.is_comparable(asset, signal)
        planned = [step for step in steps if is_comparable and key in step.values]
        return trend | {
            "measured": measured,
            "estimated": None if measured and not has_law else curve(signal, "estimate"),
            "setpoint": curve(SETPOINT + signal, "telemetry") if has_law else None,
            "plan": [[ms(each.start_ns), ms(each.end_ns), each.values[key]] for each in planned],
            "is_level": self._equipment.is_level(asset, signal),
            "limits": self._equipment.interlocks(asset, signal),
        }
