"""Network addresses, written HOST:PORT."""

import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Self

from h2twin.errors import InputError

LOOPBACK = "127.0.0.1"
_NAME = r"[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*\.?"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host = rf"\[([0-9A-Fa-f:.]+)\]|({_NAME})"
        found = re.fullmatch(rf"(?:{host}):([0-9]{{1,5}})", text.strip())
        if not found or not 0 < int(found[3]) < 2**16:
            raise InputError(f"{text!r} is not an address. Write HOST:PORT, like {LOOPBACK}:1883.")
        return cls(found[1] or found[2], int(found[3]))

    def reachable(self) -> Self:
        """A server that listens on every interface is called on loopback."""
        return self._replace(host={"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class CannotListen(InputError):
    def __init__(self, address: Address) -> None:
        where = f"port {address.port}" if address.host == LOOPBACK else address
        options = "--port" if address.host == LOOPBACK else "--host or --port"
        super().__init__(f"Cannot listen on {where}. Choose another with {options}.")


def as_ip(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """By its spelling alone: what a name resolves to can change after the check."""
    return ip.is_loopback if (ip := as_ip(host)) else host.lower() == "localhost"


def check_host(host: str) -> None:
    if "%" in host or len(host) > 253 or not (as_ip(host) or re.fullmatch(_NAME, host)):
        raise InputError(f"{host!r} is not a host. Write a name or an IP address, without a port.")
