"""Reading users' text files and replacing ours atomically."""

import codecs
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from h2twin.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")


def read_bytes(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """The file's content, refused if it is larger than the limit."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes / 2**20:g} MB.")
    return data


def decode(data: bytes) -> str:
    """Text in the encoding that its byte-order mark names, else UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:2000]
    if head.count(0) > len(head) // 4:
        is_little_endian = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if is_little_endian else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # A UTF-8 file with a few letters pasted in from elsewhere keeps its other letters.
    text = data.decode("utf-8", errors="surrogateescape")
    head_text = text[:100_000]
    if 2 * len(_STRAY.findall(head_text)) >= len(re.findall("[^\0-\x7f]", head_text)):
        return data.decode("cp1252", errors="replace")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text)


def write_atomically(path: str | os.PathLike[str], content: str | bytes | Iterator[str]) -> None:
    """Replace the file whole, or leave it as it was. Missing folders are created."""
    target = Path(path)
    parts = [content] if isinstance(content, str | bytes) else content
    data = (part.encode() if isinstance(part, str) else part for part in parts)
    try:
        if target.exists() and not target.is_file():
            with target.open("wb") as file:  # a pipe or a device must be written to, not replaced
                file.writelines(data)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
        try:
            with draft.open("wb") as file:
                file.writelines(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def spreadsheet_text(text: str) -> str:
    """A CSV cell that a spreadsheet shows as text and never runs as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def refuse_to_replace(target: Path | None, *sources: Path | None) -> None:
    """A result must not take the place of a file that it is made from."""
    for source in sources:
        if target and source and target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is an input, and would be replaced. Name another file.")
