"""Starting a broker on loopback."""

import logging
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from h2twin.errors import H2TwinError, InputError
from h2twin_edge.address import LOOPBACK, Address
from h2twin_edge.bus import LARGEST_MESSAGE_BYTES

_LARGEST_PACKET_BYTES = LARGEST_MESSAGE_BYTES + 2**16
_MOSQUITTO_CONFIG = f"""\
listener {{port}} {LOOPBACK}
allow_anonymous true
persistence false
set_tcp_nodelay true
max_inflight_messages 100
max_queued_messages 10000
max_packet_size {_LARGEST_PACKET_BYTES}
connection_messages false
log_timestamp false
log_dest stderr
"""
_log = logging.getLogger(__name__)


class Broker(NamedTuple):
    address: Address
    engine: str
    is_alive: Callable[[], bool]


class _PortTaken(InputError):
    def __init__(self, port: int) -> None:
        super().__init__(f"Cannot listen on port {port}. Choose another with --port.")


@contextmanager
def running_broker(port: int = 0, engine: str | None = None) -> Iterator[Broker]:
    """Port 0 takes a free one. iotcore cannot be stopped: it serves until this process ends."""
    engine = engine or ("mosquitto" if shutil.which("mosquitto") else "iotcore")
    start = {"mosquitto": _mosquitto, "iotcore": _iotcore}[engine]
    with ExitStack() as stack:
        # Neither broker reports a port of its own choice, and ours may be taken before it binds.
        for attempts_left in reversed(range(1 if port else 5)):
            chosen = _free_port(port)
            try:
                is_alive = stack.enter_context(start(chosen))
                break
            except _PortTaken:
                if not attempts_left:
                    raise
        yield Broker(Address(LOOPBACK, chosen), engine, is_alive)


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server((LOOPBACK, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        raise _PortTaken(wanted) from None


@contextmanager
def _mosquitto(port: int) -> Iterator[Callable[[], bool]]:
    program = shutil.which("mosquitto")
    if program is None:
        raise InputError("mosquitto is not on the PATH. Install it, or use --engine iotcore.")
    with ExitStack() as stack:
        with tempfile.TemporaryDirectory(prefix="h2twin-") as folder:
            config = Path(folder, "mosquitto.conf")
            config.write_text(_MOSQUITTO_CONFIG.format(port=port))
            process = subprocess.Popen(
                [program, "-c", config],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)  # it keeps nothing on disk
            stack.enter_context(_guarded(process.pid))
            assert process.stderr is not None
            _await_running(process.stderr, port)
        threading.Thread(target=_pass_on, args=(process.stderr,), daemon=True).start()
        yield lambda: process.poll() is None


@contextmanager
def _guarded(pid: int) -> Iterator[None]:
    """End that process if this one is killed: a shell waits on a pipe that only we hold open."""
    command = ["/bin/sh", "-c", f"read line; kill -9 {pid}"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as guard:
        try:
            yield
        finally:
            guard.kill()


def _await_running(lines: Iterator[str], port: int) -> None:
    last = "no message"
    for line in lines:
        if line.rstrip().endswith(" running"):
            return
        if "in use" in line:
            raise _PortTaken(port)
        last = line.strip()
    raise H2TwinError(f"mosquitto did not start ({last}). Try --engine iotcore.")


def _pass_on(lines: Iterator[str]) -> None:
    for line in lines:
        _log.warning("mosquitto: %s", line.strip())


@contextmanager
def _iotcore(port: int) -> Iterator[Callable[[], bool]]:
    from iotcore import IotCoreBroker

    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)  # it logs each packet as an error
    logging.getLogger("tracing").setLevel(logging.CRITICAL)
    broker = IotCoreBroker(listen=LOOPBACK, port=port, max_payload_size=_LARGEST_PACKET_BYTES)
    try:
        broker.check_ports()
    except OSError:
        raise _PortTaken(port) from None
    thread = threading.Thread(target=broker.run_forever, daemon=True)
    thread.start()
    deadline = time.monotonic() + 30
    while not _answers(port):
        if not thread.is_alive() or time.monotonic() > deadline:
            raise _PortTaken(port)
        time.sleep(0.01)
    yield thread.is_alive


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
