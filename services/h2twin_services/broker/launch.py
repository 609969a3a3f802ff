"""Starting a broker: open on loopback, or with TLS, passwords and rights anywhere."""

import logging
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from h2twin.errors import H2TwinError, InputError
from h2twin_edge import credentials
from h2twin_edge.address import LOOPBACK, Address, CannotListen, as_ip
from h2twin_edge.credentials import Credentials
from h2twin_services.broker import mosquitto

_REFUSALS = {
    "logins_refused": ("not authorised",),
    "packets_refused": ("oversize packet", "malformed packet", "protocol error"),
}
"""Counts, and the words of Mosquitto's log that they follow."""
_log = logging.getLogger(__name__)


class Broker(NamedTuple):
    address: Address
    engine: str
    tend: Callable[[], bool]
    """Call it often: it passes on changed credentials, and says whether the broker is alive."""
    counts: dict[str, int] | None = None
    """What it has refused, if the engine tells."""


@contextmanager
def running_broker(
    port: int = 0, engine: str | None = None, host: str = LOOPBACK
) -> Iterator[Broker]:
    """Port 0 takes a free one. iotcore cannot be stopped: it serves until this process ends."""
    own = credentials.for_listening(host)
    engine = engine or ("mosquitto" if shutil.which("mosquitto") else "iotcore")
    if own and (engine != "mosquitto" or not shutil.which("mosquitto")):
        raise InputError("With credentials, the broker must be mosquitto, and on the PATH.")
    with ExitStack() as stack:
        # Neither broker reports a port of its own choice, and ours may be taken before it binds.
        for attempts_left in reversed(range(1 if port else 5)):
            address = _free(Address(host, port))
            try:
                start = _mosquitto(address, own) if engine == "mosquitto" else _iotcore(address)
                broker = stack.enter_context(start)
                break
            except CannotListen:
                if not attempts_left:
                    raise
        yield broker


def _free(wanted: Address) -> Address:
    family = socket.AF_INET6 if ":" in wanted.host else socket.AF_INET
    try:
        with socket.create_server(wanted, family=family) as probe:
            return wanted._replace(port=probe.getsockname()[1])
    except OSError:
        raise CannotListen(wanted) from None


@contextmanager
def _mosquitto(address: Address, own: Credentials | None) -> Iterator[Broker]:
    program = shutil.which("mosquitto")
    if program is None:
        raise InputError("mosquitto is not on the PATH. Install it, or use --engine iotcore.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="h2twin-")))
        guard = stack.enter_context(_guard(folder))
        copies = _Copies(folder, own)
        copies.put(mosquitto.CONFIG, mosquitto.config(*address, secure=bool(own)).encode())
        copies.refresh()
        process = subprocess.Popen(
            [Path(program).absolute(), "-c", mosquitto.CONFIG],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        stack.callback(process.wait)
        stack.callback(process.kill)  # it keeps nothing on disk
        guard(process.pid)
        assert process.stderr is not None
        _await_running(process.stderr, address)
        counts = dict.fromkeys(_REFUSALS, 0)
        threading.Thread(target=_follow, args=(process.stderr, counts), daemon=True).start()

        def tend() -> bool:
            with suppress(InputError):  # while a file cannot be read, the last one holds
                if copies.refresh():
                    process.send_signal(signal.SIGHUP)
            return process.poll() is None

        yield Broker(address, "mosquitto", tend, counts)


class _Copies:
    """Started as root, Mosquitto becomes another user before it reads its key and its passwords.
    So it gets copies that only that user can read, and the originals keep their modes."""

    def __init__(self, folder: Path, own: Credentials | None) -> None:
        self._folder, self._own = folder, own
        self._versions: object = None
        self._owner = -1
        if own and os.geteuid() == 0:
            folder.chmod(0o711)
            for name in ("nobody", "mosquitto"):  # it prefers the last
                with suppress(KeyError):
                    self._owner = pwd.getpwnam(name).pw_uid

    def put(self, name: str, content: bytes) -> None:
        handle, draft = tempfile.mkstemp(dir=self._folder)
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            os.fchown(handle, self._owner, -1)
        Path(draft).replace(self._folder / name)

    def refresh(self) -> bool:
        """Whether anything has changed."""
        if (own := self._own) is None:
            return False
        versions = [credentials.file_version(own.folder / name) for name in mosquitto.SECURE_FILES]
        if versions == self._versions:
            return False
        for name, content in [(name, own.read(name)) for name in mosquitto.SECURE_FILES]:
            self.put(name, content)
        self._versions = versions
        return True


@contextmanager
def _guard(folder: Path) -> Iterator[Callable[[int], object]]:
    """If this process is killed, end the one that it names and remove the folder: a shell waits
    on a pipe that only we hold open."""
    script = 'read pid; read line; kill -9 "$pid"; command -p rm -r "$0"'
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        ["/bin/sh", "-c", script, folder],
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    ) as guard:
        assert guard.stdin is not None
        pipe = guard.stdin.fileno()
        try:
            yield lambda pid: os.write(pipe, b"%d\n" % pid)
        finally:
            guard.kill()


def _await_running(lines: Iterator[str], address: Address) -> None:
    last = "no message"
    for line in lines:
        if line.rstrip().endswith(" running"):
            return
        if "in use" in line:
            raise CannotListen(address)
        last = line.strip()
    raise H2TwinError(f"mosquitto did not start ({last}). On loopback, try --engine iotcore.")


def _follow(lines: Iterator[str], counts: dict[str, int]) -> None:
    """Of each kind of line, the 1st, 2nd, 4th, … is logged, so that a flood cannot fill the log."""
    others = {"errors": 0}
    for line in lines:
        kinds = (name for name, words in _REFUSALS.items() if any(w in line for w in words))
        if kind := next(kinds, "errors" if "Error" in line or "Warning" in line else None):
            tally = counts if kind in counts else others
            tally[kind] += 1
            if tally[kind].bit_count() == 1:
                _log.warning("mosquitto: %s (%d like it)", line.strip(), tally[kind])


@contextmanager
def _iotcore(address: Address) -> Iterator[Broker]:
    from iotcore import IotCoreBroker

    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)  # it logs each packet as an error
    logging.getLogger("tracing").setLevel(logging.CRITICAL)
    if not (ip := as_ip(address.host)) or ip.version != 4:
        raise InputError(f"iotcore needs an address like {LOOPBACK}. Or install mosquitto.")
    broker = IotCoreBroker(
        listen=address.host, port=address.port, max_payload_size=mosquitto.LARGEST_PACKET_BYTES
    )
    try:
        broker.check_ports()
    except OSError:
        raise CannotListen(address) from None
    thread = threading.Thread(target=broker.run_forever, daemon=True)
    thread.start()
    deadline = time.monotonic() + 30
    while not _answers(address):
        if not thread.is_alive() or time.monotonic() > deadline:
            raise CannotListen(address)
        time.sleep(0.01)
    yield Broker(address, "iotcore", thread.is_alive)


def _answers(address: Address) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0
