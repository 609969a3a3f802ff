"""The planner's model versions, as the page shows them."""

from typing import Any

from h2twin.v1.learning_pb2 import LawState, ModelAction, ModelState, ModelVersion
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge.clock import unstamp
from h2twin_services.console.board import Picture
from h2twin_services.console.equipment import LAW_DIGITS, Equipment, Json, finite, ms

_PLANNER = "@planner"


def versions_of(equipment: Equipment, picture: Picture) -> Json | None:
    """The newest first. None for a plant that has not learned anything, and will not."""
    status = picture.statuses.get(_PLANNER, Status())
    if not status.model_versions and not equipment.learns:
        return None
    schedule = picture.schedule
    is_known = _PLANNER in picture.statuses
    return {
        "in_force": status.model_version if is_known else None,
        "is_automatic": equipment.plant.learning.is_automatic,
        "of_plan": schedule.origin.model_version
        if schedule and schedule.HasField("origin")
        else None,
        "of_laws": {
            rig.name: _version_of_law(picture.statuses[rig.name].law_checksum, status)
            for rig in equipment.rigs
            if is_known and rig.name in picture.statuses and rig.law_asset in equipment.synthesised
        },
        "versions": [_version(equipment, each) for each in reversed(status.model_versions)],
    }


def _version_of_law(checksum: str, planner: Status) -> int | None:
    """By what the edge runs, which need not be the law that was approved last."""
    if not checksum:
        return None
    versions = planner.model_versions
    is_complete = len(versions) == max((each.number for each in versions), default=0)
    made_on = (each.number for each in reversed(versions) if each.law_checksum == checksum)
    return next(made_on, 0 if is_complete else None)


def _version(equipment: Equipment, version: ModelVersion) -> Json:
    def compared(name: str, change: Any) -> Json:
        named = equipment.named(version.asset, name)
        unit = named["unit"] if change.unit in ("", "1", "-") else change.unit
        return named | {
            "unit": unit,
            "before": finite(change.before),
            "after": finite(change.after),
        }

    return {
        "number": version.number,
        "parent": version.parent,
        "asset": version.asset,
        "time": ms(unstamp(version.time)),
        "state": _named(ModelState, version.state),
        "cause": version.cause,
        "changes": [compared(each.name, each) for each in version.changes],
        "errors": [compared(each.signal, each) for each in version.errors],
        "data": [
            ms(unstamp(time))
            for time in (version.data_start_time, version.held_out_time, version.data_end_time)
        ],
        "law_state": _named(LawState, version.law_state),
        "law": version.law_checksum[:LAW_DIGITS],
        "law_failure": version.law_failure,
        "records": [
            {"action": _named(ModelAction, each.action), "sender": each.sender}
            | {"time": ms(unstamp(each.time))}
            for each in version.records
        ],
        "actions": [name for each in version.actions if (name := _named(ModelAction, each))],
    }


def _named(names: Any, number: int) -> str | None:
    """`MODEL_STATE_ROLLED_BACK` is rolled_back. A newer planner may send what has no name here."""
    known = number and number in names.values()
    return str(names.Name(number)).split("_", 2)[2].lower() if known else None
