"""Servers that are not h2twin's own: how they are named, and where their secrets come from."""

import os
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes
from h2twin_edge.address import Address, check_host, is_loopback

ALLOW_HTTP = "allow_http"
_LARGEST_SECRET_BYTES = 2**14


class Url(NamedTuple):
    scheme: str
    address: Address
    path: str
    """Percent-encoded, without a slash at either end."""
    options: Mapping[str, str]

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.address}"


def url_of(text: str, example: str, variable: str, options: Collection[str] = ()) -> Url:
    """No refusal quotes the text, into which a user may have put a password."""
    secrets = f"A password or token goes in {variable}, or in a file that {variable}_FILE names."
    if "@" in text:
        raise InputError(f"The URL must not hold a login. {secrets}")
    try:
        parts = urlsplit(text.strip())
        host, port = parts.hostname or "", parts.port
        check_host(host)
        if parts.scheme not in ("http", "https") or parts.fragment:
            raise ValueError
    except ValueError:
        raise InputError(f"That is not a usable URL. Write it like {example}") from None
    given, known = dict(parse_qsl(parts.query, keep_blank_values=True)), [*options, ALLOW_HTTP]
    if given.keys() - known:
        raise InputError(f"The URL takes no options but {' and '.join(known)}. {secrets}")
    if parts.scheme == "http" and not is_loopback(host) and given.get(ALLOW_HTTP) != "true":
        raise InputError(
            f"Talking to {host} needs https. On a network that only you can reach, "
            f"add ?{ALLOW_HTTP}=true to the URL."
        )
    address = Address(host, port or (443 if parts.scheme == "https" else 80))
    return Url(parts.scheme, address, parts.path.strip("/"), given)


def secret(variable: str) -> str:
    """From that variable, or from the file that `<variable>_FILE` names. Empty if there is none."""
    value, path = os.environ.get(variable, ""), os.environ.get(f"{variable}_FILE")
    if value and path:
        raise InputError(f"Set {variable} or {variable}_FILE, not both.")
    if path:
        try:
            value = decode(read_bytes(path, _LARGEST_SECRET_BYTES))
        except InputError:  # its words name the path, which may be the secret in the wrong place
            raise InputError(f"{variable}_FILE does not name a small, readable file.") from None
    value = value.strip()
    is_login = ":" in value and value.isprintable()
    if (path or value) and not (is_login or re.fullmatch("[!-~]+", value)):
        raise InputError(f"{variable}{'_FILE' * bool(path)} must hold one token or USER:PASSWORD.")
    return value
