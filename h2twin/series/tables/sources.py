"""From a path to the files that it holds: itself, or the members of a zip or gzip archive."""

import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from h2twin.errors import InputError
from h2twin.files import decode, read_bytes
from h2twin.series import limits

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SMALL_BYTES = 32 * 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, UnicodeError)


@dataclass(frozen=True)
class Source:
    name: str
    """As messages call it."""
    data: bytes
    member: str = ""
    """Its path within an archive."""

    @property
    def is_workbook(self) -> bool:
        return self.data.startswith((b"PK\x03\x04", _OLD_WORKBOOK))

    @cached_property
    def text(self) -> str:
        """Empty for a workbook, a picture or any other binary file."""
        if self.is_workbook or self.data.startswith(b"%PDF"):
            return ""
        text = decode(self.data).rstrip("\x00\x1a")
        if len(re.findall("[\x00-\x08]", text[:2000])) > max(1, len(text[:2000]) // 100):
            return ""
        if "\x00" in text:  # padding goes; a hole within a number must not close up
            text = re.sub(r"(?<=[\d.])\x00+(?=[\d.])", "\ufffd", text).replace("\x00", "")
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
        if pasted := re.match(r"\s*(```\w*|//.*)", text):  # a code fence or a remark around it
            text = text[pasted.end() :].rstrip().removesuffix("```")
        return text

    @cached_property
    def opening(self) -> str:
        return self.text[:4096].lstrip()


def sources(path: str | os.PathLike[str]) -> Iterator[Source]:
    source = Source(str(path), read_bytes(path, limits.BYTES))
    if not source.data.strip():
        raise InputError(f"{path} is empty.")
    return _Unpacker(source).unpack(source, depth=0)


class _Unpacker:
    """Counts what all levels of an archive expand to, before expanding it."""

    def __init__(self, outermost: Source) -> None:
        self.name = outermost.name
        self.room = min(limits.BYTES, max(_SMALL_BYTES, limits.PACKING_RATIO * len(outermost.data)))
        self.bytes = self.files = 0

    def unpack(self, source: Source, depth: int) -> Iterator[Source]:
        is_zip = source.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if not is_zip and not source.data.startswith(b"\x1f\x8b"):
            yield source
            return
        limits.check(self.name, depth + 1, limits.ARCHIVE_DEPTH, "levels of archives")
        try:
            yield from self._zip(source, depth) if is_zip else self._gzip(source, depth)
        except InputError:
            raise
        except (*_DAMAGE, ValueError) as error:
            raise InputError(f"{source.name} is damaged or cut short: {error}.") from None

    def _count(self, size: int) -> None:
        self.bytes += size
        if self.bytes > self.room:
            raise InputError(
                f"{self.name} unpacks to more than the limit of {limits.BYTES // 2**20} MB "
                f"or {limits.PACKING_RATIO} times its size."
            )

    def _gzip(self, source: Source, depth: int) -> Iterator[Source]:
        chunks = []
        with gzip.open(io.BytesIO(source.data)) as file:
            while chunk := file.read(2**22):
                self._count(len(chunk))
                chunks.append(chunk)
        yield from self.unpack(Source(source.name, b"".join(chunks), source.member), depth + 1)

    def _zip(self, source: Source, depth: int) -> Iterator[Source]:
        archive = zipfile.ZipFile(io.BytesIO(source.data))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        self.files += len(members)
        limits.check(self.name, self.files, limits.ARCHIVE_FILES, "files")
        self._count(sum(member.file_size for member in members))
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{source.name} is protected by a password. Unpack it first.")
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
            raise InputError(f"{source.name} is packed by an unusual method. Unpack it first.")
        names = {member.filename.lower() for member in members}
        if names & {"xl/workbook.bin", "meta-inf/manifest.xml"}:
            raise InputError(f"{source.name} is an xlsb or OpenDocument file. Save it as xlsx.")
        if "xl/workbook.xml" in names:
            yield source
            return
        for member in members:
            hidden = PurePosixPath(member.filename).name.startswith((".", "~$"))
            if not (member.is_dir() or hidden):
                path = f"{source.member}/{member.filename}".lstrip("/")
                inner = Source(f"{self.name} ({path})", read_member(archive, member), path)
                yield from self.unpack(inner, depth + 1)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Never more than the declared size: a member that holds more fails its checksum."""
    try:
        with archive.open(member) as file:
            return file.read(member.file_size + 1)
    except _DAMAGE as error:
        raise zipfile.BadZipFile(str(error)) from None
