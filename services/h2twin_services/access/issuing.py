"""Bringing a folder of credentials up to date. Each party has a folder of its own in it."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from h2twin.errors import InputError
from h2twin.files import write_atomically
from h2twin.plant import Plant
from h2twin_edge.address import LOOPBACK, is_loopback
from h2twin_edge.credentials import AUTHORITY, CA, CALLERS, FORMAT, LOGIN, token_hash
from h2twin_services.access import monitor
from h2twin_services.access.certificates import Authority
from h2twin_services.access.parties import Party, parties_of
from h2twin_services.access.register import Hashes, Register
from h2twin_services.broker import mosquitto

REGISTER = "register.json"
TLS_PORT = 8883


class Issued(NamedTuple):
    register: Register
    parties: list[str]
    new_tokens: list[str]
    """The parties that got one."""
    expiry: datetime
    """Of the first server certificate to run out."""


def issue(
    plant: Plant,
    folder: Path,
    *,
    hosts: Sequence[str] = (),
    operators: Sequence[str] = (),
    viewers: Sequence[str] = (),
    revoked: Sequence[str] = (),
) -> Issued:
    """Keys and tokens that exist are kept, unless they are revoked. A refusal changes nothing."""
    register_path = folder / AUTHORITY / REGISTER

    def planned() -> tuple[Register, list[Party]]:
        known = register_path.exists()
        register = Register.load(register_path) if known else Register(plant=plant.name)
        if register.plant != plant.name:
            raise InputError(f"{folder} is of the plant {register.plant!r}. Use another folder.")
        for host in hosts:
            register.add_host(host)
        register.revoke(revoked)
        register.admit(operators, viewers)
        return register, parties_of(plant, register.people)

    try:
        planned()  # before there is a folder to leave behind
        with _held(folder):
            register, parties = planned()
            return _write(folder, register, parties)
    except OSError as error:
        raise InputError(f"Cannot write credentials to {folder}: {error.strerror}.") from None


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """One writer at a time, and all that it creates is for its owner alone."""
    ours = (folder / AUTHORITY / REGISTER).exists()
    if not ours and folder.exists() and any(p.name != AUTHORITY for p in folder.iterdir()):
        raise InputError(f"{folder} holds other files, and no {AUTHORITY}. Name a new folder.")
    with ExitStack() as stack:
        stack.callback(os.umask, os.umask(0o077))
        (folder / AUTHORITY).mkdir(parents=True, exist_ok=True)
        stack.callback(os.close, lock := os.open(folder / AUTHORITY, os.O_RDONLY))
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _write(folder: Path, register: Register, parties: list[Party]) -> Issued:
    """In an order after which a run that was cut short is completed by the next."""
    seat = folder / AUTHORITY
    if (seat / REGISTER).exists():
        authority = Authority.load(seat)
    else:
        authority = Authority.load(seat) if (seat / CA).exists() else Authority.create(seat)
        write_atomically(seat / REGISTER, Register(plant=register.plant).model_dump_json())
        write_atomically(folder / ".gitignore", "*\n")
    new = [party.name for party in parties if party.on_bus and party.name not in register.tokens]
    for name in new:
        token = secrets.token_urlsafe(32)
        _put(folder / name / CA, authority.pem)
        _put_json(folder / name / LOGIN, {"user": name, "token": token})
        register.tokens[name] = Hashes(
            sha256=token_hash(token), mosquitto=mosquitto.password_hash(token)
        )
    if scrapes_with := monitor.new_token(register):
        _put(folder / monitor.MONITOR / CA, authority.pem)
        _put(folder / monitor.MONITOR / monitor.TOKEN, scrapes_with.encode())
    _put(seat / REGISTER, register.model_dump_json(indent=2).encode())
    expiries = []
    for party in parties:
        if party.callers is not None:
            callers = {register.tokens[n].sha256: c._asdict() for n, c in party.callers.items()}
            _put(folder / party.name / CA, authority.pem)
            _put_json(folder / party.name / CALLERS, {"callers": callers})
            expiries.append(authority.certify(folder / party.name, party.name, register.hosts))
    for party in monitor.monitored(parties):
        if party.callers is None:  # for its own name alone, so that no rig can pose as a server
            expiries.append(authority.certify(folder / party.name, "metrics", [party.name]))
    for path, content in monitor.admissions(register, parties):
        _put(folder / path, content)
    _write_broker(folder / "broker", register, [party for party in parties if party.on_bus])
    return Issued(register, [party.name for party in parties], new, min(expiries))


def _write_broker(folder: Path, register: Register, parties: list[Party]) -> None:
    passwords = "".join(f"{p.name}:{register.tokens[p.name].mosquitto}\n" for p in parties)
    acl = "\n".join(mosquitto.rights(p.name, p.reads, p.writes) for p in parties)
    host = LOOPBACK if all(map(is_loopback, register.hosts)) else None
    _put(folder / mosquitto.PASSWORDS, passwords.encode())
    _put(folder / mosquitto.ACL, acl.encode())
    _put(folder / mosquitto.CONFIG, mosquitto.config(host, TLS_PORT, secure=True).encode())


def _put_json(path: Path, content: Mapping[str, object]) -> None:
    _put(path, json.dumps({"format": FORMAT, **content}, indent=2).encode() + b"\n")


def _put(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, content)
