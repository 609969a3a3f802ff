"""The one MQTT client of h2twin: protobuf messages at QoS 1, over MQTT 3.1.1."""

import logging
import queue
import secrets
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

from google.protobuf.message import DecodeError, Message
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from h2twin.errors import InputError
from h2twin.v1.runtime_pb2 import PRESENCE_LOST, PRESENCE_ONLINE, PRESENCE_STOPPED, Status
from h2twin_edge import credentials, vitals
from h2twin_edge.address import Address
from h2twin_edge.topics import ROOT

LARGEST_MESSAGE_BYTES = 4 * 2**20
_MOST_WAITING = 10_000
_MOST_WAITING_BYTES = 64 * 2**20
_EVERY_VERSION = ROOT.rpartition("/")[0] + "/+"
_KEEPALIVE_S = 20
_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())  # silent in a process that keeps no log
M = TypeVar("M", bound=Message)


class _Subscription(NamedTuple):
    kind: type[Message]
    handle: Callable[[str, Any], None]


class Bus:
    """A connection that mends itself. Subscribe, enter it, then call `poll` in a loop.

    Handlers run inside `poll`, in the caller's thread, so they need no locks. A handler refuses
    a message by raising `InputError`. After each reconnect the subscriptions are renewed and the
    retained messages published again, because a restarted broker has forgotten both.

    If the process has credentials, it uses TLS and logs in; without, it talks to loopback only.
    """

    def __init__(self, broker: Address, status_topic: str | None = None) -> None:
        self.boot_id = secrets.token_hex(8)
        self.online = False
        """Connected, with every subscription in place."""
        self.connections = 0
        self.refused = 0
        self.trouble: str | None = None
        """Why the link is down, where trying again will not help."""
        self._broker, self._status_topic = broker.reachable(), status_topic
        self._counting, self._waiting_bytes = threading.Lock(), 0
        self._subscriptions: dict[str, _Subscription] = {}
        self._retained: dict[str, bytes] = {}
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._status = Status()
        self._warned = False
        # Not the boot id, which is public: whoever connects with a client's id throws it out.
        client_id = f"h2twin{secrets.token_hex(8)}"
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id)
        if own := credentials.for_calling(self._broker.host):
            login = own.login()
            client.tls_set_context(own.client_context())
            client.username_pw_set(login.user, login.token)
        client.reconnect_delay_set(1, 4)
        client.max_inflight_messages_set(100)
        client.on_socket_open = lambda *_: self._tune(socket.TCP_NODELAY)
        client.on_publish = lambda *_: self._hurry()
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = lambda *_: self._events.put(self._go_down)
        client.on_connect_fail = self._on_connect_fail
        if status_topic:
            will = Status(presence=PRESENCE_LOST, boot_id=self.boot_id)
            client.will_set(status_topic, will.SerializeToString(), qos=1, retain=True)
            self.report(Status())

    def subscribe(self, topics: str, kind: type[M], handle: Callable[[str, M], None]) -> None:
        """Call `handle(topic, message)` for what matches the filter. Do so before entering."""
        self._subscriptions[topics] = _Subscription(kind, handle)

    def __enter__(self) -> Self:
        self._client.connect_async(*self._broker, keepalive=_KEEPALIVE_S)
        self._client.loop_start()
        vitals.buses.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(ValueError):
            vitals.buses.remove(self)
        if self._status_topic and self._client.is_connected():
            self._status.presence = PRESENCE_STOPPED
            sent = self._client.publish(
                self._status_topic, self._status.SerializeToString(), qos=1, retain=True
            )
            with suppress(RuntimeError, ValueError):  # paho's ways to say that the link is gone
                sent.wait_for_publish(1.0)
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, message: Message, *, retain: bool = False) -> None:
        """While offline, only the newest retained message of each topic is kept for later."""
        payload = message.SerializeToString(deterministic=True)
        if len(payload) > LARGEST_MESSAGE_BYTES:
            raise InputError(f"A message on {topic} is above {LARGEST_MESSAGE_BYTES >> 20} MB.")
        if retain:
            self._retained[topic] = payload
        if self.online:
            self._client.publish(topic, payload, qos=1, retain=retain)

    def report(self, status: Status) -> None:
        """Publish this party's status, if it has changed."""
        assert self._status_topic
        status.presence, status.boot_id = PRESENCE_ONLINE, self.boot_id
        status.counts["messages_refused"] = self.refused
        if status != self._status:
            self._status = status
            self.publish(self._status_topic, status, retain=True)

    @property
    def status(self) -> Status:
        """The last that was reported."""
        return self._status

    def poll(self, timeout_s: float = 0.0) -> None:
        """Handle what has arrived, after waiting up to `timeout_s` for the first of it."""
        try:
            self._events.get(timeout_s > 0, timeout_s)()
        except queue.Empty:
            return
        for _ in range(self._events.qsize()):
            self._events.get_nowait()()

    def poll_until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            self.poll(min(left_s, 0.1))
        return True

    def _go_up(self) -> None:
        if self._warned:
            _log.warning("The broker at %s answers again.", self._broker)
        self.online, self._warned, self.trouble = True, False, None
        self.connections += 1
        for topic, payload in self._retained.items():
            self._client.publish(topic, payload, qos=1, retain=True)

    def _go_down(self, trouble: str | None = None) -> None:
        if trouble and trouble != self.trouble:
            self.trouble = trouble
            _log.warning("%s", trouble)
        elif not self._warned:
            _log.warning("No link to the broker at %s; trying again.", self._broker)
        self.online, self._warned = False, True

    def _deliver(self, topic: str, payload: bytes) -> None:
        with self._counting:
            self._waiting_bytes -= len(payload)
        if not topic.startswith(f"{ROOT}/"):
            self._refuse(f"on {topic!r}: this h2twin speaks {ROOT}.")
        for topics, (kind, handle) in self._subscriptions.items():
            if topics == topic or ("+" in topics and mqtt.topic_matches_sub(topics, topic)):
                try:
                    if not (message := kind.FromString(payload)).ListFields():
                        raise InputError("it holds nothing that this version knows.")
                    handle(topic, message)
                except (DecodeError, InputError) as error:
                    self._refuse(f"on {topic!r}: {error}")

    def _refuse(self, why: str) -> None:
        with self._counting:
            self.refused = count = self.refused + 1
        if count.bit_count() == 1:  # the 1st, 2nd, 4th, …: a flood cannot fill the log
            _log.warning("Refused a message (%d so far) %.500s", count, why)

    # The rest runs in paho's thread.

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, code: Any, _: Any) -> None:
        if code.is_failure:
            trouble = f"The broker at {self._broker} refuses the login ({code})."
            self._events.put(partial(self._go_down, f"{trouble} Check {credentials.VARIABLE}."))
        elif self._subscriptions:
            # Other versions too, so that a party which speaks one shows up in the counts.
            client.subscribe([(t.replace(ROOT, _EVERY_VERSION, 1), 1) for t in self._subscriptions])
        else:
            self._events.put(self._go_up)

    def _on_connect_fail(self, *_: object) -> None:
        trouble = None
        if isinstance(error := sys.exception(), ssl.SSLCertVerificationError):
            trouble = (
                f"The broker at {self._broker} is not trusted: {error.verify_message.rstrip('.')}. "
                f"Check {credentials.VARIABLE}, and the --host of `h2twin credentials`."
            )
        self._events.put(partial(self._go_down, trouble))

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, codes: list[Any], _: Any) -> None:
        if any(code.is_failure for code in codes):
            _log.warning("The broker at %s refuses a subscription.", self._broker)
        else:
            self._events.put(self._go_up)

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        self._hurry()
        size = len(message.payload)
        if size > LARGEST_MESSAGE_BYTES:
            self._refuse(f"above {LARGEST_MESSAGE_BYTES >> 20} MB.")
        elif self._events.qsize() > _MOST_WAITING or self._waiting_bytes > _MOST_WAITING_BYTES:
            self._refuse("that is one of too many.")
        else:
            with self._counting:
                self._waiting_bytes += size
            self._events.put(partial(self._deliver, message.topic, bytes(message.payload)))

    def _hurry(self) -> None:
        """iotcore holds a small packet back until TCP has acknowledged the one before, which
        Linux delays by 40 ms unless it is told otherwise after each read."""
        if hasattr(socket, "TCP_QUICKACK"):
            self._tune(socket.TCP_QUICKACK)

    def _tune(self, option: int) -> None:
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                link.setsockopt(socket.IPPROTO_TCP, option, 1)
