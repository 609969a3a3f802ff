"""The planner's model versions, as `h2twin command models` shows them."""

from collections.abc import Iterator
from typing import Any

from google.protobuf.json_format import MessageToDict

from h2twin.v1.learning_pb2 import ModelVersion

_COMMANDS = {
    "approve_model": "approve {} model",
    "reject_model": "reject {} model",
    "approve_law": "approve {} law",
    "reject_law": "reject {} law",
    "roll_back": "roll-back-model {}",
}


def facts_of(version: ModelVersion) -> dict[str, Any]:
    """The message's own names, with plain words for its enums."""
    facts = MessageToDict(
        version, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    facts["state"], law_state = _word(facts["state"]), _word(facts["law_state"])
    facts["law_state"] = None if law_state == "unspecified" else law_state
    facts["actions"] = [_word(action) for action in facts["actions"]]
    for record in facts["records"]:
        record["action"] = _word(record["action"])
    return facts


def lines_of(version: ModelVersion) -> Iterator[str]:
    facts = facts_of(version)
    state = facts["state"].replace("_", " ")
    yield f"{state}; for {version.asset}, from {facts.get('time')}, on version {version.parent}"
    for c in version.changes:
        yield f"{c.name}: {c.before:.4g} -> {c.after:.4g} {c.unit}".rstrip()
    for e in version.errors:
        yield f"held-out error of {e.signal}: {e.before:.3g} -> {e.after:.3g} {e.unit}".rstrip()
    if facts["law_state"]:
        detail = version.law_failure or version.law_checksum[:12]
        yield f"law {facts['law_state']}" + f": {detail}" * bool(detail)
    for record in facts["records"]:
        yield f"{record['action'].replace('_', ' ')}: {record['sender']}, {record.get('time')}"
    commands = [_COMMANDS[a].format(version.number) for a in facts["actions"] if a in _COMMANDS]
    if commands:
        yield f"you may: {', or '.join(commands)}"


def _word(name: object) -> str:
    """MODEL_STATE_ROLLED_BACK is rolled_back. A number is a value of a later release."""
    return str(name).split("_", 2)[-1].lower()
