"""`up` and the edge, started on what the release left, and watched over MQTT and the commands."""

import signal
import time
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace

import paho.mqtt.client as mqtt
import urllib3

from h2twin.v1.edge_pb2 import Schedule, Setpoints
from h2twin.v1.historian_pb2 import Ack, Telemetry
from h2twin.v1.runtime_pb2 import Status, Tick
from tests.processes import eventually
from tests.release.fixtures import h2twin, read_json, rows
from tests.release.surface import key_paths

SECOND_NS, MINUTE_NS = 10**9, 60 * 10**9
UP = "up site.toml --watch inbox --horizon 6 --out up-site"
SITE = "h2twin/v1/Werk%201%2FSüd"
EDGES = {
    # plant file: its rig, the root of its topics, and the time between its samples
    "site": ("site", SITE, MINUTE_NS),
    "chp": ("site", "h2twin/v1/works", MINUTE_NS),
    "rig": ("stack", "h2twin/v1/bench", 2 * SECOND_NS),
}


class Listener:
    """A plain MQTT client that keeps every payload below a topic."""

    def __init__(self, client):
        self.heard, self._client = defaultdict(list), client

    def publish(self, topic, payload):
        self._client.publish(topic, payload, qos=1, retain=True).wait_for_publish()

    def tick(self, root, time_ns):
        tick = Tick()
        tick.time.FromNanoseconds(time_ns)
        self.publish(f"{root}/clock", tick.SerializeToString())

    def acknowledge(self):
        """Each asset's newest telemetry, as a historian would."""
        for topic in [topic for topic in list(self.heard) if topic.endswith("/telemetry")]:
            message = Telemetry.FromString(self.heard[topic][-1])
            ack = Ack(boot_id=message.boot_id, sequences=[s.sequence for s in message.samples])
            self._client.publish(topic.removesuffix("telemetry") + "ack", ack.SerializeToString())

    def messages(self, topic, kind):
        return [kind.FromString(payload) for payload in list(self.heard.get(topic, ()))]

    def by_asset(self, channel, kind):
        topics = [topic for topic in list(self.heard) if topic.endswith(f"/{channel}")]
        return {topic.split("/")[-2]: self.messages(topic, kind) for topic in topics}

    def samples(self, channel="telemetry"):
        """Their values, by asset and time."""
        return {
            asset: {s.time.ToNanoseconds(): dict(s.values) for m in messages for s in m.samples}
            for asset, messages in self.by_asset(channel, Telemetry).items()
        }

    def have_reached(self, assets, time_ns, channel="telemetry"):
        samples = self.samples(channel)
        return all(max(samples.get(asset, [0])) >= time_ns for asset in assets)


@contextmanager
def listening(address, root="h2twin"):
    client, subscribed = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    listener = Listener(client)
    client.on_message = lambda _, __, message: listener.heard[message.topic].append(message.payload)
    client.on_subscribe = lambda *_: subscribed.append(True)
    host, _, port = address.rpartition(":")
    client.connect(host, int(port))
    client.subscribe(f"{root}/#", qos=1)
    client.loop_start()
    try:
        eventually(lambda: subscribed)
        yield listener
    finally:
        client.disconnect()
        client.loop_stop()


def stop(command):
    command.process.send_signal(signal.SIGINT)
    assert command.finish() == 0, command.stderr


def start_edge(processes, plant, broker):
    options = ("--store", f"edge-{plant}", "--broker", broker, "--stepped")
    return processes.serve("edge", f"{plant}.toml", EDGES[plant][0], *options)


def resume_edge(processes, folder, plant, broker):
    """Two more samples, with no planner: all that it has is in its store."""
    rig, root, period_ns = EDGES[plant]
    query = "SELECT stream, max(time_ns) FROM outbox WHERE stream != '' GROUP BY stream"
    newest_ns = dict(rows(folder / f"edge-{plant}/edge.sqlite", query))
    end_ns = max(newest_ns.values()) + 2 * period_ns
    with listening(broker, root) as bus:
        edge = start_edge(processes, plant, broker)
        bus.tick(root, end_ns)

        def has_sent_all():
            bus.acknowledge()
            return bus.have_reached(newest_ns, end_ns)

        eventually(has_sent_all)

        def statuses():
            found = bus.messages(f"{root}/{rig}/status", Status)
            return [each for each in found if each.counts["samples_sent"]]

        status = eventually(statuses)[-1]
        edge.kill()
    samples = bus.samples()
    return SimpleNamespace(
        greeting=edge.facts,
        status=status,
        samples=samples,
        last={asset: by_time[end_ns] for asset, by_time in samples.items()},
    )


def resume_estimator(processes, broker):
    """Its greeting, which names the assets that go on where they were."""
    options = ("--state", "up-rig/estimator.json", "--broker", broker, "--port", 0)
    estimator = processes.serve("serve", "estimator", "rig.toml", *options)
    estimator.kill()
    return estimator.facts


def resume_up(processes, folder, routes, status_keys=(), **environment):
    """Lets it run for a minute of its clock, then gives each of the operator's commands."""
    saved_ns = read_json(folder / "up-site/up.json")["time_ns"]
    up = processes.serve(*UP.split(), "--speed", 100, **environment)
    seen = SimpleNamespace(printed={"up": up.facts})

    def command(words, label=None):
        printed = h2twin(folder, f"command {words} --server", up.facts["gateway"])
        seen.printed[f"command {label or words}"] = printed

    def has_status_keys():
        command("status")
        return set(status_keys) <= set(key_paths(seen.printed["command status"]))

    with listening(up.facts["broker"]) as bus:
        seen.schedule = eventually(lambda: bus.messages(f"{SITE}/schedule", Schedule))[0]
        eventually(lambda: bus.have_reached(["el1", "tank"], saved_ns + MINUTE_NS, "estimate"))
        seen.prices = read_json(folder / "up-site/prices.json")
        seen.estimates = bus.samples("estimate")
        # Each service reports at its own pace.
        deadline_s = time.monotonic() + 20
        eventually(lambda: has_status_keys() or time.monotonic() > deadline_s)
        for words in ("models", "counts", "replan"):
            command(words)
        seen.new_plan = read_json(folder / "up-site/up.json")["dispatch"]
        command("prices upload.csv", "prices")
        command("acknowledge site", "acknowledge")
        command("mode site off", "mode")
        eventually(lambda: bus.heard.get(f"{SITE}/site/ack"))
        seen.routes = [route for route in routes if _is_served(up.facts["console"], route)]
        stop(up)
    seen.stderr = up.stderr
    seen.samples = bus.samples()
    seen.topics = sorted(t for t in bus.heard if not t.endswith("/event") or "/site/" in t)
    seen.setpoints = {
        asset: sorted(messages[-1].setpoints[0].values)
        for asset, messages in bus.by_asset("setpoint", Setpoints).items()
    }
    return seen


def _is_served(console, route):
    """Asks with GET alone, to which a path for POST answers with the methods that it allows."""
    method, path = route.split()
    reply = urllib3.request("GET", console.rstrip("/") + path)
    if method == "GET":
        return reply.status not in (404, 405)
    return method in reply.headers.get("Allow", "")
