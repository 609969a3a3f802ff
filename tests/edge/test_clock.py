import math
from datetime import UTC, datetime

from h2twin_edge import clock
from h2twin_edge.clock import HOUR, SECOND, AcceleratedClock, SteppedClock


def test_instants_survive_each_conversion_also_before_1970():
    for when in (datetime(2024, 10, 27, 1, 0, 0, 7, UTC), datetime(1969, 1, 1, 0, 0, 0, 5, UTC)):
        timestamp = clock.stamp(clock.nanoseconds(when))
        assert timestamp.ToDatetime(UTC) == when
        assert clock.as_datetime(clock.unstamp(timestamp)) == when


def test_an_accelerated_clock_multiplies_wall_time():
    wall = [100.0]
    fast = AcceleratedClock(5 * HOUR, 3600, lambda: wall[0])
    wall[0] += 2
    assert fast.now() == 7 * HOUR
    assert fast.wall_s_until(10 * HOUR) == 3
    fast.set(6 * HOUR)
    assert fast.now() == 6 * HOUR


def test_a_stepped_clock_has_no_time_before_its_first_tick_and_never_goes_back():
    stepped = SteppedClock()
    assert stepped.now() is None
    stepped.advance_to(60 * SECOND)
    stepped.advance_to(30 * SECOND)
    assert stepped.now() == 60 * SECOND
    assert (stepped.wall_s_until(60 * SECOND), stepped.wall_s_until(61 * SECOND)) == (0, math.inf)
