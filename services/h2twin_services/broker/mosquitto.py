"""Mosquitto's files: configuration, passwords and access control list."""

import base64
import hashlib
import secrets
from collections.abc import Iterable

from h2twin_edge.bus import LARGEST_MESSAGE_BYTES
from h2twin_edge.credentials import CERTIFICATE, KEY

CONFIG, PASSWORDS, ACL = "mosquitto.conf", "passwords", "acl"
SECURE_FILES = (CERTIFICATE, KEY, PASSWORDS, ACL)
LARGEST_PACKET_BYTES = LARGEST_MESSAGE_BYTES + 2**16
_ROUNDS = 101
"""Mosquitto's own number. Tokens are random, so a slower hash would only slow the broker."""


def config(host: str | None, port: int, *, secure: bool) -> str:
    """No host means every interface. Paths start from the folder in which Mosquitto is started."""
    lines = [f"listener {port} {host or ''}".rstrip()]
    if secure:
        lines += [f"certfile {CERTIFICATE}", f"keyfile {KEY}", "allow_anonymous false"]
        lines += [f"password_file {PASSWORDS}", f"acl_file {ACL}"]
    else:
        lines += ["allow_anonymous true"]
    lines += [
        "persistence false",
        "set_tcp_nodelay true",
        "max_inflight_messages 100",
        "max_queued_messages 10000",
        f"max_queued_bytes {16 * LARGEST_PACKET_BYTES}",
        f"max_packet_size {LARGEST_PACKET_BYTES}",
        "log_timestamp false",
        "log_dest stderr",
    ]
    return "".join(f"{line}\n" for line in lines)


def password_hash(token: str) -> str:
    """As `mosquitto_passwd` writes it: PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", token.encode(), salt, _ROUNDS)
    return f"$7${_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def rights(user: str, reads: Iterable[str], writes: Iterable[str]) -> str:
    """One user's paragraph of the access control list. What it does not name is denied."""
    lines = [f"user {user}", *(f"topic read {topic}" for topic in reads)]
    lines += [f"topic write {topic}" for topic in writes]
    return "".join(f"{line}\n" for line in lines)
