from h2twin.v1 import runtime_pb2 as pb
from h2twin_edge.clock import SECOND, stamp
from h2twin_edge.topics import Source
from h2twin_services.historian.statuses import Statuses

T0, RIG = 1000 * SECOND, Source("p", "rig")


def running(sent, **fields):
    fields = {"mode": pb.MODE_AUTOMATIC, "counts": {"samples_sent": sent}, **fields}
    return pb.Status(presence=pb.PRESENCE_ONLINE, **fields)


def noted(statuses, at_s, status=None):
    if status:
        statuses.hear(RIG, status, T0 + at_s * SECOND)
    return [record.values for record in statuses.due(T0 + at_s * SECOND)]


def test_a_trip_is_noted_at_once_and_a_growing_count_now_and_then():
    statuses = Statuses("boot")
    assert len(noted(statuses, 0, running(1))) == 1
    assert noted(statuses, 1, running(2)) == []
    (tripped,) = noted(statuses, 2, running(3, mode=pb.MODE_TRIPPED, trips=[pb.Trip(name="hot")]))
    assert (tripped["mode"], tripped["trips"]) == (4, 1)
    assert (noted(statuses, 16), len(noted(statuses, 17))) == ([], 1)


def test_a_rig_is_silent_from_its_last_sample_whether_it_is_online_or_dead():
    statuses = Statuses("boot")
    noted(statuses, 0, running(1))
    assert noted(statuses, 100, running(2))[0]["silent_s"] == 0
    assert noted(statuses, 130, running(2))[0]["silent_s"] == 30
    (dead,) = noted(statuses, 400, pb.Status(presence=pb.PRESENCE_LOST))
    assert (dead["online"], dead["silent_s"]) == (0, 300)


def test_a_new_model_version_is_noted_at_once_and_only_of_those_who_use_one():
    statuses = Statuses("boot")
    for at_s, version in enumerate((0, 2)):
        status = pb.Status(presence=pb.PRESENCE_ONLINE, counts={"n": 1}, model_version=version)
        statuses.hear(Source("p", "@planner"), status, T0 + at_s * SECOND)
        assert noted(statuses, at_s)[0]["model_version"] == version
    assert "model_version" not in noted(statuses, 2, running(1))[0]


def test_lag_is_measured_on_the_plant_s_own_clock():
    statuses, status = Statuses("boot"), running(1, done_time=stamp(T0 - 7 * SECOND))
    assert noted(statuses, 0, status)[0]["lag_s"] == 7
    statuses.tick("p", T0 - 5 * SECOND)
    assert noted(statuses, 60)[0]["lag_s"] == 2
