"""Price files that somebody puts into a folder. They are only ever read."""

import hashlib
import stat
import time
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from h2twin.errors import InputError
from h2twin.files import read_bytes
from h2twin.scheduling.forecast import MEMORY
from h2twin.series.series import Prices
from h2twin_services.live.intake import LOOK_EVERY_S, Delivery
from h2twin_services.runtime.new_prices import as_message, as_prices

SETTLE_S = 2.0
"""A file is read once it has not changed for this long."""
CUT_SETTLE_S = 8.0
"""Or for this long, if it ends in a digit: `12` may be the half of `123.4`."""
LARGEST_BYTES = 2**27
_DRAFTS = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".download", "~")
_CLUTTER = ("thumbs.db", "desktop.ini")
_MOST_TROUBLES = 5


@dataclass
class _File:
    version: tuple[int, ...]
    """It begins with the time of its last write."""
    ready_s: float
    is_patient: bool = False
    is_done: bool = False
    trouble: str = ""


class WatchedFolder:
    def __init__(
        self,
        folder: Path,
        read: Callable[[Path], Prices],
        reading: str = "",
        wall_s: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        """`reading` changes with the reader's options, so that other ones read a file again."""
        if not folder.is_dir():
            raise InputError(f"--watch needs a folder, and {folder} is none.")
        self.name = f"the folder {folder}"
        self.troubles: list[str] = []
        self._folder, self._read, self._reading = folder, read, reading.encode()
        self._wall_s, self._sleep = wall_s, sleep
        self._files: dict[str, _File] = {}
        self._is_first = True

    def look(self, now: datetime, seen: Container[str]) -> Iterator[Delivery]:
        """The first look waits for the files that are there, since the first plan needs them."""
        until_s = self._wall_s() + (CUT_SETTLE_S + 2 * LOOK_EVERY_S) * self._is_first
        self._is_first = False
        yield from self._turn(now, seen)
        while self._wall_s() < until_s and not all(each.is_done for each in self._files.values()):
            self._sleep(LOOK_EVERY_S)
            yield from self._turn(now, seen)

    def _turn(self, now: datetime, seen: Container[str]) -> Iterator[Delivery]:
        try:
            self._scan()
        except OSError as error:
            self.troubles = [f"Cannot read {self.name}: {error.strerror}."]
            return
        for name, file in sorted(self._files.items(), key=lambda f: (f[1].version[0], f[0])):
            if not file.is_done and self._wall_s() >= file.ready_s:
                try:
                    yield from self._delivery(self._folder / name, file, now, seen)
                except InputError as error:
                    file.is_done, file.trouble = True, f"{name} is left out. {error}"
                except Exception as error:  # one file must not bar the way for the others
                    file.is_done = True
                    file.trouble = f"{name} is left out. Reading it raised {type(error).__name__}."
        found = ["".join(filter(str.isprintable, f.trouble))[:1000] for f in self._files.values()]
        found = sorted(filter(None, found))
        more = len(found) - _MOST_TROUBLES
        self.troubles = found[:_MOST_TROUBLES] + [f"{more} more files are left out."] * (more > 0)

    def _scan(self) -> None:
        files = {}
        for path in self._folder.iterdir():
            name = path.name.lower()
            is_draft = name.startswith((".", "~")) or name.endswith(_DRAFTS) or name in _CLUTTER
            if not is_draft and (version := _version(path)):
                known = self._files.get(path.name)
                is_same = known and known.version == version
                fresh = _File(version, self._wall_s() + SETTLE_S)
                files[path.name] = known if known and is_same else fresh
        self._files = files

    def _delivery(
        self, path: Path, file: _File, now: datetime, seen: Container[str]
    ) -> Iterator[Delivery]:
        content = read_bytes(path, LARGEST_BYTES)
        key = hashlib.sha256(self._reading + content).hexdigest()[:32]
        if key not in seen:
            may_be_cut = content.rstrip(b"\0")[-1:] in b"0123456789.,-"
            if may_be_cut and not file.is_patient:
                file.is_patient, file.ready_s = True, file.ready_s + CUT_SETTLE_S - SETTLE_S
                return
            prices = self._read(path)
            if _version(path) != file.version:
                return
            oldest = max(prices.start, now - MEMORY - timedelta(days=1))
            recent = prices.between(oldest) if prices.end > oldest else prices
            yield Delivery(key, as_prices(as_message(recent, path.name)))
        file.is_done = True


def _version(path: Path) -> tuple[int, ...] | None:
    """None for all but a file that holds something."""
    with suppress(OSError):
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size:
            return status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
    return None
