"""The credentials for metrics. Their token opens nothing else, since every rig gets to see it."""

import json
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path

from h2twin_edge.credentials import FORMAT, MONITOR_FILE, token_hash
from h2twin_services.access.parties import Party
from h2twin_services.access.register import Hashes, Register

MONITOR, TOKEN = "monitor", "token"


def new_token(register: Register) -> str | None:
    """Enters one, unless the monitor has one."""
    if MONITOR in register.tokens:
        return None
    token = secrets.token_urlsafe(32)
    register.tokens[MONITOR] = Hashes(sha256=token_hash(token), mosquitto="")
    return token


def monitored(parties: Sequence[Party]) -> list[Party]:
    return [party for party in parties if not party.name.startswith("person-")]


def admissions(register: Register, parties: Sequence[Party]) -> Iterator[tuple[Path, bytes]]:
    """For each service and rig, the file by which it knows the monitor."""
    known = json.dumps({"format": FORMAT, "sha256": register.tokens[MONITOR].sha256})
    for party in monitored(parties):
        yield Path(party.name, MONITOR_FILE), f"{known}\n".encode()
