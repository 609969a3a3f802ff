"""A worker's progress on its way to the server. It passes through a file of the server's own, so
a client that is slow to read holds up no worker."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from h2twin.v1.study_pb2 import StudyProgress


@contextmanager
def progress_into(path: Path) -> Iterator[Callable[[float, str], None]]:
    """Any thread may call it, also after the block."""
    lock = threading.Lock()
    with path.open("r+", buffering=1, encoding="utf-8") as lines:

        def progress(part: float, doing: str) -> None:
            with lock:
                if not lines.closed:
                    lines.write(f"{float(part)} {' '.join(doing.split())}\n")

        yield progress


def progress_of(line: bytes) -> StudyProgress:
    part, _, doing = line.decode().partition(" ")
    return StudyProgress(part=float(part), doing=doing)
