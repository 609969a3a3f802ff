"""Settings files, which people write by hand."""

import os
import re
import tomllib
from typing import Any

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes

LARGEST_FILE_BYTES = 2**20


def read_settings(path: str | os.PathLike[str]) -> str:
    """The file's text. A code page other than the Western one is refused: it garbles names."""
    data = read_bytes(path, LARGEST_FILE_BYTES)
    text = decode(data)
    if text == data.decode("cp1252", errors="replace"):
        for number, line in enumerate(data.splitlines(), start=1):
            if re.search(rb"[\x80-\xff]{3}", line.partition(b"#")[0]):
                raise InputError(
                    f"{path}, line {number}: the encoding is unknown. Save it as UTF-8."
                )
    return text


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """TOML, also with the line ends and spaces that editors and word processors leave."""
    lines = re.split(r"\r\n|\r|\n", text.replace("\u00a0", " ").rstrip("\x1a"))
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{source} is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:120] if place else ""
        quoted = f"\n  {line}" if line else ""
        raise InputError(f"{source} is not valid TOML: {error}.{_advice(line)}{quoted}") from None


def _advice(line: str) -> str:
    value = line.partition("=")[2].partition("#")[0].strip()
    if re.search("[“”„‘’]", line):
        return ' Use straight quotes (").'
    if re.fullmatch(r"-?\d+,\d+", value):
        return " Write numbers with a decimal point and no thousands separator."
    if re.fullmatch(r"-?[\d.]+\s*[^\d\s].*", value):
        return " Write the number alone; its unit is in the key."
    if re.match(r'"[^"]*\\', value):
        return " Put a Windows path in single quotes."
    if re.match("(?i)(true|false)$", value):
        return " Write true or false in lower case."
    if re.match("[A-Za-z]", value):
        return " Put text in quotes."
    return ""
