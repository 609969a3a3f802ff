"""What the authority remembers between runs. It holds hashes, and no token."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from h2twin.errors import InputError
from h2twin_edge.address import as_ip, check_host
from h2twin_edge.credentials import FORMAT, Role, party_name, read_stored

LONGEST_NAME = 64


class Hashes(BaseModel):
    sha256: str
    mosquitto: str


class Register(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: int = FORMAT
    plant: str
    hosts: list[str] = ["localhost", "127.0.0.1", "::1"]
    people: dict[str, Role] = {}
    tokens: dict[str, Hashes] = {}
    """By party. A rig that has left the plant file keeps its entry, but has no rights."""

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            return cls.model_validate(read_stored(path))
        except ValidationError:
            raise InputError(f"{path} is damaged. Restore it, or use another folder.") from None

    def add_host(self, host: str) -> None:
        check_host(host)
        if (ip := as_ip(host)) and ip.is_unspecified:
            raise InputError(f"--host is a name or address that clients call, so not {host}.")
        if (host := str(ip or host.lower().rstrip("."))) not in self.hosts:
            self.hosts.append(host)

    def revoke(self, names: Sequence[str]) -> None:
        """People by name or folder; any other party by its folder, and it gets a new token."""
        known = {party: party for party in self.tokens}
        known |= {person: party_name("person", person) for person in self.people}
        for name in map(_tidy, names):
            if name not in known:
                choices = ", ".join(sorted(n for n in known if not n.startswith("person-")))
                raise InputError(f"Nobody named {name!r} can be revoked, only: {choices}.")
            self.tokens.pop(known[name], None)
        self.people = {
            person: role
            for person, role in self.people.items()
            if party_name("person", person) in self.tokens
        }

    def admit(self, operators: Sequence[str], viewers: Sequence[str]) -> None:
        """Someone who is known keeps their token, and takes the new role."""
        if both := set(map(_tidy, operators)) & set(map(_tidy, viewers)):
            raise InputError(
                f"{min(both)!r} cannot be both operator and viewer. Operators read too."
            )
        roles: dict[Role, Sequence[str]] = {"operator": operators, "viewer": viewers}
        for role, names in roles.items():
            for name in map(_tidy, names):
                if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
                    raise InputError(f"A name has 1 to {LONGEST_NAME} printable characters.")
                for other in self.people:
                    if other != name and other.casefold() == name.casefold():
                        raise InputError(f"{name!r} is too like {other!r}. Spell them alike.")
                self.people[name] = role


def _tidy(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))
