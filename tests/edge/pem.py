"""The example PEM rig with its law, and an edge process for it that a test can talk to."""

import functools
from contextlib import closing
from pathlib import Path

from h2twin.control.synthesis import synthesize
from h2twin.plant import parse_plant
from h2twin.v1.edge_pb2 import Law
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE, Status, Tick
from h2twin_edge import topics
from h2twin_edge.clock import SECOND, stamp, unstamp
from h2twin_services.historian.sqlite import SqliteStore
from tests.edge.bench import START_NS
from tests.edge.pump import command
from tests.processes import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
PEM = (EXAMPLES / "pem-rig.toml").read_text("utf-8")
READY = PEM.replace('model = "pem"', 'model = "pem"\nlaw = "law.json"')
PLANT, RIG = "PEM rig", "stack"


@functools.cache
def _synthesised():
    law = synthesize(parse_plant(f"{PEM}\n[rig.stack.mpc.validation]\nruns = 1"), RIG).law
    assert law
    return law


def pem_law(**changes):
    return _synthesised().model_copy(update=changes)


def topic(channel):
    return topics.of_asset(PLANT, RIG, channel)


class Remote:
    """A broker, a historian and the edge of plant.toml, each a process."""

    def __init__(self, processes, folder, search_path):
        self._processes, self._folder = processes, folder
        self.broker = processes.broker(search_path)
        self.bus = processes.listener(self.broker.address, {topic("status"): Status})
        self._boots = set()

    def listen(self, subscriptions):
        return self._processes.listener(self.broker.address, subscriptions)

    def start_historian(self):
        return self._processes.serve("serve", "historian", "--broker", self.broker.address)

    def start_edge(self, *options, store="store"):
        arguments = ["plant.toml", RIG, "--broker", self.broker.address, "--store", store]
        self.edge = self._processes.serve("edge", *arguments, *options)
        status = self.until(
            lambda s: s.presence == PRESENCE_ONLINE and s.boot_id not in self._boots
        )
        self.boot_id = status.boot_id
        self._boots.add(status.boot_id)
        return status

    def until(self, condition):
        heard = self.bus.heard[topic("status")]
        self.bus.poll()
        return eventually(lambda: heard and condition(heard[-1]) and heard[-1], self.bus.poll)

    def order(self, **action):
        message = command(**{"boot_id": self.boot_id} | action)
        self.bus.publish(topic("command"), message)
        status = self.until(lambda s: message.id in [each.id for each in s.commands])
        return next(each for each in status.commands if each.id == message.id)

    def send_law(self, text, issue_ns):
        self.bus.publish(topic("law"), Law(issue_time=stamp(issue_ns), json=text), retain=True)
        return self.until(lambda s: unstamp(s.law_issue_time) == issue_ns)

    def tick(self, second):
        message = Tick(time=stamp(START_NS + second * SECOND))
        self.bus.publish(topics.of_plant(PLANT, "clock"), message, retain=True)

    def reach(self, second):
        self.tick(second)
        return self.until(lambda s: unstamp(s.done_time) == START_NS + second * SECOND)

    def history(self):
        """The samples and the events."""
        with closing(SqliteStore(self._folder / "history.sqlite")) as store:
            return list(store.between(PLANT, RIG, 0, 2**62)), store.events(PLANT, 0, 2**62)
