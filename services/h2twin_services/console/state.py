"""All that the page shows of the present, as one JSON object. Times are milliseconds since 1970."""

import math
from collections.abc import Iterator

from h2twin.v1.plan_pb2 import PlanStatus
from h2twin.v1.runtime_pb2 import Presence, Status
from h2twin_edge.clock import MINUTE, unstamp
from h2twin_services.console.alarms import alarms_of
from h2twin_services.console.board import Picture
from h2twin_services.console.equipment import Equipment, Json, ms, stands_still, word

ASTRAY_AFTER_NS = 10 * MINUTE
"""Longer than a start, in which a unit is off its step's mean by design."""


def state_of(equipment: Equipment, picture: Picture) -> Json:
    plant = equipment.plant
    state = {
        "plant": plant.name,
        "timezone": plant.timezone,
        "currency": plant.currency,
        "is_scheduled": plant.has_site,
        "is_power_plant": equipment.is_power_plant,
        "now": ms(picture.now_ns()),
        "simulated_clock": picture.ticks is not None,
        "standstill": stands_still(picture),
        "online": picture.online,
        "plan": _plan(picture),
        "rigs": equipment.shown(picture),
        "services": list(_services(equipment, picture)),
    }
    return state | {"alarms": alarms_of(state)}


def _plan(picture: Picture) -> Json | None:
    if (schedule := picture.schedule) is None:
        return None
    step = picture.step_at(picture.now_ns())
    following = picture.step_at(step.end_ns) if step else None
    known = schedule.status in PlanStatus.values()
    status = PlanStatus.Name(schedule.status).removeprefix("PLAN_STATUS_") if known else "unknown"
    since_ns, grid = picture.astray_since_ns, picture.telemetry.get("grid")
    is_astray = since_ns and grid and grid.time_ns - since_ns >= ASTRAY_AFTER_NS
    return {
        "astray_since": ms(since_ns) if since_ns and is_astray else None,
        "issue": str(unstamp(schedule.issue_time)),
        "issue_time": ms(unstamp(schedule.issue_time)),
        "end_time": ms(picture.steps[-1].end_ns),
        "status": status.lower().replace("_", " "),
        "notes": list(schedule.notes),
        "synthetic_prices": schedule.synthetic_prices,
        "reason": schedule.origin.reason,
        "has_step": step is not None,
        "price": step.price if step else None,
        "forecast": step.forecast if step else None,
        "next_price": following.price if following else None,
        "next_time": ms(following.start_ns) if following and following.price is not None else None,
    }


def _services(equipment: Equipment, picture: Picture) -> Iterator[Json]:
    plant, statuses = equipment.plant, picture.statuses
    expected = {"@gateway", "@historian"}
    expected |= {"@planner"} if plant.has_site else set()
    expected |= {"@estimator"} if plant.estimated else set()
    rigs = [rig.name for rig in equipment.rigs]
    services = expected | {name for name in statuses if name.startswith("@") and name not in rigs}
    for name in [*rigs, *sorted(services)]:
        status, is_rig = statuses.get(name, Status()), name in rigs
        latency_s = status.timing.p99_latency_s
        refusal = [f"It refuses its new law. {status.law_refusal}"] * bool(status.law_refusal)
        yield {
            "name": name if is_rig else name.removeprefix("@"),
            "is_rig": is_rig,
            "presence": word(Presence, status.presence) if picture.online else "unknown",
            "warnings": [*status.warnings, *refusal],
            "counts": dict(status.counts) | {"overruns": status.timing.overruns},
            "p99_latency_s": latency_s if math.isfinite(latency_s) and latency_s else None,
        }
    for name, answers in sorted(picture.answers.items()):
        presence = "online" if answers else "lost"
        yield {"name": name, "is_rig": False, "presence": presence, "warnings": [], "counts": {}}
