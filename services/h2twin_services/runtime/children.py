"""h2twin commands as child processes that never outlive their parent."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from h2twin.errors import H2TwinError
from h2twin_edge.lifetime import GRACE_S, LIFELINE

START_TIMEOUT_S = 120.0


class Child:
    """Its first line of output is a JSON object that says it is ready; the rest is a log."""

    def __init__(self, name: str, arguments: Sequence[str], log: Path) -> None:
        self.name, self._log = name, log
        self._greeting: dict[str, Any] | None = None
        with log.open("ab") as errors:
            self._log_start = errors.tell()
            self._process = subprocess.Popen(
                # -P: a file in the user's folder must not stand in for a module.
                [sys.executable, "-P", "-m", "h2twin_services.cli", *arguments, "--json"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=os.environ | {LIFELINE: "1"},
                start_new_session=True,  # Ctrl-C reaches the parent alone, which stops in order
            )

    def ready(self, check: Callable[[], None]) -> dict[str, Any]:
        """Wait for its greeting. `check` is called meanwhile, and may raise."""
        output, deadline = self._process.stdout, time.monotonic() + START_TIMEOUT_S
        assert output is not None
        while self._greeting is None:
            check()
            if time.monotonic() > deadline:
                raise H2TwinError(f"The {self.name} did not start in {START_TIMEOUT_S:g} s.")
            if select.select([output], [], [], 0.05)[0]:
                if line := output.readline():
                    self._greeting = json.loads(line)
                else:
                    self._process.wait()
                    self.check()
        return self._greeting

    def check(self) -> None:
        """Raise if it has ended."""
        if (code := self._process.poll()) is None:
            return
        if code < 0:
            raise H2TwinError(f"The {self.name} was ended by {signal.Signals(-code).name}.")
        with self._log.open("rb") as log:
            log.seek(max(self._log_start, self._log.stat().st_size - 2000))
            lines = log.read().decode(errors="replace").strip().splitlines()
        why = f": {lines[-1].removeprefix('h2twin: ')}" if code and lines else " unasked."
        raise H2TwinError(f"The {self.name} stopped{why}")

    def stop(self) -> None:
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        process.stdin.close()
        process.terminate()
        process.send_signal(signal.SIGCONT)  # a suspended process cannot act on SIGTERM
        try:
            process.wait(GRACE_S)
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        process.stdout.close()


class Children:
    """Stops them in reverse order of starting, so that each still has those it depends on."""

    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._children: list[Child] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._children:
            self._children.pop().stop()

    def start(self, name: str, *arguments: str) -> Child:
        self._logs.mkdir(exist_ok=True)
        log = self._logs / f"{quote(name.replace(' ', '-'), safe='')[:200]}.log"
        self._children.append(Child(name, arguments, log))
        return self._children[-1]

    def check(self) -> None:
        for child in self._children:
            child.check()
