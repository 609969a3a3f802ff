"""Real h2twin processes and a real bus for tests. Whatever is started here is ended here."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil

from h2twin_edge.address import Address
from h2twin_edge.bus import Bus

PATIENCE_S = 90
"""Only a failing test waits this long."""


def eventually(condition, pause=time.sleep):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        pause(0.02)
    return result


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Command:
    def __init__(self, arguments, folder, log, environment, module):
        self._log = log
        with log.open("w") as errors:
            self.process = subprocess.Popen(
                [sys.executable, "-m", module, *map(str, arguments)],
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                start_new_session=True,
            )

    @property
    def stderr(self):
        return self._log.read_text()

    def greeting(self):
        line = self.process.stdout.readline()
        assert line, self.stderr
        return json.loads(line)

    def family(self):
        own = psutil.Process(self.process.pid)
        return [own, *own.children(recursive=True)]

    def child(self, word):
        """The process of the family that has this word among its arguments."""
        return next(process for process in self.family()[1:] if word in process.cmdline())

    def finish(self):
        code = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.stderr, self.stderr
        return code

    def kill(self):
        if self.process.poll() is None:
            family = self.family()
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()
            eventually(lambda: all(map(is_gone, family)))
        self.process.stdout.close()


class Processes(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._started = folder, 0

    def start(self, *arguments, module="h2twin_services.cli", **environment):
        self._started += 1
        log = self._folder / f"stderr-{self._started}.txt"
        command = Command(arguments, self._folder, log, environment, module)
        self.callback(command.kill)
        return command

    def serve(self, *arguments, **environment):
        """A command that is ready, with its greeting in `facts`."""
        command = self.start(*arguments, "--json", **environment)
        command.facts = command.greeting()
        return command

    def broker(self, path, port=0):
        """With this PATH, which decides the engine."""
        command = self.serve("serve", "broker", "--port", port, PATH=path)
        command.address = Address.parse(command.facts["address"])
        return command

    def listener(self, address, subscriptions=(), status_topic=None):
        """A bus that is online, and keeps what it hears in `heard[filter]`."""
        bus = Bus(address, status_topic)
        bus.heard = {topic: [] for topic in subscriptions}
        for topic in subscriptions:
            bus.subscribe(topic, subscriptions[topic], lambda _, m, t=topic: bus.heard[t].append(m))
        self.enter_context(bus)
        eventually(lambda: bus.online, bus.poll)
        return bus
