"""The planner's side of the console: the prices in force, and commands from the bus."""

import math
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from h2twin.errors import InputError
from h2twin.series.prices import read_prices
from h2twin.series.series import Prices
from h2twin.v1.planner_pb2 import PlannerCommand
from h2twin.v1.runtime_pb2 import Status
from h2twin_edge.clock import MINUTE, stamp
from h2twin_services.live.desk import Desk
from h2twin_services.live.outlook import PriceFile
from h2twin_services.live.price_book import PRICES, PriceBook
from tests.processes import eventually

START, HOUR, GAP = datetime(2025, 1, 1, tzinfo=UTC), timedelta(hours=1), math.nan


@pytest.fixture
def opened(tmp_path):
    """A start of `up` with a price file of four hours at this price."""

    def open_book(price=10):
        rows = [f"{(START + hour * HOUR).isoformat()},{price}" for hour in range(4)]
        (tmp_path / "first.csv").write_text("\n".join(["time,price", *rows]))
        return PriceBook(PriceFile(tmp_path / "first.csv", read_prices, print), tmp_path, "UTC")

    return open_book


def prices(hour, values, step=HOUR, **facts):
    return Prices(START + hour * HOUR, step, np.array(values, float), name="new.csv", **facts)


def check(book, expected):
    np.testing.assert_array_equal(book.steps(START, len(expected)).values, expected)


def test_the_newest_price_of_each_step_counts_and_a_gap_hides_nothing(opened):
    book = opened()
    book.receive(prices(2, [20, 20, 20]), START)
    book.receive(prices(1, [30, GAP, 30]), START)
    check(book, [10, 30, 20, 30, 20, GAP])
    check(opened(), [10, 30, 20, 30, 20, GAP])


def test_replaced_prices_stay_away_until_the_first_file_has_other_ones(opened):
    book = opened()
    book.receive(prices(4, [20, 20]), START)
    book.receive(prices(1, [30]), START + HOUR, replace_all=True)
    check(book, [10, 30, GAP, GAP, GAP])  # the first hour is under way
    check(opened(), [10, 30, GAP, GAP, GAP])
    check(opened(11), [10, 30, 11, 11, GAP])


def test_finer_prices_are_averaged_and_it_says_so(opened):
    book = opened()
    told = book.receive(prices(1, [0, 0, 40, 80, 5], HOUR / 4), START)
    assert "01:00 UTC to 2025-01-01 02:00 UTC. They are averaged over steps of 60 min" in told
    check(book, [10, 30, 10])


def test_a_plan_is_called_synthetic_only_if_it_uses_such_prices(opened):
    book = opened()
    book.receive(prices(3, [1], synthetic=True), START)
    assert [opened().steps(START, count).synthetic for count in (3, 4)] == [False, True]


def test_four_weeks_are_kept_for_the_forecast_and_what_is_older_or_covered_is_forgotten(opened):
    book = opened()
    for hour in (5, 48, 700, 700):
        book.receive(prices(hour, [1, 2]), START + hour * HOUR)
    assert opened().sources == ["new.csv"] * 2
    book.receive(prices(701, [3]), START + 701 * HOUR, replace_all=True)
    kept = opened().steps(START, 702).values
    np.testing.assert_array_equal(kept[[5, 48, 49, 700, 701]], [GAP, 1, 2, 1, 3])


def test_prices_that_cannot_be_stored_do_not_count(opened, tmp_path):
    book = opened()
    (tmp_path / PRICES).mkdir()
    with pytest.raises(InputError, match="Cannot write"):
        book.receive(prices(0, [1]), START)
    check(book, [10])


@pytest.mark.parametrize("content", ["{", "[]", '{"format": 2}'])
def test_a_damaged_file_is_refused_and_left_alone(opened, tmp_path, content):
    (tmp_path / PRICES).write_text(content)
    with pytest.raises(InputError, match="Move it away"):
        opened()
    assert (tmp_path / PRICES).read_text() == content


def test_the_planner_carries_out_a_command_once_and_only_while_it_is_valid(broker, processes):
    done, status = [], "h2twin/v1/p/@planner/status"
    bus = processes.listener(broker, {status: Status})
    with Desk("p", broker, lambda command: done.append(command.id) or "Done.") as desk:

        def heard():
            desk.attend(list, {}, 0)
            bus.poll()
            return bus.heard[status] and bus.heard[status][-1]

        valid = {"id": "a", "sender": "olga", "boot_id": eventually(heard).boot_id}
        valid |= {"expire_time": stamp(time.time_ns() + 5 * MINUTE), "plan_again": {}}
        changes = [{}, {}, {"id": "b", "boot_id": "earlier"}, {"id": "c", "expire_time": stamp(1)}]
        for change in [*changes, {"id": "d", "sender": ""}, {"id": "e", "plan_again": None}]:
            bus.publish("h2twin/v1/p/@planner/command", PlannerCommand(**valid | change))
        eventually(lambda: len(heard().commands) == 4)
        outcomes = [(each.id, each.accepted) for each in heard().commands]
    assert outcomes == [("a", True), ("b", False), ("c", False), ("e", False)]
    assert done == ["a"]
