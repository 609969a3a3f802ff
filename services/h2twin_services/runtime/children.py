"""h2twin commands as child processes that never outlive their parent, and may be started again."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from h2twin.errors import H2TwinError
from h2twin_edge.lifetime import GRACE_S, LIFELINE

START_TIMEOUT_S = 120.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 30.0
STEADY_S = 60.0
"""After running for this long, a child's next pause is the first one again."""
_FREE_PORT = "--port=0"


class _Process:
    """Its first line of output is a JSON object that says it is ready; the rest is a log."""

    def __init__(self, arguments: Sequence[str], log: Path, environment: Mapping[str, str]) -> None:
        self.greeting: dict[str, Any] | None = None
        self._log = log
        log.parent.mkdir(exist_ok=True)
        with log.open("ab") as errors:
            self._log_start = errors.tell()
            self._process = subprocess.Popen(
                # -P: a file in the user's folder must not stand in for a module.
                [sys.executable, "-P", "-m", "h2twin_services.cli", *arguments, "--json"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env={**os.environ, **environment, LIFELINE: "1"},
                start_new_session=True,  # Ctrl-C reaches the parent alone, which stops in order
            )

    def listen(self, timeout_s: float) -> bool:
        """Whether it has greeted."""
        output = self._process.stdout
        assert output is not None
        if self.greeting is None and select.select([output], [], [], timeout_s)[0]:
            if line := output.readline():
                self.greeting = json.loads(line)
            else:
                time.sleep(timeout_s)  # it is ending
        return self.greeting is not None

    def fate(self) -> str | None:
        """How it has ended, if it has: the rest of a sentence."""
        if (code := self._process.poll()) is None:
            return None
        if code < 0:
            names = {each.value: each.name for each in signal.Signals}
            return f"was ended by {names.get(-code, f'signal {-code}')}."
        lines = []
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(self._log_start, self._log.stat().st_size - 2000))
            lines = log.read().decode(errors="replace").strip().splitlines()
        why = f": {lines[-1].removeprefix('h2twin: ')}" if code and lines else " unasked."
        return f"stopped{why}"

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


class Child:
    """One command, through all its starts."""

    def __init__(
        self,
        name: str,
        arguments: Sequence[str],
        launch: Callable[[Sequence[str]], _Process],
        wall_s: Callable[[], float],
    ) -> None:
        self.name, self.restarts = name, 0
        self.trouble: str | None = None
        """Why it is down, from its death until it is ready again."""
        self._arguments, self._launch, self._wall_s = arguments, launch, wall_s
        self._process = launch(arguments)
        self._greeting: dict[str, Any] | None = None
        self._pause_s, self._ready_s = FIRST_PAUSE_S, 0.0
        self._due_s: float | None = None

    def ready(self, check: Callable[[], None]) -> dict[str, Any]:
        """Wait for its first greeting. `check` is called meanwhile, and raises if it has died."""
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._has_started(0.05):
            check()
            if time.monotonic() > deadline:
                raise H2TwinError(f"The {self.name} did not start in {START_TIMEOUT_S:g} s.")
        assert self._greeting is not None
        return self._greeting

    def _has_started(self, timeout_s: float = 0.0) -> bool:
        if self._greeting is None and self._process.listen(timeout_s):
            self._greeting, self._ready_s = self._process.greeting, self._wall_s()
            # The others know it by its address, so a later start must take the same port.
            if port := re.search(r":(\d+)/?$", (self._greeting or {}).get("address", "")):
                taken = f"--port={port[1]}"
                self._arguments = [taken if a == _FREE_PORT else a for a in self._arguments]
        return self._greeting is not None

    def check(self) -> None:
        """Raise if it has ended."""
        if fate := self._process.fate():
            raise H2TwinError(f"The {self.name} {fate}")

    def tend(self, tell: Callable[[str], None]) -> None:
        """Start it again if that is due. It never waits. One that ends before it has ever been
        ready has a wrong setting, which no restart would mend: then it raises."""
        if not self._has_started():
            self.check()
        elif self._due_s is not None:
            if self._wall_s() >= self._due_s:
                self._restart(tell)
        elif fate := self._process.fate():
            self._process.stop()
            if self.trouble is None and self._wall_s() - self._ready_s >= STEADY_S:
                self._pause_s = FIRST_PAUSE_S
            self._back_off(fate, tell)
        elif self.trouble and self._process.listen(0.0):
            self.trouble, self._ready_s = None, self._wall_s()
            tell(f"The {self.name} is back, after restart {self.restarts}.")

    def _restart(self, tell: Callable[[str], None]) -> None:
        self.restarts, self._due_s = self.restarts + 1, None
        try:
            self._process = self._launch(self._arguments)
        except OSError as error:  # no memory or no disk, for now
            self._back_off(f"cannot be started: {error.strerror}.", tell)

    def _back_off(self, fate: str, tell: Callable[[str], None]) -> None:
        self.trouble, self._due_s = f"The {self.name} {fate}", self._wall_s() + self._pause_s
        tell(f"{self.trouble} Restart {self.restarts + 1} follows in {self._pause_s:g} s.")
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    def stop(self) -> None:
        self._process.stop()


class Children:
    """Stops them in reverse order of starting, so that each still has those it depends on."""

    def __init__(self, logs: Path, wall_s: Callable[[], float] = time.monotonic) -> None:
        self.environment: dict[str, str] = {}
        """What they get beside this process's own."""
        self._logs, self._wall_s = logs, wall_s
        self._children: dict[str, Child] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._children:
            self._children.popitem()[1].stop()

    def start(self, name: str, *arguments: str) -> Child:
        log = self._logs / f"{quote(name.replace(' ', '-'), safe='')[:200]}.log"
        child = Child(name, arguments, lambda a: _Process(a, log, self.environment), self._wall_s)
        self._children[name] = child
        return child

    def check(self) -> None:
        """Raise if one has ended."""
        for child in self._children.values():
            child.check()

    def tend(self, tell: Callable[[str], None]) -> None:
        """In place of `check`, for those that are to be kept alive. Call it often."""
        for child in self._children.values():
            child.tend(tell)

    @property
    def troubles(self) -> dict[str, str]:
        """Those that are down, and why."""
        return {name: child.trouble for name, child in self._children.items() if child.trouble}

    @property
    def restarts(self) -> dict[str, int]:
        return {name: child.restarts for name, child in self._children.items() if child.restarts}
