import pytest

from h2twin_edge.clock import HOUR, SECOND, AcceleratedClock
from h2twin_edge.pacing import Pacer


class Wall:
    def __init__(self):
        self.s = 0.0
        self.clock = AcceleratedClock(10 * HOUR, 1.0, lambda: self.s)
        self.pacer = Pacer(self.clock, SECOND)

    def cycle(self, lasting_s):
        """Sleep until a cycle is due, a little too long, and run it. Returns its second."""
        while (time_ns := self.pacer.due_ns()) is None:
            self.s += self.pacer.wall_s_left() + 0.003
        self.s += lasting_s
        self.pacer.completed(lasting_s)
        return (time_ns - 10 * HOUR) / SECOND


def test_neither_work_nor_late_wakings_make_the_cycles_drift():
    wall = Wall()
    assert [wall.cycle(0.3) for _ in range(1000)] == list(range(1000))
    assert wall.s == pytest.approx(999.303)
    assert wall.pacer.timing().overruns == 0


def test_a_long_cycle_is_counted_and_those_that_it_displaced_are_skipped():
    wall = Wall()
    assert [wall.cycle(lasting_s) for lasting_s in (0.1, 3.5, 0.1, 0.1)] == [0, 1, 4, 5]
    timing = wall.pacer.timing()
    assert (timing.cycles, timing.overruns) == (4, 1 + 2)
    assert (timing.median_latency_s, timing.worst_latency_s) == (0.1, 3.5)


def test_control_goes_on_when_the_clock_is_set_back():
    wall = Wall()
    wall.cycle(0.1)
    wall.clock.set(9 * HOUR)
    assert [wall.cycle(0.1), wall.cycle(0.1)] == [-3600, -3599]
    assert wall.s < 2
