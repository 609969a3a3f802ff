"""A party's own credentials, and the rule that only loopback may go without them.

They are a folder that `h2twin credentials` wrote, named by one environment variable, so no secret
stands on a command line or in a plant file.
"""

import hashlib
import json
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes
from h2twin_edge import address

VARIABLE = "H2TWIN_CREDENTIALS"
FORMAT = 1
AUTHORITY, PLANNER = "authority", "planner"
CA, CERTIFICATE, KEY = "ca.crt", "server.crt", "server.key"
LOGIN, CALLERS, MONITOR_FILE = "login.json", "callers.json", "monitor.json"
_LARGEST_FILE_BYTES = 2**22
_ADVICE = f"Create them with `h2twin credentials`, and set {VARIABLE} to this party's folder."

Role = Literal["viewer", "operator"]


class Caller(NamedTuple):
    name: str
    role: Role


@dataclass(frozen=True)
class Login:
    """The token is both the MQTT password and the bearer token of gRPC and HTTP."""

    user: str
    token: str = field(repr=False)


class Credentials:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._callers: tuple[object, dict[str, Caller]] = None, {}
        if not os.access(folder / CA, os.R_OK):
            # Someone may have put their token itself into the variable.
            where = folder if os.access(folder, os.F_OK) or len(folder.name) < 40 else VARIABLE
            raise InputError(f"{where} has no credentials that can be read. {_ADVICE}")

    def read(self, name: str) -> bytes:
        return read_bytes(self.folder / name, _LARGEST_FILE_BYTES)

    def login(self) -> Login:
        stored = read_stored(self.folder / LOGIN)
        user, token = stored.get("user"), stored.get("token")
        if not all(isinstance(s, str) and re.fullmatch("[!-~]{1,200}", s) for s in (user, token)):
            raise InputError(f"{self.folder / LOGIN} is damaged. Copy it again.")
        return Login(str(user), str(token))

    def client_context(self) -> ssl.SSLContext:
        """Trusts the plant's authority alone, and checks the server's name."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        try:
            context.load_verify_locations(cadata=decode(self.read(CA)))
        except (ssl.SSLError, TypeError, ValueError):
            raise InputError(f"{self.folder / CA} is not a certificate. Copy it again.") from None
        return context

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        try:
            context.load_cert_chain(self.folder / CERTIFICATE, self.folder / KEY)
        except OSError:
            raise InputError(
                f"{self.folder} has no usable {CERTIFICATE} and {KEY}. "
                f"Set {VARIABLE} to the folder that is named after this service."
            ) from None
        return context

    def caller(self, token: str) -> Caller | None:
        """Whose token it is, as of now. While the list cannot be read, it is nobody's."""
        try:
            return self.callers().get(token_hash(token))
        except InputError:
            return None

    def callers(self) -> dict[str, Caller]:
        """By the hash of their token. The file is read again whenever it changes."""
        path = self.folder / CALLERS
        if (version := file_version(path)) is None or version != self._callers[0]:
            stored = read_stored(path)
            try:
                self._callers = version, {k: Caller(**v) for k, v in stored["callers"].items()}
            except (AttributeError, KeyError, TypeError):
                raise InputError(f"{path} is damaged. Run `h2twin credentials` again.") from None
        return self._callers[1]


def own() -> Credentials | None:
    """This process's credentials; None if it was given none."""
    folder = _own_folder(PLANNER)
    return None if folder is None else Credentials(folder)


def act_as(party: str) -> None:
    """If this process was given a whole plant's folder, keep to that party's part of it.

    Another party's folder is refused here, because a broker drops what it denies without a word.
    """
    if folder := _own_folder(party):
        if (
            os.access(folder / LOGIN, os.F_OK)
            and (user := Credentials(folder).login().user) != party
        ):
            raise InputError(f"{VARIABLE} names the folder of {user}. This needs that of {party}.")
        os.environ[VARIABLE] = str(folder)


def _own_folder(party: str) -> Path | None:
    if not (named := os.environ.get(VARIABLE)):
        return None
    folder = Path(named).expanduser().absolute()
    return folder / party if os.access(folder / AUTHORITY, os.X_OK) else folder


def for_listening(host: str) -> Credentials | None:
    """Call before binding any server. With credentials it must use TLS and check each caller."""
    address.check_host(host)
    if credentials := own():
        credentials.server_context()
    elif not address.is_loopback(host):
        raise InputError(f"Listening on {host} needs TLS and credentials. {_ADVICE}")
    return credentials


def for_calling(host: str) -> Credentials | None:
    """Call before connecting. With credentials the client must use TLS."""
    if (credentials := own()) is None and not address.is_loopback(host):
        raise InputError(f"Talking to {host} needs TLS and credentials. {_ADVICE}")
    return credentials


def party_name(kind: Literal["rig", "person"], name: str) -> str:
    """Its folder and its MQTT user. A name that is not safe as either gets a hash behind it."""
    plain = re.sub("[^A-Za-z0-9_-]+", "-", name)[:64]
    return f"{kind}-{name}" if plain == name else f"{kind}-{plain}.{token_hash(name)[:8]}"


def token_hash(token: str) -> str:
    """Tokens are 256 random bits, so they need no salt and no slow hash."""
    return hashlib.sha256(token.encode(errors="backslashreplace")).hexdigest()


def file_version(path: Path) -> tuple[int, int, int] | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_ino, facts.st_ctime_ns, facts.st_size


def read_stored(path: Path) -> dict[str, Any]:
    """One of our JSON files. No refusal quotes it."""
    text = decode(read_bytes(path, _LARGEST_FILE_BYTES))
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict):
        raise InputError(f"{path} is damaged. Copy it again.")
    if stored.get("format") != FORMAT:
        raise InputError(f"{path} is not of format {FORMAT}, the one that this h2twin reads.")
    return stored
