"""What the edges still hold when all of `up` is killed reaches InfluxDB at the next start."""

from h2twin.v1.historian_pb2 import Sample
from tests.faults.pod_and_depot import assert_numbered_without_gap, outbox_of, peek, stored
from tests.operator.test_up_on_influx import PLAIN, START_NS, up
from tests.processes import eventually

ASSETS = ["el", "tank 1", "pipe, east", "grid"]


def test_unsent_samples_reach_influxdb_and_no_other_history(database, processes, tmp_path):
    edge, store = tmp_path / "a/edges/rig-site", f"--store={database}"
    first = up(processes, tmp_path, PLAIN, "01:00", "--speed=10", "--out=a", store)
    first.greeting()
    first.child("historian").suspend()  # the next samples are six seconds away
    eventually(lambda: (peek(edge, "SELECT max(time_ns) FROM outbox") or 0) > START_NS)
    first.kill()
    held = outbox_of(edge)
    assert held[-1].time_ns > stored(database, ASSETS, "p")[held[-1].stream][-1].time_ns

    forgetful = up(processes, tmp_path, PLAIN, "01:00", "--out=a")
    assert (forgetful.finish(), "Give that as --store again" in forgetful.stderr) == (1, True)
    assert (outbox_of(edge), list(tmp_path.rglob("history.sqlite"))) == (held, [])

    resumed = up(processes, tmp_path, PLAIN, "01:00", "--speed=1e8", "--out=a", store)
    assert resumed.finish() == 0, resumed.stderr
    samples = stored(database, ASSETS, "p")
    assert [assert_numbered_without_gap(each) for each in samples.values()] == [2] * 4
    by_name = {(s.asset, s.boot_id, s.sequence): s.values for a in samples.values() for s in a}
    for row in held:
        assert by_name[row[1:4]] == dict(Sample.FromString(row.payload).values)
