"""Network addresses, written HOST:PORT."""

import re
from typing import NamedTuple, Self

from h2twin.errors import InputError

LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        label = "[A-Za-z0-9_-]{1,63}"
        host = rf"\[([0-9A-Fa-f:.]+)\]|({label}(?:\.{label})*\.?)"
        found = re.fullmatch(rf"(?:{host}):([0-9]{{1,5}})", text.strip())
        if not found or not 0 < int(found[3]) < 2**16:
            raise InputError(f"{text!r} is not an address. Write HOST:PORT, like {LOOPBACK}:1883.")
        return cls(found[1] or found[2], int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
