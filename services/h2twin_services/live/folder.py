"""Output folders: one process at a time, and no harm to files that are not ours."""

import fcntl
import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from h2twin.errors import InputError
from h2twin.files import write_atomically

MANIFEST = ".h2twin-run.json"
DRAFT = ".h2twin-draft"
FORMAT = 1


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create and lock the folder. The system frees the lock however this process ends."""
    is_new = not os.path.lexists(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except FileExistsError:
        raise InputError(f"--out must name a folder, but {folder} is a file.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another h2twin is writing to {folder}. Use another --out.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written
        os.close(descriptor)


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A draft folder whose files of these names replace an earlier run's, if the block succeeds.

    A file is replaced only if an earlier run wrote it and nobody has changed it since.
    """
    draft = folder / DRAFT
    with claimed(folder):
        try:
            _refuse_strangers(folder, names)
            shutil.rmtree(draft, ignore_errors=True)  # a killed run may have left one
            draft.mkdir()
            yield draft
            _refuse_strangers(folder, names)
            # In this order, the folder never holds files of two runs, or one that is not listed.
            for name in names:
                (folder / name).unlink(missing_ok=True)
            digests = {name: _digest(draft / name) for name in names}
            write_atomically(folder / MANIFEST, json.dumps({"format": FORMAT, "sha256": digests}))
            for name in names:
                (draft / name).replace(folder / name)
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _refuse_strangers(folder: Path, names: Sequence[str]) -> None:
    try:
        ours = dict(json.loads((folder / MANIFEST).read_text())["sha256"])
    except (OSError, ValueError, LookupError, TypeError):
        ours = {}
    for name in names:
        path = folder / name
        if os.path.lexists(path) and not (path.is_file() and ours.get(name) == _digest(path)):
            why = "has changed since the last run" if name in ours else "is not from an earlier run"
            raise InputError(f"{path} {why}, and would be replaced. Move it, or use another --out.")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
