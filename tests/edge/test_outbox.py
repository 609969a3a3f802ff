"""The outbox on a real disk. tests/live/test_bus.py has it on a real broker."""

import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest

from h2twin.errors import InputError
from h2twin.v1.historian_pb2 import Ack, Event
from h2twin_edge.clock import stamp
from h2twin_edge.outbox import Outbox
from h2twin_edge.store import FILE, Store


class Link:
    """Stands where the bus does, and answers as the historian would when it is told to."""

    def __init__(self, boot_id):
        self.boot_id, self.online, self.sent = boot_id, False, []

    def subscribe(self, topic, kind, handle):
        self.acknowledge = lambda **fields: handle(topic, Ack(**fields))

    def publish(self, topic, message):
        self.sent.append(message)


def start(folder, boot_id, **options):
    link, store = Link(boot_id), Store(folder)
    return link, store, Outbox(link, "p", ["a"], rig="a", store=store, **options)


def fill(outbox, numbers):
    for number in numbers:
        outbox.add("a", number, {"n": number, "x" * 200: 0.0})
        if number % 50 == 0:
            outbox.send()
    outbox.send()


def drain(link, outbox):
    """The samples as (boot id, n), and the events' kinds."""
    link.online, samples, kinds = True, [], []
    while outbox.send() or link.sent:
        message = link.sent.pop(0)
        if isinstance(message, Event):
            kinds.append(message.kind)
            link.acknowledge(boot_id=message.boot_id, event_sequences=[message.sequence])
        else:
            samples += [(message.boot_id, each.values["n"]) for each in message.samples]
            sequences = [each.sequence for each in message.samples]
            link.acknowledge(boot_id=message.boot_id, sequences=sequences)
    assert len(outbox) == 0
    return samples, kinds


@contextmanager
def files_up_to(size):
    """The system then refuses to let any file grow beyond it, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_samples_of_earlier_boots_go_first_in_order_and_under_their_own_boot_id(tmp_path):
    for boot_id, numbers in (("one", range(700)), ("two", range(700, 800))):
        _, store, outbox = start(tmp_path, boot_id)
        fill(outbox, numbers)
        store.close()
    link, store, outbox = start(tmp_path, "three")
    fill(outbox, [800])
    boots = ["one"] * 700 + ["two"] * 100 + ["three"]
    assert drain(link, outbox)[0] == list(zip(boots, range(801), strict=True))
    store.close()


def test_a_sample_leaves_only_once_the_historian_has_it(tmp_path):
    wall = [0.0]
    link, store, outbox = start(tmp_path, "one", wall_s=lambda: wall[0])
    fill(outbox, range(1, 6))
    link.online = True
    outbox.send()
    link.acknowledge(boot_id="another", sequences=[1, 2, 3, 4, 5])
    link.acknowledge(boot_id="one", sequences=[2, 3])
    wall[0] = 3.0
    outbox.send()
    link.acknowledge(boot_id="one", sequences=[1, 2, 4])
    outbox.send()
    sent = [[each.sequence for each in message.samples] for message in link.sent]
    assert sent == [[1, 2, 3, 4, 5], [1, 2, 3, 4, 5], [3, 4, 5]]
    store.close()


def test_a_full_outbox_stays_small_drops_the_oldest_samples_and_spares_events(tmp_path):
    link, store, outbox = start(tmp_path, "one", capacity_bytes=100_000)
    outbox.announce(Event(time=stamp(0), kind="trip"))
    fill(outbox, range(3000))
    assert (tmp_path / FILE).stat().st_size < 150_000
    samples, kinds = drain(link, outbox)
    assert ([n for _, n in samples], kinds) == (list(range(outbox.dropped, 3000)), ["trip"])
    assert len(samples) > 250
    store.close()


def test_on_a_full_disk_the_oldest_give_way_and_state_is_still_saved(tmp_path):
    link, store, outbox = start(tmp_path, "one")
    with files_up_to(300_000):
        fill(outbox, range(3000))
        store.put("orders", "tripped")
        fill(outbox, [3000])
    dropped = outbox.dropped
    store.close()
    link, store, outbox = start(tmp_path, "two")
    assert 2000 < dropped < 2700
    assert [n for _, n in drain(link, outbox)[0]] == list(range(dropped, 3001))
    assert store.get("orders") == "tripped"
    store.close()


def test_with_a_disk_that_takes_nothing_samples_go_out_from_memory_in_order(tmp_path):
    link, store, outbox = start(tmp_path, "one")
    fill(outbox, range(10))
    with files_up_to(0):
        fill(outbox, range(10, 200))
        failure, samples = outbox.failure, drain(link, outbox)[0]
    assert failure
    assert [n for _, n in samples] == list(range(200))
    fill(outbox, [200])
    assert (outbox.failure, outbox.dropped) == (None, 0)
    store.close()


def test_a_store_that_is_damaged_newer_or_foreign_is_refused_and_left_alone(tmp_path):
    def refused(words):
        before = (tmp_path / FILE).read_bytes()
        with pytest.raises(InputError, match=words):
            Store(tmp_path)
        return (tmp_path / FILE).read_bytes() == before

    Store(tmp_path).close()
    for pragma, words in (("user_version", "format 7"), ("application_id", "other database")):
        with closing(sqlite3.connect(tmp_path / FILE)) as db:
            db.execute(f"PRAGMA {pragma} = 7")
        assert refused(words)
    (tmp_path / FILE).write_bytes(b"notes" * 1000)
    assert refused("not a database")
